"""TLS records, handshakes and alerts. The list needs no Scapy: decryption has a reader of hellos."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from wirecarve.transport.tls import handshake
from wirecarve.transport.tls.handshake import CLIENT_HELLO, SERVER_HELLO, TLS_1_3, Hello, parse_hello
from wirecarve.transport.tls.records import ALERT, APPLICATION_DATA, CHANGE_CIPHER_SPEC, HANDSHAKE, HEADER_SIZE
from wirecarve.views.packets.fields import DECLARED, Field, Kind, declare
from wirecarve.views.packets.headers.layout import at, nodes, number, protocol
from wirecarve.views.packets.protocols.pdu import Pdu
from wirecarve.views.packets.protocols.record import Framing, Piece, ScapyProtocol
from wirecarve.views.packets.protocols.tls_names import ALERTS, HEADINGS, MESSAGES, NAMES, VERSIONS
from wirecarve.views.packets.tree import DataSource, Node, Span
from wirecarve_layers.quick import Layout

_RECORD = re.compile(rb"[\x14-\x18](?:\x03[\x00-\x04]|\x01\x01)[\x00-\x48].", re.DOTALL)
_OLD_HELLO = re.compile(rb"[\x80-\x83].\x01(?:\x03[\x00-\x03]|\x00\x02)", re.DOTALL)  # RFC 5246, E.2
_OLD_HEADER_SIZE = 2
_MESSAGE_HEADER_SIZE = 4
_ALERT_SIZE = 2
_CONTENTS = {
    CHANGE_CIPHER_SPEC: "Change Cipher Spec",
    ALERT: "Alert",
    HANDSHAKE: "Handshake",
    APPLICATION_DATA: "Application Data",
    24: "Heartbeat",
}
_COLUMNS = {0x0002: "SSLv2", 0x0300: "SSLv3", 0x0301: "TLSv1", 0x0302: "TLSv1.1", 0x0303: "TLSv1.2", TLS_1_3: "TLSv1.3"}

_CONTENT_TYPE = number("tls.record.content_type", "Content Type", at(0, 1), _CONTENTS)
_OPAQUE_TYPE = number("tls.record.opaque_type", "Opaque Type", at(0, 1), _CONTENTS)
_VERSION = number("tls.record.version", "Version", at(1, 2), VERSIONS, 4)
_LENGTH = number("tls.record.length", "Length", at(3, 2))
_read_length = Layout([_LENGTH.place]).reader(_LENGTH.place.name)
_RECORD_LINE = declare("tls.record", "Record Layer", Kind.LABEL)
_CIPHERTEXT = declare("tls.app_data", "Encrypted Application Data", Kind.BYTES)
_CHANGE = declare("tls.change_cipher_spec", "Change Cipher Spec Message", Kind.LABEL)


class _Content(NamedTuple):
    """A record's context. `messages` are the handshake messages that end in it, each a type and a body."""

    kind: int
    version: int  # That which was agreed, or else the record's.
    encrypted: bool = False
    messages: tuple[tuple[int, bytes], ...] = ()
    in_record: bool = True  # QUIC has no records.


_BEGUN = _Content(APPLICATION_DATA, 0, encrypted=True, in_record=False)  # The mere start of a record.


class _Records(Framing):
    head = HEADER_SIZE

    def __init__(self, protocol: str, *, stream: bool) -> None:
        super().__init__(protocol, stream=stream)
        self._version = 0
        self._encrypting = [False, False]
        self._messages = [handshake.Messages(), handshake.Messages()]
        self._in_message = [False, False]
        self._begun = False

    def size(self, side: int, head: bytes) -> int | None:
        if len(head) < HEADER_SIZE:
            return None if head[0] in _CONTENTS else 0
        if _RECORD.match(head):
            length: int = _read_length(head)[0]
            return HEADER_SIZE + length
        return _OLD_HEADER_SIZE + _old_length(head) if not self._begun and _OLD_HELLO.match(head) else 0

    def pieces(self, side: int, data: bytes) -> Iterable[Piece]:
        self._begun = True
        kind = data[0]
        if kind not in _CONTENTS:
            return [Piece(self.protocol, context=_Content(0, 0x0002))]
        fragment = data[HEADER_SIZE:]
        encrypted = self._is_encrypted(side, kind, fragment)
        if kind == CHANGE_CIPHER_SPEC and self._version != TLS_1_3:  # There it is a decoy.
            self._encrypting[side] = True
        messages = self._cut(side, fragment) if kind == HANDSHAKE and not encrypted else ()
        version = self._version or _VERSION.place.read(data, 0)
        return [Piece(self.protocol, context=_Content(kind, version, encrypted, messages))]

    def begun(self) -> Iterable[Piece]:
        """It matches `tls` in Wireshark, and has no fields."""
        return [Piece(self.protocol, context=_BEGUN)]

    def decrypted(self, side: int, kind: int, data: bytes) -> list[Piece]:
        """The plaintext of a record. It goes to another object than the records do, which is told nothing else."""
        messages = tuple(self._messages[side].feed(data)) if kind == HANDSHAKE else ()
        return [Piece(self.protocol, context=_Content(kind, 0, False, messages))]

    def lost(self, side: int) -> None:
        self._messages[side] = handshake.Messages()
        self._in_message[side] = False

    def _is_encrypted(self, side: int, kind: int, fragment: bytes) -> bool:
        """Where ChangeCipherSpec was not captured, it shows only in bytes that make no sense."""
        if kind == APPLICATION_DATA or self._encrypting[side]:
            return kind != CHANGE_CIPHER_SPEC
        if kind == ALERT:
            return len(fragment) != _ALERT_SIZE
        if kind != HANDSHAKE or self._in_message[side] or len(fragment) < 16:
            return False
        is_counter = not any(fragment[:5])  # The explicit nonce of GCM.
        return is_counter or fragment[0] not in MESSAGES or fragment[1] > 1

    def _cut(self, side: int, fragment: bytes) -> tuple[tuple[int, bytes], ...]:
        messages = tuple(self._messages[side].feed(fragment))
        self._in_message[side] = not (messages and fragment.endswith(_whole(*messages[-1])[-len(fragment) :]))
        for kind, body in messages:
            if kind == SERVER_HELLO and (hello := parse_hello(kind, body)):
                is_draft = hello.version >> 8 in (0x7F, 0xFB)
                self._version = TLS_1_3 if is_draft else hello.version
                if self._version == TLS_1_3:
                    self._encrypting = [False, False]
        return messages


def _old_length(data: bytes) -> int:
    return int.from_bytes(data[:_OLD_HEADER_SIZE], "big") & 0x7FFF


def _whole(kind: int, body: bytes) -> bytes:
    return bytes([kind]) + len(body).to_bytes(_MESSAGE_HEADER_SIZE - 1, "big") + body


def without_record(messages: Sequence[tuple[int, bytes]]) -> Piece:
    """Handshake messages as QUIC carries them."""
    content = _Content(HANDSHAKE, TLS_1_3, messages=tuple(messages), in_record=False)
    return Piece("tls", context=content, data=b"".join(_whole(*message) for message in messages))


def _readable(pdu: Pdu) -> tuple[_Content, Span]:
    """What a record holds and where, decrypted if it was."""
    if pdu.opened:
        return pdu.opened.context._replace(version=pdu.context.version), pdu.opened.span
    return pdu.context, pdu.span.part(HEADER_SIZE if pdu.context.in_record else 0)


def _hellos(messages: Sequence[tuple[int, bytes]], wanted: int) -> list[Hello]:
    return [hello for kind, body in messages if kind == wanted and (hello := parse_hello(kind, body))]


def _server_name(hello: Hello) -> str:
    """In the letter case that was sent."""
    sent = hello.extensions.get(0, b"")[5:][: len(hello.server_name)]
    return sent.decode(errors="backslashreplace")


def _server_names(messages: Sequence[tuple[int, bytes]]) -> list[str]:
    return list(filter(None, map(_server_name, _hellos(messages, CLIENT_HELLO))))


def handshake_info(messages: tuple[tuple[int, bytes], ...]) -> str:
    titles = ", ".join(_title(kind, body) for kind, body in messages) or "Handshake Message (fragment)"
    return titles + "".join(f" (SNI={name})" for name in _server_names(messages))


def _info(pdu: Pdu) -> str:
    content, span = _readable(pdu)
    if not content.kind:
        return "Client Hello"
    if content.kind == HANDSHAKE and not content.encrypted:
        return handshake_info(content.messages)
    if content.kind == ALERT and not content.encrypted:
        level, description = span.data[:_ALERT_SIZE]
        level_name = "Warning" if level == 1 else "Fatal"
        return f"Alert (Level: {level_name}, Description: {ALERTS.get(description, description)})"
    if content.encrypted and content.kind != APPLICATION_DATA:
        return "Encrypted Handshake Message" if content.kind == HANDSHAKE else f"Encrypted {_CONTENTS[content.kind]}"
    return _CONTENTS.get(content.kind, "Unknown content")


def _title(kind: int, body: bytes) -> str:
    if kind == SERVER_HELLO and body.startswith(handshake.RETRY_RANDOM, 2):
        return "Hello Retry Request"
    return MESSAGES.get(kind, f"Unknown ({kind})")


def _packets(pdu: Pdu) -> Iterator[tuple[Any, Span]]:
    """Each message in a record, with where it lies."""
    from scapy.layers.tls import record
    from scapy.layers.tls.handshake_sslv2 import SSLv2ClientHello

    from wirecarve.views.packets.protocols import tls_layers

    content, span = _readable(pdu)
    if not content.kind:
        span = pdu.span.part(_OLD_HEADER_SIZE)
        yield pdu.read(SSLv2ClientHello, span.data, _internal=1), span
    elif content.encrypted or content.kind not in (HANDSHAKE, ALERT, CHANGE_CIPHER_SPEC):
        yield record.TLSApplicationData(data=span.data), span
    elif content.kind != HANDSHAKE:
        layer = record.TLSAlert if content.kind == ALERT else record.TLSChangeCipherSpec
        yield pdu.read(layer, span.data, _internal=1), span
    for kind, body in content.messages:
        data = _whole(kind, body)
        start = span.source.data.find(data, span.start, span.end)
        place = Span(span.source, start, start + len(data))
        if start < 0:
            place = Span(DataSource("Reassembled TLS", data), 0, len(data))
        layer = tls_layers.layer_of(kind, body, content.version)
        session = tls_layers.session_for(kind, content.version)
        yield pdu.read(layer, data, tls_session=session, _internal=1), place  # `_internal`: compute no keys.


def _dissect(pdu: Pdu) -> Any:
    if pdu.context == _BEGUN:
        return None
    from wirecarve.views.packets.protocols import tls_layers

    content, _ = _readable(pdu)
    messages = [packet for packet, _ in _packets(pdu)]
    if not (content.kind and content.in_record):
        return messages[0]
    layer: Any = tls_layers.TLS
    record = layer(type=content.kind, version=_VERSION.read(pdu.span), len=_LENGTH.read(pdu.span), msg=messages)
    record.original = pdu.data
    return record


def _lines(pdu: Pdu) -> list[Node]:
    if pdu.context == _BEGUN:
        return [Node(None, None, pdu.span, "The start of a record, which is shown where it ends")]
    content, span = _readable(pdu)
    if not content.in_record:
        return list(_message_lines(pdu, content, span))
    if not content.kind:
        lines = [Node(_LENGTH.field, _old_length(pdu.data), pdu.span.part(0, _OLD_HEADER_SIZE))]
    elif content.version == TLS_1_3 and pdu.context.kind == APPLICATION_DATA:
        lines = nodes((_OPAQUE_TYPE, _VERSION, _LENGTH), pdu.span)
        if pdu.opened:
            lines.append(Node(_CONTENT_TYPE.field, content.kind))
    else:
        lines = nodes((_CONTENT_TYPE, _VERSION, _LENGTH), pdu.span)
    if content.kind == APPLICATION_DATA:
        lines.append(Node(_CIPHERTEXT, pdu.data[HEADER_SIZE:], pdu.span.part(HEADER_SIZE)))
        if pdu.opened:
            lines.append(Node(None, None, span, f"Decrypted Application Data ({len(span.data)} bytes)"))
    elif content.kind == CHANGE_CIPHER_SPEC:
        lines.append(Node(_CHANGE, None, span))
    else:
        lines += _message_lines(pdu, content, span)
    return [Node(_RECORD_LINE, None, pdu.span, f"{_column(pdu)} Record Layer: {_info(pdu)}", lines)]


def _message_lines(pdu: Pdu, content: _Content, span: Span) -> Iterator[Node]:
    field = DECLARED["tls.alert_message" if content.kind == ALERT else "tls.handshake"]
    if content.kind not in (0, ALERT, HANDSHAKE):
        yield Node(None, None, span, _info(pdu))
    elif content.encrypted or (content.kind == HANDSHAKE and not content.messages):
        yield Node(field, None, span, f"{field.title}: {_info(pdu)}")
    else:
        titles = [f"{field.title}: {_title(*message)}" for message in content.messages] or [field.title]
        for title, (packet, place) in zip(titles, _packets(pdu), strict=True):
            yield Node(field, None, place, title, pdu.lines(packet, place))


def _column(pdu: Pdu) -> str:
    return "" if pdu.context == _BEGUN else _COLUMNS.get(pdu.context.version, "TLS")


def _suites(content: _Content) -> list[int] | None:
    if _hellos(content.messages, CLIENT_HELLO):
        return None
    return [hello.suite for hello in _hellos(content.messages, SERVER_HELLO)]


_QUICK: dict[str, Callable[[_Content, Pdu], list[Any] | None]] = {
    "tls.record.length": lambda it, pdu: [_LENGTH.read(pdu.span)] if it.in_record else [],
    "tls.handshake.type": lambda it, _: [kind for kind, _ in it.messages],
    "tls.handshake.extensions_server_name": lambda it, _: [*_server_names(it.messages)],
    "tls.handshake.ciphersuite": lambda it, _: _suites(it),
}


def _quick(pdu: Pdu, field: Field) -> list[Any] | None:
    content, _ = _readable(pdu)
    if not content.kind:
        return None
    if field.name in _QUICK:
        return _QUICK[field.name](content, pdu)
    if field.name.startswith("tls.alert"):
        return None if content.kind == ALERT else []
    return [] if field.name.startswith(("tls.handshake.", "x509")) and not content.messages else None


TLS = ScapyProtocol(
    field=protocol("tls", "Transport Layer Security"),
    column=_column,
    rank=-1,
    modules=["scapy.layers.tls.record", "scapy.layers.tls.handshake_sslv2", "scapy.layers.tls.keyexchange_tls13"],
    framing=_Records,
    dissect=_dissect,
    info=_info,
    lines=_lines,
    quick=_quick,
    names=NAMES,
    headings=HEADINGS,
)
