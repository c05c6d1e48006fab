"""What the analysis says about each frame, kept until the frame is shown."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from scapy.packet import Packet

from wirecarve.analyzers.base import Observer
from wirecarve.content.ranges import total
from wirecarve.model.datagrams import DatagramBatch
from wirecarve.model.exchanges import Body, Exchange, HttpMessage, SmbMessage
from wirecarve.model.frames import FrameBatch
from wirecarve.model.message import Message
from wirecarve.model.options import MIB
from wirecarve.model.places import Flow, Stamp, frame_number, frame_ref, input_index
from wirecarve.model.report import Finding
from wirecarve.views.packets.protocols.bindings import Ports
from wirecarve.views.packets.protocols.dns_pairs import DnsPairing
from wirecarve.views.packets.protocols.quic_connections import QuicConnections
from wirecarve.views.packets.protocols.streams import MessageTap, PduNote
from wirecarve.views.packets.scratch import Scratch, ScratchRange

LONGEST_BODY = 16 * MIB
_MOST_ZEROS = MIB // 4  # A length that is only declared must not fill the view and its temporary files.
_MOST_UNPLACED = 100
_MOST_IN_MEMORY = 32 * MIB
_COST_OF_NOTE = 600  # Bytes of memory, besides those of its message.
_COST_OF_HEADER = 200


class FrameNotes:
    """Those of one frame. `protocols` has an item for each that is about a message of one of Scapy's protocols."""

    __slots__ = ("in_memory", "kept", "protocols", "size")

    def __init__(self) -> None:
        self.kept: list[Any] = []  # Each is a note, which is not to be changed, or the place of its pickle.
        self.protocols: tuple[str, ...] = ()
        self.size = 0
        self.in_memory = 0


def opened_notes(kept: Sequence[Any]) -> list[Any]:
    # Only this program wrote these bytes, to a file without a name.
    return [pickle.loads(note.read()) if isinstance(note, ScratchRange) else note for note in kept]


_NO_NOTES = FrameNotes()


class HttpNote(NamedTuple):
    """`message` is without its body, whose start is in `body`. `first` is its first frame, or 0 if it has only one."""

    message: HttpMessage
    body: bytes
    host: str
    first: int


class Answer(NamedTuple):
    """Ties a request to its response, on the frame of each. `message` says which of the two this note is for."""

    message: tuple[str, int, int]
    request: int
    response: int
    delay: int
    url: str


class MessageNote(NamedTuple):
    layer: int  # Index into `Notes.layers`.
    data: bytes
    summary: str
    first: int


class Notes(Observer):
    """Notes on frames that were already taken are only counted, in `late`."""

    wants_datagram_messages = False

    def __init__(self, scratch: Scratch, links: bool) -> None:
        """With `links`, requests and queries are tied to their responses."""
        self._links = links
        self.layers: list[type[Packet]] = []
        self.late = 0
        self.late_codes: set[str] = set()  # Of the findings among them.
        self.unplaced: list[Finding] = []  # Those that name no frame.
        self.datagram_bytes = 0
        self._scratch = scratch
        self._notes: dict[int, FrameNotes] = {}
        self._in_memory = 0
        self._dns: DnsPairing | None = None
        self._quic: QuicConnections | None = None
        self._taken: dict[int, int] = {}  # The last frame of each input.

    def follow(self, ports: Ports) -> None:
        """Also note what Scapy's protocols need of earlier frames."""
        self.tap = MessageTap(ports, self.on_pdu)
        if self._links:
            self._dns = DnsPairing([port for port, name in ports.table("udp").items() if name == "dns"])
        self._quic = QuicConnections()

    def of(self, ref: int) -> list[Any]:
        return opened_notes(self._notes.get(ref, _NO_NOTES).kept)

    def count(self, ref: int) -> int:
        return len(self._notes.get(ref, _NO_NOTES).kept)

    def from_analysis(self, ref: int) -> bool:
        """Whether a frame has notes other than those about Scapy's protocols."""
        notes = self._notes.get(ref, _NO_NOTES)
        return len(notes.kept) > len(notes.protocols)

    def protocols_on(self, ref: int) -> tuple[str, ...]:
        return self._notes.get(ref, _NO_NOTES).protocols

    def take(self, refs: list[int]) -> dict[int, FrameNotes]:
        """Those of these frames, by their index among them. They are forgotten here."""
        self._taken.update(zip(map(input_index, refs), refs, strict=True))
        taken = {index: self._notes.pop(ref) for index, ref in enumerate(refs) if ref in self._notes}
        self._in_memory -= sum(notes.in_memory for notes in taken.values())
        return taken

    def left_over(self) -> list[Finding]:
        """The findings that no frame has taken, such as one about a frame that the end of the file cut off."""
        return self.unplaced + [note for ref in self._notes for note in self.of(ref) if isinstance(note, Finding)]

    def _add(self, ref: int, note: object, size: int = 0, protocol: str = "") -> None:
        """`size` is that of its message."""
        if ref <= self._taken.get(input_index(ref), -1):
            self._add_late(note)
            return
        notes = self._notes.get(ref) or FrameNotes()
        size += _COST_OF_NOTE
        if self._in_memory + size > _MOST_IN_MEMORY:
            note = self._scratch.put(pickle.dumps(note))
        else:
            notes.in_memory += size
            self._in_memory += size
        notes.size += size
        if protocol:
            notes.protocols += (protocol,)
        notes.kept.append(note)
        self._notes[ref] = notes

    def _add_late(self, note: object) -> None:
        self.late += 1
        if isinstance(note, Finding):
            self.late_codes.add(note.code)

    def on_frames(self, frames: FrameBatch) -> None:
        for ref in frames.ref.tolist() if frames.drops else ():
            if ref in frames.drops:
                self._add(ref, frames.drops[ref])

    def on_pdu(self, note: PduNote, flow: Flow, last: Stamp) -> None:
        if note.pieces:
            self._add(last.ref, note, 2 * len(note.data), note.protocol)  # Its pieces may hold the bytes again.

    def on_smb_message(self, flow: Flow, message: SmbMessage) -> None:
        if isinstance(self.tap, MessageTap):
            self.tap.opened(flow, message)

    def on_finding(self, finding: Finding) -> None:
        if finding.frame is not None:
            self._add(frame_ref(finding.input or 0, finding.frame), finding)
        elif finding not in self.unplaced and len(self.unplaced) < _MOST_UNPLACED:
            self.unplaced.append(finding)

    def on_datagrams(self, batch: DatagramBatch) -> None:
        self.datagram_bytes += int(batch.length.sum())
        for pair in self._dns.feed(batch) if self._dns else ():
            self._add(pair.query.ref, pair, protocol=pair.protocol)
            self._add(pair.response.ref, pair, protocol=pair.protocol)
        for ref, note in self._quic.feed(batch) if self._quic else ():
            self._add(ref, note, _COST_OF_NOTE * len(note.pieces), note.protocol)

    def on_remark(self, ref: int, text: str) -> None:
        self._add(ref, text)

    def on_message(self, message: Message) -> None:
        layer = message.layer
        first, last = map(frame_ref, message.inputs, message.frames)
        self.on_undissected(type(layer), bytes(layer.original or layer), lambda _: layer.summary(), first, last)

    def on_undissected(
        self, layer: type[Packet], data: bytes, summary: Callable[[bytes], str], first_ref: int, last_ref: int
    ) -> bool:
        if layer not in self.layers:
            self.layers.append(layer)
        first = frame_number(first_ref) if first_ref != last_ref else 0
        self._add(last_ref, MessageNote(self.layers.index(layer), data, summary(data), first), len(data))
        return True

    def wants_body(self, exchange: Exchange, message: HttpMessage, start: bytes) -> bool:
        return True

    def on_http_message(self, flow: Flow, message: HttpMessage) -> None:
        captured = message.body.size - total(message.body.holes)
        body = b"" if message.skipped else message.body.read(0, min(LONGEST_BODY, captured + _MOST_ZEROS))
        outline = Body(b"", message.body.size, message.body.holes, message.body.open_ended)
        bare = replace(message, body=outline, coded_body=None)
        first = frame_number(message.first.ref) if message.first.ref != message.last.ref else 0
        size = len(body) + len(message.target) + sum(_COST_OF_HEADER + len(value) for _, value in message.headers)
        self._add(message.last.ref, HttpNote(bare, body, message.header("host") or str(flow.destination), first), size)

    def on_exchange(self, exchange: Exchange) -> None:
        request, response = exchange.request, exchange.response
        if self._links and request and response:
            numbers = frame_number(request.last.ref), frame_number(response.last.ref)
            url = full_url(request.target, request.header("host") or str(exchange.server), exchange.secure)
            for message in (request, response):
                answer = Answer(identity(message), *numbers, response.last.time - request.last.time, url)
                self._add(message.last.ref, answer, len(url))


def identity(message: HttpMessage) -> tuple[str, int, int]:
    """Tells a message from most others that end on the same frame. Those that it does not are in order."""
    return message.target, message.status, message.first.ref


def full_url(target: str, host: str, secure: bool) -> str:
    scheme = "https" if secure else "http"
    return f"{scheme}://{host}{target}" if target.startswith("/") else target
