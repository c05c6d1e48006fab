"""Common fields for a whole page of frames at once, so that a filter can turn most away without their being dissected.

It speaks only for plain frames: whole UDP datagrams and TCP segments in good order, about which the analysis said
nothing. The filter's own test runs on the values, once for each distinct set of them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

import numpy as np

from wirecarve.model.frames import Column, FrameBatch
from wirecarve.model.options import Limits
from wirecarve.model.places import frame_number
from wirecarve.model.records import many
from wirecarve.pipeline.protocols import layer_homes
from wirecarve.transport.network import columns
from wirecarve.transport.network.flows import addresses_of
from wirecarve.views.packets.fields import Field, Kind
from wirecarve.views.packets.headers.conversations import End, SegmentHeader
from wirecarve.views.packets.headers.ports import IpPayload, Tcp, Udp
from wirecarve.views.packets.headers.tcp_options import offered_shift
from wirecarve.views.packets.headers.teredo import TEREDO_PORT
from wirecarve.views.packets.messages.http import ANSWER_FIELDS
from wirecarve.views.packets.protocols.bindings import Ports, all_homes, homes_followed, homes_in, homes_over
from wirecarve.views.packets.protocols.dns_pairs import PAIR_FIELDS
from wirecarve_layers import _network as net
from wirecarve_layers.quick import layout_of

_Values: TypeAlias = tuple[Any, ...] | None  # None where only a dissection can tell.
# The row, the ref, the time since the first frame, the frame's length, the addresses, ports, header and options.
PlainSegment: TypeAlias = tuple[int, int, int, int, tuple[bytes, bytes], tuple[int, int], SegmentHeader, bytes]

_T = TypeVar("_T")

_IN_HEADERS = ("frame", "eth", "vlan", "arp", "ip", "ipv6", "tcp", "udp")
_NEVER = {"arp", "gre", "vxlan", "geneve", "erspan", "teredo", "reassembled", "record"}
_FROM_ANALYSIS = {"http", "finding", "remark", "pktmon"}


def needs_history(field: Field) -> bool:
    """Whether its value may depend on earlier segments or datagrams, as a stream's index does."""
    own = field.name in ("tcp", "udp", "tcp.len", "tcp.payload", "udp.payload")
    return field.home in ("tcp", "udp", "_ws") and not (own or field in Tcp.slots_of or field in Udp.slots_of)


def needs_streams(field: Field) -> bool:
    """Whether it may come from a message that is cut from TCP or QUIC."""
    return field.home == "_ws" or field.name == "frame.protocols" or field.home in homes_followed()


def needs_links(field: Field) -> bool:
    """Whether it may take a response being tied to its request."""
    return field in PAIR_FIELDS or field in ANSWER_FIELDS


def needs_analysis(field: Field) -> bool:
    """Whether it may take more than the frames' own headers."""
    return field.home not in _IN_HEADERS or needs_streams(field)


def needs_notes(field: Field) -> bool:
    """Whether it may come from what the analysis says of a frame, so that columns cannot speak for such a frame."""
    is_only_scapys = field.home in all_homes() and field.home not in (*homes_over("http"), *_FROM_ANALYSIS)
    return needs_analysis(field) and not is_only_scapys


class _Unknown(Exception):
    pass


class _KnownFields(dict[Field, _Values]):
    """Stands for a frame."""

    def values(self, field: Field, layer: int = 0) -> list[Any]:  # type: ignore[override]
        if (found := self[field]) is None:
            raise _Unknown
        return list(found) if abs(layer) <= 1 else []


class Plain:
    """The plain frames of a page. `rows` says where each is, and `passing` holds what a tracker needs of each."""

    def __init__(
        self,
        frames: FrameBatch,
        since_first: Column,
        limits: Limits,
        ports: Ports,
        noted: Callable[[int], tuple[str, ...]],
    ) -> None:
        self._ports = ports
        self._noted = noted  # The protocols of the messages that end on a frame.
        found = (columns.split if limits.nesting >= columns.DEEPEST else columns.leave_all)(frames).whole
        tcp = columns.HeaderColumns(frames.buffer, found.start, net.TCP)
        udp = columns.HeaderColumns(frames.buffer, found.start, net.UDP)
        is_tcp = found.protocol == net.PROTOCOL_TCP
        size = np.where(is_tcp, tcp["dataofs"] * net.LENGTH_UNIT, udp.layout.size)
        plain_tcp = size >= tcp.layout.size
        plain_udp = (udp["len"] == found.full_length) & (udp["sport"] != TEREDO_PORT) & (udp["dport"] != TEREDO_PORT)
        kept = np.where(is_tcp, plain_tcp, plain_udp) & (size <= found.length) & ~_has_guessed_end(frames, found)
        found = found.where(kept)
        self._frames = frames
        self._found = found
        self._is_tcp = is_tcp[kept]
        self._since_first = since_first[found.row]
        self._length = found.full_length - size[kept]
        pairs: list[bytes] = np.ascontiguousarray(found.addresses).view("V40").ravel().tolist()
        halves = {pair: _halves(addresses_of(pair)) for pair in set(pairs)}
        self._addresses = [halves[pair] for pair in pairs]
        self.rows: list[int] = found.row.tolist()

    def payloads(self, rows: list[int]) -> dict[int, IpPayload]:
        """Of those of these rows that are plain."""
        index = self._index_of(rows)
        found = self._found.take(index)
        start = found.start - self._frames.start[found.row]
        numbers = (self._is_tcp[index], start, start + found.length, found.full_length - found.length)
        addresses = map(self._addresses.__getitem__, index.tolist())
        payloads = many(IpPayload, zip(addresses, *(column.tolist() for column in numbers), strict=True))
        return dict(zip(found.row.tolist(), payloads, strict=True))

    def _index_of(self, rows: list[int]) -> Column:
        is_wanted = np.zeros(len(self._frames), bool)
        is_wanted[rows] = True
        return np.flatnonzero(is_wanted[self._found.row])

    def passing(self) -> dict[int, tuple[End, End, int, int, SegmentHeader | None]]:
        """By row: the source, the destination, the time, the frame's ref, and the segment if it is TCP."""
        frames, found = self._frames, self._found
        index = np.arange(len(self.rows))
        source_ports, destination_ports = self._port_columns(index)
        sources = zip((pair[0] for pair in self._addresses), source_ports, strict=True)
        destinations = zip((pair[1] for pair in self._addresses), destination_ports, strict=True)
        segments = iter(self._segments(np.flatnonzero(self._is_tcp))[0])
        if_tcp = [next(segments) if is_tcp else None for is_tcp in self._is_tcp.tolist()]
        times, refs = frames.time[found.row].tolist(), frames.ref[found.row].tolist()
        return dict(zip(self.rows, zip(sources, destinations, times, refs, if_tcp, strict=True), strict=True))

    def segments(self, rows: list[int]) -> Iterator[PlainSegment]:
        """Of those of these rows that are plain and TCP."""
        index = self._index_of(rows)
        index = index[self._is_tcp[index]]
        found = self._found.row[index]
        numbers = (found, self._frames.ref[found], self._since_first[index], self._frames.wire_length[found])
        addresses = map(self._addresses.__getitem__, index.tolist())
        ports = zip(*self._port_columns(index), strict=True)
        return zip(*(column.tolist() for column in numbers), addresses, ports, *self._segments(index), strict=True)

    def _port_columns(self, index: Column) -> tuple[list[int], list[int]]:
        source, destination = columns.port_columns(self._frames.buffer, self._found.start[index])
        return source.tolist(), destination.tolist()

    def _segments(self, index: Column) -> tuple[list[SegmentHeader], list[bytes]]:
        """The header of each, and its options."""
        buffer, start = self._frames.buffer, self._found.start[index]
        tcp = columns.HeaderColumns(buffer, start, net.TCP)
        ends = (start + tcp.layout.size).tolist(), (start + tcp["dataofs"] * net.LENGTH_UNIT).tolist()
        options = [bytes(buffer[low:high]) if low < high else b"" for low, high in zip(*ends, strict=True)]
        seq, ack, flags, window = (tcp[name].tolist() for name in ("seq", "ack", "flags", "window"))
        shifts = [offered_shift(data) if bits & net.SYN else None for data, bits in zip(options, flags, strict=True)]
        fields = zip(seq, ack, flags, window, self._length[index].tolist(), shifts, strict=True)
        return many(SegmentHeader, fields), options

    def verdicts(
        self, test: Callable[[Any], _T], fields: Collection[Field], valued: Collection[Field]
    ) -> dict[int, _T]:
        """By row, where the columns settle it. Of a field that is not `valued`, the test asks only if it is there."""
        keys = list(zip(*(self._column(field, field in valued) for field in fields), strict=True))
        settled = {}
        for key in set(keys):
            try:
                settled[key] = test(_KnownFields(zip(fields, key, strict=True)))
            except _Unknown:
                continue
        return {row: settled[key] for row, key in zip(self.rows, keys, strict=False) if key in settled}

    def _column(self, field: Field, valued: bool) -> list[_Values]:
        home, count = field.home, len(self.rows)
        if home in all_homes():
            return self._of_scapy_protocol(home)
        if protocol := layer_homes().get(home):
            if protocol.datagram_layer is None:  # Only the analysis finds its messages.
                return [()] * count
            home = "udp"
        elif home in _NEVER or home in _FROM_ANALYSIS:
            return [()] * count
        six = _is_ipv6(self._found)
        where = {"tcp": self._is_tcp, "udp": ~self._is_tcp, "ip": ~six, "ipv6": six}.get(home)
        values: Iterable[_Values] | None
        if field.kind is Kind.PROTOCOL and field.name in ("tcp", "udp", "ip", "ipv6") and not valued:
            values = [(True,)] * count
        else:
            values = self._values(field)
        values = [None] * count if values is None else values
        if where is None or field.name == "ip.version":  # IPv6 has that one too.
            return list(values)
        return [value if there else () for value, there in zip(values, where.tolist(), strict=True)]

    def _of_scapy_protocol(self, home: str) -> list[_Values]:
        """Unknown where a row may have a message with fields of this prefix, and absent elsewhere."""
        frames, found = self._frames, self._found
        source, destination = columns.port_columns(frames.buffer, found.start)
        ports = [port for port, name in self._ports.table("udp").items() if home in homes_in(name)]
        may = ~self._is_tcp & (np.isin(source, ports) | np.isin(destination, ports))
        if home in homes_followed():
            noted = list(map(self._noted, frames.ref[found.row].tolist()))
            holding = {names for names in set(noted) if any(home in homes_in(name) for name in names)}
            may |= np.fromiter((names in holding for names in noted), bool, len(may))
        return [None if it else () for it in may.tolist()]

    def _values(self, field: Field) -> Iterable[_Values] | None:
        """As if every row had the field's header."""
        frames, found, name = self._frames, self._found, field.name
        if name in ("ip.addr", "ipv6.addr"):
            return self._addresses
        if name in ("ip.src", "ipv6.src", "ip.dst", "ipv6.dst"):
            return [(pair[name.endswith("dst")],) for pair in self._addresses]
        if name == "frame.number":
            return zip(map(frame_number, frames.ref[found.row].tolist()), strict=True)
        simple = {
            "frame.len": frames.wire_length[found.row],
            "frame.cap_len": frames.length[found.row],
            "frame.time": frames.time[found.row],
            "frame.time_epoch": frames.time[found.row],
            "frame.time_relative": self._since_first,
            "ip.proto": found.protocol,
            "tcp.len": self._length,
        }
        if name in simple:
            return zip(simple[name].tolist(), strict=True)
        slots = Tcp.slots_of.get(field) or Udp.slots_of.get(field) or ()
        numbers = [(columns.field_column(frames.buffer, found.start, it.place) * it.scale).tolist() for it in slots]
        return zip(*numbers, strict=True) if numbers else None


def _has_guessed_end(frames: FrameBatch, found: columns.IpPayloads) -> Any:
    """Where IP's length is 0, the analysis leaves out what looks like an FCS. A dissection shows it as payload."""
    frame_end = (frames.start + np.maximum(frames.length, frames.wire_length))[found.row]
    four, six = layout_of(net.IP), layout_of(net.IPv6)
    by_four = columns.field_column(frames.buffer, np.maximum(found.start - four.size, 0), four["len"]) - four.size
    by_six = columns.field_column(frames.buffer, np.maximum(found.start - six.size, 0), six["plen"])
    declared = np.where(_is_ipv6(found), by_six, by_four)
    return (found.start + found.full_length < frame_end) & (declared != found.full_length)


def _is_ipv6(found: columns.IpPayloads) -> Any:
    return found.addresses[:, 4] == 32


def _halves(addresses: bytes) -> tuple[bytes, bytes]:
    return addresses[: len(addresses) // 2], addresses[len(addresses) // 2 :]
