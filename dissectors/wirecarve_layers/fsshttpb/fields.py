"""A Scapy field for each basic type of [MS-FSSHTTPB] 2.2.1. Scapy and `quick` both use its `read` and `write`."""

from __future__ import annotations

import random
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from uuid import UUID

from scapy.fields import ConditionalField, EnumField, Field, FlagsField
from scapy.packet import Packet
from scapy.volatile import RandField, VolatileValue

from wirecarve_layers.fsshttpb.primitives import (
    LOWEST_BIT,
    NO_GUID,
    NULL,
    Buffer,
    CellID,
    ExGUID,
    guid,
    guid_text,
    new_record,
    read_compact,
    write_compact,
)

_SHOWN_BYTES = 48
_LONGEST_COMPACT = 9


def abridged(data: bytes) -> str:
    return f"{data[:_SHOWN_BYTES].hex()}... ({len(data)} bytes)" if len(data) > _SHOWN_BYTES else data.hex()


class OwnField(ConditionalField):
    """One of an object's own fields. An object may stop short of any of them, which is then None and not shown.

    An `optional` one is None unless it is given. Where the sender's bytes are not the ones that the value would be
    written as (a wider integer than it needs, say), the packet keeps them in `spellings`, and they are used for as
    long as the value is unchanged.
    """

    empty: Any = b""
    islist = holds_packets = False
    in_record = True  # `quick` reads and writes it.
    bulk = False  # If so, `read` gives the content's start in place of a value, so that nothing is copied.

    def __init__(self, name: str, labels: Mapping[Any, str] | None = None, *, optional: bool = False) -> None:
        self.labels = dict(labels or {})
        shown = self.shown_as(name, None if optional else self.empty)
        super().__init__(shown, lambda pkt: pkt.getfieldval(name) is not None)

    def read(self, data: Buffer, at: int, end: int) -> tuple[Any, int]:
        """The value at `at` of an object that stops at `end`, and the position after it, which the caller checks.

        Raises `IndexError` for bytes that are no such value.
        """
        raise NotImplementedError

    def write(self, value: Any) -> bytes:
        return bytes(value)

    def patterns(self, values: Iterable[Any] | None) -> dict[int, bytes]:
        """By size, a regular expression for the bytes of these values, or else of any usual value."""
        if values is None:
            return {size: start + b".{%d}" % (size - 1) for size, start in self.first_bytes().items()}
        spellings = defaultdict(list)
        for raw in map(self.write, values):
            spellings[len(raw)].append(re.escape(raw))
        return {size: b"(?:%b)" % b"|".join(alike) for size, alike in spellings.items()}

    def first_bytes(self) -> dict[int, bytes]:
        """By the size of a usual value, a regular expression for its first byte."""
        return {len(self.write(self.empty)): b"."}

    def shown_as(self, name: str, default: Any) -> Any:
        """The field that Scapy asks to convert, show and fuzz a value."""
        return _ValueField(name, default, self)

    def convert(self, value: Any) -> Any:
        return value

    def text(self, value: Any) -> str:
        return repr(value)

    def random(self) -> Any:
        return random.randbytes(random.randrange(200))

    def summary(self, pkt: Packet, value: Any) -> str:
        if isinstance(value, Packet):
            return f"[{value.mysummary()}]"
        if self.bulk:
            return f"{self.name}={len(value)} bytes"
        return f"{self.name}={len(value) if self.islist else self.i2repr(pkt, value)}"

    def getfield(self, pkt: Any, s: Any) -> tuple[Any, Any]:
        end = len(s) - pkt.beyond
        try:
            value, after = self.read(s, 0, end)
        except IndexError:
            value, after = None, end + 1
        if pkt.stopped or after > end:
            pkt.stopped = True
            return s, None
        if self.bulk:
            value = bytes(s[value:after])
        if self.write(value) != bytes(s[:after]):
            pkt.spellings[self.name] = (self.fld.do_copy(value), bytes(s[:after]))
        return s[after:], self.fld.any2i(pkt, value)

    def addfield(self, pkt: Any, s: bytes, val: Any) -> bytes:
        if val is None:
            return s
        if isinstance(val, Packet):
            val = bytes(val)
        elif isinstance(val, VolatileValue):
            val = val._fix()
        spelling = pkt.spellings.get(self.name)
        return s + (spelling[1] if spelling and spelling[0] == val else self.write(val))


class _Random(RandField[Any]):
    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    def _fix(self) -> Any:
        return self._make()


class _ValueField(Field[Any, Any]):
    """Hands Scapy's questions about a value on to an `OwnField`."""

    __slots__ = ["holds_packets", "islist", "member", "own"]

    def __init__(self, name: str, default: Any, own: OwnField) -> None:
        self.own = own
        self.islist = own.islist
        self.holds_packets = own.holds_packets
        super().__init__(name, default, "0s")

    def any2i(self, pkt: Packet | None, x: Any) -> Any:
        return x if x is None or isinstance(x, VolatileValue) else self.own.convert(x)

    def i2h(self, pkt: Packet | None, x: Any) -> Any:
        return UUID(bytes_le=x) if isinstance(self.own, GUIDField) and isinstance(x, bytes) else x

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        return repr(x) if x is None or isinstance(x, VolatileValue) else self.own.text(x)

    def randval(self) -> Any:
        return _Random(self.own.random)


class _IntegerField(OwnField):
    """`labels` name its values, or `bits` its bits, from the lowest up."""

    empty = 0
    layout = struct.Struct("<Q")

    def __init__(self, name: str, labels: Mapping[int, str] | None = None, *, bits: str = "", optional: bool = False):
        self.bits = bits.split()
        super().__init__(name, labels, optional=optional)

    def shown_as(self, name: str, default: Any) -> Any:
        if self.bits:
            width = 8 * self.layout.size
            return FlagsField(name, default, width, [*self.bits, *(f"bit{n}" for n in range(len(self.bits), width))])
        if self.labels:
            return EnumField(name, default, self.labels, self.layout.format)
        return Field(name, default, self.layout.format)

    def read(self, data: Buffer, at: int, end: int) -> tuple[int, int]:
        after = at + self.layout.size
        return int.from_bytes(data[at:after], "little"), after

    def write(self, value: Any) -> bytes:
        return int(value).to_bytes(self.layout.size, "little")


class UInt8Field(_IntegerField):
    layout = struct.Struct("B")


class UInt16Field(_IntegerField):
    layout = struct.Struct("<H")


class UInt32Field(_IntegerField):
    layout = struct.Struct("<I")


class UInt64Field(_IntegerField):
    layout = struct.Struct("<Q")


class CompactField(_IntegerField):
    """2.2.1.1. Headers and counts have this encoding too."""

    read = staticmethod(read_compact)
    write = staticmethod(write_compact)

    def first_bytes(self) -> dict[int, bytes]:
        return dict.fromkeys(range(1, 6), b".")  # As many as 32 bits take.


class GUIDField(OwnField):
    empty = NO_GUID

    def read(self, data: Buffer, at: int, end: int) -> tuple[bytes, int]:
        return bytes(data[at : at + 16]), at + 16

    def convert(self, value: Any) -> Any:
        return _as_guid(value)

    def text(self, value: bytes) -> str:
        label = self.labels.get(value)
        return f"{{{guid_text(value)}}}" + (f" ({label})" if label else "")

    def random(self) -> bytes:
        return random.randbytes(16)


def _as_guid(value: Any) -> Any:
    if isinstance(value, UUID):
        return value.bytes_le
    return guid(value) if isinstance(value, str) else value


class ExGUIDField(OwnField):
    """2.2.1.7. The lowest set bit of the first byte tells the form. Above it is the number, and then comes the GUID."""

    empty = NULL
    # By that bit: the number's two parts, and the GUID.
    SHORT = {3: struct.Struct("<B0s16s"), 6: struct.Struct("<H0s16s"), 7: struct.Struct("<H1s16s")}
    # 2.2.1.7.5 draws the number first, but its own example and real files have the GUID first.
    LONG = struct.Struct("<B16sI")

    def read(self, data: Buffer, at: int, end: int) -> tuple[ExGUID, int]:
        first = data[at]
        if not first:
            return NULL, at + 1
        bit = LOWEST_BIT[first]
        try:
            if first == 0x80:
                return new_record(ExGUID, self.LONG.unpack_from(data, at)[1:]), at + self.LONG.size
            layout = self.SHORT[bit]
            low, high, identifier = layout.unpack_from(data, at)
        except (KeyError, struct.error):
            raise IndexError("not an extended GUID") from None
        number = (low | high[0] << 16 if high else low) >> bit
        return new_record(ExGUID, (identifier, number)), at + layout.size

    def write(self, value: ExGUID) -> bytes:
        if value == NULL:
            return b"\0"
        identifier, number = value
        for bit, layout in self.SHORT.items():
            size = layout.size - len(NO_GUID)
            if number < 1 << 8 * size - bit:
                return ((number << 1 | 1) << bit - 1).to_bytes(size, "little") + identifier
        return self.LONG.pack(0x80, identifier, number)

    def first_bytes(self) -> dict[int, bytes]:
        found = {self.LONG.size: b"\x80"}
        for bit, layout in self.SHORT.items():
            found[layout.size] = b"[%b]" % re.escape(bytes(byte for byte in range(256) if LOWEST_BIT[byte] == bit))
        return found

    def convert(self, value: Any) -> Any:
        """Takes the text that `show` prints, or a pair of a GUID and a number."""
        if value == "null":
            return NULL
        if isinstance(value, str):
            text, _, number = value.rpartition(",")
            return ExGUID(guid(text), int(number))
        return ExGUID(_as_guid(value[0]), value[1]) if isinstance(value, tuple) else value

    def text(self, value: Any) -> str:
        return str(value)

    def random(self) -> ExGUID:
        return ExGUID(random.randbytes(16), random.getrandbits(random.choice((5, 10, 17, 32))))


class SerialNumberField(ExGUIDField):
    """2.2.1.9. It has no short forms, and a wider number."""

    SHORT = {}
    LONG = struct.Struct("<B16sQ")

    def first_bytes(self) -> dict[int, bytes]:
        return {1: b"\0", **super().first_bytes()}


class CellIDField(OwnField):
    """2.2.1.10"""

    empty = (NULL, NULL)
    half = ExGUIDField("half")

    def read(self, data: Buffer, at: int, end: int) -> tuple[CellID, int]:
        first, at = self.half.read(data, at, end)
        second, at = self.half.read(data, at, end)
        return (first, second), at

    def write(self, value: CellID) -> bytes:
        return b"".join(map(self.half.write, value))

    def convert(self, value: Any) -> Any:
        return tuple(map(self.half.convert, value))

    def text(self, value: Any) -> str:
        return " ".join(map(str, value))

    def random(self) -> CellID:
        return self.half.random(), self.half.random()


class RestField(OwnField):
    """Bytes, as far as the end of the object."""

    def read(self, data: Buffer, at: int, end: int) -> tuple[Any, int]:
        return bytes(data[at:end]), end

    def convert(self, value: Any) -> Any:
        if isinstance(value, Packet):
            return value
        return value.encode() if isinstance(value, str) else bytes(value)

    def text(self, value: Any) -> str:
        return repr(value) if isinstance(value, Packet) else abridged(value)


class ExtraField(RestField):
    """What an object holds beyond its documented fields, or from the first that is malformed."""

    in_record = False

    def __init__(self) -> None:
        super().__init__("extra", optional=True)
        self.cond = lambda pkt: pkt.getfieldval("extra")

    def getfield(self, pkt: Any, s: Any) -> tuple[Any, Any]:
        value, end = self.read(s, 0, len(s) - pkt.beyond)
        return s[end:], value or None


class FragmentDataField(RestField):
    bulk = True

    def read(self, data: Buffer, at: int, end: int) -> tuple[int, int]:
        return at, end


class BinaryItemField(RestField):
    """2.2.1.3: bytes, after their count."""

    def read(self, data: Buffer, at: int, end: int) -> tuple[Any, int]:
        size, at = read_compact(data, at)
        return at if self.bulk else bytes(data[at : min(at + size, end)]), at + size

    def write(self, value: Buffer) -> bytes:
        return write_compact(len(value)) + value


class ObjectDataField(BinaryItemField):
    """Bytes, or the FSSHTTPD node that they are."""

    bulk = holds_packets = True


class BLOBField(BinaryItemField):
    """2.2.1.12.8 says bare bytes, but OneNote writes a binary item: a length that fits exactly tells which."""

    bulk = True

    def read(self, data: Buffer, at: int, end: int) -> tuple[int, int]:
        if len(data) < min(at + _LONGEST_COMPACT, end):
            raise IndexError("the bytes that could be a length are not all there")
        start, stop = super().read(data, at, end) if at < end else (at, end)
        return (start if stop == end else at), end


class StringItemField(OwnField):
    """2.2.1.4: text, after the count of its code units."""

    empty = ""
    encoding = "utf-16-le"
    unit = 2

    def read(self, data: Buffer, at: int, end: int) -> tuple[str, int]:
        count, at = read_compact(data, at)
        after = at + self.unit * count
        return str(data[at : min(after, end)], self.encoding, "replace"), after

    def write(self, value: str) -> bytes:
        raw = value.encode(self.encoding, "replace")
        return write_compact(len(raw) // self.unit) + raw

    def random(self) -> str:
        return random.randbytes(random.randrange(10)).hex()


class UTF8Field(StringItemField):
    encoding = "utf-8"
    unit = 1


class ArrayField(OwnField):
    """2.2.1.8, 2.2.1.11 and 2.2.1.14: items, after their count."""

    empty: list[Any] = []
    islist = True

    def __init__(self, name: str, item: type[OwnField], *, optional: bool = False) -> None:
        self.item = item(name, optional=True)
        super().__init__(name, optional=optional)
        self.fld.member = self.item.fld  # type: ignore[union-attr]  # By which views show each item.

    def read(self, data: Buffer, at: int, end: int) -> tuple[list[Any], int]:
        if not data[at]:  # Most are empty.
            return [], at + 1
        count, at = read_compact(data, at)
        items = []
        for _ in range(count):
            if at >= end:
                raise IndexError("an array overruns its object")
            value, at = self.item.read(data, at, end)
            items.append(value)
        return items, at

    def write(self, value: Sequence[Any]) -> bytes:
        return write_compact(len(value)) + b"".join(map(self.item.write, value))

    def convert(self, value: Any) -> Any:
        return [*map(self.item.convert, value)]

    def text(self, value: Any) -> str:
        return f"[{'; '.join(map(self.item.text, value))}]"

    def random(self) -> list[Any]:
        return [self.item.random() for _ in range(random.randrange(4))]
