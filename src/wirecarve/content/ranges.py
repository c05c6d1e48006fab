"""Sets of byte offsets, as sorted lists of [start, end) that do not touch."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import TypeAlias

Range: TypeAlias = tuple[int, int]
_END = itemgetter(1)


def merged(ranges: Iterable[Range]) -> list[Range]:
    """The set that any ranges cover."""
    result: list[Range] = []
    for start, end in sorted(ranges):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif start < end:
            result.append((start, end))
    return result


def clipped(ranges: Sequence[Range], start: int, end: int) -> list[Range]:
    """The part of a set that lies in [start, end)."""
    result = []
    index = bisect_right(ranges, start, key=_END)
    while index < len(ranges) and ranges[index][0] < end and start < end:
        result.append((max(start, ranges[index][0]), min(end, ranges[index][1])))
        index += 1
    return result


def without(ranges: Iterable[Range], removed: Sequence[Range]) -> list[Range]:
    result = []
    for start, end in ranges:
        for low, high in [*clipped(removed, start, end), (end, end)]:
            if start < low:
                result.append((start, low))
            start = high
    return result


def total(ranges: Iterable[Range]) -> int:
    return sum(end - start for start, end in ranges)
