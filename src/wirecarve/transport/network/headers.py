"""The general path: walks one frame through links, tunnels and IP, as far as TCP, UDP or a fragment."""

from __future__ import annotations

import contextlib

from wirecarve.model.frames import Frame
from wirecarve.model.options import Limits
from wirecarve.transport.network.cursor import Cursor, Fragment, NoPayload, Step
from wirecarve.transport.network.links import (
    CONTROL_ETHERTYPES,
    ETHERTYPES,
    LINK_STEPS,
    by_ethertype,
    by_link,
)

TCP, UDP, IPV6_FRAGMENT = 6, 17, 44
TUNNEL_PORTS = {4789: "vxlan", 8472: "vxlan", 6081: "geneve", 4754: "gre"}  # Linux puts VXLAN on 8472.
_PROTOCOLS = {
    0: "ipv6.hopopts",
    4: "ip",
    TCP: "tcp",
    UDP: "udp",
    41: "ipv6",
    43: "ipv6.routing",
    IPV6_FRAGMENT: "ipv6.fraghdr",
    47: "gre",
    51: "ah",
    60: "ipv6.dstopts",
    137: "mpls",
}
# ICMP, IGMP, RSVP, ICMPv6, no next header, EIGRP, OSPF, PIM, VRRP.
CONTROL_PROTOCOLS = (1, 2, 46, 58, 59, 88, 89, 103, 112)
_ESP = 50
_ERSPAN, _ERSPAN_3 = 0x88BE, 0x22EB


def by_protocol(protocol: int) -> str | None:
    if protocol in _PROTOCOLS or protocol in CONTROL_PROTOCOLS:
        return _PROTOCOLS.get(protocol)
    raise NoPayload("encrypted", "IPsec ESP") if protocol == _ESP else NoPayload("other", f"IP protocol {protocol}")


def _next(cursor: Cursor, protocol: int, fragment: Fragment | None = None) -> str | None:
    name = by_protocol(protocol)
    cursor.protocol = protocol
    if name and fragment and (fragment.offset or fragment.more):
        cursor.fragment = fragment
        return None
    return name


def _ipv4(cursor: Cursor) -> str | None:
    first, length, identification, place, protocol, cursor.addresses = cursor.peek(">BxHHHxB2x8s")
    size = (first & 15) * 4
    if first >> 4 != 4 or size < 20:
        raise cursor.malformed()
    if length:  # Segmentation offload leaves it 0, and the packet then runs to the end of the frame.
        cursor.limit(length)
    cursor.skip(size)
    return _next(cursor, protocol, Fragment(identification, (place & 0x1FFF) * 8, bool(place & 0x2000)))


def _ipv6(cursor: Cursor) -> str | None:
    first, length, protocol, cursor.addresses = cursor.take(">B3xHBx32s")
    if first >> 4 != 6:
        raise cursor.malformed()
    if length:  # 0 in a jumbogram, and from offload.
        cursor.limit(length)
    return _next(cursor, protocol)


def _extension(cursor: Cursor) -> str | None:
    protocol, length = cursor.peek("BB")
    cursor.skip(length * 8 + 8)
    return _next(cursor, protocol)


def _authentication(cursor: Cursor) -> str | None:
    protocol, length = cursor.peek("BB")
    cursor.skip(length * 4 + 8)
    return _next(cursor, protocol)


def _fragment(cursor: Cursor) -> str | None:
    protocol, place, identification = cursor.take(">BxHI")
    return _next(cursor, protocol, Fragment(identification, place & 0xFFF8, bool(place & 1)))


def _gre(cursor: Cursor) -> str | None:
    """RFC 2784 and 2890, and PPTP's acknowledgment number of RFC 2637."""
    from dpkt import gre

    header = cursor.take_header(gre.GRE)
    if header.flags & gre.GRE_RP:
        raise NoPayload("other", "GRE with source routing")
    cursor.skip(4 * (header.flags & (gre.GRE_CP | gre.GRE_KP | gre.GRE_SP | gre.GRE_AP)).bit_count())
    if cursor.at == cursor.full_end or not header.p:  # A keep-alive or a bare acknowledgment.
        return None
    if header.p == _ERSPAN and not header.flags & gre.GRE_SP:  # Type I has no header of its own.
        return "eth"
    return "erspan" if header.p in (_ERSPAN, _ERSPAN_3) else by_ethertype(header.p)


def _erspan(cursor: Cursor) -> str:
    if cursor.take("B7x")[0] >> 4 != 2:
        return "eth"
    (flags,) = cursor.take(">2xH")
    cursor.skip(8 * (flags & 1))
    return "raw" if flags >> 10 & 31 == 2 else "eth"


def _udp(cursor: Cursor) -> str | None:
    """Any protocol may use a tunnel's port, so the header and the frame inside must look right too."""
    if cursor.end - cursor.at < 30:
        return None
    port, first, kind, last = cursor.peek(">2xH4xBxH3xB")
    name = TUNNEL_PORTS.get(port)
    if not (
        (name == "vxlan" and first & 0x08 and not last and _holds_ethernet(cursor, 16))
        or (name == "geneve" and first < 0x40 and not last and kind in ETHERTYPES)
        or (name == "gre" and not first & 0x4F and kind in ETHERTYPES)
    ):
        return None
    cursor.skip(8)
    return name


def _holds_ethernet(cursor: Cursor, offset: int) -> bool:
    (ethertype,) = cursor.peek(">H", offset + 12)
    return ethertype in ETHERTYPES or ethertype in CONTROL_ETHERTYPES


def _vxlan(cursor: Cursor) -> str:
    cursor.skip(8)
    return "eth"


def _geneve(cursor: Cursor) -> str | None:
    options, ethertype = cursor.take(">BxH4x")
    cursor.skip(options * 4)
    return by_ethertype(ethertype)


_STEPS: dict[str, Step] = {
    **LINK_STEPS,
    "ip": _ipv4,
    "ipv6": _ipv6,
    "ipv6.hopopts": _extension,
    "ipv6.routing": _extension,
    "ipv6.dstopts": _extension,
    "ipv6.fraghdr": _fragment,
    "ah": _authentication,
    "gre": _gre,
    "erspan": _erspan,
    "vxlan": _vxlan,
    "geneve": _geneve,
    "udp": _udp,
    "tcp": lambda cursor: None,
}


def walk(cursor: Cursor, name: str | None, limits: Limits) -> bool:
    """Go on from the header `name`. True if the cursor stopped at a TCP or UDP header, or at a fragment's data."""
    last = None
    while name:
        if len(cursor.chain) > limits.nesting:
            raise NoPayload("deep", limits.describe("nesting"))
        cursor.chain.append((name, cursor.at))
        last, name = name, _STEPS[name](cursor)
    return cursor.fragment is not None or last in ("tcp", "udp")


def header_chain(frame: Frame, limits: Limits | None = None) -> list[tuple[str, int]]:
    """Each header of a frame, outermost first, as (name, offset). Names are Wireshark's, such as "eth" and "ipv6".

    The chain ends with "tcp" or "udp", with "fragment" at the data of an IP fragment, or with "data" at whatever is
    not decoded. "raw" takes no bytes, and the last header can be cut short.
    """
    cursor = Cursor(frame.data, 0, len(frame.data), max(len(frame.data), frame.wire_length))
    with contextlib.suppress(NoPayload):
        if walk(cursor, by_link(frame.link), limits or Limits()) and cursor.fragment is None:
            return cursor.chain
    if cursor.at < cursor.end and (not cursor.chain or cursor.at > cursor.chain[-1][1]):
        cursor.chain.append(("fragment" if cursor.fragment else "data", cursor.at))
    return cursor.chain
