import json

import pytest

import wirecarve
from tests.transport.observing import dialogue, get, ok, without
from wirecarve.generate.wire import http_message, write_pcap
from wirecarve.views.summary import summary


def export(folder, frames, **keywords):
    with (folder / "in.pcap").open("wb") as file:
        write_pcap(file, frames)
    return wirecarve.analyze(folder / "in.pcap", output=folder / "out", **{"export_http": True} | keywords)


def test_each_body_is_saved_and_no_credential_is_reported(tmp_path):
    upload = http_message("PUT /up?token=SECRET HTTP/1.1", {"Host": "example.com", "Cookie": "SECRET"}, b"sent")
    large = b"x" * 1_200_000
    frames = dialogue(upload, ok(b""), get("/"), ok(large, "Content-Type: text/html; charset=utf-8"), mtu=9000)
    report = export(tmp_path, frames)
    saved = [(item.path, item.status, (tmp_path / "out" / item.path).read_bytes()) for item in report.artifacts]
    assert saved == [("http/4-request-up", "complete", b"sent"), ("http/10-index.html", "complete", large)]
    assert "SECRET" not in report.to_json()
    assert "sent with PUT http://example.com/up" in summary(report)
    assert not export(tmp_path, frames, export_http=False).artifacts


@pytest.mark.parametrize(
    ("target", "disposition", "name"),
    [
        ("/a/My%20Plan.docx?x=1", "inline", "My Plan.docx"),
        ("/a/..%2f..%5cup.txt", "inline", "up.txt"),
        ("/get", 'attachment; filename="../a b.pdf"', "a b.pdf"),
        ("/get", "attachment; filename=e.txt; filename*=UTF-8''%C3%A9.txt", "\xe9.txt"),
    ],
)
def test_names(tmp_path, target, disposition, name):
    [artifact] = export(tmp_path, dialogue(get(target), ok(b"1", f"Content-Disposition: {disposition}"))).artifacts
    assert (artifact.name, artifact.path) == (name, f"http/6-{name}")


def test_holes_keep_their_offsets(tmp_path):
    body = b"a" * 60 + b"LOST" * 25 + b"b" * 100 + b"LOST"
    report = export(tmp_path, without(dialogue(get("/a"), ok(body), mtu=140), b"LOST"))
    [artifact] = report.artifacts
    assert (artifact.status, artifact.missing) == ("partial", [(60, 160), (260, 264)])
    assert (tmp_path / "out" / artifact.path).read_bytes() == body.replace(b"LOST", bytes(4))
    assert "missing in 2 places" in summary(report)


def test_a_declared_length_does_not_size_the_file(tmp_path):
    response = b"HTTP/1.1 200 OK\r\nContent-Length: 9000000000\r\n\r\nabc"
    [artifact] = export(tmp_path, dialogue(get("/a"), response)).artifacts
    assert (artifact.size, artifact.missing) == (3, [(3, 9_000_000_000)])


def test_public_captures_give_the_bodies_that_tshark_confirms(samples):
    folder, checked = samples / "captures", 0
    for case in json.loads((folder / "cases.json").read_text()):
        if case["name"].removeprefix("made-").startswith(("tcp", "http", "tls", "pipelining", "secrets")):
            keylog = [folder / name for name in case["args"] if name.endswith(".keys")]
            report = wirecarve.analyze(folder / case["args"][0], keylog=keylog, export_http=True)
            for wanted in case.get("artifacts", []):
                assert any(wanted.items() <= vars(artifact).items() for artifact in report.artifacts), case["name"]
                checked += 1
    assert checked > 30
