"""Sends each frame down the fast or the general path, and joins what the two yield in frame order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wirecarve.model.datagrams import DatagramBatch, LostDatagram, SegmentBatch
from wirecarve.model.findings import Findings
from wirecarve.model.frames import Buffer, Column, FrameBatch
from wirecarve.model.options import Limits
from wirecarve.model.places import Stamp
from wirecarve.transport.network import columns, payloads
from wirecarve.transport.network.columns import Packets, Split
from wirecarve.transport.network.cursor import Cursor, NoPayload
from wirecarve.transport.network.flows import WORD, addresses_of, pair_of
from wirecarve.transport.network.fragments import KEY, Piece, Reassembly, Whole
from wirecarve.transport.network.headers import GENEVE_PORT, TCP, UDP, VXLAN_PORT, by_protocol, walk
from wirecarve.transport.network.links import by_link
from wirecarve.transport.network.problems import Problems
from wirecarve.transport.network.runs import Run, find_runs

_TUNNEL_PORTS = {port.to_bytes(2, "big") for port in (VXLAN_PORT, GENEVE_PORT)}
_DEEPEST_REASSEMBLY = 200  # Whatever the limit is raised to, recursion stays within what Python allows.


class Decoded(NamedTuple):
    datagrams: DatagramBatch
    segments: SegmentBatch
    lost: list[LostDatagram]


class Network:
    """With `fast` off every frame takes the general path, which gives the same results."""

    def __init__(self, findings: Findings, limits: Limits, *, fast: bool = True) -> None:
        self._findings, self._limits = findings, limits
        self._fast = fast and limits.nesting >= columns.DEEPEST
        self._reassembly = Reassembly(findings, limits)
        self._clock = 0
        self._fragments_seen = 0

    def feed(self, frames: FrameBatch) -> Decoded:
        batch = _Batch(frames, self._reassembly, self._limits, self._clock, self._fragments_seen)
        split = columns.split(frames) if self._fast and len(frames) else columns.leave_all(frames)
        batch.decode(split)
        datagrams = payloads.datagrams(*batch.packets(split.whole, UDP), frames, batch.problems)
        segments = payloads.segments(*batch.packets(split.whole, TCP), frames, batch.problems)
        batch.problems.report(frames, self._findings)
        self._fragments_seen = batch.fragments_seen
        return Decoded(datagrams, segments, self.expire(int(frames.time.max(initial=0))))

    def expire(self, time: int) -> list[LostDatagram]:
        """Give up on the datagrams that have waited too long for fragments by `time`."""
        self._clock = max(self._clock, time)
        self._reassembly.expire(self._clock)
        return self._reassembly.take_lost()

    def finish(self) -> list[LostDatagram]:
        self._reassembly.expire(None)
        return self._reassembly.take_lost()


class _Found(NamedTuple):
    """A TCP or UDP packet that was decoded by itself. `data` is None if it lies in the frames' buffer."""

    row: int
    first_ref: int
    protocol: int
    start: int
    length: int
    full_length: int
    pair: bytes
    data: Buffer | None


class _Batch:
    """The part of one batch that must be taken in order: fragments, and the frames of the general path."""

    def __init__(self, frames: FrameBatch, reassembly: Reassembly, limits: Limits, clock: int, seen: int) -> None:
        self.problems = Problems()
        self.fragments_seen = seen
        self._frames, self._reassembly, self._limits = frames, reassembly, limits
        self._buffer = memoryview(frames.buffer)
        self._clock: Column = np.maximum(np.maximum.accumulate(frames.time), clock)
        self._found: dict[int, list[_Found]] = {TCP: [], UDP: []}

    def decode(self, split: Split) -> None:
        runs = find_runs(self._frames, split, self._clock)
        others = split.others.tolist()[::-1]
        pieces, buffer, reassembly = split.fragments, self._buffer, self._reassembly
        starts, ends = pieces.start.tolist(), (pieces.start + pieces.length).tolist()
        views = [buffer[start:end] for start, end in zip(starts, ends, strict=True)]
        rows, refs = pieces.row.tolist(), pieces.first_ref.tolist()
        for run in runs:
            row, first, stop, key, whole = run
            while others and others[-1] < row:
                self._frame(others.pop())
            # A datagram that waits under the same key, or one that this would push out, takes the long way.
            if whole and key not in reassembly.waiting and reassembly.has_room():
                data = b"".join(views[first:stop])
                reassembly.remember(key, data)
                self.fragments_seen += stop - first
                self._reassembled(rows[stop - 1], key, data, len(data), refs[first], 0)
            else:
                self._run(split, run, views)
        while others:
            self._frame(others.pop())

    def packets(self, whole: Packets, protocol: int) -> tuple[Buffer, Packets]:
        """One protocol's packets from both paths, and the buffer that they lie in."""
        rows = np.flatnonzero(whole.protocol == protocol)
        packets = whole if len(rows) == len(whole.row) else whole.take(rows)
        if not self._found[protocol]:
            return self._frames.buffer, packets
        *numbers, pairs, contents = zip(*self._found[protocol], strict=True)
        found = (*np.array(numbers, np.int64), np.frombuffer(b"".join(pairs), WORD).reshape(-1, 5))
        packets = Packets._make(np.concatenate(both) for both in zip(packets, found, strict=True))
        buffer = self._frames.buffer
        if any(data is not None for data in contents):
            places = zip(packets.start.tolist(), packets.length.tolist(), (None,) * len(rows) + contents, strict=True)
            buffer = b"".join([self._buffer[at : at + size] if data is None else data for at, size, data in places])
            packets = packets._replace(start=np.cumsum(packets.length) - packets.length)
        return buffer, packets.take(np.argsort(packets.row, kind="stable"))

    def _run(self, split: Split, run: Run, views: list[memoryview]) -> None:
        part = slice(run.first, run.stop)
        fields = (split.fragments.row, split.offset, split.more, split.fragments.full_length)
        for row, offset, more, size, view in zip(*(field[part].tolist() for field in fields), views[part], strict=True):
            if whole := self._fragment(row, run.key, offset, size, bool(more), view):
                self._reassembled(row, run.key, *whole, 0)

    def _frame(self, row: int) -> None:
        frames = self._frames
        start, length = frames.start.item(row), frames.length.item(row)
        cursor = Cursor(self._buffer, start, start + length, start + max(length, frames.wire_length.item(row)))
        self._walk(row, cursor, frames.ref.item(row), 0)

    def _walk(self, row: int, cursor: Cursor, first_ref: int, depth: int) -> None:
        """`depth` counts the reassemblies that led to the cursor's data."""
        try:
            name = by_protocol(cursor.protocol) if depth else by_link(self._frames.link.item(row))
            if depth > min(self._limits.nesting, _DEEPEST_REASSEMBLY):
                raise NoPayload("deep", self._limits.describe("nesting"))
            if not walk(cursor, name, self._limits):
                return
        except NoPayload as problem:
            kind, what = problem.args
            self.problems.add(kind, what, row)
            return
        pair, data, size = pair_of(cursor.addresses), cursor.data[cursor.at : cursor.end], cursor.full_end - cursor.at
        if cursor.fragment is None:
            found = _Found(row, first_ref, cursor.protocol, cursor.at, len(data), size, pair, data if depth else None)
            self._found[cursor.protocol].append(found)
            return
        identification, offset, more = cursor.fragment
        key = KEY.pack(pair, cursor.protocol, identification)
        if whole := self._fragment(row, key, offset, size, more, data):
            self._reassembled(row, key, *whole, depth)

    def _fragment(self, row: int, key: bytes, offset: int, size: int, more: bool, data: Buffer) -> Whole | None:
        if not size:
            self.problems.add("malformed", "IP fragment", row)
            return None
        self.fragments_seen += 1
        stamp = Stamp(self._frames.time.item(row), self._frames.ref.item(row))
        piece = Piece(offset, offset + size, more, bytes(data), stamp, self.fragments_seen)
        return self._reassembly.add(key, piece, self._clock.item(row))

    def _reassembled(self, row: int, key: bytes, data: bytes, size: int, first_ref: int, depth: int) -> None:
        pair, protocol, _ = KEY.unpack(key)
        if protocol == TCP or (protocol == UDP and data[2:4] not in _TUNNEL_PORTS):
            self._found[protocol].append(_Found(row, first_ref, protocol, 0, len(data), size, pair, data))
        else:
            self._walk(row, Cursor(data, 0, len(data), size, addresses_of(pair), protocol), first_ref, depth + 1)
