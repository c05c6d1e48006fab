"""Pages of frames, and sheets: those frames of a page that are to be dissected, with all that it takes."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wirecarve.model.frames import Column, Frame, FrameBatch
from wirecarve.model.places import Flow
from wirecarve.model.records import maker
from wirecarve.views.packets.dissection import Dissection, Dissector
from wirecarve.views.packets.frame import PlacedFrame
from wirecarve.views.packets.headers.stack import ConversationTracker, EarlierFrames
from wirecarve.views.packets.notes import FrameNotes, Notes, opened_notes
from wirecarve.views.packets.scratch import InMemory, ScratchRange
from wirecarve.views.packets.sieve import Plain

_COLUMNS = 8
_frame = maker(Frame)
_placed_frame = maker(PlacedFrame)


@dataclass(frozen=True, slots=True)
class Page:
    """Consecutive frames. `columns` has a row for each: start, length and then the numbers of its `PlacedFrame`."""

    data: ScratchRange | InMemory
    columns: ScratchRange | InMemory
    count: int
    refs: tuple[int, int]  # The lowest and the highest.
    latest: int
    origin: Flow | str | None

    def _table(self) -> Column:
        return np.frombuffer(self.columns.read(), np.int64).reshape(-1, _COLUMNS)

    def row_of(self, ref: int) -> int | None:
        if not self.refs[0] <= ref <= self.refs[1]:
            return None
        rows = np.flatnonzero(self._table()[:, 2] == ref)
        return int(rows[0]) if len(rows) else None

    def all_refs(self) -> list[int]:
        refs: list[int] = self._table()[:, 2].tolist()
        return refs

    def plain(self, dissector: Dissector, notes: Notes | None = None) -> Plain:
        """Without `notes`, it cannot speak of messages."""
        start, length, ref, time, link, wire_length, since_first, _ = self._table().T
        frames = FrameBatch(self.data.read(), start, length, wire_length, ref, time, link)
        noted = notes.protocols_on if notes else lambda _: ()
        return Plain(frames, since_first, dissector.limits, dissector.ports, noted)

    def entries(self, rows: list[int]) -> Iterator[PlacedFrame]:
        if not rows:
            return
        table = self._table()[rows]
        low = int(table[:, 0].min())
        data = self.data.read(low, int((table[:, 0] + table[:, 1]).max()) - low)
        for start, length, ref, time, link, wire_length, since_first, since_previous in table.tolist():
            frame = _frame((ref, time, link, data[start - low : start - low + length], wire_length, None))
            yield _placed_frame((frame, since_first, since_previous, self.origin, None))

    def pasts(
        self, plain: Plain, count: int, tracker: ConversationTracker, history: bool = True
    ) -> Iterator[list[Any]]:
        """The tracker's answers for each of the first rows. Without `history`, it is not asked about plain ones."""
        passing = plain.passing() if history else {}
        plain_rows = set(plain.rows)
        others = self.entries([row for row in range(count) if row not in plain_rows])
        for row in range(count):
            if row in passing:
                yield [tuple(tracker.follow(*passing[row]))]
            elif row in plain_rows or self.origin is not None:
                yield []
            else:
                yield tracker.answers_for(next(others).frame)


@dataclass
class Sheet:
    """`notes` and `pasts` are by row, and the filter is known to match the rows in `matching`."""

    dissector: Dissector
    page: Page
    rows: list[int]
    notes: dict[int, list[Any]]  # As they were kept.
    pasts: dict[int, list[Any]]
    matching: set[int]
    size: int  # Of its frames and notes.

    @classmethod
    def of(
        cls,
        dissector: Dissector,
        page: Page,
        verdicts: dict[int, bool],
        notes: dict[int, FrameNotes],
        pasts: list[list[Any]],
    ) -> Sheet:
        """The rows that have a past, but for those that the filter is known not to match."""
        rows = [row for row in range(len(pasts)) if verdicts.get(row, True)]
        noted = [row for row in rows if row in notes]
        return cls(
            dissector,
            page,
            rows,
            notes={row: notes[row].kept for row in noted},
            pasts={row: pasts[row] for row in rows},
            matching={row for row in rows if row in verdicts},
            size=page.data.size + sum(notes[row].size for row in noted),
        )

    @cached_property
    def plain(self) -> Plain:
        return self.page.plain(self.dissector)

    def dissections(self, but: Container[int] = ()) -> Iterator[Dissection]:
        """One for each row that is not in `but`."""
        rows = [row for row in self.rows if row not in but]
        payloads = self.plain.payloads(rows) if rows else {}
        for row, entry in zip(rows, self.page.entries(rows), strict=True):
            notes = opened_notes(self.notes[row]) if row in self.notes else []
            yield Dissection(self.dissector, entry, notes, EarlierFrames(self.pasts[row]), payloads.get(row))

    def detached(self) -> Sheet:
        """The same with no tie to a temporary file, so that it can be pickled."""
        page = replace(self.page, data=InMemory(self.page.data.read()), columns=InMemory(self.page.columns.read()))
        notes = {row: opened_notes(kept) for row, kept in self.notes.items()}
        dissector = self.dissector._replace(layers=list(self.dissector.layers))
        return replace(self, dissector=dissector, page=page, notes=notes)
