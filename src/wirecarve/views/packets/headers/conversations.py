"""What only earlier frames can tell about a UDP or TCP header: its stream, its relative numbers, and what went wrong.

The labels follow the rules in the Wireshark User's Guide, "TCP Analysis". They are for people to read: reassembly
does not use them.
"""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from wirecarve.model.places import frame_number
from wirecarve.model.records import maker
from wirecarve_layers._network import ACK, FIN, RST, SYN

WRAP = 0xFFFFFFFF
SCALE_UNKNOWN, SCALE_UNUSED = -1, -2
LARGEST_SHIFT = 14  # RFC 7323, 2.3
_MILLISECOND = 1_000_000
_ASSUMED_ROUND_TRIP = 3 * _MILLISECOND  # Where the handshake was not seen.
_FAST_RETRANSMISSION_TIME = 20 * _MILLISECOND

End: TypeAlias = tuple[bytes, int]


class AnalysisFlag:
    """Bits. An `IntFlag` would be too slow for every segment."""

    RETRANSMISSION = 1
    FAST_RETRANSMISSION = 2
    SPURIOUS_RETRANSMISSION = 4
    OUT_OF_ORDER = 8
    LOST_SEGMENT = 16
    ACK_LOST_SEGMENT = 32
    DUPLICATE_ACK = 64
    KEEP_ALIVE = 128
    KEEP_ALIVE_ACK = 256
    WINDOW_UPDATE = 512
    ZERO_WINDOW = 1024
    ZERO_WINDOW_PROBE = 2048
    REUSED_PORTS = 4096


class StreamContext(NamedTuple):
    stream: int
    since_first: int
    since_previous: int
    seq_base: int = 0
    ack_base: int = 0
    scale: int = SCALE_UNKNOWN
    analysis: int = 0
    duplicate: int = 0  # How many times this acknowledgment has been repeated, and
    original: int = 0  # the frame that first gave it.


stream_context = maker(StreamContext)


class SegmentHeader(NamedTuple):
    seq: int
    ack: int
    flags: int
    window: int
    length: int
    shift: int | None  # The window scale that a SYN offers.


@dataclass(slots=True)
class _TcpFlow:
    """Sequence numbers here are relative to `base`, and go on growing where those on the wire wrap."""

    base: int | None = None
    next: int | None = None
    next_time: int = 0
    acknowledgeable: int | None = None
    ack: int | None = None
    ack_time: int = 0
    window: int | None = None
    opened: bool = False
    shift: int | None = None
    scale: int = SCALE_UNKNOWN
    duplicates: int = 0
    original: int = 0
    analysis: int = 0

    def place(self, number: int) -> int:
        near = self.next or 0
        return near + ((number - (self.base or 0) - near + (1 << 31)) & WRAP) - (1 << 31)

    def advance(self, seq: int, end: int, time: int) -> None:
        if self.next is None or end > self.next:
            self.next = end
            self.next_time = time
        if self.acknowledgeable is None or seq <= self.acknowledgeable < end:
            self.acknowledgeable = end


@dataclass(slots=True)
class _ConversationState:
    stream: int
    first: int
    previous: int
    round_trip: int = 0
    sides: tuple[_TcpFlow, ...] = ()  # Only TCP has them.


class Conversations:
    """Those of one protocol. Past `limit`, the one that was silent longest is forgotten."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._count = 0
        self._known: OrderedDict[tuple[End, End], _ConversationState] = OrderedDict()

    def datagram(self, source: End, destination: End, time: int) -> StreamContext:
        conversation = self._find((source, destination) if source <= destination else (destination, source), time)
        since_previous = time - conversation.previous
        conversation.previous = time
        return StreamContext(conversation.stream, time - conversation.first, since_previous)

    def segment(self, source: End, destination: End, time: int, ref: int, segment: SegmentHeader) -> StreamContext:
        backwards = source > destination
        key = (destination, source) if backwards else (source, destination)
        conversation = self._find(key, time)
        handshake = segment.flags & (SYN | ACK)
        analysis = 0
        if handshake == SYN and conversation.sides and conversation.sides[backwards].base not in (None, segment.seq):
            del self._known[key]
            conversation = self._find(key, time)
            analysis = AnalysisFlag.REUSED_PORTS
        sides = conversation.sides = conversation.sides or (_TcpFlow(), _TcpFlow())
        own, peer = sides[backwards], sides[not backwards]
        _follow_handshake(own, peer, segment)
        if not conversation.round_trip and handshake == ACK and own.opened and peer.opened:
            conversation.round_trip = time - conversation.first
        analysis |= _judge(own, peer, segment, time, ref, conversation.round_trip or _ASSUMED_ROUND_TRIP)
        since_previous = time - conversation.previous
        conversation.previous = time
        return stream_context(
            (
                conversation.stream,
                time - conversation.first,
                since_previous,
                own.base or 0,
                peer.base or 0,
                own.scale,
                analysis,
                own.duplicates,
                own.original,
            )
        )

    def _find(self, key: tuple[End, End], time: int) -> _ConversationState:
        if conversation := self._known.get(key):
            self._known.move_to_end(key)
            return conversation
        if len(self._known) >= self._limit:
            self._known.popitem(last=False)
        conversation = self._known[key] = _ConversationState(self._count, time, time)
        self._count += 1
        return conversation


def _follow_handshake(own: _TcpFlow, peer: _TcpFlow, segment: SegmentHeader) -> None:
    """Without a SYN, the first numbers that are seen count as 1."""
    if segment.flags & SYN:
        own.base = segment.seq
        own.opened = True
        own.shift = segment.shift
        own.scale = _scale(own, peer)
        peer.scale = _scale(peer, own)
    elif own.base is None:
        own.base = segment.seq - 1
    if peer.base is None and segment.flags & ACK:
        peer.base = segment.ack - 1


def _scale(own: _TcpFlow, peer: _TcpFlow) -> int:
    if (own.opened and own.shift is None) or (peer.opened and peer.shift is None):
        return SCALE_UNUSED
    return SCALE_UNKNOWN if own.shift is None else 1 << min(own.shift, LARGEST_SHIFT)


def _judge(own: _TcpFlow, peer: _TcpFlow, segment: SegmentHeader, time: int, ref: int, round_trip: int) -> int:
    """The analysis flags of one segment. Both sides move on past it."""
    seq = own.place(segment.seq)
    end = seq + segment.length + (1 if segment.flags & (SYN | FIN) else 0)
    ack = peer.place(segment.ack) if segment.flags & ACK else None
    found = _of_loss(own, peer, segment, seq, ack)
    if not segment.flags & (SYN | FIN | RST):
        found |= _of_flow_control(own, peer, segment, seq, ack)
    if ack != own.ack:
        own.duplicates = 0
        own.original = frame_number(ref)
    elif found & AnalysisFlag.DUPLICATE_ACK:
        own.duplicates += 1
    if end > seq and not found & AnalysisFlag.KEEP_ALIVE:
        found |= _of_repetition(own, peer, segment, seq, end, time, round_trip)
    if not found & AnalysisFlag.ZERO_WINDOW_PROBE:
        own.advance(seq, end, time)
    own.ack = ack
    own.ack_time = time
    own.window = segment.window
    own.analysis = found
    return found


def _of_loss(own: _TcpFlow, peer: _TcpFlow, segment: SegmentHeader, seq: int, ack: int | None) -> int:
    found = 0
    if own.next is not None and seq > own.next and not segment.flags & RST:
        found = AnalysisFlag.LOST_SEGMENT
    if ack is not None and peer.acknowledgeable is not None and ack > peer.acknowledgeable:
        found |= AnalysisFlag.ACK_LOST_SEGMENT
        peer.acknowledgeable = max(ack, peer.next or 0)  # So that it is said once.
    return found


def _of_repetition(
    own: _TcpFlow, peer: _TcpFlow, segment: SegmentHeader, seq: int, end: int, time: int, round_trip: int
) -> int:
    if own.next is None:
        return 0
    if segment.length and peer.ack is not None and seq + segment.length <= peer.ack:
        return AnalysisFlag.RETRANSMISSION | AnalysisFlag.SPURIOUS_RETRANSMISSION
    repeats_a_probe = segment.length > 1 and seq == own.next - 1
    if seq >= own.next or repeats_a_probe:
        return 0
    if peer.duplicates >= 2 and peer.ack == seq and time - peer.ack_time < _FAST_RETRANSMISSION_TIME:
        return AnalysisFlag.RETRANSMISSION | AnalysisFlag.FAST_RETRANSMISSION
    if time - own.next_time < round_trip and end != own.next and not segment.flags & SYN:
        return AnalysisFlag.OUT_OF_ORDER
    return AnalysisFlag.RETRANSMISSION


def _of_flow_control(own: _TcpFlow, peer: _TcpFlow, segment: SegmentHeader, seq: int, ack: int | None) -> int:
    found = 0 if segment.window else AnalysisFlag.ZERO_WINDOW
    if segment.length > 1:
        return found
    if segment.length == 1 and seq == own.next and peer.window == 0:
        return AnalysisFlag.ZERO_WINDOW_PROBE
    if seq + 1 == own.next:
        return found | AnalysisFlag.KEEP_ALIVE
    if found or segment.length or seq != own.next or ack != own.ack:
        return found
    if segment.window != own.window:
        return AnalysisFlag.WINDOW_UPDATE
    return AnalysisFlag.KEEP_ALIVE_ACK if peer.analysis & AnalysisFlag.KEEP_ALIVE else AnalysisFlag.DUPLICATE_ACK
