"""What only earlier frames can tell about a UDP or TCP header: its stream, its relative numbers, and what went wrong.

The labels follow the rules in the Wireshark User's Guide, "TCP Analysis". They are for people to read: reassembly
does not use them.
"""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
WRAP = 0xFFFFFFFF
SCALE_UNKNOWN, SCALE_UNUSED = -1, -2
_MILLISECOND = 1_000_000

End: TypeAlias = tuple[bytes, int]


class Oddity:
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


class History(NamedTuple):
    stream: int
    since_first: int
    since_previous: int
    seq_base: int = 0
    ack_base: int = 0
    scale: int = SCALE_UNKNOWN
    oddities: int = 0
    duplicate: int = 0  # How many times this acknowledgment has been repeated, and
    original: int = 0  # the frame that first gave it.


class Segment(NamedTuple):
    seq: int
    ack: int
    flags: int
    window: int
    length: int
    shift: int | None  # The window scale that a SYN offers.


@dataclass(slots=True)
class _Side:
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
    duplicates: int = 0
    original: int = 0
    oddities: int = 0

    def place(self, number: int) -> int:
        near = self.next or 0
        return near + ((number - (self.base or 0) - near + (1 << 31)) & WRAP) - (1 << 31)


@dataclass(slots=True)
class _Conversation:
    stream: int
    first: int
    previous: int
    round_trip: int = 0
    sides: tuple[_Side, _Side] = field(default_factory=lambda: (_Side(), _Side()))


class Conversations:
    """Those of one protocol. Past `limit`, the one that was silent longest is forgotten."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._count = 0
        self._known: OrderedDict[tuple[End, End], _Conversation] = OrderedDict()

    def datagram(self, source: End, destination: End, time: int) -> History:
        talk = self._find((source, destination) if source <= destination else (destination, source), time)
        previous, talk.previous = talk.previous, time
        return History(talk.stream, time - talk.first, time - previous)

    def segment(self, source: End, destination: End, time: int, number: int, segment: Segment) -> History:
        backwards = source > destination
        key = (destination, source) if backwards else (source, destination)
        talk, flags, oddities = self._find(key, time), segment.flags, 0
        if flags & (SYN | ACK) == SYN and talk.sides[backwards].base not in (None, segment.seq):
            del self._known[key]
            talk, oddities = self._find(key, time), Oddity.REUSED_PORTS
        own, peer = talk.sides[backwards], talk.sides[not backwards]
        if own.base is None or flags & SYN:
            own.base = segment.seq if flags & SYN else segment.seq - 1
        if peer.base is None and flags & ACK:
            peer.base = segment.ack - 1
        if flags & SYN:
            own.opened, own.shift = True, segment.shift
        elif flags & ACK and not talk.round_trip and own.opened and peer.opened:
            talk.round_trip = time - talk.first
        oddities |= _judge(own, peer, segment, time, number, talk.round_trip or 3 * _MILLISECOND)
        if (own.opened and own.shift is None) or (peer.opened and peer.shift is None):
            scale = SCALE_UNUSED
        else:
            scale = SCALE_UNKNOWN if own.shift is None else 1 << min(own.shift, 14)
        previous, talk.previous = talk.previous, time
        times = time - talk.first, time - previous
        return History(talk.stream, *times, own.base, peer.base or 0, scale, oddities, own.duplicates, own.original)

    def _find(self, key: tuple[End, End], time: int) -> _Conversation:
        if talk := self._known.get(key):
            self._known.move_to_end(key)
            return talk
        if len(self._known) >= self._limit:
            self._known.popitem(last=False)
        talk = self._known[key] = _Conversation(self._count, time, time)
        self._count += 1
        return talk


def _judge(own: _Side, peer: _Side, segment: Segment, time: int, number: int, round_trip: int) -> int:
    """The oddities of one segment. Both sides move on past it."""
    _, _, flags, window, length, _ = segment
    seq, ack = own.place(segment.seq), peer.place(segment.ack) if flags & ACK else None
    end = seq + length + bool(flags & (SYN | FIN))
    if ack != own.ack:
        own.duplicates, own.original = 0, number
    found = _of_flow_control(own, peer, segment, seq, ack)
    if found & Oddity.DUPLICATE_ACK:
        own.duplicates += 1
    if own.next is not None and seq > own.next and not flags & RST:
        found |= Oddity.LOST_SEGMENT
    if ack is not None and peer.acknowledgeable is not None and ack > peer.acknowledgeable:
        found |= Oddity.ACK_LOST_SEGMENT
        peer.acknowledgeable = max(ack, peer.next or 0)
    if end > seq and own.next is not None and not found & Oddity.KEEP_ALIVE:
        if length and peer.ack is not None and seq + length <= peer.ack:
            found |= Oddity.RETRANSMISSION | Oddity.SPURIOUS_RETRANSMISSION
        elif seq < own.next and not (length > 1 and seq == own.next - 1):
            if peer.duplicates >= 2 and peer.ack == seq and time - peer.ack_time < 20 * _MILLISECOND:
                found |= Oddity.RETRANSMISSION | Oddity.FAST_RETRANSMISSION
            elif time - own.next_time < round_trip and end != own.next and not flags & SYN:
                found |= Oddity.OUT_OF_ORDER
            else:
                found |= Oddity.RETRANSMISSION
    if not found & Oddity.ZERO_WINDOW_PROBE:
        if own.next is None or end > own.next:
            own.next, own.next_time = end, time
        if own.acknowledgeable is None or seq <= own.acknowledgeable < end:
            own.acknowledgeable = end
    own.ack, own.ack_time, own.window, own.oddities = ack, time, window, found
    return own.oddities


def _of_flow_control(own: _Side, peer: _Side, segment: Segment, seq: int, ack: int | None) -> int:
    if segment.flags & (SYN | FIN | RST):
        return 0
    found = 0 if segment.window else Oddity.ZERO_WINDOW
    if segment.length > 1:
        return found
    if segment.length == 1 and seq == own.next and peer.window == 0:
        return Oddity.ZERO_WINDOW_PROBE
    if seq + 1 == own.next:
        return found | Oddity.KEEP_ALIVE
    if found or segment.length or seq != own.next or ack != own.ack:
        return found
    if segment.window != own.window:
        return Oddity.WINDOW_UPDATE
    return Oddity.KEEP_ALIVE_ACK if peer.oddities & Oddity.KEEP_ALIVE else Oddity.DUPLICATE_ACK
