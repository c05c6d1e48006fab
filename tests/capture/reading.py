"""Reads inputs as a run does, and writes small ones."""

import struct
from typing import NamedTuple

from wirecarve.capture.timeline import Timeline
from wirecarve.model.findings import Findings
from wirecarve.model.frames import FrameBatch
from wirecarve.model.options import Limits
from wirecarve.model.places import SECOND
from wirecarve.store.folder import Store

START = 1_700_000_000 * SECOND


class Read(NamedTuple):
    events: list  # With each batch taken apart into its frames.
    inputs: list
    findings: list

    @property
    def codes(self):
        return [finding.code for finding in self.findings]

    @property
    def frames(self):
        return [(frame.time, frame.data) for frame in self.events]


def read(*paths, **limits):
    findings, events = Findings(), []
    with Store() as store:
        timeline = Timeline([str(path) for path in paths], store, findings, Limits(**limits))
        for event in timeline:
            events += event if isinstance(event, FrameBatch) else [event]
        timeline.close()
    return Read(events, timeline.inputs, findings.sorted())


def numbered(count, size=60):
    """(time, data) of frames that can be told apart, a millisecond apart."""
    return [(START + number * 10**6, b"%07d" % number + b"." * (size - 7)) for number in range(count)]


def pcap(frames, link=1):
    records = (struct.pack("<4I", t // SECOND, t % SECOND // 1000, len(data), len(data)) + data for t, data in frames)
    return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, link) + b"".join(records)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + size + body + size


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=1, snap_length=0, options=(), order="<"):
    packed = (struct.pack(f"{order}HH", code, len(value)) + value + bytes(-len(value) % 4) for code, value in options)
    return block(1, struct.pack(f"{order}H2xI", link, snap_length) + b"".join(packed), order)


def packet(stamp, data, number=0, order="<"):
    return block(6, struct.pack(f"{order}5I", number, stamp >> 32, stamp % 2**32, len(data), len(data)) + data, order)


def pcapng(frames):
    return section() + interface() + b"".join(packet(time // 1000, data) for time, data in frames)
