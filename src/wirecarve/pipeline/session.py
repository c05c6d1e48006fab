"""Owns what a run holds open: its source and its store."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from scapy.packet import Packet

from wirecarve.analyzers.base import Context, Observer
from wirecarve.capture.packets import PacketSource
from wirecarve.capture.timeline import Timeline
from wirecarve.model.errors import WirecarveError, naming_broken_libraries, raise_if_import_failed
from wirecarve.model.options import EVIDENCE, Options
from wirecarve.model.plain import plain
from wirecarve.model.report import Report, json_pieces
from wirecarve.model.source import Source
from wirecarve.model.wording import counted
from wirecarve.pipeline.evidence import evidence_section
from wirecarve.pipeline.inputs import PathName
from wirecarve.pipeline.run import Run
from wirecarve.store.folder import Store

Traffic: TypeAlias = PathName | Iterable[PathName] | Iterable[Packet]
Opener: TypeAlias = Callable[[Context], Source]


def _timeline(paths: list[str], context: Context) -> Timeline:
    options = context.options
    return Timeline(paths, context.store, context.findings, options.limits, hashed=options[EVIDENCE])


def opener(traffic: Traffic) -> Opener:
    """How to open paths or Scapy packets."""
    items: Any = iter([traffic] if isinstance(traffic, str | os.PathLike) else traffic)
    first = list(itertools.islice(items, 1))
    if first and isinstance(first[0], str | os.PathLike):
        paths = [os.fspath(path) for path in (*first, *items)]
        return lambda context: _timeline(paths, context)
    return lambda context: PacketSource(itertools.chain(first, items), context.findings)


class Session:
    """A context manager around one run. Call `complete`, or feed `run` from `source` and call `finish`."""

    def __init__(
        self,
        open_source: Opener,
        options: Options,
        *,
        output: PathName | None = None,
        observer: Observer | None = None,
        live: bool = False,
    ) -> None:
        with naming_broken_libraries(), contextlib.ExitStack() as stack:
            store = stack.enter_context(Store(None if output is None else Path(output)))
            self.context = Context(options, store, observer=observer, live=live)
            self.context.findings.listener = observer.on_finding if observer else None
            self.run = Run(self.context)
            self.source = stack.enter_context(contextlib.closing(open_source(self.context)))
            self.context.inputs = self.source.inputs
            self.context.input_size = lambda: max(filter(None, self.source.progress()), default=None)
            self._resources = stack.pop_all()
        self.report_path: str | None = None  # Relative to the output folder, once written.

    def complete(self, keep_going: Callable[[], bool] = lambda: True) -> Report:
        """Read until the end, or until `keep_going` says no. It is asked after each event and at the end."""
        with self.explaining_failure():
            for event in self.source:
                self.run.feed(event)
                if not keep_going():
                    break
            else:
                keep_going()  # The source may have ended because it was stopped.
            return self.finish()

    @contextlib.contextmanager
    def explaining_failure(self) -> Iterator[None]:
        """Says what a full disk or the like leaves in the output folder."""
        try:
            yield
        except OSError as error:
            raise_if_import_failed(error)
            raise WirecarveError(self._describe(error)) from error

    @contextlib.contextmanager
    def explaining_interruption(self) -> Iterator[None]:
        """For a command, which has to say what a Ctrl-C leaves in the output folder."""
        try:
            yield
        except KeyboardInterrupt:
            if self.context.store.output is None or self.report_path or not self.context.products:
                raise
            raise WirecarveError(f"interrupted. {self._unreported()}") from None

    def finish(self) -> Report:
        """Close every artifact, and write the report beside them."""
        options = self.context.options
        if options[EVIDENCE]:
            self.source.hash_inputs()
        report = self.run.finish(self.source.inputs)
        if options[EVIDENCE]:
            report.sections["evidence"] = plain(evidence_section(options))
        store = self.context.store
        if store.output is not None:
            blob = store.create()
            for piece in json_pieces(report):
                blob.append(piece.encode())
            self.report_path = store.save(blob, "", "report.json").path
        if self.context.observer:
            self.context.observer.on_report(report)
        return report

    def _describe(self, error: OSError) -> str:
        reason = error.strerror or str(error)
        if self.context.store.output is None:
            return f"stopped: {reason}. Temporary files go to the folder that TMPDIR names."
        place = error.filename2 or error.filename
        return f"stopped: {reason}{f' at {place}' if place else ''}. {self._unreported()}"

    def _unreported(self) -> str:
        """A file does not show by itself that it has holes or failed a check."""
        output = self.context.store.output
        statuses = Counter(product.artifact.status for product in self.context.products)
        if not statuses:
            return f"No artifact and no report was written to {output}."
        faulty = " and ".join(f"{statuses[status]:,} {status}" for status in ("corrupt", "partial") if statuses[status])
        return (
            f"{output} has {counted(statuses.total(), 'file')} from this run{faulty and f' ({faulty})'} "
            "and no report: do not rely on a file without one."
        )

    def __enter__(self) -> Session:
        return self

    def close(self) -> None:
        self._resources.close()

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self.close()
        if error:
            raise_if_import_failed(error)
