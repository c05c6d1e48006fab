"""Reads at many offsets of a buffer at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wirecarve.model.frames import Buffer, Column

_WORTH_A_COLUMN = 32
_CACHED = 1 << 18  # Bytes copied at once, so that the copy in between stays in the processor's cache.


def layout(**fields: str) -> np.dtype[np.void]:
    """A packed record with these NumPy types, in order."""
    return np.dtype(list(fields.items()))


def gather(buffer: Buffer, offsets: Column, record: np.dtype[Any]) -> NDArray[Any]:
    """The record at each offset. One that would pass the buffer's end is arbitrary, so check lengths as well."""
    last = len(buffer) - record.itemsize
    if last < 0:
        return np.zeros(len(offsets), record)
    return _everywhere(buffer, record.itemsize)[np.minimum(offsets, last)].view(record)


def concatenate(buffer: Buffer, start: Column, length: Column, spare: int = 0) -> memoryview:
    """These ranges of the buffer, end to end, and then `spare` bytes for the caller to fill."""
    joined, place = np.empty(int(length.sum()) + spare, np.uint8).data, np.cumsum(length) - length
    sizes, counts = np.unique(length, return_counts=True)
    left = np.ones(len(length), bool)
    for size in sizes[(counts >= _WORTH_A_COLUMN) & (sizes > 0)].tolist():
        rows = np.flatnonzero(length == size)
        left[rows] = False
        source, target, step = _everywhere(buffer, size), _everywhere(joined, size), _CACHED // size + 1
        for part in (rows[at : at + step] for at in range(0, len(rows), step)):
            target[place[part]] = source[start[part]]
    view = memoryview(buffer)
    for to, at, size in zip(place[left].tolist(), start[left].tolist(), length[left].tolist(), strict=True):
        joined[to : to + size] = view[at : at + size]
    return joined


def _everywhere(buffer: Buffer, size: int) -> NDArray[np.void]:
    """The `size` bytes at each offset. As opaque items they are copied in one piece, and not field by field."""
    return np.ndarray((len(buffer) - size + 1,), f"V{size}", buffer, strides=(1,))
