"""Presents the report that a command ends in."""

from __future__ import annotations

import argparse
import os
import sys
from typing import TextIO

from wirecarve.cli.page import write_page
from wirecarve.cli.streams import write_all
from wirecarve.model.errors import WirecarveError
from wirecarve.model.report import Report, json_pieces
from wirecarve.model.wording import printable
from wirecarve.views.summary import summary


def wants_colour(stream: TextIO) -> bool:
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb" or not stream.isatty():
        return False
    return sys.platform != "win32" or "WT_SESSION" in os.environ  # The older Windows console prints the escapes.


def present(
    report: Report, report_path: str | None, arguments: argparse.Namespace, stream: TextIO | None = None
) -> int:
    """Show a report as the options of `add_report_options` ask, and return the exit status."""
    stream = stream or (sys.stderr if arguments.events == "-" else sys.stdout)
    if arguments.json:
        for piece in json_pieces(report):
            write_all(stream, piece)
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
