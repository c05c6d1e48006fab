"""However a protocol's sample is packed, doubled or split, the artifacts are the same."""

import base64
import gzip
import http.client
import io
import random
import subprocess

import pytest

import wirecarve
from tests.capture.reading import read
from tests.capture.test_archives import entry, har

SAMPLES = {
    "broadcast/loss-form-b.pcap": {"nsc": "station.nsc"},
    "broadcast/ipv6-fragments.pcap": {"nsc": "ipv6.nsc"},
    "filesync/coauthoring.pcap": {},
    "branchcache/peer.pcap": {},
    "homegroup/signed.pcap": {"homegroup_key": "signed-public.pem"},
}


def artifacts(traffic, **options):
    found = wirecarve.analyze(traffic, **options).artifacts
    return sorted((item.protocol, item.name, item.sha256, item.status, item.missing) for item in found)


@pytest.fixture(scope="module", params=SAMPLES)
def sample(request, samples):
    """Its path, and a check that other inputs give its artifacts."""
    path = samples / request.param
    options = {option: path.parent / name for option, name in SAMPLES[request.param].items()}
    expected = artifacts(path, **options)
    assert expected

    def check(traffic):
        assert artifacts(traffic, **options) == expected

    return path, check


@pytest.mark.parametrize("kind", ["pcapng", "nsecpcap", "modpcap", "netmon2", "snoop"])
def test_converted(sample, tool, tmp_path, kind):
    path, check = sample
    subprocess.run([tool("editcap"), "-F", kind, path, tmp_path / "converted"], check=True)
    check(tmp_path / "converted")


def test_compressed(sample, saved):
    path, check = sample
    check(saved(gzip.compress(path.read_bytes(), 1)))


def test_doubled(sample, tool, tmp_path):
    path, check = sample
    subprocess.run([tool("mergecap"), "-w", tmp_path / "doubled", path, path], check=True)
    check(tmp_path / "doubled")
    check([path, path])


def test_split_and_named_in_any_order(sample, tool, tmp_path):
    path, check = sample
    subprocess.run([tool("editcap"), "-c", "5", path, tmp_path / "part.pcapng"], check=True)
    parts = sorted(tmp_path.iterdir())
    random.Random(1).shuffle(parts)
    assert len(parts) > 2
    check(parts)


def as_har(saz_path, upload):
    """The exchanges of a Fiddler archive, decoded as a browser would. `upload` turns a request's body into text."""

    class Socket(io.BytesIO):
        def makefile(self, _):
            return self

    entries = []
    for exchange in read(saz_path).events:
        request = io.BytesIO(exchange.request)
        method, url, _ = request.readline().decode().split()
        sent = http.client.parse_headers(request)
        response = http.client.HTTPResponse(Socket(exchange.response))
        response.begin()
        body = response.read()
        body = gzip.decompress(body) if response.getheader("content-encoding") else body
        content = {"text": base64.b64encode(body).decode(), "encoding": "base64", "size": len(body)}
        posted = {"method": method, "url": url, "sent": sent.items(), "postData": {"text": upload(request.read())}}
        entries.append(entry(content, response.getheaders(), response.status, **posted))
    return har(entries)


def test_har_gives_the_documents_of_the_fiddler_archive(samples, saved):
    path = samples / "filesync/coauthoring.saz"
    expected = artifacts(path)
    assert len(expected) == 3
    assert artifacts(saved(as_har(path, lambda body: body.decode("latin-1")))) == expected


def test_mangled_uploads_make_nothing_corrupt(samples, saved):
    path = samples / "filesync/coauthoring.saz"
    report = wirecarve.analyze(saved(as_har(path, lambda body: body.decode(errors="replace"))))
    verified = {item.sha256 for item in report.artifacts if item.status == "verified"}
    assert report.ok
    assert "archive.body-mangled" in [finding.code for finding in report.findings]
    assert verified
    assert verified < {digest for _, _, digest, *_ in artifacts(path)}
