"""Reading a rosbag2 without ROS, and without writing in or beside it."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import yaml
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bolo_ros.interfaces.message_types import typestore
from bolo_ros.logs.bag_file import ZSTD_MAGIC, BagFile, first_bytes
from bolo_ros.logs.mcap_salvage import MCAP_MAGIC, zstd
from bolo_ros.logs.sqlite_salvage import SQLITE_MAGIC
from bolo_ros.model.errors import InputError
from bolo_ros.model.text import nearest

_METADATA = "metadata.yaml"
_STORAGE = re.compile(r"(?i)[^.].*\.(mcap|db3)(\.zstd?)?")
_ROS1_MAGIC = b"#ROSBAG V"


class Stored(NamedTuple):
    """A topic's message type, and how many messages the bag has on it."""

    type: str
    messages: int


def is_bag(path: Path) -> bool:
    """Tell a bag's folder, metadata or storage file from any other file."""
    if path.is_dir() or path.name == _METADATA or _STORAGE.fullmatch(path.name):
        return True
    try:
        magics = MCAP_MAGIC, SQLITE_MAGIC, _ROS1_MAGIC
        return path.is_file() and first_bytes(path).startswith(magics)
    except OSError:
        return False


def parse_remap(rules: Iterable[str]) -> dict[str, str]:
    """Return the new name by the old one, from rules written FROM:=TO."""
    remap: dict[str, str] = {}
    for rule in rules:
        sides = [side.strip() for side in rule.split(":=")]
        if len(sides) != 2 or not all(sides):
            raise InputError(f"remap: {rule!r} is not of the form /from:=/to")
        # The root namespace becomes empty, so that a topic's name can follow it.
        old, new = (f"/{side.lstrip('/')}".rstrip("/") for side in sides)
        if remap.setdefault(old, new) != new:
            raise InputError(f"remap: {sides[0]} is given two new names")
    return remap


class Bag:
    """A bag's folder or a lone storage file. Use it in a `with` block, or call `close`.

    `remap` renames topics, or whole namespaces, from their names in the bag. `warnings` tells of
    what is missing or damaged, and may grow as messages are read.
    """

    def __init__(self, path: str | Path, remap: Mapping[str, str] | None = None) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        self.topics: dict[str, Stored] = {}
        self._stores: dict[str, Typestore] = {}
        self._scratch = TemporaryDirectory(prefix="bolo-bag-")
        try:
            self._files = [
                BagFile(file, Path(self._scratch.name, str(index)), self.warnings)
                for index, file in enumerate(_storage_files(self.path, self.warnings))
            ]
            self._names = _renamed(
                self.path, [t for f in self._files for t in f.types], remap or {}
            )
            self._list_topics()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise InputError(f"{error.filename or path}: {error.strerror}") from None
            raise

    def raw(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield the topic, time of recording and CDR bytes of these topics' messages, in order."""
        names = {stored: name for stored, name in self._names.items() if name in topics}
        for file in self._files:
            for stored, stamp_ns, data in file.messages(names):
                # CDR starts with a zero byte, so this mark can only mean a compressed message.
                if data[:4] == ZSTD_MAGIC:
                    try:
                        data = zstd.decompress(data)
                    except zstd.ZstdError:
                        self._warn_undecodable(names[stored])
                        continue
                yield names[stored], stamp_ns, data

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield as `raw` does, but with each message as an object that has the ROS fields."""
        for topic, stamp_ns, cdr in self.raw(topics):
            if (message := self.decode(topic, cdr)) is not None:
                yield topic, stamp_ns, message

    def decode(self, topic: str, cdr: bytes) -> Any:
        """Return a message of this topic or, with a warning, None if it is damaged."""
        kind = self.topics[topic].type
        try:
            return self._store(kind).deserialize_cdr(cdr, kind)
        except SerdeError:
            self._warn_undecodable(topic)
            return None

    def describe_topics(self) -> str:
        """Return the topics, one a line, for a message."""
        lines = (f"  {name}  {kind}  {count:,}" for name, (kind, count) in self.topics.items())
        return "\n".join(lines) or "  (none)"

    def close(self) -> None:
        """Remove the scratch copies."""
        self._scratch.cleanup()

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _list_topics(self) -> None:
        for file in self._files:
            for stored, kind in file.types.items():
                name = self._names[stored]
                earlier = self.topics.get(name, Stored(kind, 0))
                if earlier.type != kind:
                    raise InputError(f"{self.path}: {name} has both {earlier.type} and {kind}")
                self.topics[name] = Stored(kind, earlier.messages + file.counts[stored])
        self.topics = dict(sorted(self.topics.items()))

    def _store(self, kind: str) -> Typestore:
        """Return the bag's own definition of a type or, if it has none, the installed one."""
        if kind not in self._stores:
            try:
                text = next(f.definitions[kind] for f in self._files if f.definitions.get(kind))
                store = get_typestore(Stores.EMPTY)
                store.register(get_types_from_msg(text, kind))
                store.get_msgdef(kind)
            except (StopIteration, TypesysError, KeyError):
                store = typestore()
            if kind not in store.fielddefs:
                raise InputError(f"{self.path}: has no definition of {kind}")
            self._stores[kind] = store
        return self._stores[kind]

    def _warn_undecodable(self, topic: str) -> None:
        warning = f"{self.path}: left out messages on {topic} that cannot be decoded"
        if warning not in self.warnings:
            self.warnings.append(warning)


def _storage_files(path: Path, warnings: list[str]) -> list[Path]:
    """Return a bag's files in the order of recording."""
    folder = path.parent if path.name == _METADATA and path.is_file() else path
    if not folder.is_dir():
        if first_bytes(path).startswith(_ROS1_MAGIC):
            raise InputError(f"{path}: is a ROS 1 bag; convert it with rosbags-convert")
        return [path]
    present = {file.name for file in folder.iterdir() if _STORAGE.fullmatch(file.name)}
    if not present:
        inner = next(folder.glob(f"*/{_METADATA}"), None)
        hint = f"; did you mean {inner.parent}?" if inner else ""
        raise InputError(f"{folder}: is not a bag: it holds no .mcap or .db3 file{hint}")
    listed = _listed_files(folder / _METADATA)
    if not listed:
        warnings.append(f"{folder}: has no readable {_METADATA}, as after a crash; read every file")
    if present.intersection(listed):
        lost = (name for name in listed if name not in present)
        warnings.extend(f"{folder / name}: is missing; read the other files" for name in lost)
        return [folder / name for name in listed if name in present]
    # A crash while a file is being compressed leaves it in both forms.
    names = [name for name in present if name.rpartition(".")[0] not in present]
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [folder / name for name in names]


def _listed_files(metadata: Path) -> list[str]:
    try:
        information = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        return [Path(name).name for name in information["relative_file_paths"]]
    except (OSError, yaml.YAMLError, KeyError, TypeError, RecursionError):
        return []


def _renamed(path: Path, stored: Collection[str], remap: Mapping[str, str]) -> dict[str, str]:
    """Return each stored topic's new name. The longest rule that fits it applies."""
    full = {topic: "/" + topic.lstrip("/") for topic in stored}
    names = dict(full)
    for old in sorted(remap, key=len):
        fitting = [topic for topic in stored if f"{full[topic]}/".startswith(f"{old}/")]
        if not fitting:
            hint = f"; did you mean {nearest(old, stored)}?" if stored else ""
            raise InputError(f"{path}: has no topic {old} to remap{hint}")
        names.update({topic: remap[old] + full[topic][len(old) :] for topic in fitting})
    return names
