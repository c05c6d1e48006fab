import random
from itertools import pairwise

import pytest

from wirecarve.content.chunking import rdc
from wirecarve.content.chunking.signatures import md4


def test_the_example_in_the_specification(samples):
    data = (samples / "filesync/rdc-example.bin").read_bytes()
    pieces = [data[start:end] for start, end in pairwise([*rdc.filter_max(data, 16, 512), len(data)])]
    assert [(len(piece), md4(piece).hex()) for piece in pieces] == [  # [MS-RDC] 4.5
        (3108, "1d6406ded92381dc22cc36b8899b9fdd"),
        (2249, "919c5d8510ff6387340a61f87b4a3956"),
        (6190, "b4485ec7719b17df2543a2f711ce6eff"),
        (17389, "3e752ed7d8f7d7c17fee487b2491a3e0"),
        (1301, "1ac5c13f71f575ea8f332465baba2cb0"),
        (3290, "a74b42809f62ed2aa022592b2bbf222c"),
    ]


def by_definition(data, window, shift, horizon):
    digest, table = bytes(16), []
    for _ in range(64):
        digest = md4(digest)
        table += [int.from_bytes(digest[at : at + 4], "little") for at in range(0, 16, 4)]
    value, hashes = 0, []
    for leaving, entering in zip(bytes(window) + data, data, strict=False):
        value ^= table[leaving] ^ table[entering]
        hashes.append(value := (value << shift | value >> 32 - shift) & 0xFFFFFFFF)
    return [0] + [
        at
        for at in range(horizon + 1, len(data))
        if all(
            hashes[at] > hashes[near] for near in range(at - horizon, min(at + horizon + 1, len(data))) if near != at
        )
    ]


@pytest.mark.parametrize(("window", "shift"), [(48, 2), (16, 2), (4, 8), (32, 1), (64, 1), (7, 0)])
def test_it_follows_the_definition_across_slabs(window, shift, monkeypatch):
    monkeypatch.setattr(rdc, "_SLAB", 1000)
    noise = random.Random(window).randbytes
    data = noise(3000) + noise(90) * 8 + bytes(400) + noise(3000)
    expected = by_definition(data, window, shift, 128)
    assert len(expected) > 10
    assert rdc.filter_max(data, window, 128) == expected


@pytest.mark.parametrize(("size", "starts"), [(0, []), (1, [0]), (65535, [0]), (140_000, [0, 65535, 131070])])
def test_with_no_maximum_a_chunk_ends_at_the_longest(size, starts):
    assert rdc.office_starts(bytes(size)) == starts


def test_office_ignores_maxima_near_the_end():
    data = random.Random(1).randbytes(400_000)
    cut = rdc.filter_max(data, 48, 16384)[5]
    least = cut - cut % 16384 + 2 * 16384
    assert cut in rdc.filter_max(data[: least - 1], 48, 16384)
    assert cut not in rdc.office_starts(data[: least - 1])
    assert cut in rdc.office_starts(data[:least])


def test_office_ignores_a_second_boundary_at_the_end_of_an_even_file(monkeypatch):
    monkeypatch.setattr(rdc, "_maxima", lambda *_: [70_000])
    assert rdc.office_starts(bytes(6 * 16384 + 1)) == [0, 65535, 70_000]
    monkeypatch.setattr(rdc, "_maxima", lambda *_: [20_000, 90_000])
    assert rdc.office_starts(bytes(7 * 16384)) == [0, 20_000, 85_535]
