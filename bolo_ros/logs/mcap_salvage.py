"""The whole messages of an MCAP file that is cut short or damaged, read without its index.

The `mcap` library drops a chunk that is cut, and one chunk may be all of a short recording.
The layout is that of the MCAP specification, mcap.dev/spec.
"""

import struct
import sys
from binascii import crc32
from collections.abc import Iterator
from contextlib import suppress
from mmap import mmap

from lz4.frame import LZ4FrameDecompressor

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MCAP_MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")


def salvage_mcap(data: mmap, types: dict[str, str]) -> Iterator[tuple[str, int, bytes]]:
    """Yield each message's topic, stamp and bytes in file order, and note each topic's type."""
    schemas: dict[int, str] = {}
    topics: dict[int, str] = {}
    for opcode, body in _records(data, len(MCAP_MAGIC)):
        with suppress(struct.error):
            if opcode == _MESSAGE:
                channel, _, stamp_ns, _ = struct.unpack_from("<HIQQ", body)
                if channel in topics:
                    yield topics[channel], stamp_ns, body[22:]
            elif opcode == _SCHEMA:
                schemas[struct.unpack_from("<H", body)[0]] = _string(body, 2)
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                topics[channel] = _string(body, 4)
                types[topics[channel]] = schemas.get(schema, "")


def _records(data: mmap | bytes, position: int = 0) -> Iterator[tuple[int, bytes]]:
    """Yield the whole records, with those of a chunk in its place."""
    while position + _RECORD.size <= len(data):
        opcode, size = _RECORD.unpack_from(data, position)
        if opcode in (0, _DATA_END):
            return
        start, position = position + _RECORD.size, position + _RECORD.size + size
        whole = position <= len(data)
        if opcode == _CHUNK and isinstance(data, mmap):
            yield from _records(_unpack_chunk(data[start : min(position, len(data))], whole))
        elif whole:
            yield opcode, data[start:position]


def _unpack_chunk(body: bytes, whole: bool) -> bytes:
    """Return a chunk's records: the first ones if it is cut short, and none if it is damaged."""
    try:
        (checksum,) = struct.unpack_from("<I", body, 24)
        compression = _string(body, 28)
        records = body[40 + len(compression) :]
        if compression:
            decompressor = (
                LZ4FrameDecompressor() if compression == "lz4" else zstd.ZstdDecompressor()
            )
            records = decompressor.decompress(records)
    except (struct.error, zstd.ZstdError, RuntimeError):
        return b""
    return b"" if whole and checksum and checksum != crc32(records) else records


def _string(body: bytes, position: int) -> str:
    (size,) = struct.unpack_from("<I", body, position)
    return body[position + 4 : position + 4 + size].decode(errors="replace")
