"""One frame with all that is known about it: its layers, its row in the packet list, and the values of its fields."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple

from scapy.packet import Packet

from wirecarve.model.frames import PacketDrop
from wirecarve.model.message import Message
from wirecarve.model.options import Limits
from wirecarve.model.places import Endpoint, Flow, frame_number, frame_ref, input_index, iso_time
from wirecarve.model.report import Finding
from wirecarve.model.wording import printable
from wirecarve.pipeline.protocols import layer_homes
from wirecarve.views.packets.fields import DECLARED, Field, address, seconds, shortened
from wirecarve.views.packets.frame import (
    COLUMNS,
    PROTOCOLS,
    Data,
    DropLayer,
    FindingLayer,
    FrameLayer,
    PlacedFrame,
    RecordLayer,
    Remark,
)
from wirecarve.views.packets.headers.ports import IpPayload, Tcp, TransportHeader, Udp, segment_warnings
from wirecarve.views.packets.headers.stack import EarlierFrames, header_layers, quoted_layers
from wirecarve.views.packets.lazy import cached_property
from wirecarve.views.packets.messages.carried import Carried, in_datagram, noted
from wirecarve.views.packets.messages.http import Http
from wirecarve.views.packets.notes import Answer, HttpNote, MessageNote, identity
from wirecarve.views.packets.protocols.bindings import USUAL_PORTS, Ports, all_homes, homes_in
from wirecarve.views.packets.protocols.dns_pairs import DnsPair
from wirecarve.views.packets.protocols.pdu import Pdu, pdus_of
from wirecarve.views.packets.protocols.pdu import in_datagram as pdus_in
from wirecarve.views.packets.protocols.quic_connections import DatagramNote
from wirecarve.views.packets.protocols.streams import PduNote, noted_pdus
from wirecarve.views.packets.tree import DataSource, Layer, Node, Row, Span

_MESSAGES_IN_INFO = 5
_IN_DATAGRAMS = {"data", "_ws", *all_homes()}
_ABOVE_IP = {"tcp", "udp", *_IN_DATAGRAMS}


class Dissector(NamedTuple):
    """What all frames of one reading share. `layers` are the classes that notes refer to."""

    limits: Limits
    layers: Sequence[type[Packet]]
    several_inputs: bool
    ports: Ports = USUAL_PORTS

    def number_of(self, ref: int) -> str:
        """The first column of the list."""
        return f"{input_index(ref)}:{frame_number(ref)}" if self.several_inputs else str(frame_number(ref))


class Dissection:
    def __init__(
        self,
        dissector: Dissector,
        entry: PlacedFrame,
        notes: list[Any],
        past: EarlierFrames,
        plain: IpPayload | None = None,
    ) -> None:
        """For a `plain` frame, `past` must be the answers of a tracker that has already seen it."""
        self._dissector = dissector
        self.entry = entry
        self.frame = entry.frame
        self._notes = notes
        self._note_types = set(map(type, notes))
        self._plain = plain
        self.source = DataSource("Frame", entry.frame.data)
        self._last: Layer | None  # The last header.
        if plain:
            self._last = plain.header(self.source)
            self._last.history = past.next_history()
        elif entry.origin is None:
            self.headers = header_layers(entry.frame, self.source, past, dissector.limits)
            self._last = self.headers[-1] if self.headers else None
        else:
            self._last = RecordLayer(entry.origin)
            self.headers = [self._last]

    @cached_property
    def headers(self) -> list[Layer]:
        """Only those of a plain frame are left until they are asked for."""
        *lower, _ = header_layers(self.frame, self.source, EarlierFrames(), self._dissector.limits)
        assert self._last is not None
        return [*lower, self._last]

    @cached_property
    def findings(self) -> list[Finding]:
        return list({(it.code, it.message): it for it in self._notes if isinstance(it, Finding)}.values())

    @cached_property
    def remarks(self) -> list[str]:
        return [note for note in self._notes if isinstance(note, str)]

    @cached_property
    def _messages(self) -> list[Layer]:
        last = self._last
        shows_data = isinstance(last, (Udp, RecordLayer))
        if not self._notes and not shows_data:
            return []
        carrier = last.payload if isinstance(last, TransportHeader) else Span(self.source, 0, len(self.source.data))
        messages = self._in_datagram(last) if isinstance(last, Udp) else []
        for note in self._notes:
            if isinstance(note, PduNote):
                messages += noted_pdus(note, self.frame.ref, carrier, messages)
            elif isinstance(note, DnsPair) and messages and isinstance(messages[0], Pdu):
                messages[0].remarks += note.lines(self.frame.ref)
        if not self._note_types.isdisjoint((HttpNote, MessageNote)):
            messages += self._noted_messages(carrier)
        if not messages and shows_data and carrier.start < carrier.end:
            messages.append(Data(carrier))
        return messages

    def _in_datagram(self, udp: Udp) -> list[Layer]:
        payload = udp.payload
        if pieces := [piece for note in self._notes if isinstance(note, DatagramNote) for piece in note.pieces]:
            return [*pdus_of(pieces, payload, cut_short=udp.uncaptured > 0)]
        if ours := in_datagram(payload, udp.length):
            return [ours]
        for name in self._dissector.ports.protocols("udp", udp.ports()) if payload.start < payload.end else ():
            if pdus := pdus_in(name, payload, cut_short=udp.uncaptured > 0):
                return [*pdus]
        return []

    @cached_property
    def _quoted(self) -> list[Layer]:
        """The layers of the packet that an ICMP error quotes."""
        last = self._last
        if not isinstance(last, Pdu) or not last.record.quotes or (start := last.record.quotes(last)) is None:
            return []
        layers = quoted_layers(last.span.part(start), self._dissector.limits)
        if layers and isinstance(layers[-1], Udp):
            layers += self._in_datagram(layers[-1])
        return layers

    def _noted_messages(self, carrier: Span) -> Iterator[Layer]:
        """Those that the analysis found. One may lie in the carrier, or in the body of an HTTP message before it."""
        answers = [note for note in self._notes if isinstance(note, Answer)]
        places = [carrier]
        for note in self._notes:
            if isinstance(note, HttpNote):
                answer = next((it for it in answers if it.message == identity(note.message)), None)
                if answer:
                    answers.remove(answer)
                http = Http(note, answer, carrier)
                places.append(http.body)
                yield http
            elif isinstance(note, MessageNote):
                yield noted(self._dissector.layers[note.layer], note, places)

    @cached_property
    def _annotations(self) -> list[Layer]:
        findings = (FindingLayer(finding, self.source) for finding in self.findings)
        return [*map(DropLayer, self._drops), *map(Remark, self.remarks), *findings]

    @property
    def _drops(self) -> list[PacketDrop]:
        return [note for note in self._notes if isinstance(note, PacketDrop)]

    @cached_property
    def _frame_layer(self) -> FrameLayer:
        """It must not refer back to this, or every tree would wait for the collector."""
        return FrameLayer(self.entry, self.source, self.headers + self._quoted + self._messages)

    @property
    def layers(self) -> list[Layer]:
        return [self._frame_layer, *self.headers, *self._annotations, *self._messages]

    @property
    def trees(self) -> list[Node]:
        return [tree for layer in self.layers for tree in self._trees_of(layer)]

    def _trees_of(self, layer: Layer) -> list[Node]:
        return self._with_quoted if self._quoted and layer is self.headers[-1] else layer.trees

    @cached_property
    def _with_quoted(self) -> list[Node]:
        [tree] = self.headers[-1].trees
        return [replace(tree, children=[*tree.children, *(inner for it in self._quoted for inner in it.trees)])]

    @property
    def innermost(self) -> list[Node]:
        """The trees of what the frame is about."""
        return [tree for layer in self._subjects for tree in self._trees_of(layer)]

    @property
    def ours(self) -> bool:
        """Whether it carries a message of one of our protocols."""
        return any(isinstance(layer, Carried) for layer in self._messages)

    @property
    def message_size(self) -> int:
        return sum(len(note.data) for note in self._notes if isinstance(note, MessageNote))

    def message_starts(self) -> set[int]:
        """The refs of the frames in which those messages began that end on this one."""
        ref = self.frame.ref
        starts = {note.message.first.ref for note in self._notes if isinstance(note, HttpNote)}
        starts |= {note.frames[0] for note in self._notes if isinstance(note, PduNote)}
        numbers = [note.first for note in self._notes if isinstance(note, MessageNote) and note.first]
        return starts | {frame_ref(input_index(ref), number) for number in numbers}

    @cached_property
    def _subjects(self) -> list[Layer]:
        named = [layer for layer in self._messages if layer.column]
        if len(named) == 1:
            return named
        if named:
            highest = max(layer.rank for layer in named)
            return [layer for layer in named if layer.rank == highest]
        if self._last and self._last.column:
            return [self._last]
        return [layer for layer in self.headers if layer.column][-1:]

    def messages(self, protocols: Set[str]) -> Iterator[Message]:
        """Those of some protocols that end on this frame, but for any of which nothing could be read."""
        ref = self.frame.ref
        tokens = [pdu for layer in self._messages if isinstance(layer, Http) for pdu in layer.tokens()]
        for layer in [*self.headers, *self._messages, *tokens]:
            if not isinstance(layer, Pdu | Carried) or not _has_any(layer, protocols):
                continue
            packet = layer.whole if isinstance(layer, Pdu) else layer.packet
            if packet is None:
                continue
            if isinstance(layer, Pdu):
                first = layer.frames[0] if layer.frames else ref
            else:
                first = frame_ref(input_index(ref), layer.first) if layer.first else ref
            source, destination = self._endpoints()
            yield Message(
                layer=packet,
                frames=(frame_number(first), frame_number(ref)),
                inputs=(input_index(first), input_index(ref)),
                time=iso_time(self.frame.time),
                source=str(source),
                destination=str(destination),
            )

    def _addresses(self) -> tuple[str, str]:
        if self._plain:
            source, destination = self._plain.addresses
            return address(source), address(destination)
        return next(filter(None, (layer.addresses() for layer in reversed(self.headers))), ("", ""))

    def _endpoints(self) -> Flow:
        last = self.headers[-1]
        ports = last.ports() if isinstance(last, TransportHeader) else (0, 0)
        return Flow(*map(Endpoint, self._addresses(), ports))

    def sources(self) -> list[DataSource]:
        """The frame's bytes, and all others that its fields point into."""
        spans = (node.span for tree in self.trees for _, node in tree.walk())
        return list(dict.fromkeys([self.source, *(span.source for span in spans if span)]))

    def values(self, field: Field, layer: int = 0) -> list[Any]:
        """Each occurrence of a field; with `layer`, only in that one of its protocol's layers, counted from 1 or -1."""
        if field.home == "frame":
            return (self._frame_layer if field is PROTOCOLS else FrameLayer(self.entry, self.source)).values(field)
        if field.home == "_ws" and field in COLUMNS:
            return [self.row[COLUMNS[field]]]
        holders = self._holders(field)
        if layer:
            holders = [holder for holder in holders if field.name.startswith(holder.protocol.name)] or holders
            index = layer - 1 if layer > 0 else layer
            holders = [holders[index]] if abs(layer) <= len(holders) else []
        return [value for holder in holders for value in holder.values(field)]

    def _holders(self, field: Field) -> list[Layer]:
        """The layers that can have a field. A datagram is looked into only if no header can."""
        is_not_below = self._plain and field.home in _ABOVE_IP
        candidates = [self._last] if self._last and is_not_below else self.headers + self._quoted
        headers = [header for header in candidates if header.holds(field)]
        may_be_inside = self._notes or field.name not in DECLARED or field.home in _IN_DATAGRAMS
        if headers or not may_be_inside:
            return headers
        return [other for other in self._messages + self._annotations if other.holds(field)]

    @property
    def troubled(self) -> bool:
        """Whether TCP lost, repeated or reordered something here."""
        return any(isinstance(header, Tcp) and header.troubled for header in self.headers)

    @cached_property
    def row(self) -> Row:
        number = self._dissector.number_of(self.frame.ref)
        source, destination = self._addresses()
        time = seconds(self.entry.since_first, 6)
        column = self._subjects[-1].column if self._subjects else "Data"
        info = printable(self._annotated(self._info()))
        return Row(number, time, printable(source), printable(destination), column, str(self.frame.wire_length), info)

    def _info(self) -> str:
        parts = [shortened(text) for layer in self._subjects if (text := layer.info())]
        info = parts[0] if len(parts) == 1 else self._joined(parts)
        last = self._last
        return segment_warnings(last.history) + info if isinstance(last, Tcp) else info

    def _joined(self, parts: list[str]) -> str:
        counts = Counter(parts)
        texts = [f"{text} ({count} times)" if count > 1 else text for text, count in counts.items()]
        if len(texts) > _MESSAGES_IN_INFO:
            texts[_MESSAGES_IN_INFO:] = [f"and {len(texts) - _MESSAGES_IN_INFO} more"]
        separator = ", " if all(isinstance(layer, Pdu) for layer in self._subjects) else " | "
        return separator.join(texts) or "Not decoded"

    def _annotated(self, info: str) -> str:
        """Errors and warnings go before the Info, and remarks and notes after it."""
        if self._note_types.isdisjoint((Finding, PacketDrop, str)):
            return info
        grave = [f"[{it.severity}: {it.code}]" for it in self.findings if it.severity != "note"]
        grave += [f"[dropped: {drop.name}]" for drop in self._drops]
        mild = [*self.remarks, *(f"note: {it.code}" for it in self.findings if it.severity == "note")]
        return " ".join(dict.fromkeys([*grave, info, *(f"[{text}]" for text in mild)]))


def _has_any(layer: Pdu | Carried, protocols: Set[str]) -> bool:
    """Whether a message is of one of these protocols, or has one inside. It is dissected only if it may have."""
    if layer.protocol.name in protocols:
        return True
    possible = homes_in(layer.name) if isinstance(layer, Pdu) else layer_homes()
    return not protocols.isdisjoint(possible) and not protocols.isdisjoint(layer.names())


def displayed(frames: Iterable[Dissection], matches: Callable[[Dissection], bool]) -> Iterator[Dissection]:
    """Those that match, each with its time since the last one that did."""
    last = None
    for frame in frames:
        frame.entry = frame.entry._replace(since_displayed=0 if last is None else frame.frame.time - last)
        if matches(frame):
            last = frame.frame.time
            yield frame
