"""Follows the handshake of one TLS connection, and hands what its records hold to the protocol inside."""

from __future__ import annotations

from collections.abc import Callable

from wirecarve.model.places import Stamp
from wirecarve.transport.streams import Handler, Piece, Stream
from wirecarve.transport.switch import Switch
from wirecarve.transport.tls import handshake, keylog
from wirecarve.transport.tls.direction import Direction
from wirecarve.transport.tls.handshake import Hello, Messages
from wirecarve.transport.tls.keyring import Obstacle
from wirecarve.transport.tls.records import ALERT, APPLICATION_DATA, CHANGE_CIPHER_SPEC, HANDSHAKE, Loss, Record
from wirecarve.transport.tls.suites import SUITES

_MOST_FAILURES = 24  # In a row. A TLS 1.3 handshake whose own secrets were not logged must fit.
_MOST_EARLY_RECORDS = 16
_CLOSE_NOTIFY = b"\0"


class _Side:
    def __init__(self) -> None:
        self.messages = Messages()
        self.traffic: Direction | None = None
        self.upcoming: Direction | None = None  # TLS 1.2: what ChangeCipherSpec turns on.
        self.handshake: Direction | None = None  # TLS 1.3, until the first record under `traffic`.
        self.early: Direction | None = None
        self.trouble: Stamp | None = None  # The first frame of a loss that is not yet reported.
        self.ended = False


class Session:
    def __init__(self, stream: Stream) -> None:
        self.needs_secrets = False  # While it does, give it nothing, and call `look_up_secrets` when there are more.
        self.stopped = False
        self._stream = stream
        self._sides = (_Side(), _Side())
        self._client = 0
        self._first: Stamp | None = None
        self._client_hello: Hello | None = None
        self._server_hello: Hello | None = None
        self._early_records: list[Record] = []
        self._opened_any = False
        self._inner: Handler | None = None

    def oldest_pending(self) -> Stamp | None:
        return self._inner.oldest_pending() if self._inner else None

    def record(self, side: int, record: Record) -> None:
        self._first = self._first or record.first
        state, kind = self._sides[side], record.header[0]
        if state.ended or (kind == CHANGE_CIPHER_SPEC and self._is_1_3):
            return
        if kind == APPLICATION_DATA and state.upcoming and not state.traffic:  # ChangeCipherSpec was lost.
            state.traffic, state.upcoming = state.upcoming, None
        if (state.traffic or state.handshake) and (kind == APPLICATION_DATA or not self._is_1_3):
            self._open(side, record)
        elif kind != APPLICATION_DATA:
            self._content(side, kind, record.fragment, record)
        elif self._client_hello and side == self._client and len(self._early_records) < _MOST_EARLY_RECORDS:
            self._early_records.append(record)
        else:
            self.stop(Obstacle.NO_HANDSHAKE)

    def loss(self, side: int, loss: Loss) -> None:
        self._first = self._first or loss.stamp
        state = self._sides[side]
        state.messages, state.trouble = Messages(), state.trouble or loss.stamp
        for direction in (state.traffic or state.upcoming, state.handshake, state.early):
            if direction:
                direction.lost += loss.size

    def end(self, side: int, stamp: Stamp) -> None:
        state = self._sides[side]
        if not state.ended and self._inner and not (state.traffic and state.traffic.lost):
            self._inner.end(side, stamp)
        state.ended = True

    def close(self) -> None:
        if not self._server_hello:
            self.stop(Obstacle.NO_HANDSHAKE)
        elif not self._opened_any and any(state.traffic and state.traffic.failures for state in self._sides):
            self.stop(Obstacle.WRONG_KEY)
        else:
            self.stop(None)

    def stop(self, obstacle: Obstacle | None) -> None:
        if self.stopped:
            return
        self.stopped, self.needs_secrets = True, False
        if obstacle and self._first:
            self._stream.keyring.failed(self._server_name(), self._first, obstacle)
        elif not obstacle:
            for side, state in enumerate(self._sides):
                if state.traffic and state.traffic.lost:
                    self._report_loss(side)
        if self._inner:
            self._inner.close()

    def look_up_secrets(self, *, last_time: bool = False) -> None:
        """A TLS 1.3 handshake that was broken off has no traffic secrets, which only its own records can show."""
        client, server, log = self._client_hello, self._server_hello, self._stream.keyring.log
        assert client is not None and server is not None
        if self._is_1_3:
            secrets = [log.get(label, client.random) for label in keylog.TRAFFIC]
        else:
            secrets = [log.get(keylog.MASTER, client.random) or log.get(keylog.BY_SESSION, server.session)]
        self.needs_secrets = None in secrets
        if last_time and self._is_1_3 and all(log.get(label, client.random) for label in keylog.HANDSHAKE):
            self.needs_secrets = False
        if self.needs_secrets:
            return
        from wirecarve.transport.tls.ciphers import keys12

        states = self._sides[self._client], self._sides[1 - self._client]
        if self._is_1_3:
            for state, handshake_label, traffic_label in zip(states, keylog.HANDSHAKE, keylog.TRAFFIC, strict=True):
                state.handshake, state.traffic = self._direction(handshake_label), self._direction(traffic_label)
        else:
            suite, mac_outside = SUITES[server.version, server.suite], handshake.ENCRYPT_THEN_MAC in server.extensions
            keys = keys12(suite, secrets[0] or b"", client.random, server.random, mac_outside)
            states[0].upcoming, states[1].upcoming = map(Direction, keys)

    @property
    def _is_1_3(self) -> bool:
        return self._server_hello is not None and self._server_hello.version == handshake.TLS_1_3

    def _direction(self, label: str) -> Direction | None:
        from wirecarve.transport.tls.ciphers import Keys13

        assert self._client_hello is not None and self._server_hello is not None
        secret = self._stream.keyring.log.get(label, self._client_hello.random)
        return Direction(Keys13(SUITES[handshake.TLS_1_3, self._server_hello.suite], secret)) if secret else None

    def _server_name(self) -> str:
        flow = self._stream.flows[self._client]
        if self._client_hello:
            return self._client_hello.server_name or str(flow.destination)
        return str(min(flow, key=lambda end: end.port))

    def _open(self, side: int, record: Record) -> None:
        state = self._sides[side]
        for direction in (state.early, state.handshake):
            if direction and (result := direction.open(record)):
                if state.traffic:
                    state.traffic.lost = state.traffic.failures = 0
                self._accept(side, record, *result[0], result[1] if direction is state.early else 0)
                return
        if state.traffic is None:
            self.stop(Obstacle.NO_KEY)
            return
        if result := state.traffic.open(record):
            state.handshake = state.early = None
            self._accept(side, record, *result[0], result[1])
            return
        state.trouble = state.trouble or record.first
        if state.traffic.failures > _MOST_FAILURES:
            if not self._opened_any:
                self.stop(Obstacle.WRONG_KEY)
            state.ended = True

    def _accept(self, side: int, record: Record, kind: int, data: bytes, missing: int | None) -> None:
        state, self._opened_any = self._sides[side], True
        if missing != 0:
            self._report_loss(side)
            if missing is not None:
                self._inside().gap(side, missing, record.first)
            elif self._inner:  # Offsets are unknown from here on, so no message can go on across this point.
                self._inner.close()
                self._inner = None
        state.trouble = None
        self._content(side, kind, data, record)

    def _content(self, side: int, kind: int, data: bytes, record: Record) -> None:
        state = self._sides[side]
        if kind == APPLICATION_DATA and data:
            if (other := self._sides[1 - side]).trouble and other.traffic and other.traffic.lost:
                self._inside().overdue(1 - side)
            self._inside().data(side, Piece(data, record.first, record.last))
        elif kind == CHANGE_CIPHER_SPEC and state.upcoming:
            state.traffic, state.upcoming = state.upcoming, None
            state.traffic.lost = 0
        elif kind == ALERT and data[1:] == _CLOSE_NOTIFY:
            self.end(side, record.last)
        elif kind == HANDSHAKE:
            for message, body in state.messages.feed(data):
                if handle := self._HANDSHAKE.get(message):
                    handle(self, side, body)

    def _on_client_hello(self, side: int, body: bytes) -> None:
        if not self._is_1_3 and (hello := handshake.parse_hello(handshake.CLIENT_HELLO, body)):
            self._client, self._client_hello, self._early_records = side, hello, []

    def _on_server_hello(self, side: int, body: bytes) -> None:
        hello = handshake.parse_hello(handshake.SERVER_HELLO, body)
        if hello is None or hello.random == handshake.RETRY_RANDOM or self._is_1_3 or self.stopped:
            return
        self._server_hello = hello
        if self._client_hello is None or side == self._client:
            self.stop(Obstacle.NO_HANDSHAKE)
        elif hello.compressed or (hello.version, hello.suite) not in SUITES:
            self.stop(Obstacle.UNSUPPORTED)
        else:
            self.look_up_secrets()

    def _on_encrypted_extensions(self, side: int, body: bytes) -> None:
        """Early data counts only if the server accepts it. If not, the client sends it again."""
        records, self._early_records = self._early_records, []
        if self._is_1_3 and handshake.EARLY_DATA in handshake.parse_extensions(body):
            self._sides[self._client].early = self._direction(keylog.EARLY)
            for record in records:
                self._open(self._client, record)
            if records and not self._sides[self._client].early:
                self._report_loss(self._client)

    _HANDSHAKE: dict[int, Callable[[Session, int, bytes], None]] = {
        handshake.CLIENT_HELLO: _on_client_hello,
        handshake.SERVER_HELLO: _on_server_hello,
        handshake.ENCRYPTED_EXTENSIONS: _on_encrypted_extensions,
    }

    def _inside(self) -> Handler:
        self._inner = self._inner or Switch.inside(self._stream, secure=True)
        return self._inner

    def _report_loss(self, side: int) -> None:
        (source, destination), stamp = self._stream.flows[side], self._sides[side].trouble
        self._stream.findings.add(
            "warning",
            "tls.records-lost",
            stamp.ref if stamp else None,
            f"TLS records from {source} to {destination} ({self._server_name()}) are not whole in the capture or do "
            "not decrypt, so what they held is missing. Capture whole frames with a larger buffer, and check that "
            "the key log is complete.",
            key="",
        )
