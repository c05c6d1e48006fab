"""Cuts a batch of segments into runs that can be handed on at once, without Python for each segment."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wirecarve.model.datagrams import SegmentBatch
from wirecarve.model.frames import Column
from wirecarve.model.places import SECOND, Stamp
from wirecarve.transport.streams import Chunk
from wirecarve.transport.tcp.segments import ACK, FIN, RST, SYN, Copy, Segment

MINUTE = 60 * SECOND


class Table:
    """Some rows of a batch, grouped by connection. A run is a range of them."""

    def __init__(self, batch: SegmentBatch, rows: Column, connection: Column, opening: NDArray[np.uint8]) -> None:
        """`connection` numbers the connection of each row of the batch, and `opening` marks where runs must begin."""
        numbers = connection[rows]
        if len(batch.flows) < 1 << 16:
            numbers = numbers.astype(np.uint16)  # Which NumPy sorts in linear time.
        rows = rows[np.argsort(numbers, kind="stable")]
        self._batch, self._view, self._opening = batch, memoryview(batch.buffer), opening
        self._rows = rows[self._informative(rows, connection[rows])]

    def _informative(self, rows: Column, connection: Column) -> NDArray[np.bool_]:
        """A bare acknowledgement counts only as a sign of life, and as the last word of its connection."""
        flags, minute = self._batch.flags[rows], self._batch.time[rows] // MINUTE
        keep: NDArray[np.bool_] = (self._batch.full_length[rows] > 0) | (flags & (SYN | FIN | RST) != 0)
        keep[:-1] |= (connection[1:] != connection[:-1]) | (flags[1:] & (SYN | RST) != 0) | (minute[1:] != minute[:-1])
        keep[1:] |= minute[1:] != minute[:-1]
        keep[-1:] = True
        return keep

    def runs(self) -> Iterator[tuple[int, int, int, bool, int, int]]:
        """(flow, first, end, plain, minute, opening) of each run, in the order in which they ended.

        A plain run is whole data segments of one direction that follow each other and acknowledge the same.
        """
        batch, rows = self._batch, self._rows
        if not len(rows):
            return iter(())
        flow, seq, ack, length = batch.flow[rows], batch.seq[rows], batch.ack[rows], batch.length[rows]
        minute, opening = batch.time[rows] // MINUTE, self._opening[rows]
        plain = batch.flags[rows] & (SYN | FIN | RST | ACK) == ACK
        plain &= (length > 0) & (length == batch.full_length[rows])
        follows = plain[1:] & plain[:-1] & (flow[1:] == flow[:-1]) & (ack[1:] == ack[:-1]) & (opening[1:] == 0)
        follows &= ((seq[:-1] + length[:-1]) & 0xFFFFFFFF == seq[1:]) & (minute[1:] == minute[:-1])
        bounds = np.flatnonzero(np.concatenate(([True], ~follows, [True])))
        order = np.argsort(rows[bounds[1:] - 1])
        first, end = bounds[:-1][order], bounds[1:][order]
        columns = (flow[first], first, end, plain[first], minute[first], opening[first])
        return zip(*(column.tolist() for column in columns), strict=True)

    def numbers(self, index: int) -> tuple[int, int]:
        row = self._rows.item(index)
        return self._batch.seq.item(row), self._batch.ack.item(row)

    def stamp(self, index: int) -> Stamp:
        row = self._rows.item(index)
        return Stamp(self._batch.time.item(row), self._batch.ref.item(row))

    def copy(self, first: int, end: int) -> Copy:
        rows, offsets = self._rows[first:end], self.offsets[first : end + 1]
        data, ends = self.join(offsets[0], offsets[-1]), [offset - offsets[0] for offset in offsets[1:]]
        return Copy(data, ends, self._batch.time[rows].tolist(), self._batch.ref[rows].tolist())

    def segment(self, index: int) -> Segment:
        """A copy, which pins nothing."""
        batch, row = self._batch, self._rows.item(index)
        start = batch.start.item(row)
        return Segment(
            batch.seq.item(row),
            batch.ack.item(row),
            batch.flags.item(row),
            bytes(self._view[start : start + batch.length.item(row)]),
            batch.full_length.item(row),
            Stamp(batch.time.item(row), batch.ref.item(row)),
        )

    @cached_property
    def offsets(self) -> list[int]:
        """Where each payload would begin if all were joined, and where the last would end."""
        return [0, *np.cumsum(self._batch.length[self._rows]).tolist()]

    @cached_property
    def _extents(self) -> tuple[list[int], list[int]]:
        start = self._batch.start[self._rows]
        return start.tolist(), (start + self._batch.length[self._rows]).tolist()

    def join(self, start: int, end: int) -> bytes:
        """The bytes between two of `offsets`."""
        offsets, view = self.offsets, self._view
        first = bisect_right(offsets, start) - 1
        if end <= offsets[first + 1]:
            shift = self._extents[0][first] - offsets[first]
            return bytes(view[start + shift : end + shift])
        last = bisect_right(offsets, end - 1)
        starts, ends = self._extents[0][first:last], self._extents[1][first:last]
        starts[0] += start - offsets[first]
        ends[-1] -= offsets[last] - end
        return b"".join([view[begin:stop] for begin, stop in zip(starts, ends, strict=False)])


class Run(Chunk):
    __slots__ = ("_base", "_table")

    def __init__(self, table: Table, first: int, end: int) -> None:
        self._table, self._base = table, table.offsets[first]
        self.size = table.offsets[end] - self._base

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        end = self.size if end is None else min(end, self.size)
        return self._table.join(self._base + start, self._base + end) if start < end else b""

    def stamp(self, offset: int) -> Stamp:
        return self._table.stamp(bisect_right(self._table.offsets, self._base + offset) - 1)

    def segment_end(self, offset: int) -> int:
        offsets = self._table.offsets
        return offsets[bisect_right(offsets, self._base + offset)] - self._base
