"""The parts of a frame's tree that are no protocol: the frame itself, undecoded data, findings and remarks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wirecarve.model.frames import Frame, PacketDrop
from wirecarve.model.places import Flow, frame_number, input_index
from wirecarve.model.report import Finding
from wirecarve.views.packets.fields import Field, Kind, declare
from wirecarve.views.packets.tree import DataSource, Layer, Node, Row, Span

MALFORMED = declare("_ws.malformed", "Malformed Packet", Kind.LABEL)
COLUMNS = {
    declare(f"_ws.col.{name}", f"The {name.title()} column", Kind.STRING): index
    for index, name in enumerate(Row._fields)
}


class PlacedFrame(NamedTuple):
    """A frame in its place on the timeline. `origin` is set where it stands for an exchange or a dump."""

    frame: Frame
    since_first: int
    since_previous: int
    origin: Flow | str | None = None
    since_displayed: int | None = None  # Only where frames are filtered in order.


PROTOCOLS = declare("frame.protocols", "Protocols in frame", Kind.STRING)
_DISPLAYED = declare("frame.time_delta_displayed", "Time delta from previous displayed frame", Kind.DURATION)
_FRAME_FIELDS: dict[Field, Callable[[PlacedFrame], int]] = {
    declare("frame.time", "Arrival Time", Kind.TIME): lambda entry: entry.frame.time,
    declare("frame.time_epoch", "Epoch Time", Kind.DURATION): lambda entry: entry.frame.time,
    declare("frame.time_delta", "Time delta from previous frame", Kind.DURATION): lambda entry: entry.since_previous,
    declare("frame.time_relative", "Time since first frame", Kind.DURATION): lambda entry: entry.since_first,
    declare("frame.input", "Input"): lambda entry: input_index(entry.frame.ref),
    declare("frame.number", "Frame Number"): lambda entry: frame_number(entry.frame.ref),
    declare("frame.len", "Frame Length"): lambda entry: entry.frame.wire_length,
    declare("frame.cap_len", "Capture Length"): lambda entry: len(entry.frame.data),
}


class FrameLayer(Layer):
    protocol = declare("frame", "Frame", Kind.PROTOCOL)
    span: Span

    def __init__(self, entry: PlacedFrame, source: DataSource, above: Sequence[Layer] = ()) -> None:
        self._entry = entry
        self.span = Span(source, 0, len(source.data))
        self._above = above

    def values(self, field: Field) -> list[Any]:
        if field is PROTOCOLS:
            return [":".join(name for layer in self._above for name in layer.names())]
        if field is _DISPLAYED:
            return [] if self._entry.since_displayed is None else [self._entry.since_displayed]
        return [read(self._entry)] if (read := _FRAME_FIELDS.get(field)) else [self.span.data]

    def build(self) -> list[Node]:
        frame = self._entry.frame
        nowhere = self.span.part(0, 0)
        sizes = f"{frame.wire_length} bytes on wire, {len(frame.data)} bytes captured"
        text = f"Frame {frame_number(frame.ref)}: {sizes if self._entry.origin is None else f'{len(frame.data)} bytes'}"
        children = [Node(field, read(self._entry), nowhere) for field, read in _FRAME_FIELDS.items()]
        return [Node(self.protocol, None, self.span, text, [*children, Node(PROTOCOLS, *self.values(PROTOCOLS))])]


class RecordLayer(Layer):
    """All that a proxy archive or a dump tells of where a message came from."""

    protocol = declare("record", "Record", Kind.PROTOCOL)
    _client, _server, _name = (declare(f"record.{it}", it.title(), Kind.STRING) for it in ("client", "server", "name"))

    def __init__(self, origin: Flow | str) -> None:
        self._origin = origin
        self.column = "Dump" if isinstance(origin, str) else "Archive"

    def addresses(self) -> tuple[str, str] | None:
        origin = self._origin
        return None if isinstance(origin, str) else (origin.source.address, origin.destination.address)

    def info(self) -> str:
        return self._origin if isinstance(self._origin, str) else "An exchange from a proxy archive"

    def build(self) -> list[Node]:
        if isinstance(self._origin, str):
            return [Node(self.protocol, None, None, "A bare message", [Node(self._name, self._origin)])]
        ends = zip((self._client, self._server), map(str, self._origin), strict=True)
        return [Node(self.protocol, None, None, self.info(), [Node(field, end) for field, end in ends if end])]


class Data(Layer):
    protocol = declare("data", "Data", Kind.PROTOCOL)
    _bytes = declare("data.data", "Data", Kind.BYTES)
    _length = declare("data.len", "Length")
    span: Span

    def __init__(self, span: Span) -> None:
        self.span = span

    def build(self) -> list[Node]:
        data = self.span.data
        children = [Node(self._bytes, data, self.span), Node(self._length, len(data))]
        return [Node(self.protocol, None, self.span, f"Data ({len(data)} bytes)", children)]


class Reassembled(Layer):
    """Stands between the last fragment's header and what all the fragments carried."""

    protocol = declare("reassembled", "Reassembled IP fragments", Kind.PROTOCOL)
    _first = declare("reassembled.first_frame", "First fragment in frame")
    _length = declare("reassembled.length", "Reassembled length")
    span: Span

    def __init__(self, span: Span, first: int) -> None:
        self.span = span
        self.first_frame = first

    def names(self) -> list[str]:
        return []

    def build(self) -> list[Node]:
        text = f"[{self.protocol.title}: {self.span.end} bytes, from frame {self.first_frame} on]"
        children = [Node(self._first, self.first_frame), Node(self._length, self.span.end)]
        return [Node(self.protocol, None, self.span, text, children)]


# The numbers are Wireshark's, so that `_ws.expert.severity >= warning` works.
_SEVERITIES = {"note": 0x400000, "warning": 0x600000, "error": 0x800000}


class FindingLayer(Layer):
    protocol = declare("finding", "Finding", Kind.PROTOCOL)
    _severity = declare("finding.severity", "Severity", names={value: name for name, value in _SEVERITIES.items()})
    _code = declare("finding.code", "Code", Kind.STRING)
    _message = declare("finding.message", "Message", Kind.STRING)

    def __init__(self, finding: Finding, source: DataSource) -> None:
        self._finding = finding
        self._source = source

    def names(self) -> list[str]:
        return []

    def build(self) -> list[Node]:
        finding = self._finding
        nowhere = Span(self._source, 0, 0)
        children = [
            Node(self._message, finding.message, nowhere, finding.message),
            Node(self._severity, _SEVERITIES[finding.severity], nowhere, f"Severity: {finding.severity}"),
            Node(self._code, finding.code, nowhere),
        ]
        return [Node(self.protocol, None, None, f"[Finding ({finding.severity}): {finding.code}]", children)]


class DropLayer(Layer):
    protocol = declare("pktmon", "Dropped by Windows, as pktmon logged", Kind.PROTOCOL)
    _reason = declare("pktmon.drop_reason", "Reason", Kind.STRING)
    _component = declare("pktmon.component", "Component")
    _location = declare("pktmon.drop_location", "Location", digits=8)

    def __init__(self, drop: PacketDrop) -> None:
        self._drop = drop

    def names(self) -> list[str]:
        return []

    def build(self) -> list[Node]:
        drop = self._drop
        children = [
            Node(self._reason, drop.name),
            Node(self._component, drop.component),
            Node(self._location, drop.location),
        ]
        return [Node(self.protocol, None, None, f"[{self.protocol.title}: {drop.name}]", children)]


class Remark(Layer):
    protocol = declare("remark", "What the analysis made of this frame", Kind.STRING)

    def __init__(self, text: str) -> None:
        self._text = text

    def names(self) -> list[str]:
        return []

    def values(self, field: Field) -> list[Any]:
        return [self._text]

    def build(self) -> list[Node]:
        return [Node(self.protocol, self._text, None, f"Remark: {self._text}")]
