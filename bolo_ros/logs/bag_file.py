"""One storage file of a bag: read by `rosbags` when it is whole, and salvaged when it is not."""

import mmap
import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from bolo_ros.logs.mcap_salvage import MCAP_MAGIC, salvage_mcap, zstd
from bolo_ros.logs.sqlite_salvage import SQLITE_MAGIC, page_size, salvage_sqlite

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MESSAGES_IN_MEMORY = 10_000


def first_bytes(path: Path) -> bytes:
    """Return enough of a file to tell its format."""
    with open(path, "rb") as file:
        return file.read(32)


class BagFile:
    """An MCAP or SQLite file, perhaps compressed. What must be written goes to `scratch`."""

    def __init__(self, path: Path, scratch: Path, warnings: list[str]) -> None:
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.definitions: dict[str, str] = {}
        self._path, self._warnings = path, warnings
        self._plain = _plain_copy(path, scratch)
        self._is_sqlite = first_bytes(self._plain).startswith(SQLITE_MAGIC)
        try:
            self._read_index()
        except Exception:  # A damaged file fails in the library's parsers in every way.
            self._indexed = False
            self.counts = Counter(topic for topic, _, _ in self._salvage())
            warnings.append(
                f"{path}: is cut short or damaged; "
                f"read the {self.counts.total():,} messages that are whole"
            )

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield the topic, stamp and stored bytes of these topics' messages, as recorded."""
        stamp_ns = -1
        if self._indexed:
            try:
                with closing(self._open()) as reader:
                    wanted = [each for each in reader.connections if each.topic in topics]
                    for connection, stamp_ns, data in reader.messages(wanted):
                        yield connection.topic, stamp_ns, data
                return
            except Exception:  # As above.
                warning = f"{self._path}: is damaged; read the messages that are whole"
                if warning not in self._warnings:
                    self._warnings.append(warning)
        yield from (each for each in self._salvage() if each[0] in topics and each[1] > stamp_ns)

    def _open(self) -> McapReader | Sqlite3Reader:
        reader = Sqlite3Reader(self._plain) if self._is_sqlite else McapReader(self._plain)
        reader.open()
        return reader

    def _read_index(self) -> None:
        if self._is_sqlite and self._plain.stat().st_size % page_size(first_bytes(self._plain)):
            raise EOFError("SQLite would fill the rest of the last page with zeros")
        with closing(self._open()) as reader:
            # The library refuses an MCAP without chunks if its stamps are slightly out of order.
            self._indexed = not isinstance(reader, McapReader) or bool(reader.chunks)
            for connection in reader.connections:
                self.types[connection.topic] = connection.msgtype
                self.counts[connection.topic] += connection.msgcount
                if connection.msgdef.format is MessageDefinitionFormat.MSG:
                    self.definitions[connection.msgtype] = connection.msgdef.data

    def _salvage(self) -> Iterator[tuple[str, int, bytes]]:
        if first_bytes(self._plain).startswith((SQLITE_MAGIC, MCAP_MAGIC)):
            with (
                open(self._plain, "rb") as file,
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
            ):
                salvage = salvage_sqlite if self._is_sqlite else salvage_mcap
                for number, message in enumerate(salvage(data, self.types)):
                    if not number % _MESSAGES_IN_MEMORY:
                        data.madvise(mmap.MADV_DONTNEED)
                    yield message


def _plain_copy(path: Path, scratch: Path) -> Path:
    """Return `scratch`, made a link to the file or, if the file needs work, a finished copy."""
    journals = [end for end in ("-wal", "-journal") if Path(f"{path}{end}").is_file()]
    if first_bytes(path).startswith(ZSTD_MAGIC):
        with (
            zstd.open(path) as packed,
            open(scratch, "wb") as plain,
            suppress(EOFError, zstd.ZstdError),
        ):
            while block := packed.read1(1 << 20):
                plain.write(block)
    elif journals:
        # After a crash the last messages are in the journal, which SQLite applies by writing.
        for end in ("", *journals):
            shutil.copyfile(f"{path}{end}", f"{scratch}{end}")
        with suppress(sqlite3.Error), closing(sqlite3.connect(scratch)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    else:
        # SQLite is given a URI, in which a ? or a % of the user's path would be misread.
        scratch.symlink_to(path.absolute())
    return scratch
