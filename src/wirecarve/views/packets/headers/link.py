"""Link layers, and the tags and tunnels between them and IP."""

from __future__ import annotations

from typing import Any

from wirecarve.views.packets.fields import Field, Kind, address, declare
from wirecarve.views.packets.headers.layout import Header, Slot, flag, nodes, number, protocol
from wirecarve.views.packets.tree import Node

ETHER_TYPES = {
    0x0800: "IPv4",
    0x0806: "ARP",
    0x6558: "Transparent Ethernet bridging",
    0x8100: "802.1Q Virtual LAN",
    0x86DD: "IPv6",
    0x8847: "MPLS label switched packet",
    0x8863: "PPPoE Discovery",
    0x8864: "PPPoE Session",
    0x888E: "802.1X Authentication",
    0x88A8: "802.1ad Provider Bridge (Q-in-Q)",
    0x88BE: "ERSPAN",
    0x88CC: "LLDP",
}
_LONGEST_LENGTH = 1500  # A larger number in the same place is a type.
_BROADCAST = b"\xff" * 6

_ADDRESS = declare("eth.addr", "Address", Kind.ETHER)
_LOCAL = {0: "Globally unique address", 1: "Locally administered address"}
_GROUP = {0: "Individual address (unicast)", 1: "Group address (multicast/broadcast)"}
_LG, _IG = declare("eth.lg", "LG bit", Kind.BOOLEAN, _LOCAL), declare("eth.ig", "IG bit", Kind.BOOLEAN, _GROUP)


def _station(name: str, title: str, offset: int) -> Slot:
    bits = (
        flag(f"{name}.lg", "LG bit", offset, 1, 2, _LOCAL, alias=_LG),
        flag(f"{name}.ig", "IG bit", offset, 1, 1, _GROUP, alias=_IG),
    )
    return Slot(declare(name, title, Kind.ETHER), offset, 6, alias=_ADDRESS, children=bits)


class _Typed(Header):
    """Ends in two bytes that are either a type or a length."""

    ether_type: Slot
    length: Slot

    def names(self) -> list[str]:
        return [self.protocol.name, *["ethertype"] * (self.get(self.ether_type) > _LONGEST_LENGTH)]

    def children(self) -> list[Node]:
        last = self.ether_type if self.get(self.ether_type) > _LONGEST_LENGTH else self.length
        return nodes((*self.slots, last), self.span)

    def values(self, field: Field) -> list[Any]:
        if field is self.ether_type.field:  # Without making the tree.
            return [kind] if (kind := self.get(self.ether_type)) > _LONGEST_LENGTH else []
        return super().values(field)


class Ethernet(_Typed):
    protocol = protocol("eth", "Ethernet")
    column = "Ethernet"
    slots = (_station("eth.dst", "Destination", 0), _station("eth.src", "Source", 6))
    ether_type = number("eth.type", "Type", 12, 2, ETHER_TYPES, 4)
    length = number("eth.len", "Length", 12, 2)

    def addresses(self) -> tuple[str, str]:
        destination, source = (slot.read(self.span) or b"" for slot in self.slots)
        return address(source), "Broadcast" if destination == _BROADCAST else address(destination)

    def summary(self) -> str:
        return "Src: {}, Dst: {}".format(*self.addresses())

    def info(self) -> str:
        kind = self.get(self.ether_type)
        return f"Type: {self.ether_type.field.shown(kind)}" if kind > _LONGEST_LENGTH else f"Length: {kind}"


class Vlan(_Typed):
    protocol = protocol("vlan", "802.1Q Virtual LAN")
    column = "VLAN"
    slots = (
        number("vlan.priority", "Priority", 0, 2, mask=0xE000),
        flag("vlan.dei", "DEI", 0, 2, 0x1000, {0: "Ineligible", 1: "Eligible"}),
        number("vlan.id", "ID", 0, 2, mask=0x0FFF),
    )
    ether_type = number("vlan.etype", "Type", 2, 2, ETHER_TYPES, 4)
    length = number("vlan.len", "Length", 2, 2)

    def summary(self) -> str:
        return "PRI: {}, DEI: {}, ID: {}".format(*map(self.get, self.slots))


_DIRECTIONS = {0: "Unicast to us", 1: "Broadcast", 2: "Multicast", 3: "Unicast to another host", 4: "Sent by us"}
_DIRECTION = number("sll.pkttype", "Packet type", 0, 2, _DIRECTIONS)
_HARDWARE = number("sll.hatype", "Link-layer address type", 2, 2, {1: "Ethernet", 772: "Loopback"})
_ADDRESS_LENGTH = number("sll.halen", "Link-layer address length", 4, 2)
_COOKED_SOURCE = Slot(declare("sll.src.eth", "Source", Kind.ETHER), 6, 6)
_COOKED_TYPE = number("sll.etype", "Protocol", 14, 2, ETHER_TYPES, 4)


class Cooked(Header):
    protocol = protocol("sll", "Linux cooked capture")
    column = "SLL"
    _first = (_DIRECTION, _HARDWARE, _ADDRESS_LENGTH, _COOKED_SOURCE, _COOKED_TYPE)
    _second = (
        _COOKED_TYPE.at(0),
        number("sll.ifindex", "Interface index", 4, 4),
        _HARDWARE.at(8),
        Slot(_DIRECTION.field, 10, 1),
        Slot(_ADDRESS_LENGTH.field, 11, 1),
        _COOKED_SOURCE.at(12),
    )

    def names(self) -> list[str]:
        return [self.protocol.name, "ethertype"]

    def children(self) -> list[Node]:
        found = nodes(self._first if self.size <= 16 else self._second, self.span)
        six = any(node.field is _ADDRESS_LENGTH.field and node.value == 6 for node in found)
        return [node for node in found if six or node.field is not _COOKED_SOURCE.field]


class Loopback(Header):
    protocol = protocol("null", "Null/Loopback")
    column = "Null"
    _family = declare("null.family", "Family", names={2: "IP", 24: "IPv6", 28: "IPv6", 30: "IPv6"})

    def children(self) -> list[Node]:
        little = any(self.span.part(0, 2).data)  # It is in the byte order of the machine that made the capture.
        return nodes((Slot(self._family, 0, 4, order="little" if little else "big"),), self.span)


class Llc(Header):
    protocol = protocol("llc", "Logical-Link Control")
    column = "LLC"
    slots = (
        number("llc.dsap", "DSAP", 0, 1, {0xAA: "SNAP"}, 2),
        number("llc.ssap", "SSAP", 1, 1, {0xAA: "SNAP"}, 2),
        number("llc.control", "Control field", 2, 1, digits=4),
    )
    _snap = (number("llc.oui", "Organization Code", 3, 3), number("llc.type", "Type", 6, 2, ETHER_TYPES, 4))

    def children(self) -> list[Node]:
        return nodes(self.slots + self._snap, self.span.part(0, self.size))


class Mpls(Header):
    protocol = protocol("mpls", "MultiProtocol Label Switching Header")
    column = "MPLS"
    slots = (
        number("mpls.label", "MPLS Label", 0, 4, mask=0xFFFFF000),
        number("mpls.exp", "MPLS Experimental Bits", 0, 4, mask=0xE00),
        number("mpls.bottom", "MPLS Bottom Of Label Stack", 0, 4, mask=0x100),
        number("mpls.ttl", "MPLS TTL", 3, 1),
    )

    def summary(self) -> str:
        return "Label: {}, Exp: {}, S: {}, TTL: {}".format(*map(self.get, self.slots))


class Pppoe(Header):
    protocol = protocol("pppoes", "PPP-over-Ethernet Session")
    column = "PPPoE"
    slots = (
        number("pppoe.version", "Version", 0, 1, mask=0xF0),
        number("pppoe.type", "Type", 0, 1, mask=0x0F),
        number("pppoe.code", "Code", 1, 1, {0: "Session Data"}, 2),
        number("pppoe.session_id", "Session ID", 2, 2, digits=4),
        number("pppoe.payload_length", "Payload Length", 4, 2),
    )

    def holds(self, field: Field) -> bool:
        return field.home in ("pppoe", "pppoes")


class Ppp(Header):
    protocol = protocol("ppp", "Point-to-Point Protocol")
    column = "PPP"
    _carried = declare("ppp.protocol", "Protocol", names={0x21: "IPv4", 0x57: "IPv6", 0xC021: "LCP"}, digits=4)

    def children(self) -> list[Node]:
        size = 2 - self.size % 2  # It may be compressed to one byte, and may follow an address and a control byte.
        return nodes((Slot(self._carried, max(0, self.size - size), size),), self.span)


class Gre(Header):
    protocol = protocol("gre", "Generic Routing Encapsulation")
    column = "GRE"
    _present = (
        flag("gre.flags.checksum", "Checksum Bit", 0, 2, 0x8000),
        flag("gre.flags.key", "Key Bit", 0, 2, 0x2000),
        flag("gre.flags.sequence_number", "Sequence Number Bit", 0, 2, 0x1000),
    )
    _optional = (
        number("gre.checksum", "Checksum", 0, 2, digits=4),
        number("gre.key", "Key", 0, 4, digits=8),
        number("gre.sequence_number", "Sequence Number", 0, 4),
    )
    slots = (
        number("gre.flags_and_version", "Flags and Version", 0, 2, digits=4, children=_present),
        number("gre.proto", "Protocol Type", 2, 2, ETHER_TYPES, 4),
    )

    def children(self) -> list[Node]:
        present = [slot for bit, slot in zip(self._present, self._optional, strict=True) if self.get(bit)]
        return nodes((*self.slots, *(slot.at(4 + 4 * index) for index, slot in enumerate(present))), self.span)


class Erspan(Header):
    protocol = protocol("erspan", "Encapsulated Remote Switch Packet ANalysis")
    column = "ERSPAN"
    slots = (
        number("erspan.version", "Version", 0, 2, {1: "Type II", 2: "Type III"}, mask=0xF000),
        number("erspan.vlan", "Vlan", 0, 2, mask=0x0FFF),
        number("erspan.spanid", "SpanID", 2, 2, mask=0x03FF),
    )


class Vxlan(Header):
    protocol = protocol("vxlan", "Virtual eXtensible Local Area Network")
    column = "VXLAN"
    slots = (number("vxlan.flags", "Flags", 0, 2, digits=4), number("vxlan.vni", "VXLAN Network Identifier", 4, 3))


class Geneve(Header):
    protocol = protocol("geneve", "Generic Network Virtualization Encapsulation")
    column = "Geneve"
    slots = (
        number("geneve.version", "Version", 0, 1, mask=0xC0),
        number("geneve.flags", "Flags", 1, 1, digits=2),
        number("geneve.proto_type", "Protocol Type", 2, 2, ETHER_TYPES, 4),
        number("geneve.vni", "Virtual Network Identifier", 4, 3, digits=6),
    )


class Arp(Header):
    protocol = protocol("arp", "Address Resolution Protocol")
    column = "ARP"
    slots = (
        number("arp.hw.type", "Hardware type", 0, 2, {1: "Ethernet"}),
        number("arp.proto.type", "Protocol type", 2, 2, ETHER_TYPES, 4),
        number("arp.hw.size", "Hardware size", 4, 1),
        number("arp.proto.size", "Protocol size", 5, 1),
        number("arp.opcode", "Opcode", 6, 2, {1: "request", 2: "reply"}),
    )
    _stations = (
        Slot(declare("arp.src.hw_mac", "Sender MAC address", Kind.ETHER), 8, 6),
        Slot(declare("arp.src.proto_ipv4", "Sender IP address", Kind.IPV4), 14, 4),
        Slot(declare("arp.dst.hw_mac", "Target MAC address", Kind.ETHER), 18, 6),
        Slot(declare("arp.dst.proto_ipv4", "Target IP address", Kind.IPV4), 24, 4),
    )

    def _named(self) -> list[Node]:
        return nodes(self._stations, self.span) if self.span.part(4, 2).data == b"\6\4" else []

    def children(self) -> list[Node]:
        return super().children() + self._named()

    def info(self) -> str:
        named = [address(node.value) for node in self._named()]
        if len(named) < len(self._stations):
            return self.protocol.title
        station, sender, _, target = named
        return f"Who has {target}? Tell {sender}" if self.get(self.slots[-1]) == 1 else f"{sender} is at {station}"
