import hashlib
import random
import socket
import subprocess
import threading

import pytest

import wirecarve
from tests.transport.observing import CLIENT, Observed, get, observe, ok, without
from tests.transport.tls.peers import NAME, TIMEOUT, Peers, by_record, frames_of, over_loopback, relay
from wirecarve.generate.filesync.demo import versions
from wirecarve.generate.filesync.elements import Document
from wirecarve.generate.filesync.envelopes import SubMessage, soap_exchange
from wirecarve.generate.filesync.messages import put_changes_response, save
from wirecarve.generate.wire import Sent, write_pcap
from wirecarve.model.frames import Secrets
from wirecarve.model.options import Options, SideFile
from wirecarve.model.places import Endpoint
from wirecarve.transport.tls import keyring

BODY = random.Random(3).randbytes(70_000)
TALK = (get("/a"), ok(BODY), get("/b"), ok(b"second"))
PAIRS = [("/a", BODY), ("/b", b"second")]
GCM, CHACHA, CBC = (f"ECDHE-ECDSA-{name}" for name in ("AES128-GCM-SHA256", "CHACHA20-POLY1305", "AES128-SHA"))
OTHERS = [f"ECDHE-ECDSA-{name}" for name in ("AES256-GCM-SHA384", "AES256-SHA", "AES128-SHA256", "AES256-SHA384")]
OTHERS += ["ECDHE-ECDSA-AES256-CCM", "ECDHE-ECDSA-AES128-CCM8:@SECLEVEL=0"]
NO_ENCRYPT_THEN_MAC = 1 << 19


@pytest.mark.parametrize("suite", ["1.3", GCM])
def test_an_upload_through_real_tls_on_loopback_is_verified(tmp_path, suite):
    peers, url, document = Peers(tmp_path, suite), f"https://{NAME}/Plan.docx", versions()[0]
    request, response = soap_exchange(
        url, [SubMessage(save(Document(url).revise(document)))], [SubMessage(put_changes_response())]
    )

    def ask(address):
        with peers.client.wrap_socket(socket.create_connection(address, TIMEOUT), server_hostname=NAME) as secured:
            secured.sendall(request)
            assert secured.makefile("rb").read(len(response)) == response

    def answer(connection):
        with peers.server.wrap_socket(connection, server_side=True) as secured, secured.makefile("rb") as reader:
            assert reader.read(len(request)) == request
            secured.sendall(response)

    capture = tmp_path / "upload.pcap"
    with capture.open("wb") as file:
        write_pcap(file, frames_of(over_loopback(ask, answer)))
    report = wirecarve.analyze(capture, keylog=peers.keylog)
    [artifact] = report.artifacts
    assert (artifact.status, artifact.sha256) == ("verified", hashlib.sha256(document).hexdigest())
    assert peers.keylog.read_text().split()[-1] not in report.to_json()
    without_keys = wirecarve.analyze(capture)
    assert (without_keys.artifacts, [finding.code for finding in without_keys.findings]) == ([], ["tls.not-decrypted"])


@pytest.mark.parametrize("options", [0, NO_ENCRYPT_THEN_MAC])
@pytest.mark.parametrize("suite", ["1.3", GCM, CHACHA, CBC, *OTHERS])
def test_suites_and_resumption(tmp_path, suite, options):
    peers = Peers(tmp_path, suite, options)
    frames = frames_of(peers.talk(*TALK)) + frames_of(peers.talk(*TALK), Endpoint(CLIENT.address, 50000))
    seen = observe(frames, peers.options)
    assert peers.resumed
    assert (seen.pairs, seen.findings, seen.exchanges[0].url) == (PAIRS * 2, {}, "https://example.com/a")


@pytest.mark.parametrize("suite", ["1.3", GCM])
def test_byte_by_byte_with_a_body_that_close_notify_ends(tmp_path, suite):
    peers = Peers(tmp_path, suite)
    frames = frames_of(peers.talk(get("/a"), b"HTTP/1.0 200 OK\r\n\r\nall"), mtu=41)[:-3]
    seen = observe(frames, peers.options)
    assert (seen.pairs, seen.rows[0][1]["open_ended"], seen.findings) == ([("/a", b"all")], False, {})


def test_a_retried_hello_through_a_proxy(tmp_path):
    peers = Peers(tmp_path)
    peers.server.set_ecdh_curve("secp521r1")
    turns = [(False, get(f"{NAME}:443", "CONNECT")), (True, b"HTTP/1.1 200 OK\r\n\r\n"), *peers.talk(*TALK)]
    assert bytes.fromhex("cf21ad74e59a6111") in turns[3][1]
    assert observe(frames_of(turns), peers.options).pairs[1:] == PAIRS


@pytest.mark.parametrize(
    ("arguments", "command"),
    [
        (["-ciphersuites", "TLS_CHACHA20_POLY1305_SHA256", "-record_padding", "512"], b"K\n"),
        (["-tls1_2"], b"R\n"),
    ],
    ids=["key update", "renegotiation"],
)
def test_keys_that_change_in_mid_connection(tmp_path, tool, arguments, command):
    peers, program, answered = Peers(tmp_path), tool("openssl"), threading.Semaphore(0)
    peers.server.options |= 1 << 8  # SSL_OP_ALLOW_CLIENT_RENEGOTIATION
    peers.server.keylog_filename = str(peers.keylog)

    def ask(address):
        line = [program, "s_client", "-connect", f"{address[0]}:{address[1]}", *arguments]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(line, bufsize=0, **pipes) as client:
            client.stdin.write(TALK[0])
            assert answered.acquire(timeout=TIMEOUT)
            next(line for line in client.stdout if b"200 OK" in line)  # OpenSSL takes no data amid a handshake.
            client.stdin.write(command)
            next(line for line in client.stderr if line.startswith((b"KEYUPDATE", b"RENEGOTIATING")))
            client.stdin.write(TALK[2])
            assert answered.acquire(timeout=TIMEOUT)

    def answer(connection):
        with peers.server.wrap_socket(connection, server_side=True) as secured, secured.makefile("rb") as reader:
            for request, response in ((TALK[0], ok(b"1")), (TALK[2], ok(b"2"))):
                assert reader.read(len(request)) == request
                secured.sendall(response)
                answered.release()

    seen = observe(frames_of(over_loopback(ask, answer)), peers.options)
    assert (seen.pairs, seen.findings) == ([("/a", b"1"), ("/b", b"2")], {})


@pytest.mark.parametrize("accepted", [True, False])
def test_early_data_counts_only_if_the_server_accepts_it(tmp_path, tool, accepted):
    peers, program = Peers(tmp_path), tool("openssl")
    (tmp_path / "early").write_bytes(get("/early"))
    ticket, pipes = tmp_path / "ticket", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    serve = [program, "s_server", "-accept", "127.0.0.1:0", "-cert", peers.certificate, "-naccept", "2"]
    serve += ["-early_data"] if accepted else ["-max_early_data", "16384"]

    def visit(address, *arguments):
        line = [program, "s_client", "-connect", f"{address[0]}:{address[1]}", "-keylogfile", peers.keylog, *arguments]
        with subprocess.Popen(line, **pipes) as client:
            client.stdin.write(get("/late"))
            next(line for line in server.stdout if b"/late" in line)
            server.stdin.write(b"HTTP/1.1 204 No Content\r\n\r\n")
            next(line for line in client.stdout if b"204 No" in line)
            client.communicate(timeout=TIMEOUT)

    with subprocess.Popen(serve, **pipes) as server:
        try:
            address = "127.0.0.1", int(next(line for line in server.stdout if b"ACCEPT" in line).split(b":")[1])
            visit(address, "-sess_out", ticket)
            turns = relay(lambda front: visit(front, "-sess_in", ticket, "-early_data", tmp_path / "early"), address)
        finally:
            server.kill()
    seen = observe(frames_of(turns), peers.options)
    assert b"CLIENT_EARLY_TRAFFIC_SECRET" in peers.keylog.read_bytes()
    assert ([target for target, _ in seen.pairs], seen.findings) == (["/early"] * accepted + ["/late"], {})

    lines = b"\n".join(line for line in peers.keylog.read_bytes().splitlines() if b"SECRET_0" in line)
    assert (
        "tls.records-lost" in observe(frames_of(turns), Options(values={"keylog": (SideFile("keys", lines),)})).findings
    )
    turns = by_record(turns)
    early = next(data for _, data in turns if data[0] == 23)
    seen = observe(without(frames_of(turns), early), peers.options)
    assert ("tls.records-lost" in seen.findings, seen.pairs[-1][0]) == (accepted, "/late")


@pytest.mark.parametrize("lost", [slice(24, 25), slice(18, 40)], ids=["inside a record", "across records"])
@pytest.mark.parametrize("suite", ["1.3", GCM, CHACHA, CBC])
def test_lost_records_are_holes_and_reading_goes_on(tmp_path, suite, lost):
    peers = Peers(tmp_path, suite)
    peers.client.set_ecdh_curve("prime256v1")  # A post-quantum key share would need another frame.
    frames = frames_of(peers.talk(*TALK))
    del frames[lost.start + 8 : lost.stop + 8]
    seen = observe(frames, peers.options)
    first = seen.rows[0][1]
    [(start, end)] = first["holes"]
    assert first["data"] == BODY[:start] + bytes(end - start) + BODY[end:]
    assert (end == len(BODY)) == (suite == CBC)
    assert seen.pairs[1] == PAIRS[1]
    assert "tls.records-lost" in seen.findings


def test_a_damaged_record_is_a_hole(tmp_path):
    peers = Peers(tmp_path)
    frames = frames_of(peers.talk(*TALK))
    frames[32] = Sent(frames[32].time, frames[32].data[:-1] + bytes([frames[32].data[-1] ^ 1]))
    seen = observe(frames, peers.options)
    assert [end - start for start, end in seen.rows[0][1]["holes"]] == [16384]
    assert list(seen.findings) == ["tls.records-lost"]


@pytest.mark.parametrize("suite", ["1.3", GCM])
def test_no_lost_frame_makes_wrong_bytes_or_goes_unmentioned(tmp_path, suite):
    peers = Peers(tmp_path, suite)
    frames = frames_of(peers.talk(get("/a"), ok(b"1" * 500), get("/b"), ok(b"2")), mtu=300)
    for number in range(len(frames)):
        seen = observe(frames[:number] + frames[number + 1 :], peers.options)
        assert seen.findings or seen.pairs == [("/a", b"1" * 500), ("/b", b"2")]
        assert {pair for pair in seen.pairs if None not in pair} <= {("/a", b"1" * 500), ("/b", b"2")}


@pytest.mark.parametrize(
    ("lost", "expected"),
    [
        ([3], [("/a", b"a"), ("/b", None), ("/c", b"c")]),
        ([2], [("/a", b"a"), (None, b"b"), ("/c", b"c")]),
        ([1, 2], [("/a", None), (None, b"b"), ("/c", b"c")]),
        ([1, 3], [("/a", None), ("/b", None), ("/c", b"c")]),
    ],
)
def test_pairs_after_lost_messages(tmp_path, lost, expected):
    peers = Peers(tmp_path, GCM)
    turns = peers.talk(*[turn for name in "0abc" for turn in (get(f"/{name}"), ok(name.encode()))])
    frames = without(frames_of(turns), *(turns[6 + number][1] for number in lost))
    assert observe(frames, peers.options).pairs[1:] == expected


@pytest.mark.parametrize(("turns", "codes"), [(3, []), (None, ["tls.not-decrypted"])])
def test_a_handshake_that_leads_to_nothing_needs_no_traffic_secrets(tmp_path, turns, codes):
    peers = Peers(tmp_path)
    frames = frames_of(peers.talk(*TALK)[:turns])
    lines = b"\n".join(line for line in peers.keylog.read_bytes().splitlines() if b"HANDSHAKE" in line)
    assert list(observe(frames, Options(values={"keylog": (SideFile("keys", lines),)})).findings) == codes


def test_traffic_secrets_alone_are_enough(tmp_path):
    peers = Peers(tmp_path)
    frames = frames_of(peers.talk(*TALK))
    lines = b"\n".join(line for line in peers.keylog.read_bytes().splitlines() if b"SECRET_0" in line)
    seen = observe(frames, Options(values={"keylog": (SideFile("keys", lines),)}))
    assert (seen.pairs, seen.findings) == (PAIRS, {})


@pytest.mark.parametrize("suite", ["1.3", GCM])
@pytest.mark.parametrize(("allowance", "pairs"), [(10**6, PAIRS), (50_000, [])])
def test_secrets_that_come_after_their_connection(tmp_path, monkeypatch, suite, allowance, pairs):
    monkeypatch.setattr(keyring, "_ALLOWANCE", allowance)
    peers = Peers(tmp_path, suite)
    seen = Observed().feed(frames_of(peers.talk(*TALK)))
    seen.transport.feed(Secrets(peers.keylog.read_bytes()))
    assert seen.finish().pairs == pairs
    assert ("tls.not-decrypted" in seen.findings) == (not pairs)


def test_one_finding_names_every_server_and_cause(tmp_path):
    peers = Peers(tmp_path, GCM)
    wrong = peers.talk(*TALK, name="wrong.example.com")
    label, name, _ = peers.keylog.read_bytes().split()[-3:]
    connections = [
        wrong,
        peers.talk(*TALK, name="a.example.com"),
        peers.talk(*TALK)[3:],
        Peers(tmp_path, "ECDHE-ECDSA-NULL-SHA:@SECLEVEL=0").talk(*TALK, name="old.example.com"),
    ]
    frames = [
        frame
        for port, turns in enumerate(connections, 50000)
        for frame in frames_of(turns, Endpoint("192.0.2.9", port))
    ]
    del frames[-20]
    seen = observe(frames, Options(values={"keylog": (SideFile("keys", b" ".join([label, name, b"ab" * 48])),)}))
    [finding] = seen.findings.values()
    assert (finding.code, finding.count, finding.frame) == ("tls.not-decrypted", 4, 4)
    assert "192.0.2.80:8080, a.example.com, old.example.com, wrong.example.com" in finding.message
    assert finding.message.count("1 with") == 4
