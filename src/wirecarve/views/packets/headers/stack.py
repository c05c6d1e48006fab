"""Gives each header that the transport stage finds in a frame its layer, and goes on through reassembled fragments."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import Any, TypeGuard

from wirecarve.model.findings import Findings
from wirecarve.model.frames import Frame
from wirecarve.model.options import Limits
from wirecarve.model.places import Stamp, frame_number
from wirecarve.transport.network import header_chain
from wirecarve.transport.network.cursor import Cursor, NoPayload
from wirecarve.transport.network.flows import pair_of
from wirecarve.transport.network.fragments import KEY, IpFragment, Reassembly, WholePayload
from wirecarve.transport.network.headers import by_protocol, counts_padding, walk
from wirecarve.views.packets.frame import Data, Reassembled
from wirecarve.views.packets.headers import internet, link, tags
from wirecarve.views.packets.headers.conversations import (
    Conversations,
    End,
    SegmentHeader,
    StreamContext,
    stream_context,
)
from wirecarve.views.packets.headers.internet import Internet, Ipv4, Ipv6Fragment
from wirecarve.views.packets.headers.layout import HeaderLayer, protocol
from wirecarve.views.packets.headers.ports import Tcp, TransportHeader, Udp
from wirecarve.views.packets.headers.teredo import Teredo, teredo_size
from wirecarve.views.packets.protocols.bindings import bound_to
from wirecarve.views.packets.protocols.pdu import in_datagram
from wirecarve.views.packets.tree import DataSource, Layer, Span
from wirecarve_layers._network import ETHERTYPE_ARP, FRAGMENT_UNIT


def _untabled(name: str, title: str) -> type[HeaderLayer]:
    """A header that is shown with its bytes and no fields."""
    return type(title, (HeaderLayer,), {"protocol": protocol(name, title), "column": name.upper()})


_HEADERS: dict[str, type[HeaderLayer]] = {
    header.protocol.name: header
    for header in (
        *(link.Ethernet, link.Vlan, link.Cooked, link.Loopback, link.Llc, link.Mpls, link.Pppoe, link.Ppp),
        *(link.Gre, link.Erspan, link.Vxlan, link.Geneve, Ipv4, internet.Ipv6, internet.HopByHop, internet.Routing),
        *(internet.DestinationOptions, internet.Authentication, Ipv6Fragment, Udp, Tcp, Teredo),
        *tags.HEADERS,
        _untabled("nflog", "Linux Netfilter NFLOG"),
        _untabled("radiotap", "Radiotap Header"),
        _untabled("ppi", "PPI Packet Header"),
        _untabled("pktap", "PKTAP Packet Header"),
        _untabled("netmon_802_11", "NetMon 802.11 capture header"),
        _untabled("prism", "Prism capture header"),
        _untabled("wlancap", "AVS WLAN Capture header"),
        _untabled("wlan_aggregate", "A-MSDU Subframe"),
        _untabled("chdlc", "Cisco HDLC"),
        _untabled("wlan", "IEEE 802.11"),
    )
}
_HEADERS["sll2"] = link.Cooked
_ETHERTYPE_RARP = 0x8035
_IP_VERSIONS = {4: 4, 6: 41}  # The protocol number of each.
_LONGEST_PACKET = 0x20000


class EarlierFrames:
    """What the frames before one say about it. This one repeats a tracker's answers, and then knows nothing."""

    def __init__(self, answers: Iterable[Any] = ()) -> None:
        self._answers = iter(answers)

    def next_history(self) -> StreamContext | None:
        return stream_context(answer) if (answer := next(self._answers, None)) else None

    def history(self, frame: Frame, ip: Internet, layer: TransportHeader) -> StreamContext | None:
        return self.next_history()

    def whole(self, frame: Frame, ip: Internet, header: Ipv4 | Ipv6Fragment) -> WholePayload | None:
        return WholePayload._make(answer) if (answer := next(self._answers, None)) else None


class ConversationTracker(EarlierFrames):
    """Must be asked about every frame, in order."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._given: list[Any] | None = None
        self._udp, self._tcp = Conversations(limits.flows), Conversations(limits.flows)
        self._fragments = Reassembly(Findings(), limits)  # The analysis reports what goes wrong with them.
        self._clock = self._count = 0

    def answers_for(self, frame: Frame) -> list[Any]:
        """Take in a frame. Returns what `EarlierFrames` needs to dissect it at any later time."""
        answers: list[Any] = []
        self._given = answers
        header_layers(frame, DataSource("Frame", frame.data), self, self._limits)
        self._given = None
        return answers

    def history(self, frame: Frame, ip: Internet, layer: TransportHeader) -> StreamContext:
        addresses, ports = ip.packed_addresses(), layer.ports()
        segment = layer.segment() if isinstance(layer, Tcp) else None
        history = self.follow((addresses[0], ports[0]), (addresses[1], ports[1]), frame.time, frame.ref, segment)
        if self._given is not None:
            self._given.append(tuple(history))
        return history

    def follow(
        self, source: End, destination: End, time: int, ref: int, segment: SegmentHeader | None
    ) -> StreamContext:
        """Take in a TCP segment or a UDP datagram. This will do for a plain frame that is not dissected."""
        if segment:
            return self._tcp.segment(source, destination, time, ref, segment)
        return self._udp.datagram(source, destination, time)

    def whole(self, frame: Frame, ip: Internet, header: Ipv4 | Ipv6Fragment) -> WholePayload | None:
        self._clock = max(self._clock, frame.time)
        self._count += 1
        key = KEY.pack(
            pair_of(b"".join(ip.packed_addresses())), header.get(header.carried), header.get(header.identification)
        )
        offset = header.get(header.offset) * FRAGMENT_UNIT
        data = header.payload.data
        end = offset + len(data) + header.uncaptured
        piece = IpFragment(offset, end, bool(header.get(header.more)), data, Stamp(frame.time, frame.ref), self._count)
        whole = self._fragments.add(key, piece, self._clock)
        self._fragments.take_lost()
        if self._given is not None:
            self._given.append(whole and tuple(whole))
        return whole


class _HeaderStack:
    """The layers of one frame so far, with the last header among them and the innermost of IP."""

    def __init__(self, frame: Frame, past: EarlierFrames) -> None:
        self._frame = frame
        self._past = past
        self.layers: list[Layer] = []
        self.last: HeaderLayer | None = None
        self.ip: Internet | None = None

    def add(self, chain: list[tuple[str, int]], within: Span, full_end: int) -> Span:
        """Add a layer for each header of a chain. Returns what follows the last."""
        source, start, end = within
        session_end = 0
        for index, (name, start) in enumerate(chain, 1):
            if name not in _HEADERS:
                continue
            size = (chain[index][1] if index < len(chain) else end) - start
            header = _HEADERS[name](Span(source, start, end), size)
            full_end = start + header.packet_size(full_end - start)
            if isinstance(header, link.Pppoe):
                session_end = start + size + header.get(header.length)
            elif isinstance(header, Ipv4) and counts_padding(full_end - start, size, session_end - start):
                full_end = session_end
            if full_end < end:
                end = max(start, full_end)
                header.span = Span(source, start, end)
            header.uncaptured = full_end - end
            if isinstance(header, Internet):
                self.ip = header
            elif isinstance(header, TransportHeader) and self.ip and end - start >= header.common.ports_size:
                header.history = self._past.history(self._frame, self.ip, header)
            self.layers.append(header)
            self.last = header
            start += size
        return Span(source, min(start, end), end)


def header_layers(frame: Frame, source: DataSource, past: EarlierFrames, limits: Limits) -> list[Layer]:
    """From the link layer to UDP or TCP, or to whatever else the frame ends in."""
    stack = _HeaderStack(frame, past)
    chain = header_chain(frame, limits)
    rest = stack.add(chain, Span(source, 0, len(source.data)), max(frame.wire_length, len(frame.data)))
    while chain and stack.ip and _is_fragment(stack.last):
        is_usable = rest.start < rest.end and len(stack.layers) < limits.nesting
        whole = past.whole(frame, stack.ip, stack.last) if is_usable else None
        if whole is None:
            return [*stack.layers, Data(rest)]
        source = DataSource("Reassembled IP", whole.data)
        stack.layers.append(Reassembled(Span(source, 0, len(whole.data)), frame_number(whole.first_ref)))
        chain = _chain_within(whole.data, whole.full_length, stack.last.get(stack.last.carried), limits)
        rest = stack.add(chain, Span(source, 0, len(source.data)), whole.full_length)
    if isinstance(stack.last, Udp) and (size := teredo_size(stack.last)) is not None:
        rest = stack.add(*_within_teredo(stack.last, size, limits))
        if _is_fragment(stack.last):
            return [*stack.layers, Data(rest)]
    if rest.start < rest.end and not isinstance(stack.last, TransportHeader):
        stack.layers += _innermost(stack.last, rest)
    return stack.layers


def _within_teredo(udp: Udp, size: int, limits: Limits) -> tuple[list[tuple[str, int]], Span, int]:
    """The arguments of `_HeaderStack.add`. `size` is that of Teredo's own headers."""
    payload = udp.payload
    packet = payload.part(size)
    chain = _chain_within(packet.data, len(packet.data) + udp.uncaptured, _IP_VERSIONS[6], limits)
    inner = [(name, packet.start + start) for name, start in chain]
    return [("teredo", payload.start), *inner], payload, payload.end + udp.uncaptured


def quoted_layers(span: Span, limits: Limits) -> list[Layer]:
    """Those of the IP packet in an ICMP error, which is usually cut short."""
    data = span.data
    carried = _IP_VERSIONS.get(data[0] >> 4) if data else None
    if carried is None:
        return [Data(span)] if data else []
    stack = _HeaderStack(Frame(0, 0, 0, data, len(data)), EarlierFrames())
    chain = _chain_within(data, _LONGEST_PACKET, carried, limits)
    rest = stack.add([(name, span.start + start) for name, start in chain], span, span.start + _LONGEST_PACKET)
    if rest.start < rest.end and not isinstance(stack.last, TransportHeader):
        stack.layers += (
            [Data(rest)]
            if _is_fragment(stack.last) and stack.last.get(stack.last.offset)
            else _innermost(stack.last, rest)
        )
    return stack.layers


def _is_fragment(header: HeaderLayer | None) -> TypeGuard[Ipv4 | Ipv6Fragment]:
    return isinstance(header, (Ipv4, Ipv6Fragment)) and bool(header.get(header.offset) or header.get(header.more))


def _chain_within(data: bytes, full_length: int, carried: int, limits: Limits) -> list[tuple[str, int]]:
    cursor = Cursor(data, 0, len(data), full_length)
    with contextlib.suppress(NoPayload):
        walk(cursor, by_protocol(carried), limits)
    chain = cursor.chain
    if chain and chain[-1][0] not in ("udp", "tcp") and cursor.at > chain[-1][1]:
        chain.append(("data", cursor.at))
    return chain


def _innermost(last: HeaderLayer | None, rest: Span) -> list[Layer]:
    """What the transport stage has no use for, and people still want to see."""
    if last is None:
        return [Data(rest)]
    if last.ethertype() in (ETHERTYPE_ARP, _ETHERTYPE_RARP):
        return [link.Arp(rest, rest.end - rest.start)]
    if isinstance(last, internet.IpCarrier):
        name = bound_to("ip").get(last.get(last.carried))
    elif isinstance(last, link.Llc) and last.ethertype() is None:
        name = bound_to("llc").get(last.get(last.slots[0]))
    elif isinstance(last, link.Ppp):
        name = bound_to("ppp").get(last.carried())
    else:
        name = bound_to("ethertype").get(last.ethertype() or 0)
    pdus = in_datagram(name, rest, cut_short=last.uncaptured > 0) if name else []
    return [*pdus] or [Data(rest)]
