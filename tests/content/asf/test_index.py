import numpy as np
import pytest

from wirecarve.content.asf.columns import Payloads
from wirecarve.content.asf.index import KeyFrames
from wirecarve_layers.asf import ASFSimpleIndex

SECOND = 10_000_000
# Packet, stream, key frame, object number, offset, time.
ROWS = [
    (0, 2, 1, 4, 900, 100),  # The tail of a frame that began before the file.
    (1, 2, 1, 5, 0, 1200),
    (2, 2, 1, 5, 900, 1200),
    (2, 2, 1, 6, 0, 1900),
    (3, 1, 1, 9, 0, 2500),
    (4, 2, 0, 7, 0, 2900),
    (5, 2, 1, 8, 0, 4000),
    (6, 2, 1, 8, 900, 4000),
    (7, 2, 1, 8, 1800, 4000),
]


def payloads(rows):
    packet, stream, key, number, offset, time = np.array(rows, np.int64).reshape(-1, 6).T
    return Payloads(packet, stream, key, number, offset, 0 * time, time, 0 * time, 0 * time, 0 * time)


@pytest.mark.parametrize("cut", range(len(ROWS)))
def test_each_second_names_the_last_key_frame_before_it(cut):
    frames = KeyFrames(2)
    frames.add(payloads(ROWS[:cut]), 0)
    frames.add(payloads(ROWS[cut:]), 0)
    index = ASFSimpleIndex(frames.index(bytes(16), 5 * SECOND, 8))
    assert list(index.entries) == [(1, 2), (1, 2), (2, 1), (2, 1), (5, 3), (5, 3)]
    assert (index.interval, index.max_packet_count) == (SECOND, 3)


def test_a_wild_duration_widens_the_interval():
    frames = KeyFrames(2)
    frames.add(payloads(ROWS), 0)
    assert len(frames.index(bytes(16), 4_000_000 * SECOND, 8)) < 70_000
