"""The basic types of [MS-FSSHTTPB] 2.2.1, read from and written to bytes.

A `read_` function takes a buffer, a position and the end of the enclosing object, and returns the value and the next
position. It raises `IndexError` for bytes that are not such a value. The caller compares the position with the end.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Buffer = bytes | memoryview

START_16, END_8, START_32, END_16 = range(4)  # The low two bits of a stream object header.
LARGE_LENGTH = 0x7FFF
NO_GUID = bytes(16)

# By first byte, the width of a compact integer: its lowest set bit. 8 stands for the 64-bit form.
_WIDTHS = bytes((byte & -byte).bit_length() for byte in range(256))
_GUID = struct.Struct("16s").unpack_from
_new = tuple.__new__  # Twice as quick as a named tuple's own constructor.


def guid(text: str) -> bytes:
    """A GUID's text as its 16 bytes on the wire."""
    raw = bytes.fromhex(text.strip("{}").replace("-", ""))
    if len(raw) != 16:
        raise ValueError(f"{text!r} is not a GUID")
    return raw[3::-1] + raw[5:3:-1] + raw[7:5:-1] + raw[8:]


def guid_text(raw: bytes) -> str:
    return "-".join(part.hex() for part in (raw[3::-1], raw[5:3:-1], raw[7:5:-1], raw[8:10], raw[10:])).upper()


class ExGUID(NamedTuple):
    """An extended GUID (2.2.1.7) or a serial number (2.2.1.9). The null value is false."""

    guid: bytes = NO_GUID
    number: int = 0

    def __bool__(self) -> bool:
        return self != NULL

    def __str__(self) -> str:
        return f"{{{guid_text(self.guid)}}},{self.number}" if self else "null"


NULL = ExGUID()
CellID = tuple[ExGUID, ExGUID]


def read_compact(data: Buffer, at: int, end: int = 0) -> tuple[int, int]:
    first = data[at]
    width = _WIDTHS[first]
    if width < 2:
        return first >> 1, at + 1
    if width == 2:
        return first >> 2 | data[at + 1] << 6, at + 2
    if width == 8:
        return int.from_bytes(data[at + 1 : at + 9], "little"), at + 9
    return int.from_bytes(data[at : at + width], "little") >> width, at + width


def write_compact(value: int) -> bytes:
    width = (value.bit_length() + 6) // 7
    if width > 7:
        return b"\x80" + value.to_bytes(8, "little")
    return ((value << 1 | 1) << width - 1).to_bytes(width, "little") if value else b"\0"


def read_guid(data: Buffer, at: int, end: int = 0) -> tuple[bytes, int]:
    return bytes(data[at : at + 16]), at + 16


def read_exguid(data: Buffer, at: int, end: int = 0) -> tuple[ExGUID, int]:
    first = data[at]
    width = _WIDTHS[first]
    try:
        if width == 3:
            return _new(ExGUID, (_GUID(data, at + 1)[0], first >> 3)), at + 17
        if width == 6:
            return _new(ExGUID, (_GUID(data, at + 2)[0], first >> 6 | data[at + 1] << 2)), at + 18
        if width == 7:
            return _new(ExGUID, (_GUID(data, at + 3)[0], first >> 7 | data[at + 1] << 1 | data[at + 2] << 9)), at + 19
        if width == 8:  # 2.2.1.7.5 draws the number first, but its own example and real files have the GUID first.
            return _new(ExGUID, struct.unpack_from("<16sI", data, at + 1)), at + 21
    except struct.error:
        pass
    if first:
        raise IndexError("not an extended GUID")
    return NULL, at + 1


def write_exguid(value: ExGUID) -> bytes:
    identifier, number = value
    if not number and identifier == NO_GUID:
        return b"\0"
    for size, shift in ((1, 3), (2, 6), (3, 7)):
        if number < 1 << 8 * size - shift:
            return ((number << 1 | 1) << shift - 1).to_bytes(size, "little") + identifier
    return b"\x80" + identifier + number.to_bytes(4, "little")


def read_serial(data: Buffer, at: int, end: int = 0) -> tuple[ExGUID, int]:
    if not data[at]:
        return NULL, at + 1
    if data[at] != 0x80 or at + 25 > len(data):
        raise IndexError("not a serial number")
    return _new(ExGUID, struct.unpack_from("<16sQ", data, at + 1)), at + 25


def write_serial(value: ExGUID) -> bytes:
    return b"\x80" + value.guid + value.number.to_bytes(8, "little") if value else b"\0"


def read_cell(data: Buffer, at: int, end: int = 0) -> tuple[CellID, int]:
    first, at = read_exguid(data, at)
    second, at = read_exguid(data, at)
    return (first, second), at


def read_extent(data: Buffer, at: int, end: int) -> tuple[int, int]:
    """Where the content of a binary item starts and stops."""
    size, at = read_compact(data, at)
    return at, at + size


def read_blob_extent(data: Buffer, at: int, end: int) -> tuple[int, int]:
    """2.2.1.12.8 says bare bytes, but OneNote writes a binary item: a length that fits exactly tells which."""
    start, stop = read_extent(data, at, end) if at < end else (at, end)
    return (start if stop == end else at), end


def read_binary(data: Buffer, at: int, end: int) -> tuple[bytes, int]:
    size, at = read_compact(data, at)
    return bytes(data[at : min(at + size, end)]), at + size


def write_binary(value: Buffer) -> bytes:
    return write_compact(len(value)) + value


def read_text(data: Buffer, at: int, end: int) -> tuple[str, int]:
    raw, at = read_binary(data, at, end)
    return raw.decode(errors="replace"), at


def read_string(data: Buffer, at: int, end: int) -> tuple[str, int]:
    count, at = read_compact(data, at)
    return str(data[at : min(at + 2 * count, end)], "utf-16-le", "replace"), at + 2 * count


def write_string(value: str) -> bytes:
    raw = value.encode("utf-16-le", "replace")
    return write_compact(len(raw) // 2) + raw


class Kind(NamedTuple):
    """One encoding. For a `bulk` one, `read` gives the content's start in place of a value, so nothing is copied."""

    name: str
    read: Callable[[Buffer, int, int], tuple[Any, int]]
    write: Callable[[Any], bytes]
    default: Any
    bulk: bool = False


def _integer(size: int) -> Kind:
    def read(data: Buffer, at: int, end: int) -> tuple[int, int]:
        return int.from_bytes(data[at : at + size], "little"), at + size

    return Kind(f"uint{8 * size}", read, lambda value: int(value).to_bytes(size, "little"), 0)


def _array(item: Kind) -> Kind:
    read_item = item.read

    def read(data: Buffer, at: int, end: int) -> tuple[list[Any], int]:
        if not data[at]:
            return [], at + 1
        count, at = read_compact(data, at)
        if count == 1 and at < end:
            value, at = read_item(data, at, end)
            return [value], at
        items = []
        for _ in range(count):
            if at >= end:
                raise IndexError("an array overruns its object")
            value, at = read_item(data, at, end)
            items.append(value)
        return items, at

    def write(values: Sequence[Any]) -> bytes:
        return write_compact(len(values)) + b"".join(map(item.write, values))

    return Kind(f"{item.name} array", read, write, [])


UINT8, UINT16, UINT32, UINT64 = map(_integer, (1, 2, 4, 8))
COMPACT = Kind("compact", read_compact, write_compact, 0)
GUID = Kind("guid", read_guid, bytes, NO_GUID)
EXGUID = Kind("exguid", read_exguid, write_exguid, NULL)
SERIAL = Kind("serial", read_serial, write_serial, NULL)
CELL = Kind("cell", read_cell, lambda value: b"".join(map(write_exguid, value)), (NULL, NULL))
BINARY = Kind("binary", read_binary, write_binary, b"")
TEXT = Kind("text", read_text, lambda value: write_binary(value.encode(errors="replace")), "")
STRING = Kind("string", read_string, write_string, "")
REST = Kind("rest", lambda data, at, end: (bytes(data[at:end]), end), bytes, b"")
DATA = Kind("data", read_extent, write_binary, b"", bulk=True)
BLOB = Kind("blob", read_blob_extent, write_binary, b"", bulk=True)
BARE_DATA = Kind("bare data", lambda data, at, end: (at, end), bytes, b"", bulk=True)
EXGUIDS, CELLS, STRINGS = map(_array, (EXGUID, CELL, STRING))


class Header(NamedTuple):
    """A stream object header (2.2.1.5). `size` is that of the header itself, and an end has no `length`."""

    form: int
    compound: int
    type: int
    length: int
    size: int


def read_header(data: Buffer, at: int = 0) -> Header:
    form = data[at] & 3
    size = (2, 1, 4, 2)[form]
    word = int.from_bytes(data[at : at + size], "little")
    if form & 1:
        header = Header(form, 1, word >> 2, 0, size)
    elif form == START_16:
        header = Header(form, word >> 2 & 1, word >> 3 & 0x3F, word >> 9, size)
    else:
        length, stop = read_compact(data, at + 4) if word >> 17 == LARGE_LENGTH else (word >> 17, at + 4)
        header = Header(form, word >> 2 & 1, word >> 3 & 0x3FFF, length, stop - at)
    if at + header.size > len(data):
        raise IndexError("a header is cut short")
    return header


def write_start(type: int, compound: int, length: int, form: int | None = None) -> bytes:
    """The shortest start header that holds these values, unless `form` asks for 32 bits."""
    if form != START_32 and type < 0x40 and length < 0x80:
        return (compound << 2 | type << 3 | length << 9).to_bytes(2, "little")
    header = (START_32 | compound << 2 | type << 3 | min(length, LARGE_LENGTH) << 17).to_bytes(4, "little")
    return header + write_compact(length) if length >= LARGE_LENGTH else header


def write_end(type: int, form: int | None = None) -> bytes:
    if form != END_16 and type < 0x40:
        return bytes([END_8 | type << 2])
    return (END_16 | type << 2).to_bytes(2, "little")
