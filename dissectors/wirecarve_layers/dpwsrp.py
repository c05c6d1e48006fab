"""[MS-DPWSRP] Shell Publishing: the signed list of what a HomeGroup user shares."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element

from scapy.fields import FieldLenField, PacketLenField, PacketListField, StrField, XStrField, XStrLenField
from scapy.packet import Packet

from wirecarve_layers._summary import plain
from wirecarve_layers.xmltree import ELEMENTS, NESTING, XmlError, parse_tree

__all__ = ["ShareItem", "ShareList", "ShareOwner", "ShellPublishing", "SignedShareList"]

PIECE_LENGTH = 8190  # Characters that Windows puts in each Resource element; [MS-PBSD] 2.3.
NOT_BASE64 = re.compile(rb"[^A-Za-z0-9+/]+")
_ESCAPES = {ord(char): f"&{name};" for char, name in zip('&<>"', ("amp", "lt", "gt", "quot"), strict=True)}
_ESCAPES |= {code: f"&#{code};" for code in b"\t\n\r"}


def encode_base64(data: bytes) -> bytes:
    """[MS-DPWSRP] 2.1.4.2: low bits first, which is ordinary base64 with both sides read backwards."""
    return base64.b64encode(bytes(-len(data) % 3) + data[::-1])[::-1][: -(-len(data) * 4 // 3)]


def decode_base64(text: bytes) -> bytes:
    """A character outside the alphabet reads as zero bits, so that what follows keeps its place."""
    text = NOT_BASE64.sub(lambda run: b"A" * len(run[0]), text)
    return base64.b64decode(b"A" * (-len(text) % 4) + text[::-1])[::-1][: len(text) * 3 // 4]


def _escaped(value: Any) -> str:
    return bytes(value).decode(errors="replace").translate(_ESCAPES)


def _text(element: Element, name: str) -> bytes:
    return (element.findtext(name) or "").encode()


class _XmlLayer(Packet):
    """One element. It builds in the layout that Windows writes."""

    problem: str  # Why the XML could not be read to its end, or "".
    __slots__ = ["problem"]

    def __init__(self, *args: Any, **fields: Any) -> None:
        self.problem = ""
        super().__init__(*args, **fields)

    @classmethod
    def fields_of(cls, element: Element) -> dict[str, Any]:
        raise NotImplementedError

    def lines(self) -> list[str]:
        raise NotImplementedError

    def read(self, text: bytes, nesting: int = NESTING, elements: int = ELEMENTS) -> None:
        try:
            root: Element | None = parse_tree(text, None, nesting, elements)
        except XmlError as error:
            root, self.problem = error.partial, str(error)
        if root is not None:
            for name, value in self.fields_of(root).items():
                self.setfieldval(name, value)

    def do_dissect(self, s: bytes) -> bytes:
        self.read(s)
        self.explicit = 1
        return b""

    def self_build(self) -> bytes:
        return "\r\n".join(self.lines()).encode()


def _indented(layers: Iterable[_XmlLayer], depth: int) -> list[str]:
    return ["  " * depth + line for layer in layers for line in layer.lines()]


class ShareItem(_XmlLayer):
    """[MS-DPWSRP] 2.1.2.5, `i`. Windows leaves out the display name, which the schema requires."""

    name = "Shared item"
    fields_desc = [StrField("path", b""), StrField("display_name", b""), XStrField("shell_link", b"")]

    @classmethod
    def fields_of(cls, element: Element) -> dict[str, Any]:
        link = b"".join(_text(element, "sl").split()).strip(b"{}")  # The schema has braces; Windows writes none.
        return {"path": _text(element, "p"), "display_name": _text(element, "dn"), "shell_link": decode_base64(link)}

    def lines(self) -> list[str]:
        children = {"p": self.path, "dn": bytes(self.display_name), "sl": encode_base64(bytes(self.shell_link))}
        written = [f"  <{tag}>{_escaped(value)}</{tag}>" for tag, value in children.items() if tag == "p" or value]
        return ["<i>", *written, "</i>"]

    def mysummary(self) -> str:
        return f"Shared item {plain(bytes(self.path))}"


class ShareOwner(_XmlLayer):
    """[MS-DPWSRP] 2.1.2.2, `usersFilesDescription`: one user and that user's items."""

    name = "Share owner"
    fields_desc = [
        StrField("user_name", b""),
        StrField("alias", b""),
        StrField("sid", b""),
        PacketListField("shares", [], ShareItem),
    ]

    @classmethod
    def fields_of(cls, element: Element) -> dict[str, Any]:
        owner = next((child.attrib for child in element.findall("o")), {})
        names = {"user_name": "un", "alias": "a", "sid": "s"}
        shares = [ShareItem(**ShareItem.fields_of(item)) for item in element.findall("il/i")]
        return {field: owner.get(attribute, "").encode() for field, attribute in names.items()} | {"shares": shares}

    def lines(self) -> list[str]:
        owner = f'  <o un="{_escaped(self.user_name)}" a="{_escaped(self.alias)}" s="{_escaped(self.sid)}" />'
        return [
            "<usersFilesDescription>",
            owner,
            "  <il>",
            *_indented(self.shares, 2),
            "  </il>",
            "</usersFilesDescription>",
        ]

    def mysummary(self) -> str:
        return f"{plain(bytes(self.user_name))} shares {len(self.shares)} items"


class ShareList(_XmlLayer):
    """[MS-DPWSRP] 2.1.2.1, `pi`.

    `verbatim` holds XML that is damaged or is laid out in another way than Windows's, since the signature is over
    those very bytes. It is what gets built, for as long as `owners` still says the same.
    """

    name = "Share list"
    fields_desc = [PacketListField("owners", [], ShareOwner), StrField("verbatim", b"")]

    @classmethod
    def fields_of(cls, element: Element) -> dict[str, Any]:
        return {
            "owners": [ShareOwner(**ShareOwner.fields_of(child)) for child in element.findall("usersFilesDescription")]
        }

    def lines(self) -> list[str]:
        return ['<?xml version="1.0" encoding="UTF-8"?>', "<pi>", *_indented(self.owners, 1), "</pi>"]

    def do_dissect(self, s: bytes) -> bytes:
        super().do_dissect(s)
        if super().self_build() != s:
            self.verbatim = s
        return b""

    def self_build(self) -> bytes:
        verbatim = bytes(self.verbatim)
        if verbatim and ShareList(verbatim).lines() == self.lines():
            return verbatim
        return super().self_build()

    def mysummary(self) -> str:
        return "; ".join(owner.mysummary() for owner in self.owners) or "Share list"


class _Length(FieldLenField):
    """None when the data ends first, so that a cut resource still dissects."""

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, Any]:
        return super().getfield(pkt, s) if len(s) >= self.sz else (b"", None)


class SignedShareList(Packet):
    """[MS-DPWSRP] 2.1.4.1. The prose omits both lengths; the example in 3.3 and real traffic have them."""

    name = "Signed share list"
    fields_desc = [
        _Length("xml_length", None, fmt="<I", length_of="share_list"),
        PacketLenField("share_list", ShareList(), ShareList, length_from=lambda layer: layer.xml_length or 0),
        _Length("signature_length", None, fmt="<I", length_of="signature"),
        XStrLenField("signature", b"", length_from=lambda layer: layer.signature_length or 0),
    ]

    def mysummary(self) -> str:
        return str(self.share_list.mysummary()) if self.share_list else self.name


class ShellPublishing(Packet):
    """The text of a `pub:ShellPublishing` resource: a signed share list in the protocol's own base64."""

    name = "Shell Publishing"
    fields_desc = [PacketLenField("resource", SignedShareList(), SignedShareList, length_from=lambda _: 1 << 62)]

    @classmethod
    def from_pieces(cls, pieces: Iterable[str]) -> ShellPublishing:
        """Dissect the texts of `Resource`, `Resource1` and so on. A cut between two can fall inside a byte."""
        return cls("".join(pieces).encode(errors="replace"))

    def pieces(self, length: int = PIECE_LENGTH) -> dict[str, str]:
        """The names and texts of the elements that carry it."""
        text = bytes(self).decode("latin-1")
        starts = range(0, len(text), length)
        return {f"Resource{number or ''}": text[start : start + length] for number, start in enumerate(starts)}

    def pre_dissect(self, s: bytes) -> bytes:
        return decode_base64(b"".join(s.split()))

    def do_build(self) -> bytes:
        return encode_base64(super().do_build())

    def mysummary(self) -> str:
        return f"Shell Publishing: {self.resource.summary()}"
