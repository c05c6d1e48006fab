"""Gives Wireshark's names and wording to the fields of a header. Its layer says where they lie."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal

from scapy.packet import Packet

from wirecarve.views.packets.fields import Field, Kind, declare
from wirecarve.views.packets.tree import HeaderAndPayload, Layer, Node, Span, span_of
from wirecarve_layers.quick import FieldLayout, Layout, layout_of

_SET = {0: "Not set", 1: "Set"}


def at(offset: int, size: int, kind: Literal["unsigned", "bytes"] = "unsigned") -> FieldLayout:
    """The place of a field that only the views read, and that no layer has."""
    return FieldLayout("", offset, size, kind)


def bits(place: FieldLayout, mask: int) -> FieldLayout:
    """Some adjacent bits of a field's value."""
    lowest = (mask & -mask).bit_length() - 1
    return replace(place, shift=place.shift + lowest, bits=mask.bit_count())


def flag_bit(layer: type[Packet], name: str) -> FieldLayout:
    return bits(layout_of(layer)["flags"], int(layer(flags=name).flags))


def narrow(place: FieldLayout) -> FieldLayout:
    """A bit field in the fewest bytes that hold it, where Wireshark does not show its whole word."""
    width = place.mask.bit_count()
    behind, shift = divmod(place.shift, 8)
    size = (shift + width + 7) // 8
    offset = place.end - behind - size
    return replace(place, offset=offset, size=size, shift=shift, bits=None if width == 8 * size else width)


def spanning(first: FieldLayout, last: FieldLayout) -> FieldLayout:
    return at(first.offset, last.end - first.offset)


def _word_of(place: FieldLayout) -> FieldLayout:
    return replace(place, name="", shift=0, bits=None)


@dataclass(frozen=True, slots=True, eq=False)
class FieldSlot:
    """A field as a tree shows it. Its value is that on the wire, multiplied by `scale`."""

    field: Field
    place: FieldLayout
    scale: int = 1
    alias: Field | None = None
    children: tuple[FieldSlot, ...] = ()
    _end: int = dataclasses.field(init=False)
    _read_word: Callable[[bytes, int], tuple[Any, ...]] = dataclasses.field(init=False)
    _has_own_bits: bool = dataclasses.field(init=False)  # It has children, which are all bits of its own word.

    def __post_init__(self) -> None:
        word = _word_of(self.place)
        are_bits = [_word_of(child.place) == word and not child.children for child in self.children]
        object.__setattr__(self, "_has_own_bits", bool(are_bits) and all(are_bits))
        object.__setattr__(self, "_end", word.end)
        object.__setattr__(self, "_read_word", Layout([word]).reader(word.name))

    def moved(self, offset: int) -> FieldSlot:
        return replace(self, place=replace(self.place, offset=offset))

    def read(self, span: Span) -> Any:
        """None where the capture ends first."""
        source, start, end = span
        if start + self._end > end:
            return None
        [word] = self._read_word(source.data, start)
        return self.place.extract(word) * self.scale

    def part(self, span: Span) -> Span:
        return span.part(self.place.offset, self.place.size)

    def node(self, span: Span) -> Node | None:
        source, start, end = span
        if start + self._end > end:
            return None
        [word] = self._read_word(source.data, start)
        value, text = _value_and_line(self, word)
        place = span_of((source, start + self.place.offset, start + self._end))
        if self._has_own_bits:
            children = [Node(field, bits, place, line, [], alias) for field, bits, line, alias in _bits_of(self, word)]
        else:
            children = nodes(self.children, span) if self.children else []
        return Node(self.field, value, place, text, children, self.alias)


@lru_cache(maxsize=8192)
def _value_and_line(slot: FieldSlot, word: Any) -> tuple[Any, str]:
    """Most words of a header are the same in many frames."""
    place = slot.place
    value = place.extract(word) * slot.scale
    text = slot.field.line(value)
    if place.bits:
        text = f"{bit_picture(word, place.mask << place.shift, place.size * 8)} = {text}"
    return value, text


@lru_cache(maxsize=1024)
def _bits_of(slot: FieldSlot, word: Any) -> list[tuple[Field, Any, str, Field | None]]:
    return [(child.field, *_value_and_line(child, word), child.alias) for child in slot.children]


def nodes(slots: tuple[FieldSlot, ...], span: Span) -> list[Node]:
    return [node for slot in slots if (node := slot.node(span))]


@lru_cache(maxsize=4096)
def bit_picture(value: int, mask: int, width: int) -> str:
    """Such as `.1.. ....`."""
    digits = "".join(str(value >> bit & 1) if mask >> bit & 1 else "." for bit in reversed(range(width)))
    return " ".join(digits[start : start + 4] for start in range(0, width, 4))


def number(
    name: str, title: str, place: FieldLayout, names: Mapping[int, str] | None = None, digits: int = 0, **more: Any
) -> FieldSlot:
    return FieldSlot(declare(name, title, Kind.INTEGER, names, digits), place, **more)


def flag(name: str, title: str, place: FieldLayout, names: Mapping[int, str] = _SET, **more: Any) -> FieldSlot:
    return FieldSlot(declare(name, title, Kind.BOOLEAN, names), place, **more)


def protocol(name: str, title: str) -> Field:
    return declare(name, title, Kind.PROTOCOL)


def _flattened(slots: tuple[FieldSlot, ...]) -> Iterator[FieldSlot]:
    for slot in slots:
        yield slot
        yield from _flattened(slot.children)


class HeaderLayer(Layer):
    """`span` reaches from the header's start to the end of its payload, and `size` is that of the header alone."""

    slots: ClassVar[tuple[FieldSlot, ...]] = ()
    slots_of: ClassVar[dict[Field, list[FieldSlot]]]
    span: Span
    counts_payload = False  # Whether Wireshark's len() and slices of this protocol include its payload.
    uncaptured = 0  # Bytes of the payload that the capture cut off.

    def __init_subclass__(cls) -> None:
        cls.slots_of = {}
        for slot in _flattened(cls.slots):
            for field in filter(None, (slot.field, slot.alias)):
                cls.slots_of.setdefault(field, []).append(slot)

    def __init__(self, span: Span, size: int) -> None:
        self.span = span
        self.size = size

    @property
    def payload(self) -> Span:
        return self.span.part(self.size)

    def get(self, slot: FieldSlot) -> int:
        """A number, or 0 where the capture ends first."""
        return slot.read(self.span) or 0

    def packet_size(self, room: int) -> int:
        """That of the header and its payload, of which the headers before it leave `room` bytes."""
        return room

    def ethertype(self) -> int | None:
        """That of the payload, if this link layer names one."""
        return None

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
        if field is self.protocol and not self.counts_payload:
            value = HeaderAndPayload(self.span.data)
            value.header_size = self.size
            return [value]
        return super().values(field)
