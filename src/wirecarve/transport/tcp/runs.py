"""Cuts a batch of segments into runs that can be handed on at once, without Python for each segment."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wirecarve.model.datagrams import SegmentBatch
from wirecarve.model.frames import Column
from wirecarve.model.places import SECOND, Stamp, make_stamp
from wirecarve.model.records import maker
from wirecarve.transport.openings import MESSAGE, RESPONSE
from wirecarve.transport.streams import StreamChunk
from wirecarve.transport.tcp.half import CapturedSegment, CopiedRun
from wirecarve_layers._network import ACK, FIN, RST, SYN

MINUTE = 60 * SECOND
_WORTH_PICKING = 8
_CACHED = 1 << 18  # Picking copies twice, which pays only while the first copy stays in the processor's cache.
_captured_segment = maker(CapturedSegment)


class RowMarks(NamedTuple):
    """What is known about each row of a batch."""

    connection: Column
    now: Column  # By the steady clock.
    opening: NDArray[np.uint8]  # Where runs must begin.
    damaged: NDArray[np.bool_]
    single: NDArray[np.bool_]  # It may not be part of a run.


class SegmentTable:
    """Some rows of a batch, grouped by connection. A run is a range of them."""

    def __init__(self, batch: SegmentBatch, rows: Column, marks: RowMarks) -> None:
        connection = marks.connection
        numbers = connection[rows]
        if len(batch.flows) < 1 << 16:
            numbers = numbers.astype(np.uint16)  # Which NumPy sorts in linear time.
        rows = rows[np.argsort(numbers, kind="stable")]
        self._batch = batch
        self._marks = marks
        self.view = memoryview(batch.buffer)
        self._rows = rows = rows[self._informative(rows, connection[rows])]
        # One item is read much sooner from a memory view than from an array.
        start, length = batch.start[rows], batch.length[rows]
        self.start, self._stop = start.data, (start + length).data
        self._full_length = batch.full_length[rows].data
        self._seq, self._ack, self._flags = batch.seq[rows].data, batch.ack[rows].data, batch.flags[rows].data
        self.time, self.ref = batch.time[rows].data, batch.ref[rows].data
        self._now = marks.now[rows].data
        self._damaged = marks.damaged[rows].data
        # Where each payload would begin if all were joined, and where the last would end.
        self.offsets = np.concatenate(([0], np.cumsum(length))).data
        self._starts = start
        self._changes = np.cumsum(np.diff(length, prepend=0) != 0).data  # Of length, up to each row.
        self._windows: dict[int, NDArray[np.void]] = {}  # So many bytes at each offset of the buffer.

    def _informative(self, rows: Column, connection: Column) -> NDArray[np.bool_]:
        """A bare acknowledgement counts only as a sign of life, and where what follows it does not show as much."""
        batch = self._batch
        flags = batch.flags[rows]
        minute_changes = np.diff(self._marks.now[rows] // MINUTE) != 0
        keep: NDArray[np.bool_] = (batch.full_length[rows] > 0) | (flags & (SYN | FIN | RST) != 0)
        keep[:-1] |= (connection[1:] != connection[:-1]) | (flags[1:] & (SYN | RST) != 0) | minute_changes
        keep[1:] |= minute_changes
        keep[-1:] = True
        bare = np.flatnonzero(~keep)
        this, following = rows[bare], rows[bare + 1]
        same_side = batch.flow[this] == batch.flow[following]
        seq, ack = batch.seq[following], batch.ack[following]
        seq_advance = np.where(same_side, seq, ack) - batch.seq[this]
        ack_advance = np.where(same_side, ack, seq) - batch.ack[this]
        following_is_behind = (seq_advance | ack_advance) & 0x80000000 != 0
        keep[bare] = following_is_behind | (flags[bare + 1] & ACK == 0)
        return keep

    def runs(self) -> Iterator[tuple[int, int, int, int, bool, int, int, int, int]]:
        """(flow, first, middle, end, plain, minute, opening, seq, ack) of each run, in the order in which they ended.

        A plain run is whole data segments of one direction that follow each other and acknowledge the same. One that
        looks like an HTTP request is together with a response that follows at once, which then begins at `middle`.
        """
        batch, rows = self._batch, self._rows
        if not len(rows):
            return iter(())
        flow, seq, ack, length = batch.flow[rows], batch.seq[rows], batch.ack[rows], batch.length[rows]
        minute, opening = self._marks.now[rows] // MINUTE, self._marks.opening[rows]
        plain = batch.flags[rows] & (SYN | FIN | RST | ACK) == ACK
        plain &= (length > 0) & (length == batch.full_length[rows]) & ~self._marks.single[rows]
        after = (seq[:-1] + length[:-1]) & 0xFFFFFFFF
        joinable = plain[1:] & plain[:-1] & (minute[1:] == minute[:-1])
        follows = joinable & (flow[1:] == flow[:-1]) & (ack[1:] == ack[:-1]) & (opening[1:] == 0) & (after == seq[1:])
        bounds = np.flatnonzero(np.concatenate(([True], ~follows, [True])))
        first, end = bounds[:-1], bounds[1:]

        kind, connection = opening[first], self._marks.connection[rows[first]]
        seam = first[1:] - 1  # The last row of each run that another follows.
        turn = (kind[:-1] == MESSAGE) & (kind[1:] == MESSAGE | RESPONSE) & (connection[1:] == connection[:-1])
        turn &= joinable[seam] & (flow[seam] != flow[seam + 1])
        turn &= (ack[seam] == seq[seam + 1]) & (after[seam] == ack[seam + 1])
        kept = np.flatnonzero(np.concatenate(([True], ~turn)))
        first, middle, end = first[kept], end[kept], end[kept + np.append(turn, False)[kept]]

        order = np.argsort(rows[end - 1])
        first, middle, end = first[order], middle[order], end[order]
        columns = (flow[first], first, middle, end, plain[first], minute[first], opening[first], seq[first], ack[first])
        return zip(*(column.tolist() for column in columns), strict=True)

    def copy(self, first: int, end: int) -> CopiedRun:
        offsets = self.offsets[first : end + 1]
        data = self.join(offsets[0], offsets[-1], first, end)
        ends = [offset - offsets[0] for offset in offsets[1:]]
        return CopiedRun(data, ends, *(column[first:end].tolist() for column in (self.time, self.ref, self._now)))

    def numbers(self, index: int) -> tuple[int, int]:
        return self._seq[index], self._ack[index]

    def segment(self, index: int) -> CapturedSegment:
        """A copy, which pins nothing."""
        full_length = self._full_length[index]
        data = self.view[self.start[index] : self._stop[index]].tobytes() if full_length else b""
        stamp = make_stamp((self.time[index], self.ref[index]))
        seq, ack, flags = self._seq[index], self._ack[index], self._flags[index]
        fields = (seq, ack, flags, data, full_length, stamp, self._now[index], self._damaged[index])
        return _captured_segment(fields)

    def join(self, start: int, end: int, low: int, high: int) -> bytes:
        """The bytes between two of `offsets`, which lie in the rows from `low` up to `high`."""
        offsets, view = self.offsets, self.view
        first = bisect_right(offsets, start, low, high) - 1
        shift = self.start[first] - offsets[first]
        if end <= offsets[first + 1]:
            return view[start + shift : end + shift].tobytes()
        last = bisect_right(offsets, end - 1, first, high) - 1
        parts = [view[start + shift : self._stop[first]], *self._payloads(first + 1, last)]
        parts.append(view[self.start[last] : self.start[last] + end - offsets[last]])
        return b"".join(parts)

    def _payloads(self, first: int, end: int) -> Sequence[Any]:
        """Buffers that hold these rows' bytes. Those of one length, as most are, NumPy picks out in one call."""
        view, total = self.view, self.offsets[end] - self.offsets[first]
        if end - first >= _WORTH_PICKING and total <= _CACHED and self._changes[first] == self._changes[end - 1]:
            size = total // (end - first)
            if size not in self._windows:
                self._windows[size] = np.ndarray((len(view) - size + 1,), f"V{size}", view, strides=(1,))
            return [self._windows[size][self._starts[first:end]]]
        return [view[start:stop] for start, stop in zip(self.start[first:end], self._stop[first:end], strict=False)]


class BatchRun(StreamChunk):
    __slots__ = ("_base", "_end", "_first", "_table")

    def __init__(self, table: SegmentTable, first: int, end: int) -> None:
        self._table, self._first, self._end = table, first, end
        self._base = table.offsets[first]
        self.size = table.offsets[end] - self._base

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        if end is None or end > self.size:
            end = self.size
        return self._table.join(self._base + start, self._base + end, self._first, self._end) if start < end else b""

    def stamp(self, offset: int) -> Stamp:
        table = self._table
        index = self._end - 1
        if offset + 1 != self.size:
            index = bisect_right(table.offsets, self._base + offset, self._first, self._end) - 1
        return make_stamp((table.time[index], table.ref[index]))

    whole = stamp

    def segment_end(self, offset: int) -> int:
        offsets = self._table.offsets
        return offsets[bisect_right(offsets, self._base + offset, self._first, self._end)] - self._base

    def last_segment(self) -> int:
        return self._table.offsets[self._end - 1] - self._base

    def peek(self, offset: int, most: int) -> tuple[bytes, Stamp, Stamp]:
        table, offsets = self._table, self._table.offsets
        at = self._base + offset
        index = bisect_right(offsets, at, self._first, self._end) - 1 if offset else self._first
        start, size = table.start[index] + at - offsets[index], offsets[index + 1] - at
        stamp = make_stamp((table.time[index], table.ref[index]))
        return table.view[start : start + (size if size < most else most)].tobytes(), stamp, stamp
