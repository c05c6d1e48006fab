"""What the fields of [MS-FSSHTTPB] 2.2.1 are made of: GUIDs, compact integers and stream object headers.

A `read_` function raises `IndexError` if it needs a byte that is not there.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple
from uuid import UUID

new_record = tuple.__new__  # Twice as quick as a named tuple's own constructor.

Buffer = bytes | memoryview

START_16, END_8, START_32, END_16 = range(4)  # The low two bits of a stream object header.
LARGE_LENGTH = 0x7FFF
NO_GUID = bytes(16)

# By first byte, the place of its lowest set bit, which tells the form of a compact integer or an extended GUID.
LOWEST_BIT = bytes((byte & -byte).bit_length() for byte in range(256))


def guid(text: str) -> bytes:
    """A GUID's text as its 16 bytes on the wire."""
    try:
        return UUID(text).bytes_le
    except ValueError:
        raise ValueError(f"{text!r} is not a GUID") from None


def guid_text(raw: bytes) -> str:
    return str(UUID(bytes_le=raw)).upper()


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
    """2.2.1.1. The value, and the position after it."""
    first = data[at]
    width = LOWEST_BIT[first]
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


class StreamObjectHeader(NamedTuple):
    """A stream object header (2.2.1.5). `size` is that of the header itself, and an end has no `length`."""

    form: int
    compound: int
    type: int
    length: int
    size: int


def read_header(data: Buffer, at: int = 0) -> StreamObjectHeader:
    first = data[at]
    form = first & 3
    if form == END_8:
        return _short_header(first)
    if form != START_32:
        return _short_header(first | data[at + 1] << 8)
    word = int.from_bytes(data[at : at + 4], "little")
    length, stop = word >> 17, at + 4
    if length == LARGE_LENGTH:
        length, stop = read_compact(data, stop)
    if stop > len(data):
        raise IndexError("a header is cut short")
    return new_record(StreamObjectHeader, (START_32, word >> 2 & 1, word >> 3 & 0x3FFF, length, stop - at))


@cache
def _short_header(word: int) -> StreamObjectHeader:
    """Most headers have one or two bytes, and a few of them recur all through a message."""
    form = word & 3
    if form == START_16:
        return StreamObjectHeader(form, word >> 2 & 1, word >> 3 & 0x3F, word >> 9, 2)
    return StreamObjectHeader(form, 1, word >> 2, 0, 1 if form == END_8 else 2)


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
