import subprocess

import pytest

from wirecarve.generate.wire import Link, Sent, conversation, http_message, write_pcap
from wirecarve.model.places import SECOND, Endpoint, Flow


@pytest.mark.parametrize("one, other", [("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")])
def test_tshark_reassembles_and_accepts_every_checksum(tool, tmp_path, one, other):
    client, server = Endpoint(one, 50000), Endpoint(other, 80)
    exchange = http_message("GET /a HTTP/1.1", {"Host": "a"}), http_message("HTTP/1.1 200 OK", {}, b"x" * 30001)
    frames = conversation(client, server, SECOND, [exchange])
    frames += [Sent(2 * SECOND, frame) for frame in Link(Flow(client, server)).udp(b"y" * 4001)]
    path = tmp_path / "wire.pcap"
    with path.open("wb") as file:
        write_pcap(file, frames)

    def shown(condition):
        options = [f"-o{name}.check_checksum:TRUE" for name in ("ip", "tcp", "udp")]
        command = [tool("tshark"), "-r", path, *options, "-Y", condition]
        return len(subprocess.run(command, capture_output=True, check=True).stdout.splitlines())

    assert shown("_ws.expert.severity >= warning") == 0
    assert shown("len(http.file_data) == 30001 or (udp.length == 4009 and udp.checksum.status == 1)") == 2
