"""List the packets of a capture, print their field trees, or count and follow conversations, as tshark does."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from wirecarve.cli.files import refuse_to_overwrite, whole_file
from wirecarve.cli.options import add_analysis_options, amount, options_from
from wirecarve.cli.statistics import add_statistics_options, print_statistics
from wirecarve.cli.streams import write_all
from wirecarve.model.errors import WirecarveError
from wirecarve.model.wording import counted, printable
from wirecarve.pipeline.session import opener
from wirecarve.store.folder import Store
from wirecarve.views.filters.matching import Filter
from wirecarve.views.packets.dissection import Dissection, displayed
from wirecarve.views.packets.fields import Field
from wirecarve.views.packets.printing import OutputOptions, Printer
from wirecarve.views.packets.protocols.bindings import Ports
from wirecarve.views.packets.reading import LOOKAHEAD, AnalysedCapture
from wirecarve.views.packets.registry import all_fields, describe_unknown, required_field
from wirecarve.views.packets.sheets import Sheet
from wirecarve.views.packets.sieve import needs_history, needs_links, needs_notes, needs_streams
from wirecarve.views.packets.workers import printed
from wirecarve.views.saving import DependencySaver, Saver
from wirecarve.views.statistics.requests import statistic
from wirecarve.views.statistics.survey import Survey

EXAMPLES = [
    "wirecarve dissect demo.pcapng",
    "wirecarve dissect demo.pcapng -Y 'fsshttpb or msb.packet_id == 5' -V",
    "wirecarve dissect demo.pcapng -Y msb -T fields -e frame.number -e msb.packet_id -E header=y",
    "wirecarve dissect demo.pcapng -Y 'finding or remark' -w notable.pcapng",
    "wirecarve dissect demo.pcapng -q -z io,phs -z conv,tcp",
    "wirecarve dissect demo.pcapng -q -z follow,tcp,ascii,0",
    "wirecarve dissect --list-fields asf",
]

_SPELLED = {"/t": "\t", "/s": " "}
_CHOICES: dict[str, dict[str, Any]] = {
    "header": {"y": True, "n": False},
    "occurrence": {"a": "a", "f": "f", "l": "l"},
    "quote": {"d": '"', "s": "'", "n": ""},
}


def _table_option(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    if name in ("separator", "aggregator") and value:
        return name, _SPELLED.get(value, value)
    if value[:1].lower() in _CHOICES.get(name, ()):
        return name, _CHOICES[name][value[0].lower()]
    raise argparse.ArgumentTypeError(
        f"{text!r} is none of header=y|n, separator=C, aggregator=C, occurrence=a|f|l and quote=d|s|n"
    )


def add_decode_option(parser: argparse.ArgumentParser) -> None:
    what = "decode a port as a protocol, as in tcp.port==8053,dns or udp.port==5000-5010,ntp; may repeat"
    parser.add_argument("-d", dest="decode_as", action="append", default=[], metavar="RULE", help=what)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CAPTURE... [-Y FILTER] [-V] [-x] [-T FORMAT] [-w FILE] [-q -z STATISTIC] [options]"
    add = parser.add_argument
    add("captures", nargs="*", metavar="CAPTURE", help="a capture or proxy archive; - is standard input")
    add("-r", dest="read", action="append", default=[], metavar="CAPTURE", help="the same, as tshark spells it")
    add("-n", action="store_true", help="accepted for tshark's sake: names are never resolved")
    add_decode_option(parser)
    add("--list-fields", nargs="?", const="", metavar="PREFIX", help="list the fields that -Y and -e take")
    add = parser.add_argument_group("which frames").add_argument
    add("-Y", "--display-filter", default="", metavar="FILTER", help="only those that match, in Wireshark's syntax")
    add("-c", dest="count", type=amount, metavar="N", help="read only the first N, whether they match or not")
    add("-2", dest="two_pass", action="store_true", help="analyse to the end first; -w then saves whole messages")
    add("-l", dest="at_once", action="store_true", help="print each frame as soon as it is read, as for a live pipe")
    add = parser.add_argument_group("what to print").add_argument
    add("-V", dest="trees", action="store_true", help="the field tree of each frame")
    add("-O", dest="only", default="", metavar="PROTOCOLS", help="as -V, and open only these, such as msb,asf")
    add("-x", dest="hex", action="store_true", help="the bytes of each frame, and of what was reassembled")
    add("-P", dest="rows", action="store_true", help="the packet list too, beside -V, -x or -w")
    add("-T", dest="format", choices=["text", "fields", "json"], default="text", help="the form of the output")
    add("-e", dest="fields", action="append", default=[], metavar="FIELD", help="a field for -T fields or -T json")
    add(
        "-E",
        dest="table",
        action="append",
        default=[],
        type=_table_option,
        metavar="OPTION=VALUE",
        help="for -T fields: header=y|n, separator=/t|/s|C, aggregator=C, occurrence=a|f|l, quote=d|s|n",
    )
    add("-w", "--write", metavar="FILE", help="save the frames as pcapng, with findings as comments; replaces FILE")
    add_statistics_options(parser)
    add_analysis_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.list_fields is not None:
        return _list_fields(arguments.list_fields)
    captures = arguments.captures + arguments.read
    options = options_from(arguments)
    printing = _check(arguments, captures)
    printer = Printer(_output_options(arguments))
    asked = printer.fields
    shows_all = printing and not arguments.fields
    history = shows_all or any(map(needs_history, asked))
    streams = shows_all or _saves_dependencies(arguments) or any(map(needs_streams, asked))
    links = printer.shows_trees or any(map(needs_links, asked))
    ports = Ports(arguments.decode_as)
    with Store() as store:
        statistics = [statistic(text, options, store, whole=arguments.count is None) for text in arguments.statistics]
        with Survey(opener(captures), options, ports, streams, links, statistics, arguments.count) as reading:
            lookahead = _lookahead(arguments, asked | reading.fields)
            if printing or arguments.write or not statistics:
                if arguments.fields and not arguments.write:
                    reading.analyse_only_for(asked)
                verdicts = printer.chosen.verdicts if _may_skip_frames(arguments, printer.chosen, reading) else None
                noted = any(map(needs_notes, printer.chosen.fields))
                sheets = reading.sheets(
                    lookahead, count=arguments.count, verdicts=verdicts, history=history, noted=noted
                )
                _show(sheets, printer, reading, arguments, printing)
                _tell_what_is_left(reading, read_all=arguments.count is None)
            else:
                _only_count(reading, lookahead, printer.chosen)
            reading.totals.time_format = arguments.time_format
            print_statistics(statistics, reading.totals)
    return 0


def _only_count(reading: Survey, lookahead: int | None, chosen: Filter) -> None:
    if chosen.text:
        _say("-Y does not narrow statistics, as in tshark. Put the filter at the end of -z, as in conv,tcp,FILTER")
    reading.run(lookahead)
    for finding in reading.input_findings():
        _say(f"{finding.severity} {finding.code}: {finding.message}")
    _tell_what_is_left(reading, read_all=False)


def _may_skip_frames(arguments: argparse.Namespace, chosen: Filter, reading: Survey) -> bool:
    """Whether frames that the filter turns away need not be dissected."""
    return bool(chosen.text) and not (reading.wants_frames or _saves_dependencies(arguments))


def _saves_dependencies(arguments: argparse.Namespace) -> bool:
    return bool(arguments.write and arguments.two_pass and arguments.display_filter)


def _output_options(arguments: argparse.Namespace) -> OutputOptions:
    trees = bool(arguments.trees or arguments.only)
    return OutputOptions(
        display_filter=arguments.display_filter,
        format=arguments.format,
        fields=arguments.fields,
        table=dict(arguments.table),
        rows=arguments.rows or not (trees or arguments.hex),
        trees=trees,
        only=[name for name in arguments.only.split(",") if name],
        hex=arguments.hex,
        time_format=arguments.time_format,
        arrow="→" if "→".encode(sys.stdout.encoding or "utf-8", "ignore") else "->",  # A legacy code page has none.
    )


def _show(
    sheets: Iterator[Sheet], printer: Printer, reading: Survey, arguments: argparse.Namespace, printing: bool
) -> None:
    if arguments.write or arguments.at_once or reading.wants_frames or printer.needs_order or not printing:
        frames = (frame for sheet in sheets for frame in sheet.dissections())
        _show_in_turn(reading.counted(frames), printer, reading, arguments, printing)
        return
    _, input_size = reading.session.source.progress()
    expected = 0 if arguments.count else input_size or 0
    with contextlib.closing(printed(sheets, printer, expected)) as texts:
        sys.stdout.writelines(printer.whole(texts))
    sys.stdout.flush()


def _show_in_turn(
    frames: Iterator[Dissection],
    printer: Printer,
    reading: AnalysedCapture,
    arguments: argparse.Namespace,
    printing: bool,
) -> None:
    with contextlib.ExitStack() as stack:
        saver = None
        if arguments.write:
            file = sys.stdout.buffer if arguments.write == "-" else stack.enter_context(whole_file(arguments.write))
            saver = DependencySaver(reading, file) if _saves_dependencies(arguments) else Saver(reading, file)
        if isinstance(saver, DependencySaver):
            frames = saver.watching(frames)
        frames = displayed(frames, printer.chosen.matches)
        if saver:
            frames = _saved(frames, saver)
        texts = (text for frame in frames for text in printer.of_frame(frame))
        for text in printer.whole(texts) if printing else ("" for _ in frames):
            if printing and arguments.write:  # The file must be finished, even if the reader of the text leaves.
                write_all(sys.stdout, text)
            else:
                sys.stdout.write(text)
            if arguments.at_once:
                sys.stdout.flush()
        sys.stdout.flush()


def _lookahead(arguments: argparse.Namespace, asked: set[Field]) -> int | None:
    """How far the analysis runs ahead of the output. None is to the end, so that no finding comes too late."""
    if arguments.two_pass:
        return None
    if arguments.at_once:
        return 0
    needs_findings = arguments.write or any(field.home in ("finding", "remark") for field in asked)
    needs_responses = any(field.name.endswith(".response_in") for field in asked)
    return None if needs_findings or needs_responses else LOOKAHEAD


def _check(arguments: argparse.Namespace, captures: list[str]) -> bool:
    """Whether anything is to be printed."""
    printing = arguments.rows or arguments.trees or arguments.only or arguments.hex or arguments.format != "text"
    if not captures:
        raise WirecarveError("name a capture to dissect")
    _check_format(arguments)
    for name in filter(None, arguments.only.split(",")):
        required_field(name)
    if arguments.write == "-" and (printing or arguments.statistics or sys.stdout.isatty()):
        raise WirecarveError("-w - needs standard output to itself, and sent to a pipe or a file")
    refuse_to_overwrite(arguments.write, arguments)
    return bool(printing or not (arguments.write or arguments.quiet))


def _check_format(arguments: argparse.Namespace) -> None:
    if arguments.format == "fields" and not arguments.fields:
        raise WirecarveError("-T fields needs at least one -e FIELD")
    if arguments.fields and arguments.format == "text":
        raise WirecarveError("-e needs -T fields or -T json")
    if arguments.hex and arguments.format != "text":
        raise WirecarveError("-x does not go with -T fields or -T json; ask for a field such as -e udp.payload")


def _list_fields(prefix: str) -> int:
    fields = {name: field for name, field in all_fields().items() if name.startswith(prefix)}
    if not fields:
        raise WirecarveError(describe_unknown(prefix))
    for name, field in fields.items():
        print(f"{name}\t{field.kind.value}\t{field.title}")
    return 0


def _saved(frames: Iterator[Dissection], saver: Saver) -> Iterator[Dissection]:
    for frame in frames:
        saver.add(frame)
        yield frame
    for text in saver.finish():
        _say(text)


def _tell_what_is_left(reading: AnalysedCapture, read_all: bool) -> None:
    for finding in reading.notes.left_over() if read_all else ():
        _say(f"{finding.severity} {finding.code}: {finding.message}")
    if reading.notes.late:
        late = counted(reading.notes.late, "finding or message", "findings or messages")
        if codes := ", ".join(sorted(reading.notes.late_codes)):
            late += f" ({codes})"
        _say(f"{late} came too late to be shown in place. Run again with -2 to have them.")


def _say(text: str) -> None:
    print(f"wirecarve: {printable(text)}", file=sys.stderr)
