"""Fields that the BranchCache layers share, and a quick way to read a layer's table without making a packet."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

from scapy.fields import LEThreeBytesField, PacketListField, XStrField, XStrLenField
from scapy.packet import Packet
from scapy.volatile import RandBin, RandNum

_NUMBER, _BYTES, _ITEMS = range(3)


class Structure(Packet):
    """A part of a message: what follows it belongs to its parent."""

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


class BytesField(XStrLenField):
    """Bytes whose length another field gives."""

    def __init__(self, name: str, default: bytes | None, length_from: Callable[[Any], int]) -> None:
        super().__init__(name, default, length_from=length_from)  # type: ignore[arg-type]

    def randval(self) -> RandBin:
        return RandBin(len(self.default) if self.default else RandNum(0, 64))


class FixedBytesField(BytesField):
    def __init__(self, name: str, size: int) -> None:
        super().__init__(name, bytes(size), lambda _: size)


class AlignField(BytesField):
    """The bytes that fill the field before it up to a multiple of 4. They are zeros when left unset."""

    __slots__ = ["after"]

    def __init__(self, after: str) -> None:
        super().__init__(f"{after}_padding", None, lambda packet: -len(getattr(packet, after)) % 4)
        self.after = after

    def addfield(self, pkt: Packet, s: bytes, val: bytes | None) -> bytes:
        return s + (bytes(-len(getattr(pkt, self.after)) % 4) if val is None else val)


class ItemsField(PacketListField):
    """A list of structures, read in linear time and without Scapy's cap of 100 items.

    Without a count or a length it runs to the end.
    """

    __slots__ = ["item"]

    def __init__(
        self,
        name: str,
        item: type[Packet],
        *,
        count_from: Callable[[Any], int] | None = None,
        length_from: Callable[[Any], int] | None = None,
    ) -> None:
        super().__init__(name, [], item, count_from=count_from, length_from=length_from)
        self.item = item

    def scan(self, parent: Any, data: memoryview) -> tuple[list[SimpleNamespace], memoryview, bool]:
        """The items as records, what follows them, and whether all that were announced are whole."""
        count = self.count_from(parent) if self.count_from else None
        length = (self.length_from(parent) or 0) if self.length_from else len(data)
        left = data[:length]
        records: list[SimpleNamespace] = []
        while left and len(records) != count:
            record = read_fields(self.item, left, parent)
            records.append(record)
            if record.cut:
                return records, data[length:], False
            left = record.rest
        used = min(length, len(data)) - len(left)
        return records, data[used:], length <= len(data) and count in (None, len(records))

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, list[Any]]:
        start, items = 0, []
        for record in self.scan(pkt, memoryview(s))[0]:
            items.append(self.item(s[start : start + record.used], _parent=pkt))
            start += record.used
        return s[start:], items


@cache
def _steps(layer: type[Packet]) -> list[tuple[str, int, Any]]:
    """Each field's name, its kind, and what reads it."""
    steps: list[tuple[str, int, Any]] = []
    field: Any
    for field in layer.fields_desc:
        if isinstance(field, ItemsField):
            steps.append((field.name, _ITEMS, field.scan))
        elif isinstance(field, BytesField):
            steps.append((field.name, _BYTES, field.length_from))
        elif isinstance(field, XStrField):
            steps.append((field.name, _BYTES, lambda _: None))
        else:
            size = 3 if isinstance(field, LEThreeBytesField) else field.sz
            steps.append((field.name, _NUMBER, (size, "little" if field.fmt[0] == "<" else "big")))
    return steps


def read_fields(layer: type[Packet], data: bytes | memoryview, parent: Any = None) -> SimpleNamespace:
    """The values of a layer's own fields, much sooner than from a packet, and with lengths enforced.

    Byte strings are views of `data`, and lists hold such records. `cut` names the field in which the data ran out,
    or is "". That field holds what there was of it, and those after it are None. `rest` follows the `used` bytes.
    """
    record = SimpleNamespace(cut="", parent=parent)
    values, view, at, end = vars(record), memoryview(data), 0, len(data)
    for name, kind, how in _steps(layer):
        if kind == _NUMBER:
            start, at = at, at + how[0]
            if at <= end:
                values[name] = int.from_bytes(view[start:at], how[1])
        elif kind == _BYTES:
            size = how(record)
            start, at = at, end if size is None else at + size
            values[name] = view[start:at]
        else:
            values[name], rest, whole = how(record, view[at:])
            at = end - len(rest) if whole else end + 1
        if at > end:
            values.update({later: None for later, _, _ in _steps(layer) if later not in values}, cut=name)
            break
    record.rest, record.used = view[at:], min(at, end)
    del record.parent  # A cycle would keep `data` alive until the next collection.
    return record
