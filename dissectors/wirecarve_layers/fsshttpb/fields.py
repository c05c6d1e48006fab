"""Scapy fields for the basic types, and for the parts of a stream object that the table describes."""

from __future__ import annotations

import random
from collections.abc import Callable
from typing import Any
from uuid import UUID

from scapy.fields import ConditionalField, EnumField, Field, FlagsField
from scapy.packet import Packet
from scapy.volatile import RandBin, RandField, RandNum, VolatileValue

from wirecarve_layers.fsshttpb import primitives
from wirecarve_layers.fsshttpb.primitives import NULL, ExGUID, guid, guid_text
from wirecarve_layers.fsshttpb.table import Item

_SHOWN_BYTES = 48
_FORMATS = {"uint8": "B", "uint16": "<H", "uint32": "<I", "uint64": "<Q", "compact": "<Q"}


def abridged(data: bytes) -> str:
    return f"{data[:_SHOWN_BYTES].hex()}... ({len(data)} bytes)" if len(data) > _SHOWN_BYTES else data.hex()


class _Random(RandField[Any]):
    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    def _fix(self) -> Any:
        return self._make()


def _random_exguid() -> ExGUID:
    return ExGUID(random.randbytes(16), random.getrandbits(random.choice((5, 10, 17, 32))))


def _as_guid(value: Any) -> Any:
    if isinstance(value, UUID):
        return value.bytes_le
    return guid(value) if isinstance(value, str) else value


def _as_exguid(value: Any) -> Any:
    """Takes the text that `show` prints, or a pair of a GUID and a number."""
    if isinstance(value, str):
        if value == "null":
            return NULL
        text, _, number = value.rpartition(",")
        return ExGUID(guid(text), int(number))
    return ExGUID(_as_guid(value[0]), value[1]) if isinstance(value, tuple) else value


class _ItemField(Field[Any, Any]):
    """Converts and shows a value. `Optional` reads and writes it."""

    __slots__ = ["item"]

    def __init__(self, item: Item, default: Any) -> None:
        self.item = item
        super().__init__(item.name, default, _FORMATS.get(item.kind.name, "0s"))

    def any2i(self, pkt: Packet | None, x: Any) -> Any:
        return x if x is None or isinstance(x, VolatileValue) else self.convert(x)

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        return repr(x) if x is None or isinstance(x, VolatileValue) else self.text(x)

    def convert(self, value: Any) -> Any:
        return value

    def text(self, value: Any) -> str:
        return repr(value)


class UintField(_ItemField):
    def randval(self) -> Any:
        return RandNum(0, 256**self.sz - 1)


class GUIDField(_ItemField):
    def convert(self, value: Any) -> Any:
        return _as_guid(value)

    def i2h(self, pkt: Packet | None, x: Any) -> Any:
        return UUID(bytes_le=x) if isinstance(x, bytes) else x

    def text(self, value: bytes) -> str:
        name = (self.item.values or {}).get(value)
        return f"{{{guid_text(value)}}}" + (f" ({name})" if name else "")

    def randval(self) -> Any:
        return RandBin(16)


class ExGUIDField(_ItemField):
    def convert(self, value: Any) -> Any:
        return _as_exguid(value)

    def text(self, value: Any) -> str:
        return str(value)

    def randval(self) -> Any:
        return _Random(_random_exguid)


class CellIDField(_ItemField):
    def convert(self, value: Any) -> Any:
        return tuple(map(_as_exguid, value))

    def text(self, value: Any) -> str:
        return " ".join(map(str, value))

    def randval(self) -> Any:
        return _Random(lambda: (_random_exguid(), _random_exguid()))


class TextField(_ItemField):
    def randval(self) -> Any:
        return _Random(lambda: random.randbytes(random.randrange(10)).hex())


class BytesField(_ItemField):
    def convert(self, value: Any) -> Any:
        return value if isinstance(value, Packet) else value.encode() if isinstance(value, str) else bytes(value)

    def text(self, value: Any) -> str:
        return repr(value) if isinstance(value, Packet) else abridged(value)

    def randval(self) -> Any:
        return RandBin(RandNum(0, 200))


class ObjectDataField(BytesField):
    """Bytes, or the FSSHTTPD node that they are."""

    holds_packets = 1


class ArrayField(_ItemField):
    __slots__ = ["member"]
    islist = 1

    def __init__(self, item: Item, default: Any) -> None:
        self.member = _FIELDS[item.kind.name.removesuffix(" array")](item, None)
        super().__init__(item, default)

    def convert(self, value: Any) -> Any:
        return [self.member.convert(member) for member in value]

    def text(self, value: Any) -> str:
        return f"[{'; '.join(map(self.member.text, value))}]"

    def randval(self) -> Any:
        return _Random(lambda: [self.member.randval()._fix() for _ in range(random.randrange(4))])


_FIELDS: dict[str, type[_ItemField]] = {
    **dict.fromkeys(_FORMATS, UintField),
    **dict.fromkeys(["exguid", "serial"], ExGUIDField),
    **dict.fromkeys(["text", "string"], TextField),
    **dict.fromkeys(["binary", "rest", "blob", "bare data"], BytesField),
    **dict.fromkeys(["exguid array", "cell array", "string array"], ArrayField),
    "guid": GUIDField,
    "cell": CellIDField,
    "data": ObjectDataField,
}


def _inner_field(item: Item) -> Field[Any, Any]:
    default = None if item.optional else item.kind.default
    if item.bits:
        width = 8 * len(item.kind.write(0))
        return FlagsField(item.name, default, width, [*item.bits, *(f"bit{n}" for n in range(len(item.bits), width))])
    if item.values and item.kind is not primitives.GUID:
        return EnumField(item.name, default, dict(item.values), _FORMATS[item.kind.name])
    return _FIELDS[item.kind.name](item, default)


class Optional(ConditionalField):
    """One of an object's own fields. An object may stop short of any of them, which is then None and not shown.

    Where the sender's bytes are not the ones that the value would be written as (a wider integer than it needs,
    say), the packet keeps them in `spellings`, and they are used for as long as the value is unchanged.
    """

    __slots__ = ["kind"]

    def __init__(self, item: Item) -> None:
        super().__init__(_inner_field(item), lambda pkt: pkt.getfieldval(item.name) is not None)
        self.kind = item.kind

    def getfield(self, pkt: Any, s: Any) -> tuple[Any, Any]:
        end = len(s) - pkt.beyond
        if not pkt.stopped:
            try:
                value, after = self.kind.read(s, 0, end)
            except IndexError:
                after = end + 1
            if after <= end:
                if self.kind.bulk:
                    prefix, value = bytes(s[:value]), bytes(s[value:after])
                    if self.kind is not primitives.BARE_DATA and prefix != primitives.write_compact(len(value)):
                        pkt.spellings[self.name] = (value, prefix + value)
                elif self.kind.write(value) != s[:after]:
                    pkt.spellings[self.name] = (self.fld.do_copy(value), bytes(s[:after]))
                return s[after:], self.fld.any2i(pkt, value)
        pkt.stopped = True
        return s, None

    def addfield(self, pkt: Any, s: bytes, val: Any) -> bytes:
        if val is None:
            return s
        value = bytes(val) if isinstance(val, Packet) else val._fix() if isinstance(val, VolatileValue) else val
        spelling = pkt.spellings.get(self.name)
        return s + (spelling[1] if spelling and spelling[0] == value else self.kind.write(value))


class Extra(ConditionalField):
    """What an object holds beyond its documented fields."""

    def __init__(self) -> None:
        super().__init__(BytesField(Item("extra", primitives.REST), None), lambda pkt: pkt.getfieldval("extra"))

    def getfield(self, pkt: Any, s: Any) -> tuple[Any, Any]:
        end = len(s) - pkt.beyond
        return s[end:], bytes(s[:end]) or None

    def addfield(self, pkt: Packet, s: bytes, val: Any) -> bytes:
        return s + bytes(val or b"")
