"""The lines of a Scapy packet's tree, under Wireshark's names where a record gives them."""

from __future__ import annotations

import socket
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from scapy.asn1.asn1 import ASN1_Object
from scapy.fields import MultipleTypeField
from scapy.packet import NoPayload, Packet, Padding, Raw

from wirecarve.views.packets.fields import Field, Kind, shortened
from wirecarve.views.packets.headers.layout import bit_picture
from wirecarve.views.packets.protocols.record import Named, ScapyProtocol
from wirecarve.views.packets.protocols.spans import Placed, locate, placed_fields, search
from wirecarve.views.packets.tree import DataSource, Node, Span, span_of

if TYPE_CHECKING:
    from wirecarve.views.packets.protocols.pdu import Pdu

_WIDEST_PICTURE = 4  # Bytes.
_MOST_BITS_DRAWN = 12
_NO_BITS = bit_picture(0, 0, 8)
_SIMPLE = (int, bytes, str)
_BYTES = Field("", "", Kind.BYTES, "")


class Naming:
    """What some records say about layers and their fields. The nearest class that is mentioned counts."""

    def __init__(self, records: Sequence[ScapyProtocol]) -> None:
        self._names: dict[str, list[Named]] = {}
        self._headings: dict[str, Callable[[Any], str]] = {}
        self._found: dict[tuple[type, str], list[Named] | None] = {}
        for record in reversed(records):
            own: dict[str, list[Named]] = {place: [] for place in record.hidden.split()}
            for named in record.names:
                for place in named.places:
                    own.setdefault(place, []).append(named)
            self._names |= own
            self._headings |= record.headings or {}

    def names(self, packet: Packet, field: str = "") -> list[Named] | None:
        """Those that apply: None if the field is to keep Scapy's name, and none if it is hidden."""
        key = type(packet), field
        if key not in self._found:
            places = (f"{layer.__name__}.{field}".rstrip(".") for layer in type(packet).__mro__)
            self._found[key] = next((self._names[place] for place in places if place in self._names), None)
        names = self._found[key]
        if names and len(names) == 1 and names[0].when is None:
            return names
        return names and ([it for it in names if it.when is None or it.when(packet)] or None)

    def heading(self, packet: Packet) -> str:
        for layer in type(packet).__mro__:
            if heading := self._headings.get(layer.__name__):
                try:
                    return shortened(heading(packet))
                except Exception:  # It may read a field that was cut off.
                    break
        return ""


def converted(value: Any, kind: Kind) -> Any:
    """A value of Scapy's, as a field of this kind holds it."""
    if isinstance(value, ASN1_Object):
        value = value.val
    if kind is Kind.INTEGER:
        return int(value)
    if kind is Kind.STRING:
        return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    if kind in (Kind.LABEL, Kind.PROTOCOL):
        return None
    if kind in (Kind.BOOLEAN, Kind.DURATION, Kind.TIME):
        return int(value)
    if not isinstance(value, str):
        return bytes(value)
    if kind is Kind.ETHER:
        return bytes.fromhex(value.replace(":", ""))
    if kind is Kind.BYTES:
        return value.encode(errors="replace")
    return socket.inet_pton(socket.AF_INET if kind is Kind.IPV4 else socket.AF_INET6, value)


def shown(scapy: Any, packet: Packet | None, value: Any) -> str:
    """As Scapy shows a value, less the marks of Python."""
    if isinstance(value, ASN1_Object):
        name = getattr(value, "oidname", None) or getattr(value, "pretty_time", None)
        value = name or getattr(value, "val_readable", value.val)
        if isinstance(value, int) and value in getattr(scapy, "i2s", ()):
            return f"{scapy.i2s[value]} ({value})"
    elif scapy is not None:
        try:
            text = str(scapy.i2repr(packet, value))
        except Exception:  # It may want the whole list of which this is an item.
            text = repr(value)
        if not text.startswith(("b'", 'b"', "'", '"', "[")):
            return shortened(text)
    if isinstance(value, bytes):
        text = value.rstrip(b"\0").decode("latin-1")
        return shortened(text) if text and text.isascii() and text.isprintable() else _BYTES.shown(value)
    return shortened(str(value))


class TreeLines:
    def __init__(self, naming: Naming, pdu: Pdu) -> None:
        self._naming = naming
        self._pdu = pdu

    def of(self, packet: Packet, span: Span) -> list[Node]:
        """The first layer's own lines, and a subtree for each layer above it."""
        first, *others = self._layers(packet, span)
        return [*(first.children or [first]), *others]

    def _layers(self, packet: Packet, span: Span) -> list[Node]:
        nodes: list[Node] = []
        while not isinstance(packet, NoPayload):
            if nodes and (found := locate(packet, span)):
                span = Span(span.source, found.start, span.end)
            node = self._layer(packet, span)
            nodes.append(node)
            assert node.span is not None
            span = Span(span.source, node.span.end, span.end)
            packet = packet.payload
        return nodes

    def _layer(self, packet: Packet, span: Span) -> Node:
        if type(packet) in (Raw, Padding):
            title = "Padding" if isinstance(packet, Padding) else "Data"
            return Node(None, None, span.part(0, len(packet.load)), f"{title}: {shown(None, packet, packet.load)}")
        children, end = self._fields(packet, span)
        if hasattr(packet, "ASN1_root") and isinstance(packet.payload, NoPayload):
            end = span.end
        named = next(iter(self._naming.names(packet) or ()), None)
        text = self._naming.heading(packet) or ("" if named else str(packet.name))
        return Node(named.field if named else None, None, Span(span.source, span.start, end), text, children)

    def _fields(self, packet: Packet, span: Span) -> tuple[list[Node], int]:
        """Their lines, and where the last ends."""
        children: list[Node] = []
        group: tuple[Node, str] | None = None
        end = span.start
        for placed in placed_fields(packet, span):
            rest = span_of((span.source, end, span.end))
            group = group or self._begin_group(packet, placed, children)
            nodes = self._field(packet, placed, rest)
            (group[0].children if group else children).extend(nodes)
            end = placed.span.end if placed.span else _end_of(nodes, rest)
            if group and group[1] == placed.scapy.name:
                _end_group(group[0], end)
                group = None
        if group:
            _end_group(group[0], end)
        return children, end

    def _begin_group(self, packet: Packet, placed: Placed, lines: list[Node]) -> tuple[Node, str] | None:
        for named in self._naming.names(packet, placed.scapy.name) or ():
            if named.through and placed.span:
                lines.append(Node(named.field, 0, placed.span))
                return lines[-1], named.through
        return None

    def _field(self, packet: Packet, placed: Placed, rest: Span) -> list[Node]:
        scapy = placed.scapy
        while hasattr(scapy, "fld") and not hasattr(scapy, "ASN1_tag"):
            scapy = scapy._find_fld_pkt(packet) if isinstance(scapy, MultipleTypeField) else scapy.fld
        if not hasattr(scapy, "fields_map"):
            return self._values(packet, Placed(scapy, placed.value, placed.span, placed.mask), placed.scapy.name, rest)
        # The buffer of an NTLM or SMB2 message: pairs of a name and a value, in the order of their offsets.
        nodes = []
        for name, value in placed.value:
            offset = packet.fields[name + scapy.offset_name] - scapy._o_pkt(packet)
            span = rest.part(offset, packet.fields.get(f"{name}Len"))
            nodes += self._values(packet, Placed(scapy.fields_map[name], value, span), name, span)
        return nodes

    def _values(self, packet: Packet, placed: Placed, name: str, rest: Span) -> list[Node]:
        names = self._naming.names(packet, name)
        if names is None:
            return self._lines(packet, placed, name, None, rest)
        nodes: list[Node] = []
        for named in names:
            value = named.value(packet, placed.value) if named.value else placed.value
            if named.through or value is None:
                continue
            if named.mask:
                bits = (int(value) & named.mask) // (named.mask & -named.mask)
                place = placed.span or (nodes[0].span if nodes else rest)
                (nodes[-1].children if nodes else nodes).append(_bits(named.field, bits, place, named.mask))
            else:
                found = placed.span or (search(placed.value, rest) if named.value else None)
                nodes += self._lines(packet, Placed(placed.scapy, value, found, placed.mask), name, named, rest)
        return nodes

    def _lines(self, packet: Packet, placed: Placed, name: str, named: Named | None, rest: Span) -> list[Node]:
        """Most values are one number or text in a known place."""
        if placed.span and type(placed.value) in _SIMPLE and not (named and named.field.kind is Kind.LABEL):
            return self._leaf(packet, placed, placed.span, name, named)
        return list(self._items(packet, placed, name, named, rest))

    def _items(self, packet: Packet, placed: Placed, name: str, named: Named | None, rest: Span) -> Iterator[Node]:
        """A line for a value, or for each item of a list."""
        rest = placed.span or rest
        items = placed.value if isinstance(placed.value, list) else [placed.value]
        if named and named.field.kind is Kind.LABEL:
            lines = list(self._items(packet, placed, name, None, rest))
            if lines:
                yield Node(named.field, None, Span(rest.source, rest.start, _end_of(lines, rest)), children=lines)
            return
        for item in items:
            if isinstance(item, ASN1_Object) and isinstance(item.val, Packet):
                item = item.val
            if isinstance(item, Packet):
                nodes = self._nested(item, named, rest, in_list=isinstance(placed.value, list))
            else:
                place = _place_of(item, placed, len(items), rest)
                nodes = self._leaf(packet, Placed(placed.scapy, item, placed.span, placed.mask), place, name, named)
            yield from nodes
            rest = Span(rest.source, _end_of(nodes, rest), rest.end)

    def _nested(self, packet: Packet, named: Named | None, within: Span, in_list: bool) -> list[Node]:
        span = locate(packet, within)
        if span is None:
            data = bytes(packet.original or packet.raw_packet_cache or b"")
            span = Span(DataSource(f"Decoded {packet.name}", data), 0, len(data))
        if named and (inner := self._inside(packet.parent or packet.underlayer, named, span)):
            return inner
        if in_list and type(packet) is Raw:  # What Scapy makes of an item that it cannot read.
            self._pdu.malformed = True
        nodes = self._layers(packet, span)
        if named and named.field.kind is Kind.BYTES:
            span = Span(span.source, span.start, _end_of(nodes, span))
            return [Node(named.field, span.data, span, children=nodes)]
        return nodes

    def _leaf(self, packet: Packet, placed: Placed, place: Span, name: str, named: Named | None) -> list[Node]:
        if named is None:
            is_empty = isinstance(placed.value, bytes | str) and not placed.value
            return [] if is_empty else [Node(None, None, place, f"{name}: {shown(placed.scapy, packet, placed.value)}")]
        try:
            value = converted(placed.value, named.field.kind)
        except (TypeError, ValueError, OSError):  # Scapy leaves as bytes what does not fit its field.
            return self._leaf(packet, placed, place, name, None)
        if placed.mask and isinstance(value, int):
            return [_bits(named.field, value, place, placed.mask)]
        node = Node(named.field, value, place, children=self._inside(packet, named, place) if named.inside else [])
        if named.field.kind is Kind.INTEGER and named.field.names is None and not named.value:
            names = getattr(getattr(placed.scapy, "field", placed.scapy), "i2s", None) or {}
            if value in names:
                node.text = f"{named.field.title}: {names[value]} ({named.field.plain(value)})"
        return [node]

    def _inside(self, packet: Packet | None, named: Named, span: Span) -> list[Node]:
        name = named.inside(packet) if callable(named.inside) else named.inside
        return self._pdu.inner(name, span) if name and span.start < span.end else []


def _place_of(item: Any, placed: Placed, count: int, rest: Span) -> Span:
    if placed.span and count == 1:
        return placed.span
    size, odd = divmod(placed.span.end - placed.span.start, count) if placed.span else (0, 1)
    is_fixed = not odd and not isinstance(item, bytes | ASN1_Object)
    return rest.part(0, size) if is_fixed else search(item, rest) or rest.part(0, 0)


def _end_of(nodes: list[Node], within: Span) -> int:
    ends = [node.span.end for node in nodes if node.span and node.span.source is within.source]
    return max([within.start, *ends])


def _bits(field: Field, value: int, span: Span | None, mask: int) -> Node:
    width = 8 * (span.end - span.start) if span else 0
    if not mask.bit_length() <= width <= 8 * _WIDEST_PICTURE or mask.bit_count() > _MOST_BITS_DRAWN:
        return Node(field, value, span)
    picture = bit_picture(value * (mask & -mask), mask, width)
    return Node(field, value, span, f"{picture} = {field.title}: {field.shown(value)}")


def _end_group(node: Node, end: int) -> None:
    assert node.span is not None
    node.span = node.span._replace(end=end)
    node.value = int.from_bytes(node.span.data, "big")
    for child in node.children:  # Their bits are drawn across the whole group.
        picture, equals, rest = child.text.partition(" = ")
        if equals and child.span:
            before = [_NO_BITS] * (child.span.start - node.span.start)
            after = [_NO_BITS] * (end - child.span.end)
            child.text = " ".join([*before, picture, *after, "=", rest])
