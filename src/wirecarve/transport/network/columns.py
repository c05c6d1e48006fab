"""The fast path: decodes the common links and plain IP for a whole batch at once.

It takes only frames that are in good order, and leaves every other one to the general path.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scapy.packet import Packet

from wirecarve.capture.gather import gather
from wirecarve.model.frames import Buffer, Column, FrameBatch, chosen
from wirecarve.transport.network.flows import WORD, Addresses, address_column
from wirecarve.transport.network.guesses import undeclared_fcs
from wirecarve.transport.network.headers import CONTROL_PROTOCOLS
from wirecarve.transport.network.link_types import CONTROL_ETHERTYPES, LINKS, VLAN_TAGS
from wirecarve.transport.network.links import LOOPBACK_SIZE
from wirecarve.transport.network.tunnels import MIRRORED_AT, MIRRORED_TYPES, TUNNEL_PORTS
from wirecarve_layers import _network as net
from wirecarve_layers._membership import MLD, MLD_TYPES, PROTOCOL_ICMPV6, PROTOCOL_IGMP
from wirecarve_layers.quick import FieldLayout, dtype_of, layout_of

_TAGS = 2
DEEPEST = 4 + _TAGS  # Headers in the longest chain that this path accepts.
_IPV4, _IPV6, _FRAGMENT, _TAG = map(layout_of, (net.IP, net.IPv6, net.IPv6ExtHdrFragment, net.Dot1Q))
_ETHER = layout_of(net.Ether)
# The size of a link's header, and its EtherType where it has one.
_LINK_HEADERS = {
    "eth": (_ETHER.size, _ETHER["type"]),
    "sll": (layout_of(net.CookedLinux).size, layout_of(net.CookedLinux)["proto"]),
    "sll2": (layout_of(net.CookedLinuxV2).size, layout_of(net.CookedLinuxV2)["proto"]),
    "null": (LOOPBACK_SIZE, None),
    "raw": (0, None),
}
_LINKS = {link: _LINK_HEADERS[name] for link, name in LINKS.items() if name in _LINK_HEADERS}
_dtype_of = cache(dtype_of)


def table(size: int, members: Iterable[int]) -> NDArray[np.bool_]:
    """Tells at one look whether a number below `size` is a member."""
    found = np.zeros(size, bool)
    found[list(members)] = True
    return found


_IS_TAG = table(1 << 16, VLAN_TAGS)
_IS_CONTROL_TYPE = table(1 << 16, CONTROL_ETHERTYPES)
_IS_CONTROL_PROTOCOL = table(1 << 8, CONTROL_PROTOCOLS)
_IS_MLD_TYPE = table(1 << 8, MLD_TYPES)
_IS_TUNNEL_PORT = table(1 << 16, TUNNEL_PORTS)
_IS_MIRRORED_TYPE = table(1 << 16, MIRRORED_TYPES)


class HeaderColumns:
    """The header at each offset, or its leading fields `names`. One that passes the buffer's end is arbitrary."""

    def __init__(self, buffer: Buffer, start: Column, layer: type[Packet], *names: str) -> None:
        self.layout = layout_of(layer, *names)
        self.records = gather(buffer, start, _dtype_of(layer, *names))

    def __getitem__(self, name: str) -> Column:
        return self.layout[name].extract(self.records[name]).astype(np.int64)


def field_column(buffer: Buffer, start: Column, field: FieldLayout) -> NDArray[Any]:
    """One number of the header at each offset."""
    return field.extract(gather(buffer, start + field.offset, np.dtype(f">u{field.size}")))


def port_columns(buffer: Buffer, start: Column) -> tuple[Column, Column]:
    """The source and destination ports at each offset. TCP has them where UDP does."""
    header = HeaderColumns(buffer, start, net.UDP)
    return header["sport"], header["dport"]


class IpPayloads(NamedTuple):
    """IP payloads that are TCP or UDP, or fragments of them. `row` is the frame that completed each."""

    row: Column
    first_ref: Column
    protocol: Column
    start: Column
    length: Column
    full_length: Column
    addresses: Addresses

    def take(self, rows: Column) -> IpPayloads:
        return IpPayloads._make(column.take(rows, axis=0) for column in self)

    def where(self, wanted: NDArray[np.bool_]) -> IpPayloads:
        return self if wanted.all() else self.take(np.flatnonzero(wanted))


_NONE = np.zeros(0, np.int64)
NO_PAYLOADS = IpPayloads(_NONE, _NONE, _NONE, _NONE, _NONE, _NONE, np.zeros((0, 5), WORD))


class ControlFrames(NamedTuple):
    """Frames of ARP, ICMP and the like. `number` is the IP protocol, or without IP the EtherType."""

    row: Column
    number: Column
    is_ip: NDArray[np.bool_]
    addresses: Addresses


class Split(NamedTuple):
    whole: IpPayloads
    fragments: IpPayloads
    identification: Column  # These three are of the fragments.
    offset: Column
    more: Column
    others: Column  # Rows for the general path.
    control: ControlFrames


class _IpHeaders(NamedTuple):
    """What either version of IP says."""

    valid: NDArray[np.bool_]
    start: Column  # Of the payload.
    end: Column  # 0 if the header does not say.
    protocol: Column
    identification: Column
    offset: Column
    more: Column
    addresses: Addresses


def split(frames: FrameBatch) -> Split:
    captured_end = frames.start + frames.length
    at, ethertype = _link_layer(frames, captured_end)
    ip = _ipv4(frames.buffer, at)
    ip.valid[ethertype != net.ETHERTYPE_IPV4] = False
    six = np.flatnonzero(ethertype == net.ETHERTYPE_IPV6)
    if len(six):
        for column, values in zip(ip, _ipv6(frames.buffer, at[six]), strict=True):
            column[six] = values
    for row in np.flatnonzero(ip.valid & (ip.end == 0)).tolist():
        data = memoryview(frames.buffer)[frames.start[row] : captured_end[row]]
        ip.end[row] = frames.start[row] + max(len(data), frames.wire_length[row]) - undeclared_fcs(data)

    length = np.minimum(captured_end, ip.end) - ip.start
    valid = ip.valid & (length >= 0)
    is_fragment = (ip.offset | ip.more) > 0
    taken = valid & ((ip.protocol == net.PROTOCOL_UDP) | (ip.protocol == net.PROTOCOL_TCP))
    taken &= is_fragment | ~is_tunnel(frames.buffer, ip.protocol, ip.start)
    rest = np.flatnonzero(~taken)
    is_control = _IS_CONTROL_TYPE[ethertype[rest]] | (valid[rest] & _IS_CONTROL_PROTOCOL[ip.protocol[rest]])
    control = rest[is_control]
    numbers = np.where(valid[control], ip.protocol[control], ethertype[control])
    if len(rest):  # The general path hands on what tells of groups.
        message_type = field_column(frames.buffer, ip.start[rest], layout_of(MLD)["type"])
        is_mld = (ip.protocol[rest] == PROTOCOL_ICMPV6) & _IS_MLD_TYPE[message_type]
        is_control &= ~(valid[rest] & (is_mld | (ip.protocol[rest] == PROTOCOL_IGMP)))

    rows = np.arange(len(frames))
    payloads = IpPayloads(rows, frames.ref, ip.protocol, ip.start, length, ip.end - ip.start, ip.addresses)
    fragments = payloads.where(taken & is_fragment)
    return Split(
        payloads.where(taken & ~is_fragment),
        fragments,
        ip.identification[fragments.row],
        ip.offset[fragments.row],
        ip.more[fragments.row],
        rest[~is_control],
        ControlFrames(control, numbers, valid[control], ip.addresses[control]),
    )


def _ipv4(buffer: Buffer, at: Column) -> _IpHeaders:
    header = HeaderColumns(buffer, at, net.IP)
    size = header["ihl"] * net.LENGTH_UNIT
    length = header["len"]
    return _IpHeaders(
        valid=(header["version"] == 4) & (size >= _IPV4.size),
        start=at + size,
        end=np.where(length > 0, at + length, 0),
        protocol=header["proto"],
        identification=header["id"],
        offset=header["frag"] * net.FRAGMENT_UNIT,
        more=header["flags"] & net.MORE_FRAGMENTS,
        addresses=address_column(header.records["src"], header.records["dst"]),
    )


def _ipv6(buffer: Buffer, at: Column) -> _IpHeaders:
    header = HeaderColumns(buffer, at, net.IPv6)
    payload = at + _IPV6.size
    length = header["plen"]
    fragment = HeaderColumns(buffer, payload, net.IPv6ExtHdrFragment)
    has_fragment = header["nh"] == net.PROTOCOL_FRAGMENT
    return _IpHeaders(
        valid=header["version"] == 6,
        start=payload + _FRAGMENT.size * has_fragment,
        end=np.where(length > 0, payload + length, 0),
        protocol=np.where(has_fragment, fragment["nh"], header["nh"]),
        identification=fragment["id"],
        offset=fragment["offset"] * net.FRAGMENT_UNIT * has_fragment,
        more=fragment["m"] * has_fragment,
        addresses=address_column(header.records["src"], header.records["dst"]),
    )


def is_tunnel(buffer: Buffer, protocol: Column, start: Column) -> NDArray[np.bool_]:
    """Which packets may be a tunnel over UDP, and so are for the general path to judge."""
    found = protocol == net.PROTOCOL_UDP
    rows = chosen(found)
    port = field_column(buffer, start[rows], layout_of(net.UDP)["dport"])
    found[rows] = _IS_TUNNEL_PORT.take(port) | _may_be_ip_frame(buffer, start[rows] + MIRRORED_AT)
    return np.asarray(found)


def _may_be_ip_frame(buffer: Buffer, start: Column) -> NDArray[np.bool_]:
    ethertype = field_column(buffer, start, _ETHER["type"])
    found: NDArray[np.bool_] = _IS_MIRRORED_TYPE.take(ethertype)
    if found.any():
        at = start[found] + _ETHER.size + _TAG.size * _IS_TAG.take(ethertype[found])
        found[found] = np.isin(field_column(buffer, at, _IPV4["version"]), (4, 6))
    return found


def _link_layer(frames: FrameBatch, end: Column) -> tuple[Column, Column]:
    """Where each frame's link headers end, and the EtherType there: 0 if they are unknown or cut."""
    at = frames.start.copy()
    ethertype = np.zeros(len(frames), np.int64)
    one_link = (frames.link == frames.link[0]).all()
    for link in _LINKS.keys() & (frames.link[:1] if one_link else frames.link).tolist():
        rows = slice(None) if one_link else np.flatnonzero(frames.link == link)
        size, type_field = _LINKS[link]
        if type_field is None:
            version = field_column(frames.buffer, at[rows] + size, _IPV4["version"])
            ethertype[rows] = (version == 4) * net.ETHERTYPE_IPV4 + (version == 6) * net.ETHERTYPE_IPV6
        else:
            ethertype[rows] = field_column(frames.buffer, at[rows], type_field)
        at[rows] += size
    for _ in range(_TAGS):
        tagged = np.flatnonzero(_IS_TAG.take(ethertype))
        if not len(tagged):
            break
        ethertype[tagged] = field_column(frames.buffer, at[tagged], _TAG["type"])
        at[tagged] += _TAG.size
    ethertype[at > end] = 0
    return at, ethertype


def leave_all(frames: FrameBatch) -> Split:
    """The split that leaves every frame to the general path."""
    control = ControlFrames(_NONE, _NONE, np.zeros(0, bool), NO_PAYLOADS.addresses)
    return Split(NO_PAYLOADS, NO_PAYLOADS, _NONE, _NONE, _NONE, np.arange(len(frames)), control)
