"""Runs the analysis over the inputs, and keeps their frames in pages until they are dissected."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from wirecarve.model.frames import (
    LINK_METADATA,
    ArchivedExchange,
    Buffer,
    CaptureEvent,
    Dump,
    Frame,
    FrameBatch,
    Secrets,
)
from wirecarve.model.options import MIB, Options
from wirecarve.model.places import Flow
from wirecarve.model.report import Report
from wirecarve.pipeline.session import Opener, Session
from wirecarve.views.packets.blocks import BlockIndex
from wirecarve.views.packets.dissection import Dissection, Dissector
from wirecarve.views.packets.headers.stack import ConversationTracker
from wirecarve.views.packets.notes import Notes
from wirecarve.views.packets.protocols.bindings import USUAL_PORTS, Ports
from wirecarve.views.packets.scratch import InMemory, Scratch, ScratchRange, temporary_space
from wirecarve.views.packets.sheets import Page as Page
from wirecarve.views.packets.sheets import Sheet
from wirecarve.views.packets.sieve import Plain

PAGE_ROWS = 1024
LOOKAHEAD = 4 * MIB
# A broadcast is decoded many megabytes at a time, so what it says about a frame comes that much later.
_MANY_DATAGRAMS = MIB // 4
_FOR_DATAGRAMS = 8
_AT_FIRST = 8
_HELD_IN_MEMORY = 16 * MIB
_LONGEST_WAIT = 256 * MIB  # A request that is never answered must not hold up all that follows it.


class AnalysedCapture:
    """A context manager. `report` is set once `pages` has run to its end.

    Without `streams`, TCP is not cut into the messages of Scapy's protocols, and without `links`, no response is tied
    to its request. Both are quicker.
    """

    def __init__(
        self,
        open_source: Opener,
        options: Options,
        ports: Ports = USUAL_PORTS,
        streams: bool = True,
        links: bool = True,
    ) -> None:
        self._scratch = Scratch()
        self.notes = Notes(self._scratch, links)
        if streams:
            self.notes.follow(ports)
        self.blocks = BlockIndex(self._scratch)
        self.secrets: list[bytes] = []
        self.report: Report | None = None
        self._room = 0  # For pages in memory. Only those that are soon let go have any.
        self._times: tuple[int, int] | None = None  # Of the first frame and the last so far.
        self.session = Session(open_source, options, observer=self.notes)
        # It asks every open connection, so it is not to be asked again for each page of a batch.
        self._oldest_pending = cache(self.session.run.transport.oldest_pending)
        self.dissector = Dissector(options.limits, self.notes.layers, len(self.session.source.inputs) > 1, ports)

    def pages(self, *, unanalysed: bool = False) -> Iterator[Page]:
        """Each page comes after its frames were analysed or, with `unanalysed`, just before."""
        with temporary_space():
            for event in self.session.source:
                if unanalysed:
                    yield from self._pages_of(event)
                self.session.run.feed(event)
                self._oldest_pending.cache_clear()
                if not unanalysed:
                    yield from self._pages_of(event)
            self.report = self.session.finish()

    def _pages_of(self, event: CaptureEvent) -> Iterator[Page]:
        if isinstance(event, FrameBatch):
            for blocks in event.blocks:
                self.blocks.add(blocks)
            yield from self._paged(event, None)
        elif isinstance(event, ArchivedExchange):
            data = (event.request or b"") + (event.response or b"")
            frame = Frame(event.asked.ref, event.asked.time, LINK_METADATA, data, len(data))
            yield from self._paged(FrameBatch.of([frame]), event.flow)
        elif isinstance(event, Dump):
            frame = Frame(event.stamp.ref, event.stamp.time, LINK_METADATA, event.data, len(event.data))
            yield from self._paged(FrameBatch.of([frame]), event.name)
        elif isinstance(event, Secrets):
            self.secrets.append(event.text)

    def _paged(self, batch: FrameBatch, origin: Flow | str | None) -> Iterator[Page]:
        if not len(batch):
            return
        first, previous = self._times or (int(batch.time[0]),) * 2
        self._times = first, int(batch.time[-1])
        times = batch.time - first, np.diff(batch.time, prepend=previous)
        table = np.column_stack(
            [batch.start, batch.length, batch.ref, batch.time, batch.link, batch.wire_length, *times]
        )
        for row in range(0, len(batch), PAGE_ROWS):
            part = table[row : row + PAGE_ROWS]
            low, high = int(part[:, 0].min()), int((part[:, 0] + part[:, 1]).max())
            part[:, 0] -= low
            data = self._kept(memoryview(batch.buffer)[low:high])
            columns = self._kept(part.tobytes())
            refs = int(part[:, 2].min()), int(part[:, 2].max())
            yield Page(data, columns, len(part), refs, int(part[:, 3].max()), origin)

    def _kept(self, data: Buffer) -> ScratchRange | InMemory:
        return InMemory(bytes(data)) if len(data) <= self._room else self._scratch.put(data)

    def dissections(
        self,
        lookahead: int | None = LOOKAHEAD,
        *,
        count: int | None = None,
        verdicts: Callable[[Plain], dict[int, bool]] | None = None,
        history: bool = True,
    ) -> Iterator[Dissection]:
        """The frames of `sheets`."""
        for sheet in self.sheets(lookahead, count=count, verdicts=verdicts, history=history):
            yield from sheet.dissections()

    def sheets(
        self,
        lookahead: int | None,
        *,
        count: int | None,
        verdicts: Callable[[Plain], dict[int, bool]] | None,
        history: bool,
        noted: bool = True,
    ) -> Iterator[Sheet]:
        """Each frame once the analysis is `lookahead` bytes past it, and has heard the answers to its requests.

        With None, the analysis ends first, so that nothing it says comes too late. Only the first `count` frames are
        read, and of those, plain ones that `verdicts` turns away are left out. Without `history`, streams are not
        followed through plain frames, which is quicker and spoils the fields that `needs_history` names.
        With `noted`, a frame about which the analysis said something is never left out.
        """
        tracker = ConversationTracker(self.dissector.limits)
        for page in self._ripe_pages(lookahead):
            all_refs = page.all_refs()
            refs = all_refs[:count]
            plain = page.plain(self.dissector, self.notes)
            judged = verdicts(plain) if verdicts else {}
            if noted:
                judged = {row: it for row, it in judged.items() if not self.notes.from_analysis(all_refs[row])}
            pasts = list(page.pasts(plain, len(refs), tracker, history))
            sheet = Sheet.of(self.dissector, page, judged, self.notes.take(refs), pasts)
            sheet.plain = plain
            yield sheet
            if count is not None and not (count := count - len(refs)):
                return

    def _ripe_pages(self, lookahead: int | None) -> Iterator[Page]:
        held = deque[Page]()
        size = given = 0
        for page in self.pages():
            held.append(page)
            size += page.data.size
            while lookahead is not None and held and size - held[0].data.size >= self._lead(lookahead, given):
                pending = self._oldest_pending() if lookahead else None
                if pending and pending.time <= held[0].latest and size < _LONGEST_WAIT:
                    break
                size -= held[0].data.size
                given += held[0].data.size
                yield held.popleft()
            self._room = _HELD_IN_MEMORY - size
        while held:
            yield held.popleft()

    def _lead(self, lookahead: int, given: int) -> int:
        """How far the analysis must be ahead. A long input begins with less, so that the first lines come soon."""
        if self.notes.datagram_bytes > _MANY_DATAGRAMS:
            return lookahead * _FOR_DATAGRAMS
        if given < lookahead // _AT_FIRST and (self.session.source.progress()[1] or 0) > 2 * lookahead:
            return lookahead // _AT_FIRST
        return lookahead

    def __enter__(self) -> AnalysedCapture:
        return self

    def __exit__(self, *_: object) -> None:
        self.session.close()
