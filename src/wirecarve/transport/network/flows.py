"""Addresses as columns, and the flows of a batch made on demand.

In a column an address pair is five 64-bit words: 32 bytes of addresses, of which IPv4 uses the first 8, and then the
number of bytes in use. The last word's upper half is free for the ports.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from socket import AF_INET, AF_INET6, inet_ntop
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from wirecarve.model.frames import Column
from wirecarve.model.places import Flow, make_endpoint, make_flow

Addresses: TypeAlias = NDArray[np.uint64]
WORD = np.dtype("<u8")
_PAIR = struct.Struct("<32sIHH")
_MIX = np.array(
    [0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0xD6E8FEB86659FD93, 0xFF51AFD7ED558CCD], WORD
)


def pair_of(addresses: bytes) -> bytes:
    """One row of an address column, from the 8 or 32 bytes of an IP header."""
    return _PAIR.pack(addresses, len(addresses), 0, 0)


def address_column(source: NDArray[np.void], destination: NDArray[np.void]) -> Addresses:
    column = np.zeros((len(source), 5), WORD)
    record = np.dtype({"names": ["source", "destination"], "formats": [source.dtype] * 2, "itemsize": _PAIR.size})
    pairs = column.view(record).ravel()
    pairs["source"] = source
    pairs["destination"] = destination
    column[:, 4] = 2 * source.itemsize
    return column


def addresses_of(pair: bytes) -> bytes:
    return pair[: pair[32]]


@lru_cache(maxsize=4096)
def _spelled(address: bytes) -> str:
    return inet_ntop(AF_INET if len(address) == 4 else AF_INET6, address)


def flow_of(addresses: bytes, source_port: int, destination_port: int) -> Flow:
    half = len(addresses) // 2
    source = make_endpoint((_spelled(addresses[:half]), source_port))
    destination = make_endpoint((_spelled(addresses[half:]), destination_port))
    return make_flow((source, destination))


@lru_cache(maxsize=4096)
def _flow(key: bytes) -> Flow:
    addresses, size, source_port, destination_port = _PAIR.unpack(key)
    return flow_of(addresses[:size], source_port, destination_port)


def ports_of(keys: Addresses) -> tuple[Column, Column]:
    """The source and destination ports of each row."""
    word = keys[:, 4].astype(np.int64)
    return word >> 32 & 0xFFFF, word >> 48 & 0xFFFF


def ends_of(pairs: Addresses) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The source and destination of each row, each as 16 bytes of address and a byte that says if it is IPv6."""
    data = np.ascontiguousarray(pairs).view(np.uint8).reshape(-1, _PAIR.size)
    is_six = data[:, 32] == 32
    ends = np.zeros((2, len(data), 17), np.uint8)
    for size, rows in ((4, ~is_six), (16, is_six)):
        ends[0, rows, :size] = data[rows, :size]
        ends[1, rows, :size] = data[rows, size : 2 * size]
    ends[:, :, 16] = is_six
    return ends[0].view("V17").ravel(), ends[1].view("V17").ravel()


class Flows(Sequence[Flow]):
    def __init__(self, keys: Addresses) -> None:
        self.keys = keys
        self._keys: list[bytes] = keys.view("V40").ravel().tolist()

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Flow]:
        return map(_flow, self._keys)

    @overload
    def __getitem__(self, index: int) -> Flow: ...
    @overload
    def __getitem__(self, index: slice) -> list[Flow]: ...
    def __getitem__(self, index: int | slice) -> Flow | list[Flow]:
        return list(map(_flow, self._keys[index])) if isinstance(index, slice) else _flow(self._keys[index])


def number_flows(keys: Addresses, source_port: Column, destination_port: Column) -> tuple[Column, Sequence[Flow]]:
    """Each row's index among the distinct flows, and those flows. The ports are written into `keys`."""
    keys[:, 4] |= (source_port << 32 | destination_port << 48).view(np.uint64)
    if (keys[1:] == keys[:-1]).all():
        return np.zeros(len(keys), np.int64), Flows(keys[:1])
    # Sorting one word is several times as fast as sorting five, which is left for when two flows share that word.
    distinct, index = np.unique((keys ^ keys >> np.uint64(32)) @ _MIX, return_inverse=True)
    example = np.empty(len(distinct), np.int64)
    example[index] = np.arange(len(keys))
    flows = keys.take(example, axis=0)
    if not (flows.take(index, axis=0) == keys).all():
        flows, index = np.unique(keys, axis=0, return_inverse=True)
    return index.ravel().astype(np.int64, copy=False), Flows(np.ascontiguousarray(flows))
