"""One pass for all statistics, with no more analysis and dissection than they need."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from wirecarve.model.frames import CaptureEvent, FrameBatch, Secrets
from wirecarve.model.options import Options
from wirecarve.model.places import Flow
from wirecarve.model.report import Finding
from wirecarve.pipeline.session import Opener
from wirecarve.views.packets.dissection import Dissection
from wirecarve.views.packets.fields import Field
from wirecarve.views.packets.protocols.bindings import Ports
from wirecarve.views.packets.reading import AnalysedCapture, Page
from wirecarve.views.packets.scratch import temporary_space
from wirecarve.views.packets.sieve import Plain, needs_analysis, needs_history, needs_links, needs_streams
from wirecarve.views.statistics.addressing import Grouper, Groups
from wirecarve.views.statistics.statistic import Statistic, Totals


def count_batches(statistics: Sequence[Statistic], options: Options) -> Callable[[FrameBatch], None]:
    """What is to be given each batch of frames, in order."""
    kinds = {kind for statistic in statistics for kind in statistic.kinds}
    grouper = Grouper(kinds, options.limits)

    def count(frames: FrameBatch) -> None:
        groups = grouper.group(frames) if kinds else Groups([], np.full(len(frames), -1), [])
        for statistic in statistics:
            statistic.add_batch(frames, groups)

    return count


class Survey(AnalysedCapture):
    """Feeds statistics as it is read. Only the first `count` frames are counted."""

    def __init__(
        self,
        open_source: Opener,
        options: Options,
        ports: Ports,
        streams: bool,
        links: bool,
        statistics: Sequence[Statistic],
        count: int | None,
    ) -> None:
        self._statistics = statistics
        self._by_frame = [statistic for statistic in statistics if statistic.filters]
        self._filters = [chosen for statistic in statistics for chosen in statistic.filters]
        self.fields = {field for statistic in statistics for field in statistic.fields}
        self.fields |= {field for chosen in self._filters for field in chosen.fields}
        streams = streams or any(map(needs_streams, self.fields)) or any(it.needs_streams for it in statistics)
        links = links or any(map(needs_links, self.fields))
        super().__init__(open_source, options, ports, streams, links)
        self.totals = Totals(self.session.context.findings)
        self._count = count
        self._count_batch = count_batches(statistics, options)
        self._analysed = self._dissected = True

    def __enter__(self) -> Survey:
        return self

    def counted(self, frames: Iterable[Dissection]) -> Iterator[Dissection]:
        """For frames that are dissected anyway. They must include all that the statistics' filters match."""
        for frame in frames:
            for statistic in self._by_frame:
                statistic.add_frame(frame)
            yield frame

    @property
    def wants_frames(self) -> bool:
        return bool(self._by_frame)

    def analyse_only_for(self, fields: Iterable[Field]) -> None:
        """Leave the analysis out, unless one of these fields or a statistic needs it."""
        by_field = any(map(needs_analysis, {*fields, *self.fields}))
        self._analysed = by_field or any(it.needs_analysis for it in self._statistics)

    def run(self, lookahead: int | None) -> None:
        """Read the capture for the statistics alone."""
        self.analyse_only_for(())
        self._dissected = self.wants_frames
        if not self._dissected:
            for _ in self.pages():
                pass
            return
        history = any(map(needs_history, self.fields)) or any(it.needs_history for it in self._by_frame)
        verdicts = self._verdicts if all(chosen.text for chosen in self._filters) else None
        lookahead = lookahead if self._analysed else 0
        for _ in self.counted(self.dissections(lookahead, count=self._count, verdicts=verdicts, history=history)):
            pass

    def input_findings(self) -> list[Finding]:
        """Those that tell of frames which no statistic could count, as in a file that is cut off."""
        return [finding for finding in self.totals.findings.sorted() if finding.code.startswith("capture.")]

    def _verdicts(self, plain: Plain) -> dict[int, bool]:
        """The rows that every filter turns away."""
        away = set(plain.rows)
        for chosen in self._filters:
            away &= {row for row, matches in chosen.verdicts(plain).items() if not matches}
        return dict.fromkeys(away, False)

    def pages(self, *, unanalysed: bool = False) -> Iterator[Page]:
        if self._analysed:
            yield from super().pages(unanalysed=unanalysed)
            return
        with temporary_space():
            for event in self.session.source:
                yield from self._pages_of(event)
                if self.totals.frames == self._count:
                    return

    def _pages_of(self, event: CaptureEvent) -> Iterator[Page]:
        if isinstance(event, Secrets):
            for statistic in self._statistics:
                statistic.add_secrets(event.text)
        return super()._pages_of(event)

    def _paged(self, batch: FrameBatch, origin: Flow | str | None) -> Iterator[Page]:
        totals = self.totals
        frames = batch
        if self._count is not None and totals.frames + len(batch) > self._count:
            frames = FrameBatch.of([batch[row] for row in range(self._count - totals.frames)])
        if len(frames):
            if not totals.frames:
                totals.first = totals.latest = int(frames.time[0])
            totals.latest = max(totals.latest, int(frames.time.max()))
            totals.frames += len(frames)
            self._count_batch(frames)
        return super()._paged(batch, origin) if self._dissected else iter(())
