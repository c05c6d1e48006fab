"""Cuts TCP connections, and the plaintext of TLS, into messages, and notes each on the frame that completes it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from wirecarve.model.exchanges import SmbMessage
from wirecarve.model.options import MIB
from wirecarve.model.places import Flow, Stamp, frame_number
from wirecarve.transport.smb2.traffic import Recent
from wirecarve.transport.streams import ByteStream, Handler, StreamChunk, Tap
from wirecarve.views.packets.protocols.bindings import Ports, load, opened_by
from wirecarve.views.packets.protocols.pdu import Pdu, pdus_of
from wirecarve.views.packets.protocols.record import Framing, Piece
from wirecarve.views.packets.tree import DataSource, Node, Span

_SEGMENTS_TRIED = 32  # On a port that says nothing. Enough for what comes before STARTTLS or a proxy's tunnel.
_OPENING = 32
_MOST_HELD = 128 * MIB  # By all unfinished messages together. Past it, a message keeps only its start.
_LONGEST_KEPT = 17 * MIB
_ALWAYS_KEPT = 4096
_TAG = 16
_MOST_SEALED = 1024
_INSIDE_TLS = {636: 389, 853: 53, 3269: 3268}  # The port of the same service without TLS.


class PduNote(NamedTuple):
    """What was cut from a stream. `frames` are the refs of all that carried it."""

    data: bytes
    pieces: list[Piece]
    frames: list[int]
    offset: int  # In its first segment.
    secure: bool = False
    cut_short: bool = False
    malformed: bool = False
    opens: bytes = b""  # The last bytes of the TLS record whose plaintext this is.

    @property
    def protocol(self) -> str:
        """The outermost, whose binding lists those of the other pieces."""
        return self.pieces[0].protocol

    source: str = ""  # What its bytes are called, if they are those of no stream.


class MessageTap(Tap):
    may_lag = True

    def __init__(self, ports: Ports, deliver: Callable[[PduNote, Flow, Stamp], None]) -> None:
        self.ports = ports
        self.deliver = deliver
        self.held = 0
        self.sealed: Recent[Flow, Framing] = Recent(_MOST_SEALED)  # Those that have had an SMB transform header.

    def follow(self, stream: ByteStream) -> Handler:
        return _MessageCutter(self, stream)

    def follow_records(self, stream: ByteStream) -> Callable[[int, bytes, int, bytes, Stamp], None]:
        framing = load("tls").framing("tls", stream=True)

        def decrypted(side: int, fragment: bytes, kind: int, data: bytes, last: Stamp) -> None:
            pieces = framing.decrypted(side, kind, data)  # type: ignore[attr-defined]
            note = PduNote(data, pieces, [last.ref], 0, secure=True, opens=fragment[-_TAG:])
            self.deliver(note, stream.flows[side], last)

        return decrypted

    def opened(self, flow: Flow, message: SmbMessage) -> None:
        """An SMB2 message that the analysis decrypted or decompressed, as far as its first hole."""
        body = message.body
        data = body.read(0, min(body.size, _LONGEST_KEPT, *(start for start, _ in body.holes)))
        framing: Any = self.sealed.get(flow) or load("nbss").framing("nbss", stream=True)
        pieces = list(framing.opened(data, message.last))
        source = "Decrypted SMB3" if message.encrypted else "Decompressed SMB3"
        note = PduNote(data, pieces, [message.last.ref], 0, cut_short=len(data) < body.size, source=source)
        self.deliver(note, flow, message.last)


class _Unfinished:
    """A message that has begun. Until its `size` is known, `data` is all that has come of it."""

    __slots__ = ("data", "frames", "last", "offset", "size", "taken")

    def __init__(self, offset: int, last: Stamp) -> None:
        self.data = bytearray()
        self.frames: list[int] = []
        self.offset = offset
        self.last = last
        self.size: int | None = None
        self.taken = 0


class _MessageCutter(Handler):
    def __init__(self, tap: MessageTap, stream: ByteStream) -> None:
        self._tap = tap
        self._flows = stream.flows
        self._secure = stream.secure
        ports = [end.port for end in stream.flows[0]]
        if stream.secure:
            ports = [_INSIDE_TLS.get(port, port) for port in ports]
        self._by_port = [name for name in tap.ports.protocols("tcp", ports) if not (stream.secure and name == "tls")]
        self._framings: dict[str, Framing] = {}
        self._framing: Framing | None = None
        self._unfinished: list[_Unfinished | None] = [None, None]
        self._to_skip = [0, 0]  # What is left of a message that has a hole.
        self._tries = _SEGMENTS_TRIED

    @property
    def dormant(self) -> bool:
        return self._tries <= 0 and not (self._framing or self._by_port)

    def data(self, side: int, chunk: StreamChunk) -> None:
        offset = 0
        while offset < chunk.size and not self.dormant:
            end = chunk.segment_end(offset)
            data = chunk.read(offset, end)
            self._tries -= 1
            if self._may_be_message(side, data):
                self._segment(side, data, chunk.stamp(offset), chunk.whole(end - 1))
            offset = end

    def gap(self, side: int, size: int, stamp: Stamp) -> None:
        message = self._unfinished[side]
        left = self._to_skip[side]
        if message and message.size:
            left = message.size - message.taken
        self._to_skip[side] = max(0, left - size)
        if message and message.size and message.last.ref == stamp.ref:  # The capture cut this very frame short.
            self._finish(side, message)
        self._drop(side)
        if self._framing:
            self._framing.lost(side)

    def close(self) -> None:
        self._drop(0)
        self._drop(1)

    def _drop(self, side: int) -> None:
        if message := self._unfinished[side]:
            self._tap.held -= len(message.data)
        self._unfinished[side] = None

    def _may_be_message(self, side: int, data: bytes) -> bool:
        return bool(self._framing or self._by_port or self._unfinished[side] or any(opened_by(data[:_OPENING])))

    def _segment(self, side: int, data: bytes, stamp: Stamp, whole: Stamp) -> None:
        held = self._unfinished[side]
        if held and held.size is None and not self._by_port and any(opened_by(data)):
            self._drop(side)  # It was a mere likeness: the reply of a SOCKS proxy begins as RPC does.
        offset = min(self._to_skip[side], len(data))
        self._to_skip[side] -= offset
        while offset < len(data):
            message = self._unfinished[side] = self._unfinished[side] or _Unfinished(offset, whole)
            if message.size is None:
                message.size = self._size(side, message.data, data, offset)
            if message.size == 0:
                self._drop(side)
                if not message.data:
                    return
                continue  # What earlier segments left was no start. This one may be.
            end = len(data) if message.size is None else min(len(data), offset + max(0, message.size - message.taken))
            self._add(message, data[offset:end], stamp, whole)
            offset = end
            if message.size is not None and message.taken >= message.size:
                self._finish(side, message)
                self._drop(side)
            elif message.size and message.taken == len(data):
                self._begin(side, data, whole)

    def _begin(self, side: int, data: bytes, stamp: Stamp) -> None:
        assert self._framing is not None
        note = PduNote(data, [*self._framing.begun()], [stamp.ref], 0, self._secure)
        self._tap.deliver(note, self._flows[side], stamp)

    def _size(self, side: int, before: bytearray, data: bytes, offset: int) -> int | None:
        """As `Framing.size`, by the first protocol that fits. So a connection can change to TLS."""
        earlier = bytes(before)
        for framing in self._candidates(earlier[:_OPENING] + data[offset : offset + _OPENING]):
            head = (earlier + data[offset : offset + framing.head])[: framing.head]
            try:
                size = framing.size(side, head)
            except Exception:  # A framing may trip over any byte.
                continue
            if size:
                self._framing = framing
                return size
            if size is None and len(head) < framing.head:
                return None
        return 0

    def _candidates(self, start: bytes) -> Iterator[Framing]:
        if self._framing:
            yield self._framing
        for name in chain(self._by_port, opened_by(start)):
            if name not in self._framings:
                self._framings[name] = load(name).framing(name, stream=True)
            yield self._framings[name]

    def _add(self, message: _Unfinished, data: bytes, stamp: Stamp, whole: Stamp) -> None:
        has_room = message.taken < _ALWAYS_KEPT or (message.taken < _LONGEST_KEPT and self._tap.held < _MOST_HELD)
        if has_room and len(message.data) == message.taken:
            message.data += data
            message.frames.append(stamp.ref)
            self._tap.held += len(data)
        message.taken += len(data)
        message.last = whole

    def _finish(self, side: int, message: _Unfinished) -> None:
        assert self._framing is not None and message.size is not None
        data = bytes(message.data)
        note = PduNote(data, [], message.frames, message.offset, self._secure, len(data) < message.size)
        self._framing.stamp = message.last
        try:
            note.pieces.extend(self._framing.pieces(side, data))
        except Exception:  # The pieces before the fault are kept.
            note = note._replace(pieces=note.pieces or [Piece(self._framing.protocol)], malformed=True)
        if getattr(self._framing, "is_sealed", False):
            self._tap.sealed.remember(self._flows[side], self._framing)
        self._tap.deliver(note, self._flows[side], message.last)


def noted_pdus(note: PduNote, ref: int, carrier: Span, earlier: Sequence[object]) -> list[Pdu]:
    """The layers of a note on the frame `ref`, which has the payload `carrier` and already the layers `earlier`."""
    span = _span_of(note, carrier, earlier)
    pdus = list(pdus_of(note.pieces, span))
    if note.opens:
        for record in earlier:
            if isinstance(record, Pdu) and record.opened is None and record.data.endswith(note.opens):
                record.opened = pdus[0]
                break
        return []
    for pdu in pdus:
        pdu.frames = note.frames
        pdu.cut_short = note.cut_short and pdu.span.end == span.end
    if pdus:
        pdus[-1].malformed = note.malformed
    if pdus and note.frames[0] != ref:
        pdus[0].remarks.append(Node(None, text=f"[Begins in frame: {frame_number(note.frames[0])}]"))
    return pdus


def _span_of(note: PduNote, carrier: Span, earlier: Sequence[object]) -> Span:
    """In the frame, or in the plaintext of one of its records, if it lies there as it is."""
    if note.source:
        return Span(DataSource(note.source, note.data), 0, len(note.data))
    places = [it.opened.span for it in earlier if isinstance(it, Pdu) and it.opened] if note.secure else [carrier]
    if len(note.frames) == 1 and not note.opens:
        for source, start, end in places:
            if (found := source.data.find(note.data, start + note.offset, end)) >= 0:
                return Span(source, found, found + len(note.data))
    return Span(DataSource("Decrypted TLS" if note.secure else "Reassembled TCP", note.data), 0, len(note.data))
