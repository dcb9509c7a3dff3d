"""The whole messages of a SQLite bag that is cut short or damaged, read from its leaf pages.

SQLite cannot reach a row once a page above it in the table's tree is lost, and those pages may lie
anywhere in the file: of the first 2 MB of a 7 MB bag it read none of the 2,390 messages.
The layout is that of sqlite.org/fileformat.html.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from mmap import mmap

SQLITE_MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)


def page_size(header: bytes | mmap) -> int:
    """Return the size of a database's pages."""
    size = int.from_bytes(header[16:18], "big")
    return size if size >= 512 else 65536


def salvage_sqlite(data: mmap, types: dict[str, str]) -> Iterator[tuple[str, int, bytes]]:
    """Yield each message's topic, stamp and bytes as they were written, and note topics' types."""
    size = page_size(data)
    topics: dict[int, str] = {}
    leaves = []
    for page in range(size, len(data) - size + 1, size):
        for row_id, row in _rows(data, page, size):
            match row:
                case [None, int(), int(), bytes(), *_]:
                    leaves.append((row_id, page))
                    break
                case [None, str(name), str(message_type), "cdr", *_]:
                    topics[row_id], types[name] = name, message_type
    newest = 0
    for _, page in sorted(leaves):
        for row_id, row in _rows(data, page, size):
            match row:
                # A freed page may still hold copies of rows.
                case [None, int(topic), int(stamp_ns), bytes(cdr), *_] if row_id > newest:
                    newest = row_id
                    if topic in topics:
                        yield topics[topic], stamp_ns, cdr


def _rows(data: mmap, page: int, size: int) -> Iterator[tuple[int, list[object]]]:
    """Yield the whole rows of a page, if it is the leaf of a table."""
    count = int.from_bytes(data[page + 3 : page + 5], "big")
    if data[page] != _TABLE_LEAF or 8 + 2 * count > size:
        return
    for cell in struct.unpack_from(f">{count}H", data, page + 8):
        with suppress(IndexError):
            length, position = _varint(data, page + cell)
            row_id, position = _varint(data, position)
            yield row_id, _values(_payload(data, position, length, size))


def _payload(data: mmap, position: int, length: int, size: int) -> bytearray:
    """Return a row's bytes, with those that overflow into further pages."""
    local = length
    if length > size - 35:
        least = (size - 12) * 32 // 255 - 23
        local = least + (length - least) % (size - 4)
        local = local if local <= size - 35 else least
    payload, link = bytearray(data[position : position + local]), position + local
    while len(payload) < length:
        link = (int.from_bytes(data[link : link + 4], "big") - 1) * size
        if not 0 < link <= len(data) - size or length > len(data):
            raise IndexError("the row's end is lost")
        payload += data[link + 4 : link + size]
    return payload[:length]


def _values(payload: bytearray) -> list[object]:
    """Return a row's nulls, integers, texts and blobs."""
    header_end, position = _varint(payload, 0)
    values: list[object] = []
    start = header_end
    while position < header_end:
        kind, position = _varint(payload, position)
        end = start + ((kind - 12) // 2 if kind >= 12 else _INTEGER_SIZES[kind])
        field, start = bytes(payload[start:end]), end
        if kind >= 12:
            values.append(field.decode(errors="replace") if kind % 2 else field)
        else:
            values.append({0: None, 9: 1}.get(kind, int.from_bytes(field, "big", signed=True)))
    return values


def _varint(data: mmap | bytearray, position: int) -> tuple[int, int]:
    value = 0
    for index in range(position, position + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[position + 8], position + 9
