"""Between whom each frame passed, and in which stream, for a whole batch at once and with few frames dissected."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wirecarve.capture.gather import gather
from wirecarve.model.frames import LINK_ETHERNET, Column, FrameBatch
from wirecarve.model.options import Limits
from wirecarve.transport.network import columns
from wirecarve.transport.network.flows import addresses_of
from wirecarve.views.packets.headers.conversations import End, SegmentHeader
from wirecarve.views.packets.headers.internet import Internet, Ipv4, Ipv6Fragment
from wirecarve.views.packets.headers.link import Ethernet
from wirecarve.views.packets.headers.ports import TransportHeader
from wirecarve.views.packets.headers.stack import ConversationTracker, header_layers
from wirecarve.views.packets.tree import DataSource, Layer
from wirecarve_layers import _network as net
from wirecarve_layers.quick import layout_of

KINDS = {"eth": "Ethernet", "ip": "IPv4", "ipv6": "IPv6", "tcp": "TCP", "udp": "UDP"}
_TRANSPORTS = {"tcp": net.PROTOCOL_TCP, "udp": net.PROTOCOL_UDP}
_ETHER = layout_of(net.Ether)
_read_stations = _ETHER.reader("src", "dst")


class Addressing(NamedTuple):
    """What one header says. Only TCP and UDP have ports and a stream."""

    kind: str
    source: End
    destination: End
    stream: int | None = None


class Groups(NamedTuple):
    """The frames of a batch, in groups that have the same addressings. They are in the order of their first frames."""

    addressings: list[list[Addressing]]
    of_row: Column  # -1 for a frame in none.
    fragments: list[int]  # The rows of IP fragments.


def addressings_of(headers: list[Layer]) -> Iterator[Addressing]:
    if len(headers) > 1 and isinstance(headers[-2], Ipv6Fragment) and _is_fragment(headers[-2]):
        # tshark counts a fragmented IPv6 packet once, on the frame that completes it.
        headers = headers[: max(index for index, header in enumerate(headers) if isinstance(header, Internet))]
    source = destination = b""
    for header in headers:
        if isinstance(header, Ethernet) and header.span.end - header.span.start >= _ETHER.size:
            sender, receiver = _read_stations(header.span.source.data, header.span.start)
            yield Addressing("eth", (sender, 0), (receiver, 0))
        elif isinstance(header, Internet) and all(header.packed_addresses()):
            source, destination = header.packed_addresses()
            yield Addressing(header.protocol.name, (source, 0), (destination, 0))
        elif isinstance(header, TransportHeader) and header.history:
            port, to = header.ports()
            yield Addressing(header.protocol.name, (source, port), (destination, to), header.history.stream)


class Grouper:
    """Must be given every batch, in order. Streams get the numbers that `tcp.stream` and `udp.stream` have.

    Of the plain frames that go one way between two SYNs, only the first is looked at by itself.
    """

    def __init__(self, kinds: Collection[str], limits: Limits) -> None:
        self._kinds = set(kinds)
        self._limits = limits
        self._tracker = ConversationTracker(limits)

    def group(self, frames: FrameBatch) -> Groups:
        plain, is_odd = self._split(frames)
        group, first = self._runs(frames, plain)
        leaders = plain.take(first)
        rows = np.concatenate([leaders.row, np.flatnonzero(is_odd)])
        rows.sort()
        of_row = np.full(len(frames), -1)
        of_row[rows] = np.arange(len(rows))
        of_row[plain.row] = of_row[leaders.row][group]

        groups = Groups([], of_row, [])
        of_leaders = self._plain_addressings(frames, leaders.take(np.argsort(leaders.row)))
        for row, odd in zip(rows.tolist(), is_odd[rows].tolist(), strict=True):
            if not odd:
                groups.addressings.append(next(of_leaders))
                continue
            frame = frames[row]
            headers = header_layers(frame, DataSource("Frame", frame.data), self._tracker, self._limits)
            groups.addressings.append(list(addressings_of(headers)))
            if any(map(_is_fragment, headers)):
                groups.fragments.append(row)
        return groups

    def _split(self, frames: FrameBatch) -> tuple[columns.IpPayloads, NDArray[np.bool_]]:
        """The plain frames that matter to these kinds, and which frames are not plain."""
        found = (columns.split if self._limits.nesting >= columns.DEEPEST else columns.leave_all)(frames).whole
        is_tcp = found.protocol == net.PROTOCOL_TCP
        found = found.where(found.length >= np.where(is_tcp, layout_of(net.TCP).size, layout_of(net.UDP).size))
        is_odd = np.ones(len(frames), bool)
        is_odd[found.row] = False
        if self._kinds <= _TRANSPORTS.keys():
            found = found.where(np.isin(found.protocol, [_TRANSPORTS[kind] for kind in self._kinds]))
        return found, is_odd

    def _runs(self, frames: FrameBatch, plain: columns.IpPayloads) -> tuple[Column, Column]:
        """The group of each plain frame, and the first frame of each group."""
        tcp = columns.HeaderColumns(frames.buffer, plain.start, net.TCP)
        ports = columns.port_columns(frames.buffer, plain.start)
        is_syn = (plain.protocol == net.PROTOCOL_TCP) & (tcp["flags"] & (net.SYN | net.ACK) == net.SYN)
        parts = [plain.addresses, plain.protocol << 32 | ports[0] << 16 | ports[1]]
        if "eth" in self._kinds:
            stations = gather(frames.buffer, frames.start[plain.row], np.dtype(f"V{_ETHER['src'].end}"))
            parts += [stations.view(np.uint32).reshape(-1, 3), frames.link[plain.row]]
        # The same for both directions. Flows that share it by chance only get smaller groups.
        either_way = plain.addresses.view(np.uint32).sum(axis=1, dtype=np.int64) << 32
        either_way |= np.minimum(*ports) << 16 | np.maximum(*ports)
        by_flow = np.argsort(either_way, kind="stable")
        syns_before = np.empty(len(by_flow), np.int64)  # A SYN may begin a new stream.
        syns_before[by_flow] = np.cumsum(is_syn[by_flow])
        order = by_flow[np.argsort((ports[0] < ports[1])[by_flow], kind="stable")]
        keys = np.column_stack([part.astype(np.uint64) for part in (*parts, syns_before)])[order]
        begins = np.ones(len(order), bool)
        begins[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        group = np.empty(len(order), np.int64)
        group[order] = np.cumsum(begins) - 1
        return group, order[begins]

    def _plain_addressings(self, frames: FrameBatch, leaders: columns.IpPayloads) -> Iterator[list[Addressing]]:
        """Lazily, since the frames that are not plain must take their stream numbers in between."""
        tcp = columns.HeaderColumns(frames.buffer, leaders.start, net.TCP)
        pairs: list[bytes] = np.ascontiguousarray(leaders.addresses).view("V40").ravel().tolist()
        places = (column[leaders.row] for column in (frames.start, frames.link, frames.time, frames.ref))
        ports = columns.port_columns(frames.buffer, leaders.start)
        numbers = (*places, leaders.protocol, *ports, tcp["seq"], tcp["ack"], tcp["flags"])
        for pair, start, link, time, ref, protocol, port, to, seq, ack, flags in zip(
            pairs, *(column.tolist() for column in numbers), strict=True
        ):
            addresses = addresses_of(pair)
            half = len(addresses) // 2
            source, destination = addresses[:half], addresses[half:]
            version = "ip" if half == 4 else "ipv6"
            addressings = [Addressing(version, (source, 0), (destination, 0))] if version in self._kinds else []
            if link == LINK_ETHERNET and "eth" in self._kinds:
                sender, receiver = _read_stations(frames.buffer, start)
                addressings.append(Addressing("eth", (sender, 0), (receiver, 0)))
            kind = "tcp" if protocol == net.PROTOCOL_TCP else "udp"
            if kind in self._kinds:
                ends = (source, port), (destination, to)
                segment = SegmentHeader(seq, ack, flags, 0, 0, None) if kind == "tcp" else None
                addressings.append(Addressing(kind, *ends, self._tracker.follow(*ends, time, ref, segment).stream))
            yield addressings


def _is_fragment(header: Layer) -> bool:
    return isinstance(header, Ipv4 | Ipv6Fragment) and bool(header.get(header.offset) or header.get(header.more))
