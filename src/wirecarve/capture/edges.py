"""The innermost loop of reading: where each record of a block begins, given that each states its length."""

from __future__ import annotations

import struct

import numpy as np

from wirecarve.capture.gather import gather
from wirecarve.model.frames import Column

SHORTEST = 12
_SAMPLE = 96  # Records stepped over before a guess. Guessing costs about as much as that.


def record_edges(data: memoryview, length: struct.Struct, overhead: int) -> Column:
    """0, and then the end of each record whose length is in `data`, up to one that is shorter than any can be.

    `length` reads a 32-bit field, as its last 4 bytes, from the start of a record.
    """
    parts, at, stretch = [np.zeros(1, np.int64)], 0, _SAMPLE
    while True:
        ends = _stepped(data, length, overhead, at, stretch)
        parts.append(ends)
        if len(ends) < stretch:
            return np.concatenate(parts)
        guessed = _guessed(data, length, overhead, ends[-_SAMPLE:])
        parts.append(guessed)
        at = int((guessed if len(guessed) else ends)[-1])
        stretch = _SAMPLE if len(guessed) > _SAMPLE else stretch * 4


def _stepped(data: memoryview, length: struct.Struct, overhead: int, at: int, count: int) -> Column:
    ends: list[int] = []
    append, unpack = ends.append, length.unpack_from
    try:
        for _ in range(count):
            size = unpack(data, at)[0] + overhead
            if size < SHORTEST:
                break
            at += size
            append(at)
    except struct.error:
        pass
    return np.array(ends, np.int64)


def _guessed(data: memoryview, length: struct.Struct, overhead: int, ends: Column) -> Column:
    """Bulk traffic repeats a pattern of sizes. These are the ends of the next records for as long as it holds."""
    sizes, at = ends[1:] - ends[:-1], int(ends[-1])
    history = sizes.tobytes()
    earlier = history.rfind(history[-8 * (_SAMPLE // 2) :], 0, -8)
    if earlier < 0 or earlier % 8:
        return ends[:0]
    pattern = sizes[earlier // 8 + _SAMPLE // 2 :]
    sizes = np.tile(pattern, min((len(data) - at) // int(pattern.sum()), 4096 // len(pattern)))
    ends = at + np.cumsum(sizes)
    found = gather(data, ends - sizes + (length.size - 4), np.dtype(f"{length.format[0]}u4"))
    wrong = np.flatnonzero(found != sizes - overhead)
    return ends[: wrong[0]] if len(wrong) else ends
