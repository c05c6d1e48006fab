"""Keeps the spool of a live run small."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from wirecarve.analyzers.base import Analyzer, Context, Product
from wirecarve.model.options import MIB
from wirecarve.model.places import SECOND
from wirecarve.model.run_findings import FILES_LET_GO

# Without an output folder, a finished file stays for later traffic to be compared with: this long, or among these.
_KEPT_FOR = 300 * SECOND
_ALWAYS_KEPT = 64 * MIB


class SpoolKeeper:
    def __init__(self, context: Context, analyzers: Sequence[Analyzer]) -> None:
        self._context = context
        self._analyzers = analyzers
        self._finished: deque[Product] = deque()  # Those whose bytes are in the spool, the oldest first.
        self._finished_size = 0
        self._seen = 0

    def on_tick(self, time: int) -> None:
        store = self._context.store
        limit = self._context.options.limits.spool_size
        if store.output is None:
            self._note_finished()
            self._let_go(self._due(time, full=store.spooled > limit))
        for analyzer in self._analyzers:
            if store.spooled > limit:
                self._context.guarded(None, analyzer.shed)

    def _note_finished(self) -> None:
        new = self._context.products[self._seen :]
        self._seen += len(new)
        self._finished += new
        self._finished_size += sum(product.artifact.size for product in new)

    def _due(self, time: int, *, full: bool) -> list[Product]:
        due: list[Product] = []
        if not full and any(analyzer.reviews_bytes() for analyzer in self._analyzers):
            return due
        while self._finished:
            is_old = time - self._finished[0].last.time >= _KEPT_FOR
            if not (full or (is_old and self._finished_size > _ALWAYS_KEPT)):
                break
            due.append(self._finished.popleft())
            self._finished_size -= due[-1].artifact.size
        return due

    def _let_go(self, products: list[Product]) -> None:
        if not products:
            return
        for product in products:
            product.blob = None
        what = "The bytes of finished files were let go, to keep the temporary files small."
        self._context.findings.record(FILES_LET_GO, None, what, count=len(products))
