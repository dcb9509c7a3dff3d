"""What a detector calls a detection, as the number that a table of bearings holds."""

import zlib
from collections.abc import Sequence

from bolo_ros.model.text import MAX_NAME_LENGTH, fold_name, nearest, quoted

#: The code of a detection that has no label.
UNLABELLED = -1
#: These bound the memory and the warnings that a detector with ever new ids can cause.
_MOST_NAMES, _MOST_NOTICES = 200, 5


class Labels:
    """Gives a cue's name its index, and any other label a code below `UNLABELLED`.

    A label that is a number, or a class and a number as in `ship#3`, is an id. Any other is a name,
    which a vessel with no cue may take.
    """

    def __init__(self, cues: Sequence[str]) -> None:
        self.cues = tuple(cues)
        self._indices = {fold_name(name): index for index, name in enumerate(cues)}
        self._indices |= {name: index for index, name in enumerate(cues)}
        #: The names that are no cue's, by their codes.
        self.names: dict[int, str] = {}
        self._notices: list[str] = []

    def code(self, label: str) -> int:
        """Return a label's code, which depends on neither its letter case nor earlier labels."""
        if (index := self._indices.get(label)) is not None:
            return index
        if not (label := label.strip()):
            return UNLABELLED
        if (index := self._indices.get(folded := fold_name(label))) is not None:
            return index
        code = UNLABELLED - 1 - zlib.crc32(folded.encode(errors="replace"))
        if code not in self.names and len(self.names) < _MOST_NAMES and _is_name(label):
            self.names[code] = label
            if self.cues and len(self.names) <= _MOST_NOTICES:
                similar = nearest(label, self.cues, likeness=0.6)
                hint = f"; the nearest name is {similar!r}" if similar else ""
                self._notices.append(
                    f"{quoted(label)} has no prior, so its bearings are matched by position{hint}"
                )
        return code

    def take_notices(self) -> list[str]:
        """Return what the user should be warned of, each sentence only once."""
        notices, self._notices = self._notices, []
        return notices


def _is_name(label: str) -> bool:
    is_id = "#" in label or not any(map(str.isalpha, label))
    return not is_id and label.isprintable() and len(label) <= MAX_NAME_LENGTH
