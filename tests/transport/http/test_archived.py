import gzip

import pytest

from tests.transport.observing import CLIENT, SERVER, Observed, get, ok
from wirecarve.model.frames import ArchivedExchange
from wirecarve.model.places import Flow, Stamp

ASK = get("https://example.com/a")
ZIPPED = gzip.compress(b"text")
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n"


def read(request, response):
    seen = Observed()
    seen.transport.feed(ArchivedExchange(Flow(CLIENT, SERVER), request, response, Stamp(5, 1), Stamp(6, 1)))
    return seen.finish()


@pytest.mark.parametrize(
    ("asked", "response", "data", "holes"),
    [
        (ASK, CHUNKED % (len(ZIPPED), ZIPPED), b"text", []),
        (ASK, b"HTTP/1.1 100 Continue\r\n\r\n" + ok(b"text") + b"left over", b"text", []),
        (ASK, b"HTTP/2 200\r\n\r\ntext", b"text", []),
        (ASK, ok(b"text")[:-4], bytes(4), [(0, 4)]),
        (get("/a", "HEAD"), ok(b"text")[:-4], b"", []),
        (get("example.com:443", "CONNECT") + b"A handshake.", b"HTTP/1.1 200 OK\r\n\r\nA description.", b"", []),
        (None, ok(b"text"), b"text", []),
    ],
)
def test_responses(asked, response, data, holes):
    seen = read(asked, response)
    [(_, row)] = seen.rows
    assert (row["data"], row["holes"], row["open_ended"], seen.findings) == (data, holes, False, {})


def test_a_request_without_a_length_or_a_response():
    [exchange] = read(get("https://example.com/a", "POST") + b"upload", None).exchanges
    assert (exchange.request.body.read(), exchange.response, exchange.secure) == (b"upload", None, True)
    assert (exchange.client, exchange.last) == (CLIENT, Stamp(5, 1))


def test_what_is_not_http_is_reported():
    seen = read(b"\x00\x01", b"\x02")
    assert (seen.rows, list(seen.findings)) == ([], ["http.unreadable"])
