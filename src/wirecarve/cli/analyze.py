"""Rebuild the streams, documents, files and share lists in captures, and verify them.

Several files are one timeline, in whatever order they are given.
"""

from __future__ import annotations

import argparse
import contextlib
import os

from wirecarve.cli.events import event_observer
from wirecarve.cli.options import add_analysis_options, add_report_options, amount, options_from
from wirecarve.cli.page import check_page
from wirecarve.cli.present import present
from wirecarve.cli.signals import StopRequest
from wirecarve.model.errors import WirecarveError
from wirecarve.model.run_findings import INTERRUPTED
from wirecarve.pipeline.session import Session, opener
from wirecarve.views.progress import ProgressBar

EXAMPLES = [
    "wirecarve analyze demo.pcapng -o out",
    "wirecarve analyze multicast.pcap --nsc station.nsc -o out",
    "wirecarve analyze office.pcapng --keylog keys.txt --html report.html",
    "wirecarve analyze fiddler.saz --json",
    "wirecarve analyze demo.pcapng --events events.csv",
    "wirecarve analyze --each captures --jobs 4 -o out",
]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CAPTURE... [-o DIR] [options]"
    parser.add_argument(
        "captures", nargs="+", metavar="CAPTURE", help="a capture or proxy archive; - is standard input"
    )
    add_report_options(parser)
    group = parser.add_argument_group("many captures")
    group.add_argument("--each", action="store_true", help="give each file, or each file in a folder, its own report")
    place = group.add_mutually_exclusive_group()
    place.add_argument("--jobs", type=amount, metavar="N", help="with --each: use N local processes")
    place.add_argument("--scheduler", metavar="ADDRESS", help="with --each: use this Dask cluster, with shared storage")
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.each and arguments.events is not None:
        raise WirecarveError("--events follows one timeline, so it does not go with --each")
    if arguments.each:
        from wirecarve.cli.each import run_each  # multiprocessing is slow to import.

        return run_each(arguments)
    if arguments.jobs or arguments.scheduler:
        raise WirecarveError("--jobs and --scheduler share out whole captures, so they need --each")
    return _run_one_timeline(arguments)


def _run_one_timeline(arguments: argparse.Namespace) -> int:
    check_page(arguments)
    options = options_from(arguments)
    with (
        event_observer(arguments) as events,
        Session(opener(arguments.captures), options, output=arguments.output, observer=events) as session,
    ):

        def wind_up() -> None:
            session.source.stop()
            with contextlib.suppress(OSError):  # Not print, which the signal may have interrupted.
                os.write(2, b"wirecarve: interrupted; finishing the open files. A second Ctrl-C gives them up.\n")

        with session.explaining_interruption(), StopRequest(wind_up) as stop, ProgressBar() as bar:
            bar.follow(session.source.progress)

            def keep_going() -> bool:
                if stop.asked:
                    message = "The run was interrupted: this report covers only the frames read until then."
                    session.context.findings.record(INTERRUPTED, None, message)
                return not stop.asked

            report = session.complete(keep_going)
        status = present(report, session.report_path, arguments)
    return 2 if any(finding.code == INTERRUPTED.code for finding in report.findings) else status
