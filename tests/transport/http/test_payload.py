import gzip
import random
import sys
import zlib

import brotli
import pytest

from tests.transport.observing import dialogue, get, observe, ok
from wirecarve.model.options import MIB, Limits, Options

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TEXT = random.Random(2).randbytes(150_000).hex().encode() + bytes(600_000)
CODED = {
    "gzip": ("gzip", gzip.compress(TEXT)),
    "two members": ("X-GZIP", gzip.compress(TEXT[:9]) + gzip.compress(TEXT[9:])),
    "zlib": ("deflate", zlib.compress(TEXT)),
    "bare deflate": ("deflate", zlib.compress(TEXT)[2:-4]),
    "brotli": ("br", brotli.compress(TEXT, quality=1)),
    "two frames": ("zstd", zstd.compress(TEXT[:9]) + zstd.compress(TEXT[9:])),
    "layered": ("deflate, identity, gzip", gzip.compress(zlib.compress(TEXT))),
}


def fetch(coding, data, *headers, options=None, wants=True, drop=None):
    frames = dialogue(get("/a"), ok(data, f"Content-Encoding: {coding}", *headers), mtu=9000)
    if drop:
        del frames[drop]
    seen = observe(frames, options, wants=wants)
    return seen, seen.exchanges[0].response, seen.rows[0][1]["data"]


@pytest.mark.parametrize("name", CODED)
def test_codings(name):
    seen, response, data = fetch(*CODED[name])
    assert data == TEXT
    assert (response.body.whole, response.codings, response.wire_size) == (True, (), len(CODED[name][1]))
    assert not seen.findings


@pytest.mark.parametrize("name", CODED)
def test_decoding_stops_at_a_hole(name):
    seen, response, data = fetch(*CODED[name], drop=18)
    assert TEXT.startswith(data)
    assert (response.body.open_ended, response.body.holes) == (True, [])
    assert list(seen.findings) == ["tcp.gap"]


@pytest.mark.parametrize("name", CODED)
def test_a_coding_that_stops_early_is_not_whole(name):
    coding, data = CODED[name]
    seen, response, _ = fetch(coding, data[:-3])
    assert response.body.open_ended
    assert "http.bad-coding" in seen.findings


@pytest.mark.parametrize(
    ("coding", "codes"), [("peerdist", []), ("xpress", ["http.unknown-coding"]), ("gzip", ["http.bad-coding"])]
)
def test_what_cannot_be_decoded_is_kept_as_sent(coding, codes):
    seen, response, data = fetch(coding, b"as sent")
    assert (data, response.codings, list(seen.findings)) == (b"as sent", (coding,), codes)


def test_a_range_of_a_coded_file_is_kept_as_sent():
    part = CODED["gzip"][1][:500]
    response = ok(part, "Content-Encoding: gzip", "Content-Range: bytes 0-499/9999").replace(b"200 OK", b"206 Part")
    assert observe(dialogue(get("/a"), response)).pairs == [("/a", part)]


def test_the_decompression_limit():
    seen, response, data = fetch(*CODED["gzip"], options=Options(limits=Limits(decompressed_size=1000)))
    assert (data, response.body.open_ended) == (TEXT[:1000], True)
    assert "--max-decompressed-size" in seen.findings["http.decompression-limit"].message


@pytest.mark.parametrize("wants", [True, False])
@pytest.mark.parametrize("coding", ["identity", "gzip"])
def test_a_large_body_is_kept_only_if_wanted(coding, wants):
    large = TEXT * 2
    seen, response, data = fetch(coding, gzip.compress(large, 1) if coding == "gzip" else large, wants=wants)
    assert seen.asked == [large[:65536]]
    assert (response.skipped, response.body.whole, data) == (not wants, wants, large if wants else b"")


def test_a_body_of_one_mebibyte_is_kept_unasked():
    seen, _, data = fetch("identity", bytes(MIB), wants=False)
    assert (seen.asked, len(data)) == ([], MIB)


def test_a_declared_length_beyond_the_limit_sizes_nothing():
    seen = observe(dialogue(get("/a"), b"HTTP/1.1 200 OK\r\nContent-Length: 999999999999999999\r\n\r\nabc"))
    assert (seen.rows[0][1]["data"], seen.rows[0][1]["open_ended"]) == (b"abc", True)
    assert "--max-file-size" in seen.findings["http.size-limit"].message
