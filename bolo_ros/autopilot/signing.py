"""MAVLink 2 signing: the key's file, and a codec that takes signed packets alone."""

import re
import time
from collections import Counter
from pathlib import Path
from typing import Any

from bolo_ros.model.errors import InputError

_KEY_BYTES = 32
_LONGEST_FILE = 4096
#: A signature's time counts steps of 10 microseconds since the start of 2015.
_EPOCH_S, _STEPS_PER_S = 1_420_070_400, 100_000


def read_key(path: str | Path) -> bytes:
    """Return the key in a file of 64 hexadecimal digits, or of the 32 bytes themselves."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            content = file.read(_LONGEST_FILE)
    except OSError as error:
        raise InputError(f"signing_key_file: {path}: {error.strerror}") from None
    wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = content.decode("utf-16" if wide else "utf-8-sig", "replace").strip()
    if digits := re.fullmatch(r"(?:0x)?([0-9a-f]{64})(?: +\*?-)?", text, re.IGNORECASE):
        key = bytes.fromhex(digits[1])
    elif len(content) == _KEY_BYTES and not (text.isascii() and text.isprintable()):
        key = content
    else:  # The message never quotes the file, which may be a secret.
        raise InputError(
            f"signing_key_file: {path}: expected 64 hexadecimal digits or 32 raw bytes; "
            "a ground station's key is the SHA-256 of its passphrase"
        )
    if not any(key):
        raise InputError(f"signing_key_file: {path}: a key of zeros turns signing off")
    return key


class Signer:
    """Makes one of pymavlink's codecs sign what it sends, and drop what is not signed so."""

    def __init__(self, codec: Any, key: bytes, counts: Counter[str]) -> None:
        self._state, self._counts = codec.signing, counts
        self._state.secret_key, self._state.sign_outgoing = key, True
        self._state.allow_unsigned_callback = self._refuse
        self._check, codec.check_signature = codec.check_signature, self._verify
        self._cause = "unsigned"
        self.keep_time()

    def keep_time(self) -> None:
        """Bring the signatures' time up to the system's, so that old packets are refused."""
        now = int((time.time() - _EPOCH_S) * _STEPS_PER_S)
        self._state.timestamp = max(self._state.timestamp, now)

    def _verify(self, *packet: Any) -> bool:
        # pymavlink notes a packet's time before it checks the signature. One bad packet from the
        # far future would then make every good one look like a replay.
        times = dict(self._state.stream_timestamps)
        if self._check(*packet):
            return True
        self._state.stream_timestamps, self._cause = times, "wrong or old signature"
        return False

    def _refuse(self, _codec: Any, _message_id: int) -> bool:
        self._counts[f"packets dropped: {self._cause}"] += 1
        self._cause = "unsigned"
        return False
