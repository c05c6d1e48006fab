import hashlib
import json
import signal
import subprocess
from dataclasses import replace

import pytest

from wirecarve.cli import main
from wirecarve.content.asf.header import parse_header
from wirecarve.content.asf.reader import AsfFile
from wirecarve_layers.nsc import NSC

GROUP = "239.192.0.10:19009"
# On a busy machine a sender may start late or pause, so only the tests of the timers let them expire.
PATIENT = "--end-timeout 600 --buffer-time 600000"


def announce(folder, playlist="a.asf", group=GROUP, **changes):
    """Write station.nsc as the sender will, so that receivers can start first."""
    source = "2001:db8::1" if "[" in group else "192.0.2.1"
    words = ["--group", group, "--source", source, "--nsc-out", str(folder / "station.nsc")]
    assert main(["broadcast", *(str(folder / n) for n in playlist.split()), *words, "--write", str(folder / "x")]) == 0
    found = NSC((folder / "station.nsc").read_bytes()).announcement()
    (folder / "station.nsc").write_bytes(bytes(NSC.of(replace(found, **changes))))


def broadcast(host, words="a.asf", group=GROUP, **more):
    return host.wirecarve(f"broadcast {words} --group {group} --nsc-out sent.nsc -i wire --speed 8", **more)


def codes(report):
    return {finding["code"] for finding in report["findings"]}


@pytest.mark.parametrize("group", [GROUP, "[ff15::10]:19009", "232.1.2.3:4789", "[ff35::8000:1]:19009"])
def test_playlist_comes_back_through_loss(hosts, media, tmp_path, unprivileged, group):
    sender, receiver = hosts
    announce(tmp_path, "a.asf b.asf", group)
    recording = receiver.wirecarve(f"receive station.nsc -i wire -o got --json --stay {PATIENT}", under=unprivileged)
    sniffing = receiver.wirecarve(f"sniff -i wire --nsc station.nsc -o seen --json {PATIENT}").until("listening")
    recording.until("listening")
    faults = "--loss 10% --recoverable --reorder 5% --duplicate 5% --wait 0.1"
    broadcast(sender, f"a.asf b.asf a.asf {faults}", group, under=unprivileged).end()
    assert (tmp_path / "sent.nsc").read_bytes() == (tmp_path / "station.nsc").read_bytes()
    for folder, process in {"seen": sniffing.end(signal.SIGINT), "got": recording.end(signal.SIGINT)}.items():
        report = json.loads(process.stdout)
        files = [(tmp_path / folder / artifact["path"]).read_bytes() for artifact in report["artifacts"]]
        assert files == [media, (tmp_path / "b.asf").read_bytes(), media]
        assert {artifact["status"] for artifact in report["artifacts"]} == {"complete"}
        assert report["artifacts"][0]["details"]["recovered"] > 0
        assert report["live"] == {"dropped": 0}


def test_stdout_feeds_a_player(hosts, media, tmp_path, tool):
    sender, receiver = hosts
    announce(tmp_path, "a.asf b.asf")
    recording = receiver.wirecarve(f"receive station.nsc -i wire --stdout --stay {PATIENT}").until("listening")
    broadcast(sender, "a.asf b.asf --loss 10% --recoverable").end()
    assert "live.player-format" in recording.end(signal.SIGTERM).stderr

    def frames(data):
        command = [tool("ffmpeg"), "-v", "error", "-i", "-", "-f", "framemd5", "-"]
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    assert parse_header(recording.stdout).broadcast
    assert list(AsfFile.of(recording.stdout).packets()) == list(AsfFile.of(media).packets())
    assert frames(recording.stdout) == frames(media)


def test_player_gets_packets_while_they_come_and_ends_the_run_by_leaving(hosts, media, tmp_path):
    sender, receiver = hosts
    announce(tmp_path)
    recording = receiver.wirecarve("receive station.nsc -i wire --stdout --stay -o got", stdout=subprocess.PIPE)
    recording.until("listening")
    sending = broadcast(sender, "a.asf --loop")
    with recording.popen.stdout as pipe:
        assert len(pipe.read(2 * len(media))) == 2 * len(media)
    recording.end()
    assert "Sent " in sending.end(signal.SIGTERM).stderr
    report = json.loads((tmp_path / "got" / "report.json").read_text())
    assert hashlib.sha256(media).hexdigest() in [artifact["sha256"] for artifact in report["artifacts"]]


def test_silence_ends_the_run(hosts, media, tmp_path):
    sender, receiver = hosts
    announce(tmp_path)
    recording = receiver.wirecarve("receive station.nsc -i wire --json --open-timeout 600 --end-timeout 1")
    recording.until("listening").popen.send_signal(signal.SIGSTOP)  # So that it sees no pause of the sender's.
    broadcast(sender).end()
    recording.popen.send_signal(signal.SIGCONT)
    [artifact] = json.loads(recording.end().stdout)["artifacts"]
    assert artifact["sha256"] == hashlib.sha256(media).hexdigest()


def test_time_out_names_the_unicast_url_and_contacts_nobody(hosts, media, tmp_path):
    server, receiver = hosts
    announce(tmp_path, unicast_url="http://192.0.2.1/live?token=secret", log_url="http://192.0.2.1/log")
    watching = server.wirecarve("sniff -i wire --json -f", "tcp or arp").until("listening")
    recording = receiver.wirecarve("receive station.nsc -i wire --open-timeout 0.2").end(status=2)
    assert "Unicast URL http://192.0.2.1/live," in recording.stderr.splitlines()[-1]
    assert "secret" not in recording.stderr + recording.stdout.decode()
    assert json.loads(watching.end(signal.SIGTERM).stdout)["inputs"][0]["frames"] == 0


def test_source_filter(hosts, media, tmp_path):
    sender, receiver = hosts
    announce(tmp_path, source="192.0.2.99")
    strict, lenient = (
        receiver.wirecarve(f"receive station.nsc -i wire --json --stay {o}") for o in ("", "--any-source")
    )
    strict.until("listening"), lenient.until("listening")
    broadcast(sender).end()
    report = json.loads(strict.end(signal.SIGTERM).stdout)
    assert report["artifacts"] == [] and "live.other-source" in codes(report)
    [artifact] = json.loads(lenient.end(signal.SIGHUP).stdout)["artifacts"]
    assert artifact["sha256"] == hashlib.sha256(media).hexdigest()


def test_without_a_route_both_ask_for_an_interface(hosts, media, tmp_path):
    announce(tmp_path)
    commands = "receive station.nsc", f"broadcast a.asf --group {GROUP} --nsc-out sent.nsc"
    for process in [hosts[0].wirecarve(command) for command in commands]:
        assert process.end(status=2).stderr.endswith("name an interface with -i\n")
