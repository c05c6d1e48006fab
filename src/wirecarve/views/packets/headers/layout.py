"""Headers whose fields lie at fixed places, described by a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

from wirecarve.views.packets.fields import Field, Kind, declare
from wirecarve.views.packets.tree import Layer, Node, Span

_NUMBERS = (Kind.INTEGER, Kind.BOOLEAN)
_SET = {0: "Not set", 1: "Set"}


@dataclass(frozen=True, slots=True)
class Slot:
    """Where a field lies. Its value is the bits of `mask`, shifted down and multiplied by `scale`."""

    field: Field
    offset: int
    size: int
    mask: int = 0
    scale: int = 1
    order: Literal["big", "little"] = "big"
    alias: Field | None = None
    children: tuple[Slot, ...] = ()

    def at(self, offset: int) -> Slot:
        return replace(self, offset=offset)

    def read(self, span: Span) -> Any:
        """None where the capture ends first."""
        start = span.start + self.offset
        if start + self.size > span.end:
            return None
        data = span.source.data[start : start + self.size]
        if self.field.kind not in _NUMBERS:
            return data
        value = int.from_bytes(data, self.order)
        return (value & self.mask) // (self.mask & -self.mask) * self.scale if self.mask else value

    def node(self, span: Span) -> Node | None:
        value = self.read(span)
        if value is None:
            return None
        place, field, text = span.part(self.offset, self.size), self.field, ""
        children = nodes(self.children, span)
        if self.mask:
            picture = bit_picture(int.from_bytes(place.data, self.order), self.mask, self.size * 8)
            text = f"{picture} = {field.title}: {field.shown(value)}"
        return Node(field, value, place, text, children, self.alias)


def nodes(slots: tuple[Slot, ...], span: Span) -> list[Node]:
    return [node for slot in slots if (node := slot.node(span))]


def bit_picture(value: int, mask: int, width: int) -> str:
    """Such as `.1.. ....`."""
    bits = "".join(str(value >> bit & 1) if mask >> bit & 1 else "." for bit in reversed(range(width)))
    return " ".join(bits[start : start + 4] for start in range(0, width, 4))


def number(
    name: str, title: str, offset: int, size: int, names: Mapping[int, str] | None = None, digits: int = 0, **more: Any
) -> Slot:
    return Slot(declare(name, title, Kind.INTEGER, names, digits), offset, size, **more)


def flag(
    name: str, title: str, offset: int, size: int, mask: int, names: Mapping[int, str] = _SET, **more: Any
) -> Slot:
    return Slot(declare(name, title, Kind.BOOLEAN, names), offset, size, mask, **more)


def protocol(name: str, title: str) -> Field:
    return declare(name, title, Kind.PROTOCOL)


def _flattened(slots: tuple[Slot, ...]) -> Iterator[Slot]:
    for slot in slots:
        yield slot
        yield from _flattened(slot.children)


class Header(Layer):
    """`span` reaches from the header's start to the end of its payload, and `size` is that of the header alone."""

    slots: ClassVar[tuple[Slot, ...]] = ()
    slots_of: ClassVar[dict[Field, list[Slot]]]
    span: Span
    uncaptured = 0  # Bytes of the payload that the capture cut off.

    def __init_subclass__(cls) -> None:
        cls.slots_of = {}
        for slot in _flattened(cls.slots):
            for field in filter(None, (slot.field, slot.alias)):
                cls.slots_of.setdefault(field, []).append(slot)

    def __init__(self, span: Span, size: int) -> None:
        self.span, self.size = span, size

    @property
    def payload(self) -> Span:
        return self.span.part(self.size)

    def get(self, slot: Slot) -> int:
        """A number, or 0 where the capture ends first."""
        source, start, end = self.span
        start += slot.offset
        if start + slot.size > end:
            return 0
        value = int.from_bytes(source.data[start : start + slot.size], slot.order)
        return (value & mask) // (mask & -mask) * slot.scale if (mask := slot.mask) else value

    def summary(self) -> str:
        """What follows the protocol's title in the tree."""
        return ""

    def info(self) -> str:
        return self.summary() or self.protocol.title

    def children(self) -> list[Node]:
        return nodes(self.slots, self.span)

    def build(self) -> list[Node]:
        text = ", ".join(filter(None, (self.protocol.title, self.summary())))
        return [Node(self.protocol, None, self.span.part(0, self.size), text, self.children())]

    def values(self, field: Field) -> list[Any]:
        if slots := self.slots_of.get(field):
            return [value for slot in slots if (value := slot.read(self.span)) is not None]
        return super().values(field)
