"""Runs frames through the transport stage and keeps what comes out."""

from wirecarve.generate.wire import ACK, PUSH, Connection, Link, Sent
from wirecarve.model.findings import Findings
from wirecarve.model.frames import LINK_ETHERNET, Frame, FrameBatch
from wirecarve.model.options import Options
from wirecarve.model.places import SECOND, Endpoint, Flow
from wirecarve.model.sink import Sink
from wirecarve.store.folder import Store
from wirecarve.transport.stack import Transport

CLIENT, SERVER = Endpoint("192.0.2.20", 49201), Endpoint("192.0.2.80", 8080)
START = 1_700_000_000 * SECOND


class Observed(Sink):
    """Bodies are read when their exchange arrives, and kept in `rows`."""

    def __init__(self, options=None, *, wants=True):
        self.exchanges, self.messages, self.asked, self.rows = [], [], [], []
        self.store, self.collected, self._wants, self._frames = Store(), Findings(), wants, 0
        self.transport = Transport(self, options or Options(), self.store, self.collected)

    def wants_body(self, exchange, message, start):
        self.asked.append(start)
        return self._wants

    def on_http_message(self, flow, message):
        self.messages.append(message)

    def on_exchange(self, exchange):
        self.exchanges.append(exchange)
        self.rows.append((_row(exchange.request), _row(exchange.response)))

    def feed(self, sent, batch=None):
        frames = [
            Frame(self._frames + number, item.time, LINK_ETHERNET, item.data, len(item.data))
            for number, item in enumerate(sent, 1)
        ]
        self._frames += len(frames)
        step = batch or len(frames) or 1
        for start in range(0, len(frames), step):
            self.transport.feed(FrameBatch.of(frames[start : start + step]))
        return self

    def finish(self):
        self.transport.finish()
        self.store.close()
        return self

    @property
    def findings(self):
        return {finding.code: finding for finding in self.collected.sorted()}

    @property
    def pairs(self):
        """The target of each request, and the body of its response."""
        return [(request and request["target"], response and response["data"]) for request, response in self.rows]


def _row(message):
    if message is None:
        return None
    body = message.body
    return {
        "target": message.target,
        "status": message.status,
        "data": b"" if message.skipped else body.read(),
        "holes": body.holes,
        "open_ended": body.open_ended,
        "frames": (message.first.ref, message.last.ref),
    }


def observe(sent, options=None, *, batch=None, wants=True):
    return Observed(options, wants=wants).feed(sent, batch).finish()


def dialogue(*turns, mtu=1500, closed=True, client=CLIENT):
    """A connection in which client and server take turns, the client first."""
    connection = Connection(client, SERVER, START, mtu=mtu)
    frames = connection.open()
    for number, data in enumerate(turns):
        frames += connection.send(data, from_server=bool(number % 2))
    return frames + (connection.close() if closed else [])


def segment(side, seq, ack, data=b"", flags=ACK | PUSH, seconds=0.0):
    """One frame with chosen numbers. Side 0 is the client."""
    flow = Flow(SERVER, CLIENT) if side else Flow(CLIENT, SERVER)
    [frame] = Link(flow, mtu=65000).tcp(seq, ack, flags, data)
    return Sent(START + int(seconds * SECOND), frame)


def without(frames, *marks):
    """The frames less those that hold any of these bytes."""
    kept = [frame for frame in frames if not any(mark in frame.data for mark in marks)]
    assert len(kept) < len(frames)
    return kept


def get(target, method="GET"):
    return f"{method} {target} HTTP/1.1\r\nHost: example.com\r\n\r\n".encode()


def ok(body, *headers):
    lines = ["HTTP/1.1 200 OK", *headers, f"Content-Length: {len(body)}", "", ""]
    return "\r\n".join(lines).encode() + body
