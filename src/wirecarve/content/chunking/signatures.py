"""The signatures of [MS-FSSHTTPD] 2.4 that can be recomputed, and the Data Hash."""

from __future__ import annotations

import hashlib
import struct

import numpy as np

from wirecarve.content.chunking.zipformat import Buffer, LocalHeader

_RING_BITS = 160
_PERIOD = 160  # Bytes this far apart land on the same bit of the ring.
_WIDE_ROW = 64 * _PERIOD
_SMALL = 16 * _PERIOD  # Up to here, one long integer is quicker than an array.
_HALVES = [(8 * _PERIOD * rows, (1 << 8 * _PERIOD * rows) - 1) for rows in (8, 4, 2, 1)]


def sha1(data: Buffer) -> bytes:
    """The signature of a local header, of the rest of a ZIP, and of a simple chunk."""
    return hashlib.sha1(data, usedforsecurity=False).digest()


def md4(data: Buffer) -> bytes:
    """The signature of an RDC chunk. OpenSSL 3, and so `hashlib`, mostly lacks MD4."""
    from Cryptodome.Hash import MD4

    return MD4.new(data).digest()


def entry_signature(header: LocalHeader, compressed_crc: int | None = None) -> bytes:
    """The signature of an entry's data, which only repeats the header.

    Office 2010 since March 2015 adds the CRC-32 of the compressed bytes (Appendix A, note 6).
    """
    added = b"" if compressed_crc is None else struct.pack("<I", compressed_crc)
    return struct.pack("<I", header.crc) + added + struct.pack("<QQ", header.compressed_size, header.size)


def xor_signature(header_hash: bytes, entry: bytes) -> bytes:
    """A small entry's one signature from SOAP version 2.2 on. Before that, the two are simply joined."""
    mixed = int.from_bytes(header_hash, "little") ^ int.from_bytes(entry, "little")
    return mixed.to_bytes(max(len(header_hash), len(entry)), "little")


def _folded(array: np.ndarray, width: int) -> np.ndarray:
    rows, over = divmod(len(array), width)
    folded: np.ndarray = np.bitwise_xor.reduce(array[: rows * width].reshape(rows, width), axis=0)
    folded[:over] ^= array[rows * width :]
    return folded


def _period(data: Buffer) -> bytes:
    """The XOR of each period of the data."""
    if len(data) <= _SMALL:
        value = int.from_bytes(data, "little")
        for bits, mask in _HALVES:
            value = value >> bits ^ value & mask
        return value.to_bytes(_PERIOD, "little")
    array = np.frombuffer(data, np.uint8)
    if len(array) > 4 * _WIDE_ROW:  # NumPy is quick only along long rows.
        array = _folded(array, _WIDE_ROW)
    return _folded(array, _PERIOD).tobytes()


def data_hash(data: Buffer, offset: int = 0) -> bytes:
    """QuickXorHash without the length (2.2.3.1): byte i goes into a ring of 160 bits at bit 11 i.

    For a chunk that comes in pieces, XOR the hashes of the pieces, each given its `offset` in the chunk.
    """
    # Bytes 88 apart land one whole byte apart, so each of 8 such runs reads as one number.
    repeated = _period(data) * 11
    ring = 0
    for first in range(8):
        ring ^= int.from_bytes(repeated[first::88], "little") << 11 * first
    ring <<= 11 * offset % _RING_BITS
    ring ^= ring >> _RING_BITS ^ ring >> 2 * _RING_BITS
    return (ring & (1 << _RING_BITS) - 1).to_bytes(_RING_BITS // 8, "little")
