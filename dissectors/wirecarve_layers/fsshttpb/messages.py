"""The Scapy layers for whole messages."""

from __future__ import annotations

from typing import Any
from uuid import UUID

from scapy.fields import LEIntField, LEShortField, UUIDField, XLELongField
from scapy.packet import Packet

from wirecarve_layers.fsshttpb import names
from wirecarve_layers.fsshttpb.names import Type
from wirecarve_layers.fsshttpb.objects import LAYERS, ObjectsField, Uncached
from wirecarve_layers.fsshttpb.primitives import NO_GUID
from wirecarve_layers.fsshttpb.reader import read_message
from wirecarve_layers.fsshttpd.layers import inside, place_nodes


def _message_fields(signature: bytes, body: Type) -> list[Any]:
    return [
        LEShortField("version", 12),
        LEShortField("minimum_version", 11),
        XLELongField("signature", int.from_bytes(signature, "little")),
        ObjectsField([LAYERS[body]()], only_one=True),
    ]


def _guid_field(name: str, default: bytes = NO_GUID) -> UUIDField:
    value: Any = UUID(bytes_le=default)
    return UUIDField(name, value, uuid_fmt=UUIDField.FORMAT_LE)


def _errors(parent: Packet) -> str:
    codes = inside(inside([parent], Type.ERROR), *names.ERROR_NAMES)
    words = [names.ERROR_NAMES[code.type].get(code.code, f"error {code.code or 0:#x}") for code in codes]
    return f" ({', '.join(words)})" if words else ""


class _Message(Uncached):
    def init_fields(self, for_dissect_only: bool = False) -> None:
        super().init_fields(for_dissect_only)
        if not for_dissect_only:  # Scapy would share the default body between all messages.
            self.fields["objects"] = [body.copy() for body in self.default_fields["objects"]]

    def _bodies(self) -> list[Packet]:
        return inside([self], Type.REQUEST_BODY, Type.RESPONSE_BODY, Type.PACKAGING)

    def _elements(self) -> list[Packet]:
        return inside(inside(self._bodies(), Type.DATA_ELEMENT_PACKAGE), Type.DATA_ELEMENT)

    def post_dissect(self, s: bytes) -> bytes:
        place_nodes(self._elements())
        return s

    @classmethod
    def summary_of(cls, data: bytes) -> str:
        """What `mysummary` would say, without a layer for each object of the data elements."""
        tree = read_message(data)
        if tree and not tree.damage and (package := tree.root.find(Type.DATA_ELEMENT_PACKAGE)):
            return cls(data[: package.offset] + data[package.end :])._summary(len(tree.elements))
        return cls(data).mysummary()

    def mysummary(self) -> str:
        return self._summary(len(self._elements()))

    def _summary(self, count: int) -> str:
        parts = [
            names.REQUEST_TYPES.get(part.request_type, f"type {part.request_type}") + _errors(part)
            for part in inside(self._bodies(), Type.SUB_REQUEST, Type.SUB_RESPONSE)
        ]
        if count:
            parts.append(f"{count} data element{'s' * (count != 1)}")
        title = str(self.name) + "".join(map(_errors, self._bodies()))
        return f"{title}: {', '.join(parts)}" if parts else title


class FSSHTTPBRequest(_Message):
    """[MS-FSSHTTPB] 2.2.2"""

    name = "FSSHTTPB request"
    fields_desc = _message_fields(names.REQUEST_SIGNATURE, Type.REQUEST_BODY)


class FSSHTTPBResponse(_Message):
    """[MS-FSSHTTPB] 2.2.3"""

    name = "FSSHTTPB response"
    fields_desc = _message_fields(names.RESPONSE_SIGNATURE, Type.RESPONSE_BODY)


class FSSHTTPBOneNoteFile(_Message):
    """[MS-ONESTORE] 2.8.1: a OneNote file as a server stores it, which is a data element package and then zeros."""

    name = "FSSHTTPB OneNote file"
    fields_desc = [
        _guid_field("file_type"),
        _guid_field("file"),
        _guid_field("legacy_file_version"),
        _guid_field("file_format", names.ONENOTE_FORMAT),
        LEIntField("reserved", 0),
        ObjectsField([LAYERS[Type.PACKAGING]()], only_one=True),
    ]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return (s, b"") if s.strip(b"\0") else (b"", s)


# By what `reader.message_kind` returns.
MESSAGE_LAYERS: dict[str, type[_Message]] = {
    "request": FSSHTTPBRequest,
    "response": FSSHTTPBResponse,
    "package": FSSHTTPBOneNoteFile,
}
