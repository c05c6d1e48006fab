"""HTTP/1.x on one connection, and whatever CONNECT or an upgrade turns it into."""

from __future__ import annotations

from collections.abc import Sequence

from wirecarve.model.exchanges import Exchange, HttpMessage
from wirecarve.model.places import Stamp
from wirecarve.transport.http.pairing import Pairing
from wirecarve.transport.http.payload import tokens
from wirecarve.transport.http.reader import Http1Reader, opens_tunnel
from wirecarve.transport.http.shortcuts import whole_message
from wirecarve.transport.openings import LONGEST_OPENING, protocol_of
from wirecarve.transport.streams import ByteStream, ChunkTail, Handler, StreamChunk
from wirecarve.transport.switch import Switch


def _upgrades_to_http2(response: HttpMessage) -> bool:
    return any(token.startswith("h2") for token in tokens(response, "upgrade"))


class Http1(Handler):
    """Most connections have only whole turns. Readers take memory, so they are made when other bytes come."""

    __slots__ = (
        "_client",
        "_connecting",
        "_latest",
        "_lost_early",
        "_pairing",
        "_peer_positions",
        "_readers",
        "_stream",
        "_tunnel",
        "_turned",
    )

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._readers: Sequence[Http1Reader] = ()
        self._turned = (0, 0)  # Until there are readers: the bytes of the client and of the server,
        self._latest = 0  # and the time of the last response.
        self._client: int | None = None
        self._lost_early: tuple[int, ...] = ()  # Sides that lost messages before it was known which is the client.
        self._connecting = False
        self._tunnel: Handler | None = None

    @property
    def dormant(self) -> bool:
        return self._tunnel is not None and self._tunnel.dormant

    @property
    def legible(self) -> bool:
        return self._tunnel is None or self._tunnel.legible

    def data(self, side: int, chunk: StreamChunk) -> None:
        # The answer to CONNECT may be lost, or the client may not wait for it.
        if self._connecting and side == self._client and protocol_of(chunk.read(0, LONGEST_OPENING)) == "tls":
            self._hand_over(Switch.inside(self._stream))
        taken = 0 if self._tunnel else self._reader(side).feed(chunk)
        if self._tunnel and taken < chunk.size:
            self._tunnel.data(side, ChunkTail(chunk, taken) if taken else chunk)

    def turn(self, side: int, asked: StreamChunk, answered: StreamChunk) -> bool:
        if self._tunnel or self._connecting or self._lost_early or self._client == 1 - side:
            return False
        if self._stream.evidence:  # The shortcut does not note which frames carried a body.
            return False
        if self._readers and not self._is_between_turns(side):
            return False
        request = whole_message(asked, request=True)
        if request is None or (response := whole_message(answered, request=False)) is None:
            return False
        self._client = side
        if self._readers:
            self._readers[side].position += asked.size
            self._readers[1 - side].position += answered.size
            self._pairing.skip_pair(response)
        else:
            self._turned = (self._turned[0] + asked.size, self._turned[1] + answered.size)
            self._latest = response.last.time
        flows, sink = self._stream.flows, self._stream.sink
        sink.on_http_message(flows[side], request)
        sink.on_http_message(flows[1 - side], response)
        sink.on_exchange(Exchange(*flows[side], request, response, self._stream.secure))
        return True

    def _is_between_turns(self, client: int) -> bool:
        server = self._readers[1 - client]
        return self._readers[client].idle and server.idle and self._pairing.is_in_step(server.position)

    def gap(self, side: int, size: int, stamp: Stamp) -> None:
        if self._tunnel:
            self._tunnel.gap(side, size, stamp)
        else:
            self._reader(side).gap(size)

    def overdue(self, side: int) -> None:
        if self._tunnel:
            self._tunnel.overdue(side)
        elif self._client is not None:
            other = self._reader(1 - side)
            if side == self._client:
                self._pairing.requests_lost(other.position, overdue=True)
            else:
                self._pairing.responses_lost(overdue=True)

    def end(self, side: int, stamp: Stamp) -> None:
        if self._tunnel:
            self._tunnel.end(side, stamp)
        elif self._readers:
            self._readers[side].end(stamp)

    def close(self) -> None:
        if self._readers:
            self._stop_reading()
        self._readers = ()  # They refer to this, and the memory is not to wait for the collector.
        if self._tunnel:
            self._tunnel.close()

    def rest(self) -> bool:
        return self._tunnel.rest() if self._tunnel else super().rest()

    def oldest_pending(self) -> Stamp | None:
        if self._tunnel:
            return self._tunnel.oldest_pending()
        if not self._readers:
            return None
        stamps = [self._pairing.oldest_pending(), *(reader.oldest_pending() for reader in self._readers)]
        return min(filter(None, stamps), default=None)

    def starting(self, side: int) -> None:
        self._peer_positions[side] = self._readers[1 - side].position

    def began(self, side: int, message: HttpMessage, position: int) -> Exchange:
        if self._client is None:
            self._client = side if message.method else 1 - side
            for early in sorted(self._lost_early):
                self.lost(early)
        flow, other = self._stream.flows[side], self._readers[1 - side]
        if message.method:
            self._connecting = message.method == "CONNECT"
            return self._pairing.request(flow, message, self._peer_positions[side], server_idle=other.idle)
        exchange = self._pairing.response(flow, message, position)
        if message.status >= 300 and exchange.request and "100-continue" in tokens(exchange.request, "expect"):
            other.body_in_doubt = other.body_refused = not other.idle
        elif message.status == 100:
            other.body_in_doubt = False
        return exchange

    def ended(self, side: int, message: HttpMessage, exchange: Exchange) -> None:
        self._stream.sink.on_http_message(self._stream.flows[side], message)
        if message.status == 101 and not self._tunnel and _upgrades_to_http2(message):
            from wirecarve.transport.http.version2 import Http2  # 10 ms, with hpack.

            self._pairing.withdraw(exchange)
            exchange.response = None
            self._hand_over(Http2(self._stream, exchange if exchange.request else None))
            return
        self._pairing.ended(message, exchange)
        if message.status and not self._tunnel and opens_tunnel(exchange, message):
            self._hand_over(Switch.inside(self._stream))

    def lost(self, side: int) -> None:
        if self._client is None:
            self._lost_early = tuple({side, *self._lost_early})
        elif side == self._client:
            self._pairing.requests_lost(self._readers[1 - side].position)
        else:
            self._pairing.responses_lost()

    def _reader(self, side: int) -> Http1Reader:
        if not self._readers:
            self._readers = (Http1Reader(self._stream, 0, self), Http1Reader(self._stream, 1, self))
            self._pairing = Pairing(self._stream, self._latest)
            self._peer_positions = [0, 0]  # How far the other side had got when each began its latest head.
            client = self._client or 0
            self._readers[client].position, self._readers[1 - client].position = self._turned
        return self._readers[side]

    def _hand_over(self, tunnel: Handler) -> None:
        self._tunnel = tunnel
        self._connecting = False
        self._stop_reading()

    def _stop_reading(self) -> None:
        for reader in self._readers[::-1] if self._client else self._readers:
            reader.end(None)
            reader.stopped = True
        self._pairing.close()
