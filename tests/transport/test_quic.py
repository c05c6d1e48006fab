"""quic-initials.pcap was generated with aioquic: a hello of version 1 and one of version 2, in two packets each."""

from pathlib import Path

import dpkt
import pytest

from tests.transport.observing import START, observe
from wirecarve.generate.wire import Sent

with Path(__file__).with_name("quic-initials.pcap").open("rb") as file:
    INITIALS = [Sent(START, data) for _, data in dpkt.pcap.Reader(file)]


@pytest.mark.parametrize(
    ("order", "names"),
    [
        ([0, 1, 2, 3], "one.example.com, two.example.com"),
        ([3, 0, 0, 1, 2, 3], "one.example.com, two.example.com"),
        ([0, 1, 2], "192.0.2.80:443, one.example.com"),
    ],
)
def test_servers_are_named(order, names):
    [finding] = observe([INITIALS[index] for index in order]).findings.values()
    assert (finding.code, finding.count) == ("quic.not-decrypted", 2)
    assert f"Servers: {names}." in finding.message


def test_a_datagram_that_only_looks_like_quic_is_not_reported():
    data = INITIALS[0].data
    damaged = [Sent(START, data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]) for at in range(42, 110)]
    assert not observe(damaged).findings
