import random

import pytest

from wirecarve.content.chunking.signatures import data_hash, data_hashes, entry_signature, md4, shortened, xor_signature
from wirecarve.content.chunking.zipformat import LocalHeader


@pytest.mark.parametrize(
    ("data", "digest"),
    [
        (b"", "00" * 20),
        (b"abc", "6110c318" + "00" * 16),
        (bytes(range(256)), "4241847d28ac65c03b93e14287bc6bd9d6c26b26"),
    ],
)
def test_data_hash(data, digest):
    assert data_hash(data).hex() == digest


@pytest.mark.parametrize("size", [1, 159, 160, 161, 5120, 5121, 40_960, 70_001])
def test_data_hash_follows_its_definition_whole_and_in_pieces(size):
    data = random.Random(size).randbytes(size)
    ring = 0
    for index, byte in enumerate(data):
        ring ^= byte << 11 * index % 160
    expected = (ring ^ ring >> 160) % 2**160
    assert int.from_bytes(data_hash(memoryview(b"x" + data)[1:]), "little") == expected
    cut = size // 480 * 160
    joined = shortened(data[:cut]) + shortened(data[cut:])
    assert [int.from_bytes(it, "little") for it in data_hashes([data, b"", joined])] == [expected, 0, expected]


def test_md4():
    assert md4(memoryview(b"abc")).hex() == "a448017aaf21d8525fc10ae87aa6729d"  # RFC 1320


def test_entry_signatures():
    header = LocalHeader("a", 0, 8, 0xF7D18982, 5, 6, 31)
    assert entry_signature(header) == bytes.fromhex("8289d1f7 0500000000000000 0600000000000000")
    longer = entry_signature(header, 0x04030201)
    assert longer == bytes.fromhex("8289d1f7 01020304 0500000000000000 0600000000000000")
    assert xor_signature(b"\xff" * 20, longer) == bytes.fromhex("7d762e08 fefdfcfb faffffffffffffff f9ffffff 00000000")
