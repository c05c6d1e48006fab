"""What the commands that end in a report share: stopping in good order, and presenting the result."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, TextIO

from wirecarve.cli.page import write_page
from wirecarve.model.errors import WirecarveError
from wirecarve.model.report import Report
from wirecarve.model.wording import printable
from wirecarve.views.summary import summary


class StopRequest:
    """While entered, a first Ctrl-C or SIGTERM only sets `asked`, so that files can be closed. A second one aborts."""

    def __init__(self, on_request: Callable[[], None] = lambda: None) -> None:
        self.asked = False
        self._on_request = on_request
        self._previous: dict[int, Any] = {}

    def _handle(self, *_: object) -> None:
        if self.asked:
            raise KeyboardInterrupt
        self.asked = True
        self._on_request()

    def __enter__(self) -> StopRequest:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
            # A closed terminal sends this, often twice. Under nohup it stays ignored.
            if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
                self._previous[signal.SIGHUP] = signal.signal(signal.SIGHUP, lambda *_: setattr(self, "asked", True))
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)


def wants_colour(stream: TextIO) -> bool:
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb" or not stream.isatty():
        return False
    return sys.platform != "win32" or "WT_SESSION" in os.environ  # The older Windows console prints the escapes.


def present(
    report: Report, report_path: str | None, arguments: argparse.Namespace, stream: TextIO | None = None
) -> int:
    """Show a report as the options of `add_report_options` ask, and return the exit status."""
    stream = stream or sys.stdout
    if arguments.json:
        text = report.to_json()
    else:
        width = os.get_terminal_size(stream.fileno()).columns if stream.isatty() else 0
        text = summary(report, arguments.output, report_path, width=width or 100, colour=wants_colour(stream))
    write_all(stream, text)
    if arguments.html is not None:  # After the printing, so that a page that fails costs nothing else.
        try:
            write_page(report, arguments)
        except WirecarveError as error:
            print(f"wirecarve: {printable(str(error))}", file=sys.stderr)
            return 2 if report.ok else 1
        print(f"Wrote the page {printable(arguments.html)}.", file=sys.stderr)
    return 0 if report.ok else 1


def write_all(stream: TextIO, text: str) -> None:
    """A reader that leaves early must not turn a failed check into exit 0."""
    try:
        stream.write(text)
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
