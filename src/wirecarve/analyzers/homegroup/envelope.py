"""The SOAP that carries share lists: WS-Discovery messages, and the metadata of [MS-PBSD]."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from wirecarve.content.xml import XmlError, parse_xml
from wirecarve.model.exchanges import Body
from wirecarve.model.options import Limits

_NAMESPACES = {
    "wsa": "http://schemas.xmlsoap.org/ws/2004/08/addressing",
    "wsd": "http://schemas.xmlsoap.org/ws/2005/04/discovery",
    "wsx": "http://schemas.xmlsoap.org/ws/2004/09/mex",
    "wsdp": "http://schemas.xmlsoap.org/ws/2006/02/devprof",
    "pub": "http://schemas.microsoft.com/windows/pub/2005/07",
}
_TARGETS = ("wsd:Hello", "wsd:Bye", "wsd:ProbeMatches/wsd:ProbeMatch", "wsd:ResolveMatches/wsd:ResolveMatch")
_DESCRIPTION = {
    "friendly_name": "wsdp:ThisDevice/wsdp:FriendlyName",
    "firmware": "wsdp:ThisDevice/wsdp:FirmwareVersion",
    "serial_number": "wsdp:ThisDevice/wsdp:SerialNumber",
    "manufacturer": "wsdp:ThisModel/wsdp:Manufacturer",
    "model": "wsdp:ThisModel/wsdp:ModelName",
}
_RESOURCE = re.compile(re.escape(f"{{{_NAMESPACES['pub']}}}") + r"Resource(\d{0,9})")
# [MS-PBSD] 2.2 has a backslash; Windows writes a slash.
_COMPUTER = re.compile(r"([^/\\]*)(?:[/\\](?:(Workgroup|Domain):(.*))?)?", re.IGNORECASE | re.DOTALL)
UNKNOWN = b"?"  # Stands for each byte that the capture lacks. It is legal in XML text and not in base64.
_LONGEST_HOLE = 1 << 16


@dataclass
class Target:
    """A device as a discovery message names it."""

    endpoint: str
    types: list[str]
    urls: list[str]


@dataclass
class Resource:
    service: str
    pieces: dict[int, str]  # By the number in the element's name.


@dataclass
class Metadata:
    endpoint: str
    facts: dict[str, str]
    types: list[str]
    resources: list[Resource]


@dataclass
class Envelope:
    action: str = ""  # The last part of wsa:Action.
    to: str = ""
    targets: list[Target] = field(default_factory=list)
    metadata: Metadata | None = None
    problem: str = ""

    def summary(self) -> str:
        if self.metadata:
            return f"Device metadata {self.metadata.facts.get('name', self.metadata.endpoint)}".strip()
        return " ".join(["WS-Discovery", self.action, *(target.endpoint for target in self.targets[:3])])


def read_envelope(body: Body, limits: Limits) -> Envelope:
    """As much as can be read."""
    if body.size > limits.message_size:
        return Envelope(problem=f"it is larger than {limits.describe('message_size')}")
    problem = "" if body.whole else "the capture lacks some of its bytes"
    prefixes: dict[str, set[str]] = {}
    try:
        root: Element | None = parse_xml(_with_holes_marked(body), limits, prefixes)
    except XmlError as error:
        root, problem = error.partial, problem or f"its XML is not sound ({error})"
    if root is None:
        return Envelope(problem=problem)
    targets = [
        Target(_endpoint(element), _types(element, "wsd:Types", prefixes), _text(element, "wsd:XAddrs").split())
        for path in _TARGETS
        for element in root.findall(f"*/{path}", _NAMESPACES)
    ]
    metadata = root.find("*/wsx:Metadata", _NAMESPACES)
    return Envelope(
        _text(root, "*/wsa:Action").rpartition("/")[2],
        _text(root, "*/wsa:To"),
        [target for target in targets if target.endpoint],
        None if metadata is None else _metadata(metadata, prefixes),
        problem,
    )


def _with_holes_marked(body: Body) -> bytes:
    """The text, up to where so much is missing that nothing after it could be placed."""
    text = bytearray()
    room = _LONGEST_HOLE
    for offset, piece in body.pieces():
        room -= offset - len(text)
        if room < 0:
            break
        text += UNKNOWN * (offset - len(text)) + piece
    return bytes(text)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path, namespaces=_NAMESPACES) or "").strip()


def _endpoint(element: Element) -> str:
    return _text(element, "wsa:EndpointReference/wsa:Address")


def _types(element: Element, path: str, prefixes: dict[str, set[str]]) -> list[str]:
    """The qualified names in a list, with the usual prefix for a namespace that we know, whatever the sender chose."""
    names = []
    for name in _text(element, path).split():
        prefix, _, local = name.rpartition(":")
        usual = next((usual for usual, uri in _NAMESPACES.items() if uri in prefixes.get(prefix, ())), None)
        names.append(f"{usual}:{local}" if usual else name)
    return names


def _metadata(element: Element, prefixes: dict[str, set[str]]) -> Metadata:
    facts = {key: _text(element, f"*/{path}") for key, path in _DESCRIPTION.items()}
    metadata = Metadata("", facts, [], [])
    for host in element.findall("*/wsdp:Relationship/wsdp:Host", _NAMESPACES)[:1]:
        metadata.endpoint, metadata.types = _endpoint(host), _types(host, "wsdp:Types", prefixes)
        if computer := _COMPUTER.match(_text(host, "pub:Computer")):
            facts["name"] = computer[1]
            if computer[2]:
                facts[computer[2].lower()] = computer[3]
    for hosted in element.findall("*/wsdp:Relationship/wsdp:Hosted", _NAMESPACES):
        types = _types(hosted, "wsdp:Types", prefixes)
        metadata.types += types
        if "pub:ShellPublishing" in types:
            numbered = ((_RESOURCE.fullmatch(child.tag), child.text or "") for child in hosted)
            pieces = {int(match[1] or 0): text for match, text in numbered if match}
            metadata.resources.append(Resource(_text(hosted, "wsdp:ServiceId"), pieces))
    metadata.facts = {key: value for key, value in facts.items() if value}
    return metadata
