"""An HTTP message as a layer of the frame on which it ended. HTTP/2 messages have the same fields."""

from __future__ import annotations

import base64
from http import HTTPStatus
from typing import Any

from wirecarve.views.packets.fields import Field, Kind, declare, shortened
from wirecarve.views.packets.lazy import cached_property
from wirecarve.views.packets.notes import Answer, HttpNote, full_url
from wirecarve.views.packets.protocols.bindings import bound_to, homes_over
from wirecarve.views.packets.protocols.pdu import Pdu, in_datagram
from wirecarve.views.packets.tree import DataSource, Layer, Node, Span


def _text(name: str, title: str) -> Field:
    return declare(f"http.{name}", title, Kind.STRING)


def _titled(header: str) -> str:
    return {"etag": "ETag", "www-authenticate": "WWW-Authenticate"}.get(header) or header.title()


_PROTOCOL = declare("http", "Hypertext Transfer Protocol", Kind.PROTOCOL)
_REQUEST, _RESPONSE = (declare(f"http.{name}", name.title(), Kind.BOOLEAN) for name in ("request", "response"))
_REQUEST_START = (
    _text("request.method", "Request Method"),
    _text("request.uri", "Request URI"),
    _text("request.version", "Request Version"),
)
_RESPONSE_START = (
    _text("response.version", "Response Version"),
    declare("http.response.code", "Status Code"),
    _text("response.phrase", "Response Phrase"),
)
_PATH = _text("request.uri.path", "Request URI Path")
_QUERY = _text("request.uri.query", "Request URI Query")
_DESCRIPTION = _text("response.code.desc", "Status Code Description")
_REQUEST_LINE = _text("request.line", "Request line")
_RESPONSE_LINE = _text("response.line", "Response line")
_FULL_URI = _text("request.full_uri", "Full request URI")
_ASKED_URI = _text("response_for.uri", "Request URI")
_REQUEST_IN = declare("http.request_in", "Request in frame")
_RESPONSE_IN = declare("http.response_in", "Response in frame")
_TIME = declare("http.time", "Time since request", Kind.DURATION)
ANSWER_FIELDS = (_FULL_URI, _ASKED_URI, _REQUEST_IN, _RESPONSE_IN, _TIME)
_FIRST = declare("http.first_frame", "Begins in frame")
_LENGTH = declare("http.content_length", "Content length")
_BODY = declare("http.file_data", "File Data", Kind.BYTES)
_MISSING = declare("http.missing", "Bytes of the body that are not in the capture")
_NAMED = """accept accept-encoding accept-language authorization cache-control connection content-encoding content-range
content-type cookie date etag host last-modified location proxy-authenticate proxy-authorization range referer server
set-cookie transfer-encoding upgrade user-agent www-authenticate x-forwarded-for x-p2p-peerdist x-p2p-peerdistex"""
_HEADERS = {name: _text(name.replace("-", "_"), _titled(name)) for name in _NAMED.split()}
_HEADERS["content-length"] = _text("content_length_header", "Content-Length")
_WITH_TOKENS = ("authorization", "proxy-authorization", "www-authenticate", "proxy-authenticate")
_PHRASES = {status.value: status.phrase for status in HTTPStatus}


def _in_token(value: str) -> list[Pdu]:
    scheme, _, token = value.partition(" ")
    name = bound_to("http").get(scheme.lower())
    try:
        data = base64.b64decode(token.partition(",")[0]) if name else b""
    except ValueError:
        return []
    return in_datagram(name, Span(DataSource(f"{scheme} token", data), 0, len(data))) if name and data else []


class Http(Layer):
    """`carrier` holds the bytes in which the message may lie whole: a TCP payload, or an archive's exchange."""

    protocol = _PROTOCOL
    span: Span

    def __init__(self, note: HttpNote, answer: Answer | None, carrier: Span | None) -> None:
        self._note = note
        self._message = note.message
        self._answer = answer
        message = note.message
        self.column = "HTTP2" if message.version.startswith("HTTP/2") else "HTTP"
        words = (
            (message.method, message.target, message.version)
            if message.method
            else (message.version, message.status, message.reason)
        )
        self._line = _REQUEST_LINE if message.method else _RESPONSE_LINE
        self._words = [str(word) for word in words]
        self._start = " ".join(self._words).strip()
        self.span = self._head(carrier)
        self.body = self._body(carrier)

    def _head(self, carrier: Span | None) -> Span:
        """The start line and the headers: in the frame if they are there, and else written out from their values."""
        start_line = self._start.encode("latin-1", "replace")
        if carrier and (start := carrier.source.data.find(start_line, carrier.start, carrier.end)) >= 0:
            end = carrier.source.data.find(b"\r\n\r\n", start, carrier.end)
            if end > 0 and carrier.source.data.count(b"\n", start, end) == len(self._message.headers):
                return Span(carrier.source, start, end + 4)
        lines = [self._start, *(f"{_titled(name)}: {value}" for name, value in self._message.headers), "", ""]
        data = "\r\n".join(lines).encode("latin-1", "replace")
        return Span(DataSource("HTTP headers, as parsed", data), 0, len(data))

    def _body(self, carrier: Span | None) -> Span:
        data = self._note.body
        head = self.span
        if carrier and head.source is carrier.source and head.source.data.startswith(data, head.end):
            return Span(head.source, head.end, head.end + len(data))
        return Span(DataSource("HTTP body", data), 0, len(data))

    @cached_property
    def _tokens(self) -> dict[str, list[Pdu]]:
        """The messages in authentication headers, by the header's value."""
        return {value: _in_token(value) for name, value in self._message.headers if name in _WITH_TOKENS}

    def tokens(self) -> list[Pdu]:
        return [pdu for pdus in self._tokens.values() for pdu in pdus]

    def names(self) -> list[str]:
        return [self.protocol.name, *(name for pdu in self.tokens() for name in pdu.names())]

    def holds(self, field: Field) -> bool:
        return super().holds(field) or field.home in homes_over("http")

    def info(self) -> str:
        kind = next((value for name, value in self._message.headers if name == "content-type"), "").partition(";")[0]
        line = f"{self._start} ({kind})" if kind and self._message.body.size else self._start
        return ", ".join(filter(None, [line, *(pdu.info() for pdu in self.tokens())]))

    def values(self, field: Field) -> list[Any]:
        if field is self.protocol:
            return [self.span.data + self.body.data]
        if field.home != self.protocol.home:
            return [value for pdu in self.tokens() if pdu.holds(field) for value in pdu.values(field)]
        if field is self._line:
            return [line.data.decode("latin-1") for line in self._lines()[1 : 1 + len(self._message.headers)]]
        return super().values(field)

    def _lines(self) -> list[Span]:
        lines = []
        offset = 0
        for line in self.span.data.split(b"\n"):
            lines.append(self.span.part(offset, len(line) + 1))
            offset += len(line) + 1
        return lines

    def build(self) -> list[Node]:
        note = self._note
        message = self._message
        head = self.span
        lines = self._lines()
        children = [self._start_line(lines[0])]
        for (name, value), place in zip(message.headers, lines[1:], strict=False):
            children.append(self._header(name, value, place))
        if note.first:
            children.append(Node(_FIRST, note.first))
        return [Node(self.protocol, None, head, children=[*children, *self._links(), *self._content()])]

    def _start_line(self, place: Span) -> Node:
        message = self._message
        parts = []
        offset = 0
        for field, word in zip(_REQUEST_START if message.method else _RESPONSE_START, self._words, strict=True):
            if word:
                value = message.status if field.kind is Kind.INTEGER else word
                parts.append(Node(field, value, place.part(offset, len(word))))
            offset += len(word) + 1
        path, mark, query = message.target.partition("?")
        if mark and (target := parts[1].span):
            parts[1].children = [
                Node(_PATH, path, target.part(0, len(path))),
                Node(_QUERY, query, target.part(len(path) + 1)),
            ]
        if message.status in _PHRASES:
            parts.insert(2, Node(_DESCRIPTION, _PHRASES[message.status]))
        return Node(_REQUEST if message.method else _RESPONSE, 1, place, shortened(self._start), parts)

    def _header(self, name: str, value: str, place: Span) -> Node:
        inner = [tree for pdu in self._tokens.get(value, ()) for tree in pdu.trees] if name in _WITH_TOKENS else []
        spelled = place.data.decode("latin-1")
        field, value = (_HEADERS[name], value) if name in _HEADERS else (self._line, spelled)
        node = Node(field, value, place, shortened(spelled.strip()), inner)
        if name == "content-length" and value.isascii() and value.isdigit() and len(value) < 20:
            node.children.append(Node(_LENGTH, int(value)))
        return node

    def _links(self) -> list[Node]:
        message = self._message
        answer = self._answer
        if message.method and answer:
            return [Node(_FULL_URI, answer.url), Node(_RESPONSE_IN, answer.response)]
        if message.method:
            return [Node(_FULL_URI, full_url(message.target, self._note.host, False))]
        if answer:
            return [Node(_TIME, answer.delay), Node(_REQUEST_IN, answer.request), Node(_ASKED_URI, answer.url)]
        return []

    def _content(self) -> list[Node]:
        kept = self._note.body
        body = self._message.body
        wire_size = self._message.wire_size
        content = []
        if kept:
            shown = f", of which the first {len(kept)} are kept for this view" if len(kept) < body.size else ""
            coded = f" ({wire_size} before decoding)" if wire_size not in (0, body.size) else ""
            content.append(Node(_BODY, kept, self.body, f"{_BODY.title}: {body.size} bytes{coded}{shown}"))
        if missing := sum(end - start for start, end in body.holes):
            content.append(Node(_MISSING, missing, text=f"{_MISSING.title}: {missing} (shown as zeros)"))
        if body.open_ended:
            content.append(Node(None, text="[The end of the body may be missing]"))
        return content
