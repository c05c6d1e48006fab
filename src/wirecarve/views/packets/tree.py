"""A dissected frame: layers that make their trees of fields only when asked."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from wirecarve.model.records import maker
from wirecarve.model.wording import printable
from wirecarve.views.packets.fields import Field, Kind
from wirecarve.views.packets.lazy import cached_property


@dataclass(frozen=True, slots=True, eq=False)
class DataSource:
    """Bytes that fields point into: the frame, or something reassembled, decrypted or decoded."""

    name: str
    data: bytes


class HeaderAndPayload(bytes):
    """The value of a protocol whose line in the tree covers only its header."""

    header_size = 0


class Span(NamedTuple):
    source: DataSource
    start: int
    end: int

    @property
    def data(self) -> bytes:
        return self.source.data[self.start : self.end]

    def part(self, offset: int, size: int | None = None) -> Span:
        """From `offset` on, and never past this span's end."""
        source, start, last = self
        start += offset
        end = last if size is None else start + size
        # Comparisons, since nearly every line of a tree comes by here.
        return span_of((source, start if start < last else last, end if end < last else last))


span_of = maker(Span)


@dataclass(slots=True, eq=False)
class Node:
    """One line of a tree. With no span it was worked out and not read, and is shown in brackets.

    `text` replaces the usual "title: value". `alias` is a second field with the same value, such as `ip.addr`.
    """

    field: Field | None
    value: Any = None
    span: Span | None = None
    text: str = ""
    children: list[Node] = dataclasses.field(default_factory=list)
    alias: Field | None = None

    @property
    def label(self) -> str:
        """Safe to print, whatever the capture holds."""
        field = self.field
        text = self.text
        if field is not None:
            text = text or field.line(self.value)
            if not self.span and field.kind is not Kind.PROTOCOL:
                text = f"[{text}]"
        return text if text.isprintable() else printable(text)

    def walk(self) -> Iterator[tuple[int, Node]]:
        """This node and all below it, in reading order, each with its depth."""
        waiting = [(0, self)]
        while waiting:
            depth, node = waiting.pop()
            yield depth, node
            if node.children:
                waiting += [(depth + 1, child) for child in reversed(node.children)]


class Layer:
    """One header or message of a frame. It is no `ABC`, whose `isinstance` costs more than most headers do."""

    protocol: Field
    span: Span | None = None
    column = ""  # For the Protocol column. The last layer that has one also gives the Info column.
    rank = 1  # Of a frame's messages, the list shows those of the highest rank.

    def build(self) -> list[Node]:
        """Its top-level lines, with all that lies below them."""
        raise NotImplementedError

    @cached_property
    def trees(self) -> list[Node]:
        return self.build()

    def names(self) -> list[str]:
        """For `frame.protocols`."""
        return [self.protocol.name]

    def holds(self, field: Field) -> bool:
        return field.home == self.protocol.home

    def info(self) -> str:
        return ""

    def addresses(self) -> tuple[str, str] | None:
        """The source and the destination, if this layer names them."""
        return None

    def values(self, field: Field) -> list[Any]:
        """Each occurrence of a field that this layer `holds`."""
        if field is self.protocol:
            return [self.span.data if self.span else b""]
        nodes = (node for tree in self.trees for _, node in tree.walk())
        return [node.value for node in nodes if node.field is field or node.alias is field]


class Row(NamedTuple):
    """The columns of the packet list, safe to print."""

    number: str
    time: str
    source: str
    destination: str
    protocol: str
    length: str
    info: str
