"""UDP and TCP."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

from wirecarve.views.packets.fields import Field, Kind, declare
from wirecarve.views.packets.headers.conversations import ACK, FIN, SYN, WRAP, History, Oddity, Segment
from wirecarve.views.packets.headers.layout import Header, Slot, flag, nodes, number, protocol
from wirecarve.views.packets.tree import Node, Span

_PORTS = struct.Struct(">HH")
_TCP = struct.Struct(">4xIIHH")
_TCP_SIZE = 20


class _Common:
    """The fields that both protocols have."""

    def __init__(self, name: str) -> None:
        either = declare(f"{name}.port", "Source or Destination Port")
        self.ports = (
            number(f"{name}.srcport", "Source Port", 0, 2, alias=either),
            number(f"{name}.dstport", "Destination Port", 2, 2, alias=either),
        )
        self.stream = declare(f"{name}.stream", "Stream index")
        self.since_first = declare(f"{name}.time_relative", "Time since first frame in this stream", Kind.DURATION)
        self.since_previous = declare(f"{name}.time_delta", "Time since previous frame in this stream", Kind.DURATION)
        self.payload = declare(f"{name}.payload", f"{name.upper()} payload", Kind.BYTES)


class Ported(Header):
    """`history` is None until the frames before this one have been looked at."""

    common: _Common
    history: History | None = None

    def ports(self) -> tuple[int, int]:
        source, start, end = self.span
        return _PORTS.unpack_from(source.data, start) if start + _PORTS.size <= end else (0, 0)

    @property
    def length(self) -> int:
        return max(0, self.span.end - self.span.start + self.uncaptured - self.size)

    def values(self, field: Field) -> list[Any]:
        if field is self.common.stream:
            return [self.history.stream] if self.history else []
        if field is self.common.payload:
            return [data] if (data := self.payload.data) else []
        return super().values(field)

    def _stream(self) -> list[Node]:
        return [Node(self.common.stream, self.history.stream)] if self.history else []

    def _tail(self) -> list[Node]:
        common, history, payload, tail = self.common, self.history, self.payload, []
        if history:
            times = [Node(common.since_first, history.since_first), Node(common.since_previous, history.since_previous)]
            tail.append(Node(None, text="[Timestamps]", children=times))
        if data := payload.data:
            tail.append(Node(common.payload, data, payload, f"{common.payload.title} ({len(data)} bytes)"))
        return tail


class Udp(Ported):
    protocol = protocol("udp", "User Datagram Protocol")
    column = "UDP"
    common = _Common("udp")
    declared_length = number("udp.length", "Length", 4, 2)
    slots = (*common.ports, declared_length, number("udp.checksum", "Checksum", 6, 2, digits=4))

    def summary(self) -> str:
        return "Src Port: {}, Dst Port: {}".format(*self.ports())

    def info(self) -> str:
        return "{} → {} Len={}".format(*self.ports(), self.length)

    def children(self) -> list[Node]:
        return super().children() + self._stream() + self._tail()


_FLAGS = (
    ("ae", "Accurate ECN", "AE", 0x100),
    ("cwr", "Congestion Window Reduced", "CWR", 0x80),
    ("ece", "ECN-Echo", "ECE", 0x40),
    ("urg", "Urgent", "URG", 0x20),
    ("ack", "Acknowledgment", "ACK", 0x10),
    ("push", "Push", "PSH", 0x08),
    ("reset", "Reset", "RST", 0x04),
    ("syn", "Syn", "SYN", 0x02),
    ("fin", "Fin", "FIN", 0x01),
)
_FLAG_NAMES = [
    ", ".join(short for _, _, short, bit in reversed(_FLAGS) if value & bit) or "<None>" for value in range(0x200)
]
_SEGMENT_LENGTH = declare("tcp.len", "TCP Segment Len")
_SEQ, _ACK = declare("tcp.seq", "Sequence Number"), declare("tcp.ack", "Acknowledgment Number")
_NEXT_SEQ = declare("tcp.nxtseq", "Next Sequence Number")
_WINDOW = declare("tcp.window_size", "Calculated window size")
_SCALE = declare("tcp.window_size_scalefactor", "Window size scaling factor", names={-1: "unknown", -2: "not used"})
_ANY_ODDITY = declare("tcp.analysis.flags", "TCP Analysis Flags", Kind.LABEL)
_DUPLICATE = declare("tcp.analysis.duplicate_ack_num", "Duplicate ACK #")
_ORIGINAL = declare("tcp.analysis.duplicate_ack_frame", "Duplicate to the ACK in frame")
_ODDITIES = {
    getattr(Oddity, name.upper()): declare(f"tcp.analysis.{name}", f"TCP {title}", Kind.LABEL)
    for name, title in {
        "reused_ports": "Port numbers reused",
        "ack_lost_segment": "ACKed unseen segment",
        "lost_segment": "Previous segment not captured",
        "fast_retransmission": "Fast Retransmission",
        "spurious_retransmission": "Spurious Retransmission",
        "retransmission": "Retransmission",
        "out_of_order": "Out-Of-Order",
        "duplicate_ack": "Dup ACK",
        "keep_alive": "Keep-Alive",
        "keep_alive_ack": "Keep-Alive ACK",
        "window_update": "Window Update",
        "zero_window": "ZeroWindow",
        "zero_window_probe": "ZeroWindowProbe",
    }.items()
}

_END, _NO_OPERATION, _SEGMENT_SIZE, _WINDOW_SCALE, _SACK_PERMITTED, _SACK, _TIMESTAMPS = 0, 1, 2, 3, 4, 5, 8
_OPTION_NAMES = {
    _END: "End of Option List",
    _NO_OPERATION: "No-Operation",
    _SEGMENT_SIZE: "Maximum segment size",
    _WINDOW_SCALE: "Window scale",
    _SACK_PERMITTED: "SACK permitted",
    _SACK: "SACK",
    _TIMESTAMPS: "Timestamps",
}
_OPTIONS = declare("tcp.options", "Options", Kind.BYTES)
_OPTION_KIND = number("tcp.option_kind", "Kind", 0, 1, _OPTION_NAMES)
_OPTION_LENGTH = number("tcp.option_len", "Length", 1, 1)
_PERMITTED = declare("tcp.options.sack_perm", "TCP Option - SACK permitted", Kind.LABEL)
_SHIFT = number("tcp.options.wscale.shift", "Shift count", 2, 1)
_EDGES = (number("tcp.options.sack_le", "Left edge", 2, 4), number("tcp.options.sack_re", "Right edge", 6, 4))
_OPTION_SLOTS: dict[int, tuple[tuple[str, Slot], ...]] = {
    _SEGMENT_SIZE: (("MSS", number("tcp.options.mss_val", "MSS Value", 2, 2)),),
    _WINDOW_SCALE: (("WS", _SHIFT),),
    _SACK: tuple(
        (word, edge.at(edge.offset + 8 * n))
        for n in range(4)
        for word, edge in zip(("SLE", "SRE"), _EDGES, strict=True)
    ),
    _TIMESTAMPS: (
        ("TSval", number("tcp.options.timestamp.tsval", "Timestamp value", 2, 4)),
        ("TSecr", number("tcp.options.timestamp.tsecr", "Timestamp echo reply", 6, 4)),
    ),
}


class Tcp(Ported):
    protocol = protocol("tcp", "Transmission Control Protocol")
    column = "TCP"
    common = _Common("tcp")
    _raw_seq = number("tcp.seq_raw", "Sequence Number (raw)", 4, 4)
    _raw_ack = number("tcp.ack_raw", "Acknowledgment Number (raw)", 8, 4)
    header_length = number("tcp.hdr_len", "Header Length", 12, 1, mask=0xF0, scale=4)
    _bits = tuple(flag(f"tcp.flags.{name}", title, 12, 2, bit) for name, title, _, bit in _FLAGS)
    _flags = number("tcp.flags", "Flags", 12, 2, digits=4, mask=0x0FFF, children=_bits)
    _window = number("tcp.window_size_value", "Window", 14, 2)
    _last = (number("tcp.checksum", "Checksum", 16, 2, digits=4), number("tcp.urgent_pointer", "Urgent Pointer", 18, 2))
    slots = (*common.ports, _raw_seq, _raw_ack, header_length, _flags, _window, *_last)

    def segment(self) -> Segment:
        source, start, end = self.span
        seq, ack, flags, window = _TCP.unpack(source.data[start : min(end, start + _TCP.size)].ljust(_TCP.size, b"\0"))
        shift = None
        if flags & SYN:
            shift = next((_SHIFT.read(span) for kind, span in self._options() if kind == _WINDOW_SCALE), None)
        return Segment(seq, ack, flags & 0x1FF, window, self.length, shift)

    def _relative(self) -> Segment:
        """With relative numbers and the scaled window, where those are known."""
        segment, history = self.segment(), self.history
        if history is None:
            return segment
        seq, ack, flags, window, length, shift = segment
        ack = (ack - history.ack_base) & WRAP if flags & ACK else ack
        window *= 1 if flags & SYN else max(1, history.scale)
        return Segment((seq - history.seq_base) & WRAP, ack, flags, window, length, shift)

    def _options(self) -> Iterator[tuple[int, Span]]:
        span = self.span.part(_TCP_SIZE, max(0, self.size - _TCP_SIZE))
        data, offset = span.data, 0
        while offset < len(data):
            size = max(2, sum(data[offset + 1 : offset + 2])) if data[offset] > _NO_OPERATION else 1
            yield data[offset], span.part(offset, size)
            offset += size

    def _option_values(self, kind: int, span: Span) -> Iterator[tuple[str, Slot, int]]:
        base = self.history.ack_base if self.history and kind == _SACK else 0
        for word, slot in _OPTION_SLOTS.get(kind, ()):
            if (value := slot.read(span)) is not None:
                yield word, slot, (value - base) & WRAP

    def _oddities(self) -> list[Field]:
        found = self.history.oddities if self.history else 0
        return [field for bit, field in _ODDITIES.items() if found & bit] if found else []

    @property
    def troubled(self) -> bool:
        harmless = Oddity.WINDOW_UPDATE | Oddity.KEEP_ALIVE | Oddity.KEEP_ALIVE_ACK
        return bool(self.history and self.history.oddities & ~harmless)

    def warnings(self) -> str:
        """What Wireshark puts in front of the Info column."""
        if not self.history or not self.history.oddities:
            return ""
        titles = [field.title for field in self._oddities()]
        if len([title for title in titles if title.endswith("Retransmission")]) > 1:
            titles.remove("TCP Retransmission")
        count = f" {self.history.original}#{self.history.duplicate}"
        return "".join(f"[{title}{count * title.endswith('Dup ACK')}] " for title in titles)

    def summary(self) -> str:
        seq, ack, flags, _, length, _ = self._relative()
        acknowledged = f", Ack: {ack}" if flags & ACK else ""
        return "Src Port: {}, Dst Port: {}, Seq: {}{}, Len: {}".format(*self.ports(), seq, acknowledged, length)

    def info(self) -> str:
        seq, ack, flags, window, length, _ = self._relative()
        words = ["{} → {} [{}] Seq={}".format(*self.ports(), _FLAG_NAMES[flags], seq)]
        words += [f"Ack={ack}"] * bool(flags & ACK) + [f"Win={window} Len={length}"]
        for kind, span in self._options() if self.size > _TCP_SIZE else ():
            words += ["SACK_PERM"] * (kind == _SACK_PERMITTED)
            for word, slot, value in self._option_values(kind, span):
                words.append(f"{word}={1 << min(value, 14) if slot is _SHIFT else value}")
        return " ".join(words)

    def values(self, field: Field) -> list[Any]:
        if field is _SEGMENT_LENGTH:
            return [self.length]
        if field.name.startswith("tcp.analysis.") and not self._oddities():
            return []
        return super().values(field)

    def children(self) -> list[Node]:
        span, history = self.span, self.history
        if span.end - span.start < _TCP.size:
            return super().children()
        seq, ack, flags, window, length, _ = self._relative()
        relative = "    (relative)" if history else ""
        [flag_bits] = nodes((self._flags,), span)
        flag_bits.text = f"Flags: 0x{flag_bits.value:03x} ({_FLAG_NAMES[flags]})"
        return [
            *nodes(self.common.ports, span),
            *self._stream(),
            Node(_SEGMENT_LENGTH, length),
            Node(_SEQ, seq, span.part(4, 4), f"{_SEQ.title}: {seq}{relative}"),
            *nodes((self._raw_seq,), span),
            Node(_NEXT_SEQ, (seq + length + bool(flags & (SYN | FIN))) & WRAP),
            Node(_ACK, ack, span.part(8, 4), f"{_ACK.title}: {ack}{relative * bool(flags & ACK)}"),
            *nodes((self._raw_ack, self.header_length), span),
            flag_bits,
            *nodes((self._window,), span),
            Node(_WINDOW, window),
            *([Node(_SCALE, history.scale)] if history and not flags & SYN else []),
            *nodes(self._last, span),
            *self._option_nodes(),
            *self._analysis(),
            *self._tail(),
        ]

    def _option_nodes(self) -> list[Node]:
        options = []
        for kind, span in self._options():
            children = nodes((_OPTION_KIND, _OPTION_LENGTH), span)
            for _, slot, value in self._option_values(kind, span):
                children.append(Node(slot.field, value, span.part(slot.offset, slot.size)))
            text = f"TCP Option - {_OPTION_NAMES.get(kind, kind)}"
            options.append(Node(_PERMITTED if kind == _SACK_PERMITTED else None, None, span, text, children))
        span = self.span.part(_TCP_SIZE, self.size - _TCP_SIZE)
        return [Node(_OPTIONS, span.data, span, f"Options: ({len(span.data)} bytes)", options)] if options else []

    def _analysis(self) -> list[Node]:
        found = [Node(field) for field in self._oddities()]
        if self.history and self.history.oddities & Oddity.DUPLICATE_ACK:
            found += [Node(_DUPLICATE, self.history.duplicate), Node(_ORIGINAL, self.history.original)]
        return [Node(_ANY_ODDITY, children=found)] if found else []
