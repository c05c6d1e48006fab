import json
import signal

from wirecarve.cli import main


def test_sniff_and_receive_end_with_a_page(hosts, media, tmp_path):
    sender, receiver = hosts
    sending = "broadcast a.asf --group 239.192.0.10:19009 --source 192.0.2.1 --nsc-out"
    words = [str(tmp_path / word) if word == "a.asf" else word for word in sending.split()]
    assert main([*words, str(tmp_path / "station.nsc"), "--write", str(tmp_path / "unused.pcap")]) == 0
    recording = receiver.wirecarve("receive station.nsc -i wire --json --stay --html received.html")
    sniffing = receiver.wirecarve("sniff -i wire --nsc station.nsc --json --html sniffed.html").until("listening")
    recording.until("listening")
    sender.wirecarve(f"{sending} sent.nsc -i wire --speed 8").end()
    for page, process in {
        "received.html": recording.end(signal.SIGINT),
        "sniffed.html": sniffing.end(signal.SIGINT),
    }.items():
        [stream] = json.loads(process.stdout)["artifacts"]
        assert stream["sha256"] in (tmp_path / page).read_text("utf-8")
