"""Holds one flow's packets until late ones have had their chance, and lets them go in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wirecarve.analyzers.broadcast.ordered import Distinct, Ordered, distinct, in_order
from wirecarve.analyzers.broadcast.packets import IDS, NO_PACKETS, PARITY, Packets, compact
from wirecarve.analyzers.broadcast.parity import LONGEST_SPAN, ends_cycle
from wirecarve.analyzers.broadcast.runs import find_runs, unwrapped
from wirecarve.content.asf.rows import Bytes, Mask, joined
from wirecarve.model.frames import Column

_ROW_COST = 200  # Memory that a packet takes besides its bytes.
_REMEMBERED = 512


class Release(NamedTuple):
    buffer: Bytes
    packets: Ordered
    new_run: bool


@dataclass
class Dropped:
    """Packets that could not be used."""

    count: int = 0
    first_ref: int | None = None

    def add(self, refs: Column) -> None:
        if len(refs):
            self.count += len(refs)
            self.first_ref = int(refs[0]) if self.first_ref is None else self.first_ref


def cost(packets: Packets) -> Column:
    return packets.length + _ROW_COST


class Window:
    def __init__(self) -> None:
        self.held = 0  # By `cost`.
        self.late, self.strays, self.late_copies = Dropped(), Dropped(), Dropped()
        self._pieces: list[tuple[Bytes, Packets]] = []
        self._gone = NO_PACKETS  # The last that were let go, by which to know their run and their copies.

    def add(self, buffer: Bytes, packets: Packets) -> None:
        self._pieces.append(compact(buffer, packets))
        self.held += int(cost(packets).sum())

    def release(self, pause: int, *, keep: int = 0, after: int | None = None) -> Iterator[Release]:
        """Let go of all but about the last `keep` bytes, or all but what came `after` a time, or else of all."""
        if not self._pieces:
            return
        gone, everything = self._gone.size, not keep and after is None
        tables = [table for _, table in self._pieces]
        spare = sum(int(table.length[table.kind == PARITY].sum()) for table in tables)
        buffer, offsets = joined([data for data, _ in self._pieces], spare)
        free = offsets[-1] + len(self._pieces[-1][0])
        tables = [table._replace(start=table.start + offset) for table, offset in zip(tables, offsets, strict=True)]
        packets = Packets.join([self._gone, *tables])
        packets = packets._replace(id=unwrapped(packets.id % IDS))
        is_gone = np.arange(packets.size) < gone
        due = np.cumsum(cost(packets)[::-1])[::-1] > keep if after is None else packets.time <= after
        due &= ~is_gone
        stays = ~is_gone
        runs, strays = find_runs(packets, pause)
        self.strays.add(packets.ref[strays[due[strays]]])
        stays[strays[due[strays]]] = False
        runs = [rows for rows in runs if rows[-1] >= gone]
        last_due = max((index for index, rows in enumerate(runs) if due[rows].any()), default=-1)
        for index, rows in enumerate(runs[: last_due + 1]):
            run = packets if len(rows) == packets.size else packets.pick(rows)
            found = distinct(buffer, run, is_gone[rows])
            key = run.key
            passed = int(key[is_gone[rows]].max(initial=-1))
            begin = int(np.searchsorted(found.packets.key, passed, "right"))
            whole = everything or index < last_due
            end = (
                found.packets.size if whole else _safe_end(found, np.sort(key)[: int((is_gone | due)[rows].sum())][-1])
            )
            # Packets behind what has gone can be the start of a restart, until the old run is seen to go on.
            if end <= begin and not whole and after is not None:
                continue
            end = max(begin, end)
            behind = ~is_gone[rows] & (key <= passed)
            self._drop(run, behind, is_gone[rows])
            stays[rows[key <= (found.packets.key[end - 1] if end else -1)]] = False
            if end > begin:
                remembered = found.packets.pick(slice(max(0, end - _REMEMBERED), end))
                remembered = remembered.pick(np.argsort(remembered.arrival))
                self._gone = remembered._replace(start=np.zeros_like(remembered.start))
                yield Release(buffer, in_order(buffer, free, found, begin, end), new_run=begin == 0)
        self._pieces, self.held = [], 0
        if stays.any():
            self.add(buffer, packets.pick(stays))
        # Copies without end, as from a switching loop, would otherwise pile up in a cycle that is never over.
        if keep and self.held > 2 * keep + 4 * LONGEST_SPAN * int(cost(packets).max()):
            yield from self.release(pause)

    def _drop(self, run: Packets, behind: Mask, gone: Mask) -> None:
        if behind.any():
            known = np.isin(run.key[behind], run.key[gone])
            self.late_copies.add(run.ref[behind][known])
            self.late.add(run.ref[behind][~known])


def _safe_end(found: Distinct, last_due: int) -> int:
    """The row after the last cycle that is due, and that some later packet shows to be over."""
    packets = found.packets
    end = min(int(np.searchsorted(packets.key, last_due, "right")), packets.size - 1)
    low = max(0, end - LONGEST_SPAN - 2)
    ends = np.flatnonzero(ends_cycle(packets.pick(slice(low, end + 1))))
    return low + int(ends[-1]) + 1 if len(ends) else low
