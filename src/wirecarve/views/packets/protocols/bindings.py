"""When each protocol applies. A protocol's module is imported when its traffic, or one of its fields, first appears."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module

from wirecarve.model.errors import WirecarveError
from wirecarve.views.packets.protocols.guard import quietly
from wirecarve.views.packets.protocols.record import ScapyProtocol


@dataclass(frozen=True)
class Binding:
    """`record` is `module:NAME` in this folder, or `scapy.module:Class` for a layer that keeps Scapy's names."""

    name: str
    record: str
    udp: Sequence[int] = ()
    tcp: Sequence[int] = ()
    ip: Sequence[int] = ()
    ethertype: Sequence[int] = ()
    ppp: Sequence[int] = ()
    llc: Sequence[int] = ()
    opening: bytes = b""  # A pattern for the first bytes of a TCP segment, on any port.
    http: Sequence[str] = ()  # Authentication schemes, in lower case, whose token it is.
    carries: Sequence[str] = ()  # The protocols that may be in it, and other prefixes of fields that it has.

    @property
    def keeps_scapy_names(self) -> bool:
        return self.record.startswith("scapy.")


_TLS_PORTS = (443, 465, 563, 636, 853, 989, 990, 992, 993, 994, 995, 3269, 5061, 5986, 8443)

_TLS_OPENING = rb"[\x14-\x17]\x03[\x00-\x03][\x00-\x48]|[\x80-\x83].\x01\x03[\x00-\x03]\x00.\x00.\x00[\x10-\x20]"
_HTTP2_OPENING = rb"PRI \* HTTP/2|\x00\x00.\x04\x00{5}|HTTP/1\.1 101 "

# As Scapy binds them, which a test checks.
_UNDER_SCAPY_NAMES = (
    Binding("stp", "scapy.layers.l2:STP", llc=[0x42]),
    Binding("eapol", "scapy.layers.eap:EAPOL", ethertype=[0x888E], carries=["eap"]),
    Binding("lltd", "scapy.layers.lltd:LLTD", ethertype=[0x88D9]),
    Binding("pppoed", "scapy.layers.ppp:PPPoED", ethertype=[0x8863]),
    Binding("sixlowpan", "scapy.layers.sixlowpan:SixLoWPAN", ethertype=[0xA0ED]),
    Binding("lcp", "scapy.layers.ppp:PPP_LCP", ppp=[0xC021]),
    Binding("pap", "scapy.layers.ppp:PPP_PAP", ppp=[0xC023]),
    Binding("chap", "scapy.layers.ppp:PPP_CHAP", ppp=[0xC223]),
    Binding("eap", "scapy.layers.eap:EAP", ppp=[0xC227]),
    Binding("ipcp", "scapy.layers.ppp:PPP_IPCP", ppp=[0x8021], ethertype=[0x8021]),
    Binding("ecp", "scapy.layers.ppp:PPP_ECP", ppp=[0x8053], ethertype=[0x8053]),
    Binding("esp", "scapy.layers.ipsec:ESP", ip=[50], udp=[4500], carries=["isakmp"]),
    Binding("sctp", "scapy.layers.sctp:SCTP", ip=[132]),
    Binding("vrrp", "scapy.layers.vrrp:VRRP", ip=[112]),
    Binding("hsrp", "scapy.layers.hsrp:HSRP", udp=[1985, 2029]),
    Binding("isakmp", "scapy.layers.isakmp:ISAKMP", udp=[500]),
    Binding("l2tp", "scapy.layers.l2tp:L2TP", udp=[1701], carries=["lcp", "pap", "chap", "eap", "ipcp"]),
    Binding("mgcp", "scapy.layers.mgcp:MGCP", udp=[2727]),
    Binding("mobileip", "scapy.layers.mobileip:MobileIP", udp=[434]),
    Binding("netflow", "scapy.layers.netflow:NetflowHeader", udp=[2055, 2056, 6343, 9995, 9996]),
    Binding("radius", "scapy.layers.radius:Radius", udp=[1812, 1813, 3799], carries=["eap"]),
    Binding("rip", "scapy.layers.rip:RIP", udp=[520]),
    Binding("snmp", "scapy.layers.snmp:SNMP", udp=[161, 162]),
    Binding("tftp", "scapy.layers.tftp:TFTP", udp=[69]),
    Binding("zep", "scapy.layers.zigbee:ZEP2", udp=[17754]),
    Binding("pptp", "scapy.layers.pptp:PPTP", tcp=[1723]),
    Binding("skinny", "scapy.layers.skinny:Skinny", tcp=[2000]),
)

_RPC_OPENING = rb"\x05[\x00\x01][\x00\x02\x03\x0b-\x14].[\x00\x10]\x00\x00\x00"
_TOKENS = ("gss-api", "ntlmssp", "kerberos")

_OF_WINDOWS = (
    Binding("nbss", "windows.netbios:NBSS", tcp=[139, 445], carries=["smb", "smb2", "dcerpc"]),
    Binding("nbdgm", "windows.netbios:NBDGM", udp=[138], carries=["smb", "browser", "smb_netlogon"]),
    Binding("browser", "windows.mailslots:BROWSER"),
    Binding("smb_netlogon", "windows.mailslots:NETLOGON", carries=["mscldap"]),
    Binding("smb", "windows.smb:SMB", carries=_TOKENS),
    Binding("smb2", "windows.smb2:SMB2", carries=["smb", *_TOKENS]),
    Binding("ntlmssp", "windows.ntlmssp:NTLMSSP", http=["ntlm"]),
    Binding("gss-api", "windows.gssapi:GSSAPI", http=["negotiate", "kerberos"], carries=["spnego", *_TOKENS]),
    Binding("spnego", "windows.gssapi:SPNEGO", carries=_TOKENS),
    Binding("kerberos", "windows.kerberos:KERBEROS", udp=[88], tcp=[88]),
    Binding("kpasswd", "windows.kerberos:KPASSWD", udp=[464], tcp=[464], carries=["kerberos"]),
    Binding("ldap", "windows.ldap:LDAP", tcp=[389, 3268], carries=["smb_netlogon", *_TOKENS]),
    Binding("cldap", "windows.ldap:CLDAP", udp=[389], carries=["ldap"]),
    Binding("tds", "windows.tds:TDS", tcp=[1433], carries=["tls", *_TOKENS]),
    Binding("dcerpc", "windows.dcerpc:DCERPC", udp=[135], tcp=[135], opening=_RPC_OPENING, carries=_TOKENS),
)

_ALL = (
    *_UNDER_SCAPY_NAMES,
    *_OF_WINDOWS,
    Binding("dns", "dns:DNS", udp=[53], tcp=[53]),
    Binding("mdns", "dns:MDNS", udp=[5353], tcp=[5353], carries=["dns"]),
    Binding("llmnr", "dns:LLMNR", udp=[5355], tcp=[5355], carries=["dns"]),
    Binding("nbns", "nbns:NBNS", udp=[137]),
    Binding("ssdp", "ssdp:SSDP", udp=[1900], carries=["http"]),
    Binding("dhcp", "dhcp:DHCP", udp=[67, 68, 4011]),
    Binding("dhcpv6", "dhcpv6:DHCPV6", udp=[546, 547]),
    Binding("ntp", "ntp:NTP", udp=[123]),
    Binding("icmp", "icmp:ICMP", ip=[1]),
    Binding("icmpv6", "icmp:ICMPV6", ip=[58]),
    Binding("igmp", "igmp:IGMP", ip=[2]),
    Binding("tls", "tls:TLS", tcp=_TLS_PORTS, opening=_TLS_OPENING, carries=["x509af", "x509ce", "x509sat"]),
    Binding("quic", "quic:QUIC"),
    Binding("http2", "http2:HTTP2", opening=_HTTP2_OPENING),
)
BINDINGS = {binding.name: binding for binding in _ALL}
_OPENINGS = [(re.compile(it.opening, re.DOTALL), it.name) for it in _ALL if it.opening]
_FOUND_BY_CONTENT = ("http", "data")  # `-d` takes these, and then only unbinds the port.
_RULE = re.compile(r"(tcp|udp)\.port ?==? ?(\d{1,5})(?:([-:])(\d{1,5}))?, ?(\S+)")


@cache
def load(name: str) -> ScapyProtocol:
    binding = BINDINGS[name]
    module, _, attribute = binding.record.partition(":")
    with quietly():
        if binding.keeps_scapy_names:
            record: ScapyProtocol = import_module(f"{__package__}.others").record_of(name, module, attribute)
        else:
            record = getattr(import_module(f"{__package__}.{module}"), attribute)
    return record


@cache
def homes_in(name: str) -> tuple[str, ...]:
    """The prefixes of all fields that a message of this protocol can have, its own first."""
    homes = [name]
    for home in homes:
        if home in BINDINGS:
            homes += [inner for inner in BINDINGS[home].carries if inner not in homes]
    return tuple(homes)


@cache
def all_homes() -> frozenset[str]:
    return frozenset(home for name in BINDINGS for home in homes_in(name))


@cache
def homes_over(carrier: str) -> frozenset[str]:
    """Those of all protocols that are bound to "udp", "tcp" or "http"."""
    bound = (it for it in _ALL if getattr(it, carrier) or (carrier == "tcp" and it.opening))
    return frozenset(home for binding in bound for home in homes_in(binding.name))


@cache
def homes_followed() -> frozenset[str]:
    """Those of the protocols whose messages are found by following a connection."""
    return homes_over("tcp") | {"quic"}


@cache
def bound_to(carrier: str) -> Mapping[int | str, str]:
    """Protocols by their key in a carrier, which is the name of one of `Binding`'s sequences."""
    return {key: binding.name for binding in _ALL for key in getattr(binding, carrier)}


class Ports:
    """Which protocol a datagram or a connection has. `rules` are those of `-d`, such as `tcp.port==8053,dns`."""

    def __init__(self, rules: Iterable[str] = ()) -> None:
        self._chosen: dict[str, dict[int, str]] = {"udp": {}, "tcp": {}}
        for rule in rules:
            transport, ports, name = _parsed(rule)
            self._chosen[transport] |= dict.fromkeys(ports, name)

    def protocols(self, transport: str, ports: Sequence[int]) -> list[str]:
        """The likeliest first: what the user chose, and else that of the lower port."""
        for table in (self._chosen[transport], bound_to(transport)):
            if table and (names := [table[port] for port in sorted(ports) if port in table]):
                return [name for name in names if name in BINDINGS]
        return []

    def table(self, transport: str) -> dict[int, str]:
        return {int(port): name for port, name in bound_to(transport).items()} | self._chosen[transport]


USUAL_PORTS = Ports()


def opened_by(start: bytes) -> Iterator[str]:
    return (name for pattern, name in _OPENINGS if pattern.match(start))


def _parsed(rule: str) -> tuple[str, range, str]:
    match = _RULE.fullmatch(rule.strip())
    if not match:
        raise WirecarveError(f"-d {rule}: write it as tcp.port==8053,dns or udp.port==5000-5010,ntp")
    transport, first, mark, second, name = match.groups()
    last = int(first) + int(second) - 1 if mark == ":" else int(second or first)
    if not int(first) <= last <= 0xFFFF:
        raise WirecarveError(f"-d {rule}: ports go from 0 to 65535, the lower first")
    known = [it.name for it in _ALL if getattr(it, transport) or (transport == "tcp" and it.opening)]
    name = {"ssl": "tls", "bootp": "dhcp"}.get(name, name)
    if name not in (*known, *_FOUND_BY_CONTENT):
        choices = ", ".join(sorted([*known, *_FOUND_BY_CONTENT]))
        raise WirecarveError(f"-d {rule}: over {transport.upper()} the protocols are {choices}")
    return transport, range(int(first), last + 1), name
