"""A progress bar on standard error, for work that turns out to be long."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable

_PATIENCE = 1.0  # Seconds before the bar appears; shorter runs never pay for importing it.
_REFRESH = 0.2


class ProgressBar:
    """It has its own thread, so that it also shows while one step, such as rebuilding a document, takes long."""

    def __init__(self, label: str = "Reading") -> None:
        self._label = label
        self._state: Callable[[], tuple[int, int | None]] = lambda: (0, None)
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def update(self, done: int, total: int | None) -> None:
        self._state = lambda: (done, total)

    def follow(self, progress: Callable[[], tuple[int, int | None]]) -> None:
        """In place of `update`, where the answer takes work: another thread asks each time that it draws."""
        self._state = progress

    def _draw(self) -> None:
        if self._finished.wait(_PATIENCE):
            return
        from rich.console import Console
        from rich.progress import DownloadColumn, Progress, SpinnerColumn

        columns = (SpinnerColumn("line", finished_text=" "), *Progress.get_default_columns(), DownloadColumn())
        console = Console(stderr=True)
        with Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False) as bar:
            task = bar.add_task(self._label, total=None)
            while not self._finished.wait(_REFRESH):
                done, total = self._state()
                if total and done >= total:  # One byte short keeps the spinner turning.
                    bar.update(
                        task, description="Rebuilding and checking", completed=total - 1, total=total, refresh=True
                    )
                else:
                    bar.update(task, completed=done, total=total, refresh=True)

    def __enter__(self) -> ProgressBar:
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._thread.is_alive():
            self._thread.join()
