"""Counts the frames that could not be decoded in full, and words the findings about them."""

from __future__ import annotations

from wirecarve.model.findings import Findings
from wirecarve.model.frames import FrameBatch
from wirecarve.model.report import Severity

_FINDINGS: dict[str, tuple[Severity, str, str]] = {
    "cut": (
        "warning",
        "capture.frames-cut",
        "Frames are cut short (the first at {size:,} bytes), most often by the capture's snap length, so the rest of "
        "each is missing. Capture again with whole packets: tcpdump -s 0, dumpcap -s 0, or pktmon --pkt-size 0.",
    ),
    "link": (
        "warning",
        "link.unsupported",
        "Frames of {what} cannot be read, and were only counted. If they carry IP, capture again on an Ethernet "
        "interface.",
    ),
    "encrypted": (
        "warning",
        "link.encrypted",
        "Frames encrypted with {what} were only counted. Capture on one of the two hosts, or at another point where "
        "the traffic is in the clear.",
    ),
    "other": (
        "note",
        "link.other-protocol",
        "Frames that hold {what} were only counted. If that is a tunnel, capture inside it.",
    ),
    "radio": (
        "note",
        "link.bad-checksum",
        "802.11 frames that the radio marked as received with errors were left out. Their retransmissions are used.",
    ),
    "malformed": (
        "warning",
        "link.malformed",
        "Frames with a malformed {what} header were left out, so what they carried is missing. Look at the first with "
        "wirecarve dissect.",
    ),
    "deep": (
        "warning",
        "link.too-deep",
        "Frames were left out because they have more nested headers than {what}.",
    ),
}


class Problems:
    """Those of one batch. Each is reported at its first frame, whichever path met that frame."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], tuple[int, int]] = {}

    def add(self, kind: str, what: str, row: int, count: int = 1) -> None:
        first, before = self._seen.get((kind, what), (row, 0))
        self._seen[kind, what] = min(first, row), before + count

    def report(self, frames: FrameBatch, findings: Findings) -> None:
        for (kind, what), (row, count) in sorted(self._seen.items(), key=lambda item: item[1]):
            severity, code, message = _FINDINGS[kind]
            message = message.format(what=what, size=int(frames.length[row]))
            findings.add(severity, code, int(frames.ref[row]), message, key=what, count=count)
