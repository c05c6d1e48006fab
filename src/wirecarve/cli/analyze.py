"""Rebuild the streams, documents, files and share lists in captures, and verify them.

Several files are one timeline, in whatever order they are given.
"""

from __future__ import annotations

import argparse

from wirecarve.cli.options import add_analysis_options, add_report_options, options_from

EXAMPLES = [
    "wirecarve analyze demo.pcapng -o out",
    "wirecarve analyze multicast.pcap --nsc station.nsc -o out",
    "wirecarve analyze office.pcapng --keylog keys.txt --html report.html",
    "wirecarve analyze fiddler.saz --json",
]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CAPTURE... [-o DIR] [options]"
    parser.add_argument(
        "captures", nargs="+", metavar="CAPTURE", help="a capture or proxy archive; - is standard input"
    )
    add_report_options(parser)
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from wirecarve.cli.running import StopRequest, present
    from wirecarve.pipeline.session import Session, opener
    from wirecarve.views.progress import ProgressBar

    with Session(opener(arguments.captures), options_from(arguments), output=arguments.output) as session:
        with StopRequest() as stop, ProgressBar() as bar:

            def keep_going() -> bool:
                bar.update(*session.source.progress())
                if stop.asked:
                    message = "The run was interrupted: this report covers only the frames read until then."
                    session.context.findings.add("warning", "run.interrupted", None, message)
                return not stop.asked

            report = session.complete(keep_going)
        status = present(report, session.report_path, arguments)
    return 2 if any(finding.code == "run.interrupted" for finding in report.findings) else status
