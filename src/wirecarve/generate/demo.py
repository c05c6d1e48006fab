"""The demo capture. Everything in it is generated, and nothing in it is corrupt."""

from typing import BinaryIO

from wirecarve.capture.writer import PcapngWriter
from wirecarve.generate import demo_branchcache, demo_broadcast, demo_filesync, demo_homegroup
from wirecarve.model.frames import LINK_ETHERNET, Frame
from wirecarve.model.places import SECOND

_START = 1_772_442_900 * SECOND  # 2026-03-02 09:15 UTC
_PARTS = (demo_broadcast, demo_filesync, demo_branchcache, demo_homegroup)


def write_demo(file: BinaryIO) -> None:
    frames = [sent for number, part in enumerate(_PARTS) for sent in part.frames(_START + number * SECOND)]
    writer = PcapngWriter(file)
    for number, sent in enumerate(sorted(frames, key=lambda sent: sent.time), 1):
        writer.write(Frame(number, sent.time, LINK_ETHERNET, sent.data, len(sent.data)))
