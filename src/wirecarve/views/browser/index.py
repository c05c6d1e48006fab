"""Every frame of a capture by position, while a second thread is still reading, analysing and filtering."""

from __future__ import annotations

import pickle
import threading
import time
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby

from wirecarve.model.errors import WirecarveError
from wirecarve.model.frames import FrameBatch
from wirecarve.views.browser.jobs import Job, Stoppable, Stopped, explanation
from wirecarve.views.filters.matching import Filter
from wirecarve.views.packets.dissection import Dissection
from wirecarve.views.packets.frame import PlacedFrame
from wirecarve.views.packets.headers.stack import ConversationTracker, EarlierFrames
from wirecarve.views.packets.reading import AnalysedCapture, Page
from wirecarve.views.packets.scratch import Scratch, ScratchRange

_RIGHT_OF_WAY = 0.15  # Seconds.
_FIRST_SCREENS = 200  # Frames that are tracked as soon as they are read.


class Search(Stoppable):
    """The positions that match a filter, as far as it has come."""

    def __init__(self, chosen: Filter) -> None:
        self.filter = chosen
        self.positions = array("q")
        self.pages = 0
        self.early: list[int] = []  # Pages that were searched before the analysis had said all about them.

    def place_of(self, position: int) -> int:
        """Where a position is in `positions`, or would be."""
        return bisect_left(self.positions, position)


class Index:
    """A context manager. The other thread only appends or replaces whole values, so reading needs no lock.

    The methods that take a task or a job are for that thread.
    """

    def __init__(self, reading: AnalysedCapture) -> None:
        self.reading = reading
        self.count = 0
        self.analysed = False
        self.problem = ""  # Why the reading stopped early.
        self.search: Search | None = None
        self._job: Job | None = None
        self.pages: list[Page] = []
        self._starts: list[int] = []
        self._pasts: list[ScratchRange] = []
        self._scratch = Scratch()
        self._tracker = ConversationTracker(reading.dissector.limits)
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._resume_at = 0.0
        self._unread = reading.pages(unanalysed=True)
        self._answers = lru_cache(8)(lambda number: pickle.loads(self._pasts[number].read()))
        self._entry = lru_cache(512)(self._read_entry)
        self._dissection = lru_cache(256)(self._dissect)

    def read_first_page(self) -> None:
        """On this thread, so that the first screen is drawn before the other one competes for the interpreter."""
        self._read_step()

    def start(self) -> None:
        self._thread.start()

    def __enter__(self) -> Index:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        for task in filter(None, (self.search, self.job)):
            task.stopped = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()

    def give_way(self) -> None:
        """Rest the other thread for a moment, since the two share one interpreter and the user is waiting."""
        self._resume_at = time.monotonic() + _RIGHT_OF_WAY

    def _rest(self) -> None:
        if (left := self._resume_at - time.monotonic()) > 0:
            time.sleep(left)

    def look_for(self, chosen: Filter) -> None:
        if self.search:
            self.search.stopped = True
        self.search = Search(chosen) if chosen.text else None
        self._wake.set()

    def begin(self, job: Job) -> None:
        """It stops any other."""
        self.stop_job()
        self._job = job
        self._wake.set()

    def stop_job(self) -> None:
        if self._job:
            self._job.stopped = True

    @property
    def job(self) -> Job | None:
        """The one that waits or runs."""
        job = self._job
        return job if job and not (job.stopped or job.ended) else None

    @property
    def shown(self) -> Sequence[int]:
        """The positions that the filter lets through."""
        search = self.search
        return search.positions if search else range(self.count)

    def shown_in(self, number: int) -> list[int]:
        shown = self.shown
        positions = self._positions_in(number)
        return list(shown[bisect_left(shown, positions.start) : bisect_left(shown, positions.stop)])

    def _positions_in(self, number: int) -> range:
        return range(self._starts[number], self._starts[number] + self.pages[number].count)

    def dissection(self, position: int) -> Dissection:
        """The same object until more is known about the frame."""
        entry = self._entry(position)
        number = self.page_of(position)
        return self._dissection(position, self.reading.notes.count(entry.frame.ref), number < len(self._pasts))

    def position_of(self, ref: int) -> int | None:
        for start, page in zip(self._starts, self.pages, strict=False):
            if (row := page.row_of(ref)) is not None:
                return start + row
        return None

    def activity(self) -> str:
        """What the other thread is doing, or "" when it has nothing to do."""
        job = self.job
        if job is None:
            return self._own_activity()
        if self.problem or (self.analysed and not self._is_filtering()):
            return f"{job.name} {job.progress:.0%}, Esc stops"
        return f"{self._own_activity()}, then {job.name}"

    def _is_filtering(self) -> bool:
        search = self.search
        return bool(search and (search.pages < len(self.pages) or search.early))

    def _own_activity(self) -> str:
        search = self.search
        pages = max(1, len(self.pages))
        if not self.analysed:
            done, total = self.reading.session.source.progress()
            return f"analysing {min(99, 100 * done // total)}%" if total else "analysing"
        if self.problem:
            return ""
        if search and self._is_filtering():
            return f"filtering {100 * (search.pages - len(search.early)) // pages}%"
        return f"following streams {100 * len(self._pasts) // pages}%" if len(self._pasts) < len(self.pages) else ""

    def page_of(self, position: int) -> int:
        return bisect_right(self._starts, position) - 1

    def _read_entry(self, position: int) -> PlacedFrame:
        number = self.page_of(position)
        row = position - self._starts[number]
        return next(self.pages[number].entries([row]))

    def _dissect(self, position: int, _notes: int, tracked: bool) -> Dissection:
        entry = self._entry(position)
        number = self.page_of(position)
        past = EarlierFrames(self._answers(number)[position - self._starts[number]] if tracked else ())
        return Dissection(self.reading.dissector, entry, self.reading.notes.of(entry.frame.ref), past)

    def _work(self) -> None:
        while not self._stopping:
            self._rest()
            self._wake.clear()
            if job := self.job:
                job.run()
            elif not (self._step(self._advance) or self._step(self._track_step) or self._stopping):
                self._wake.wait()

    def complete(self, job: Job) -> None:
        """Analyse and filter to the end."""
        while self._step(self._advance):
            job.check()
            self._rest()
        job.check()

    def _step(self, step: Callable[[], bool]) -> bool:
        """Whether there was anything to do. After a failure there is not."""
        try:
            return not self.problem and step()
        except Exception as error:
            self.problem = explanation(error)
            self.analysed = True
            return False

    def _advance(self) -> bool:
        searched = self._search_step()
        if self.analysed:
            return searched
        self._read_step()
        return True

    def _read_step(self) -> None:
        page = next(self._unread, None)
        if page is None:
            self.analysed = True
            return
        self.pages.append(page)
        self._starts.append(self.count)
        if self.count < _FIRST_SCREENS:
            self._track_step()
        self.count += page.count

    def _track_step(self) -> bool:
        """Follow the streams and fragments through one more page."""
        if len(self._pasts) == len(self.pages):
            return False
        page = self.pages[len(self._pasts)]
        answers = []
        for past in page.pasts(page.plain(self.reading.dissector), page.count, self._tracker):
            answers.append(past)
            self._rest()
        self._pasts.append(self._scratch.put(pickle.dumps(answers)))
        return True

    def _search_step(self) -> bool:
        search = self.search
        if search is None:
            return False
        with suppress(Stopped):
            if search.pages < len(self.pages):
                if not self.analysed:
                    search.early.append(search.pages)
                search.positions.extend(self._search_page(search, search.pages))
                search.pages += 1
            elif search.early and self.analysed:
                old = search.positions
                page = self._positions_in(search.early[0])
                new = self._search_page(search, search.early[0])
                search.positions = old[: search.place_of(page.start)] + new + old[search.place_of(page.stop) :]
                del search.early[0]
            else:
                return False
        return True

    def _search_page(self, search: Search, number: int) -> array[int]:
        return array("q", self.matches(search.filter, number, self._positions_in(number), search))

    def matches(self, chosen: Filter, number: int, positions: Sequence[int], task: Stoppable) -> Iterator[int]:
        """Those of some positions in one page that match, in the order given."""
        page = self.pages[number]
        start = self._starts[number]
        notes = self.reading.notes
        refs = page.all_refs()
        verdicts = chosen.verdicts(page.plain(self.reading.dissector, notes))
        settled = {start + row: verdict for row, verdict in verdicts.items() if not notes.from_analysis(refs[row])}
        frames = self.dissections(number, [position for position in positions if position not in settled], task)
        for position in positions:
            if settled[position] if position in settled else chosen.matches(next(frames)):
                yield position

    def entries(self, number: int, positions: Sequence[int]) -> Iterator[PlacedFrame]:
        return self.pages[number].entries([position - self._starts[number] for position in positions])

    def dissections(self, number: int, positions: Sequence[int], task: Stoppable) -> Iterator[Dissection]:
        """Of some positions in one page, once the streams have been followed that far."""
        while positions and len(self._pasts) <= number:
            task.check()
            self._rest()
            if not self._step(self._track_step):
                raise WirecarveError(self.problem)
        for position, entry in zip(positions, self.entries(number, positions), strict=True):
            task.check()
            self._rest()
            past = EarlierFrames(self._answers(number)[position - self._starts[number]])
            yield Dissection(self.reading.dissector, entry, self.reading.notes.of(entry.frame.ref), past)

    def each(self, positions: Sequence[int], job: Job) -> Iterator[Dissection]:
        done = 0
        for number, in_page in groupby(positions, self.page_of):
            for frame in self.dissections(number, list(in_page), job):
                job.progress = done / len(positions)
                done += 1
                yield frame

    def batches(self, job: Job) -> Iterator[FrameBatch]:
        """All frames, whatever the filter."""
        self.complete(job)
        for number, page in enumerate(self.pages):
            job.check()
            job.progress = number / len(self.pages)
            self._rest()
            yield FrameBatch.of([entry.frame for entry in page.entries(list(range(page.count)))])
