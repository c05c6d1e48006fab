"""UDP and TCP."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from wirecarve.views.packets.fields import Field, Kind, declare
from wirecarve.views.packets.headers.conversations import (
    WRAP,
    AnalysisFlag,
    SegmentHeader,
    StreamContext,
)
from wirecarve.views.packets.headers.layout import (
    HeaderLayer,
    flag,
    flag_bit,
    narrow,
    nodes,
    number,
    protocol,
)
from wirecarve.views.packets.headers.tcp_options import offered_shift, option_nodes, option_words
from wirecarve.views.packets.tree import DataSource, Node, Span
from wirecarve_layers import _network as net
from wirecarve_layers._network import ACK, FIN, SYN
from wirecarve_layers.quick import Layout, layout_of

_UDP, _TCP = layout_of(net.UDP), layout_of(net.TCP)
_read_segment = _TCP.reader("seq", "ack", "flags", "window")


class _TransportFields:
    """The fields that both protocols have."""

    def __init__(self, name: str, layout: Layout) -> None:
        either = declare(f"{name}.port", "Source or Destination Port")
        self.ports = (
            number(f"{name}.srcport", "Source Port", layout["sport"], alias=either),
            number(f"{name}.dstport", "Destination Port", layout["dport"], alias=either),
        )
        self.read_ports = layout.reader("sport", "dport")
        self.ports_size = layout["dport"].end
        self.stream = declare(f"{name}.stream", "Stream index")
        self.since_first = declare(f"{name}.time_relative", "Time since first frame in this stream", Kind.DURATION)
        self.since_previous = declare(f"{name}.time_delta", "Time since previous frame in this stream", Kind.DURATION)
        self.payload = declare(f"{name}.payload", f"{name.upper()} payload", Kind.BYTES)


class TransportHeader(HeaderLayer):
    """`history` is None until the frames before this one have been looked at."""

    common: _TransportFields
    history: StreamContext | None = None

    def ports(self) -> tuple[int, int]:
        source, start, end = self.span
        return self.common.read_ports(source.data, start) if start + self.common.ports_size <= end else (0, 0)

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
        common, history = self.common, self.history
        tail = []
        if history:
            times = [Node(common.since_first, history.since_first), Node(common.since_previous, history.since_previous)]
            tail.append(Node(None, text="[Timestamps]", children=times))
        if data := self.payload.data:
            tail.append(Node(common.payload, data, self.payload, f"{common.payload.title} ({len(data)} bytes)"))
        return tail


class Udp(TransportHeader):
    protocol = protocol("udp", "User Datagram Protocol")
    column = "UDP"
    common = _TransportFields("udp", _UDP)
    declared_length = number("udp.length", "Length", _UDP["len"])
    slots = (*common.ports, declared_length, number("udp.checksum", "Checksum", _UDP["chksum"], digits=4))

    def __init__(self, span: Span, size: int) -> None:
        super().__init__(span, _UDP.size)

    def packet_size(self, room: int) -> int:
        length = self.get(self.declared_length)
        return length if _UDP.size <= length <= room else room

    def summary(self) -> str:
        return "Src Port: {}, Dst Port: {}".format(*self.ports())

    def info(self) -> str:
        return "{} → {} Len={}".format(*self.ports(), self.length)

    def children(self) -> list[Node]:
        return super().children() + self._stream() + self._tail()


# By Scapy's letter: the name for filters, the title, and the word for the Info column.
_FLAGS = {
    "N": ("ae", "Accurate ECN", "AE"),
    "C": ("cwr", "Congestion Window Reduced", "CWR"),
    "E": ("ece", "ECN-Echo", "ECE"),
    "U": ("urg", "Urgent", "URG"),
    "A": ("ack", "Acknowledgment", "ACK"),
    "P": ("push", "Push", "PSH"),
    "R": ("reset", "Reset", "RST"),
    "S": ("syn", "Syn", "SYN"),
    "F": ("fin", "Fin", "FIN"),
}


@cache
def _flag_words(flags: int) -> str:
    return ", ".join(_FLAGS[letter][2] for letter in net.TCP(flags=flags).flags) or "<None>"


_SEGMENT_LENGTH = declare("tcp.len", "TCP Segment Len")
_SEQ, _ACK = declare("tcp.seq", "Sequence Number"), declare("tcp.ack", "Acknowledgment Number")
_NEXT_SEQ = declare("tcp.nxtseq", "Next Sequence Number")
_WINDOW = declare("tcp.window_size", "Calculated window size")
_SCALE = declare("tcp.window_size_scalefactor", "Window size scaling factor", names={-1: "unknown", -2: "not used"})
_ANY_ANALYSIS = declare("tcp.analysis.flags", "TCP Analysis Flags", Kind.LABEL)
_DUPLICATE = declare("tcp.analysis.duplicate_ack_num", "Duplicate ACK #")
_ORIGINAL = declare("tcp.analysis.duplicate_ack_frame", "Duplicate to the ACK in frame")
_ANALYSIS_FIELDS = {
    getattr(AnalysisFlag, name.upper()): declare(f"tcp.analysis.{name}", f"TCP {title}", Kind.LABEL)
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


def _relative(segment: SegmentHeader, history: StreamContext | None) -> tuple[int, int, int]:
    """The sequence number, the acknowledgment and the window: relative and scaled, where that is known."""
    seq, ack, flags, window, _, _ = segment
    if history is None:
        return seq, ack, window
    if flags & ACK:
        ack = (ack - history.ack_base) & WRAP
    if not flags & SYN and history.scale > 1:
        window *= history.scale
    return (seq - history.seq_base) & WRAP, ack, window


def segment_info(ports: tuple[int, int], segment: SegmentHeader, history: StreamContext | None, options: bytes) -> str:
    """The Info column of a segment in which no message ends."""
    seq, ack, window = _relative(segment, history)
    acknowledged = f" Ack={ack}" if segment.flags & ACK else ""
    flags = _flag_words(segment.flags)
    info = f"{ports[0]} → {ports[1]} [{flags}] Seq={seq}{acknowledged} Win={window} Len={segment.length}"
    return " ".join([info, *option_words(options, history.ack_base if history else 0)]) if options else info


def segment_warnings(history: StreamContext | None) -> str:
    """What Wireshark puts in front of the Info column."""
    if not history or not history.analysis:
        return ""
    titles = {bit: field.title for bit, field in _ANALYSIS_FIELDS.items() if history.analysis & bit}
    if AnalysisFlag.FAST_RETRANSMISSION in titles or AnalysisFlag.SPURIOUS_RETRANSMISSION in titles:
        del titles[AnalysisFlag.RETRANSMISSION]
    if AnalysisFlag.DUPLICATE_ACK in titles:
        titles[AnalysisFlag.DUPLICATE_ACK] += f" {history.original}#{history.duplicate}"
    return "".join(f"[{title}] " for title in titles.values())


class Tcp(TransportHeader):
    protocol = protocol("tcp", "Transmission Control Protocol")
    column = "TCP"
    common = _TransportFields("tcp", _TCP)
    _raw_seq = number("tcp.seq_raw", "Sequence Number (raw)", _TCP["seq"])
    _raw_ack = number("tcp.ack_raw", "Acknowledgment Number (raw)", _TCP["ack"])
    header_length = number("tcp.hdr_len", "Header Length", narrow(_TCP["dataofs"]), scale=net.LENGTH_UNIT)
    _bits = tuple(flag(f"tcp.flags.{name}", title, flag_bit(net.TCP, key)) for key, (name, title, _) in _FLAGS.items())
    _with_reserved = replace(_TCP["flags"], bits=_TCP["dataofs"].shift)
    _flags = number("tcp.flags", "Flags", _with_reserved, digits=4, children=_bits)
    _window = number("tcp.window_size_value", "Window", _TCP["window"])
    _last = (
        number("tcp.checksum", "Checksum", _TCP["chksum"], digits=4),
        number("tcp.urgent_pointer", "Urgent Pointer", _TCP["urgptr"]),
    )
    counts_payload = True
    slots = (*common.ports, _raw_seq, _raw_ack, header_length, _flags, _window, *_last)

    def __init__(self, span: Span, size: int) -> None:
        super().__init__(span, size)
        self.size = max(_TCP.size, self.get(self.header_length))

    def segment(self) -> SegmentHeader:
        seq, ack, flags, window = _read_segment(self.span.part(0, _TCP.size).data.ljust(_TCP.size, b"\0"))
        shift = offered_shift(self._options.data) if flags & SYN else None
        return SegmentHeader(seq, ack, flags, window, self.length, shift)

    @property
    def _options(self) -> Span:
        return self.span.part(_TCP.size, self.size - _TCP.size)

    def _analysis_fields(self) -> list[Field]:
        found = self.history.analysis if self.history else 0
        return [field for bit, field in _ANALYSIS_FIELDS.items() if found & bit] if found else []

    @property
    def troubled(self) -> bool:
        harmless = AnalysisFlag.WINDOW_UPDATE | AnalysisFlag.KEEP_ALIVE | AnalysisFlag.KEEP_ALIVE_ACK
        return bool(self.history and self.history.analysis & ~harmless)

    def summary(self) -> str:
        segment = self.segment()
        seq, ack, _ = _relative(segment, self.history)
        acknowledged = f", Ack: {ack}" if segment.flags & ACK else ""
        return "Src Port: {}, Dst Port: {}, Seq: {}{}, Len: {}".format(*self.ports(), seq, acknowledged, segment.length)

    def info(self) -> str:
        return segment_info(self.ports(), self.segment(), self.history, self._options.data)

    def values(self, field: Field) -> list[Any]:
        if field is _SEGMENT_LENGTH:
            return [self.length]
        if field.name.startswith("tcp.analysis.") and not self._analysis_fields():
            return []
        return super().values(field)

    def children(self) -> list[Node]:
        span, history = self.span, self.history
        if span.end - span.start < _TCP["window"].end:
            return super().children()
        segment = self.segment()
        flags = segment.flags
        length = segment.length
        seq, ack, window = _relative(segment, history)
        relative = "    (relative)" if history else ""
        [flag_bits] = nodes((self._flags,), span)
        flag_bits.text = f"Flags: 0x{flag_bits.value:03x} ({_flag_words(flags)})"
        return [
            *nodes(self.common.ports, span),
            *self._stream(),
            Node(_SEGMENT_LENGTH, length),
            Node(_SEQ, seq, self._raw_seq.part(span), f"{_SEQ.title}: {seq}{relative}"),
            *nodes((self._raw_seq,), span),
            Node(_NEXT_SEQ, (seq + length + bool(flags & (SYN | FIN))) & WRAP),
            Node(_ACK, ack, self._raw_ack.part(span), f"{_ACK.title}: {ack}{relative if flags & ACK else ''}"),
            *nodes((self._raw_ack, self.header_length), span),
            flag_bits,
            *nodes((self._window,), span),
            Node(_WINDOW, window),
            *([Node(_SCALE, history.scale)] if history and not flags & SYN else []),
            *nodes(self._last, span),
            *option_nodes(self._options, history.ack_base if history else 0),
            *self._analysis(),
            *self._tail(),
        ]

    def _analysis(self) -> list[Node]:
        found = [Node(field) for field in self._analysis_fields()]
        if self.history and self.history.analysis & AnalysisFlag.DUPLICATE_ACK:
            found += [Node(_DUPLICATE, self.history.duplicate), Node(_ORIGINAL, self.history.original)]
        return [Node(_ANY_ANALYSIS, children=found)] if found else []


class IpPayload(NamedTuple):
    """Where UDP or TCP lies in a plain frame. With that, its row in the list takes none of the headers below."""

    addresses: tuple[bytes, bytes]
    is_tcp: bool
    start: int
    end: int
    uncaptured: int

    def header(self, source: DataSource) -> TransportHeader:
        header = (Tcp if self.is_tcp else Udp)(Span(source, self.start, self.end), 0)
        header.uncaptured = self.uncaptured
        return header
