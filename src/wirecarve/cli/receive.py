"""Join the broadcast that an .nsc file announces, and record it or feed it to a player. It needs no privilege.

It ends when the stream does, or at Ctrl-C or SIGTERM. It contacts the Unicast URL only with --unicast, and the Log
URL only with --send-log.
"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import dataclass

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.broadcast.options import NSC
from wirecarve.capture.live.client import Client
from wirecarve.capture.live.findings import LOG_FAILED, TIMEOUT
from wirecarve.capture.live.interfaces import find_interface
from wirecarve.cli.events import event_observer
from wirecarve.cli.live import (
    add_listening_options,
    announced,
    broadcast_analyzer,
    exit_status,
    ip_address,
    listen,
    seconds,
)
from wirecarve.cli.options import add_report_options, amount
from wirecarve.cli.page import check_page
from wirecarve.cli.signals import StopRequest
from wirecarve.model.errors import WirecarveError
from wirecarve.model.exchanges import public_url
from wirecarve.model.options import Limits
from wirecarve.model.places import Endpoint
from wirecarve.model.wording import printable
from wirecarve.pipeline.inputs import read_options
from wirecarve.pipeline.live import LiveSession
from wirecarve.pipeline.receiver import FailoverSource, LogPoster
from wirecarve.views.player import PlayerFeed
from wirecarve_layers.nsc import Announcement

EXAMPLES = [
    "wirecarve receive station.nsc -o out",
    "wirecarve receive station.nsc -i eth1 --duration 3600 -o out",
    "wirecarve receive station.nsc --unicast --send-log -o out",
    "wirecarve receive station.nsc --stdout | ffplay -",
]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE.nsc [-o DIR] [-i IFACE] [--duration S] [options]"
    parser.add_argument("nsc", metavar="FILE.nsc", help="the announcement")
    group = parser.add_argument_group("receiving")
    group.add_argument("-i", "--interface", metavar="IFACE", help="join on this interface (default: by the routes)")
    group.add_argument("--stdout", action="store_true", help="feed a player; the report goes to standard error")
    senders = group.add_mutually_exclusive_group()
    senders.add_argument(
        "--source", type=ip_address, metavar="ADDR", help="the one sender to accept (default: the one in the .nsc)"
    )
    senders.add_argument("--any-source", action="store_true", help="accept every sender")
    group.add_argument(
        "--open-timeout", type=seconds, default=20, metavar="S", help="give up if nothing has come by then (20)"
    )
    group.add_argument("--stay", action="store_true", help="never give up, and wait for more when a stream is over")
    group.add_argument("--unicast", action="store_true", help="if nothing comes, play the Unicast URL of the .nsc")
    group.add_argument("--send-log", action="store_true", help="post each stream's packet counts to its Log URL")
    add_listening_options(group)
    add_report_options(parser)
    add = parser.add_argument_group("limits (N may end in K, M, G or T)").add_argument
    limits = Limits()
    add("--max-flows", type=amount, default=limits.flows, metavar="N", help="senders followed at once")
    add("--max-spool-size", type=amount, default=limits.spool_size, metavar="N", help="bytes of unfinished files")


def _why_nothing(client: Client, group: Endpoint, unicast_url: str, *, tried: bool) -> str:
    if client.unknown_format is not None:
        cause = f"Packets came with Format ID {client.unknown_format}, which the .nsc lacks: get a newer one."
    elif client.stranger:
        cause = f"Datagrams came from {client.stranger} and not from {client.source}: try --any-source."
    else:
        cause = "Check the interface (-i), the firewall, and that multicast reaches this network."
    fallback = " The .nsc has no Unicast URL." if tried else ""
    if unicast_url:
        outcome = "gave no stream either" if tried else "was not fetched: --unicast allows that"
        fallback = f" The .nsc offers the Unicast URL {public_url(unicast_url)}, which {outcome}."
    return f"Timed out waiting for the broadcast to {group}. {cause}{fallback}"


def _connect(session: LiveSession[FailoverSource], arguments: argparse.Namespace, found: Announcement) -> None:
    source = session.source
    source.deliver = session.run.on_datagrams
    source.open_stream = broadcast_analyzer(session).unicast_stream
    source.unicast_url = found.unicast_url if arguments.unicast else ""
    if arguments.send_log and found.log_url:
        session.run.add(LogPoster(session.context, found.log_url))
    elif arguments.send_log:
        session.context.findings.record(LOG_FAILED, None, "No log is posted, since the .nsc has no Log URL.")


def _client(arguments: argparse.Namespace, found: Announcement) -> Client:
    named = None if arguments.any_source or found.source in ("0.0.0.0", "::") else found.source
    return Client(format_ids=found.formats, source=arguments.source or named, end_timeout=arguments.end_timeout)


@dataclass
class _Timeout:
    """Tells when a timer ends the run. If nothing came, `message` says why."""

    session: LiveSession[FailoverSource]
    client: Client
    arguments: argparse.Namespace
    group: Endpoint
    unicast_url: str
    message: str = ""

    def __post_init__(self) -> None:
        self.client.deadline = time.monotonic() + self.arguments.open_timeout

    def expired(self) -> bool:
        source = self.session.source
        if self.arguments.stay or not source.timer_expired:
            return False
        if not (self.client.started or source.played_unicast or self.message):
            self.message = _why_nothing(self.client, self.group, self.unicast_url, tried=self.arguments.unicast)
            self.session.context.findings.record(TIMEOUT, None, self.message)
        return True


def run(arguments: argparse.Namespace) -> int:
    from wirecarve.cli.present import present

    if arguments.stdout and sys.stdout.isatty():
        raise WirecarveError("--stdout writes video, not text: pipe it to a player, as in `| ffplay -`")
    check_page(arguments)
    limits = Limits(flows=arguments.max_flows, spool_size=arguments.max_spool_size)
    options = read_options(nsc=arguments.nsc, limits=limits)
    group, found = announced(options[NSC][0])
    interface = None if arguments.interface is None else find_interface(arguments.interface)
    client = _client(arguments, found)

    def open_source(context: Context) -> FailoverSource:
        return FailoverSource(group, client, context.findings, interface=interface, buffer_size=arguments.buffer_size)

    with (
        StopRequest() as stop,
        event_observer(arguments) as events,
        LiveSession(open_source, options, output=arguments.output, observer=events) as session,
    ):
        player = None
        _connect(session, arguments, found)
        if arguments.stdout:
            player = PlayerFeed(sys.stdout.fileno(), session.context.findings, arguments.buffer_size)
            broadcast_analyzer(session).tap = player.feed
        timeout = _Timeout(session, client, arguments, group, found.unicast_url)
        report = listen(session, arguments, stop, done=lambda: timeout.expired() or bool(player and player.gone))
        status = exit_status(session, present(report, session.report_path, arguments, sys.stderr if player else None))
        while player and not player.drain(1) and not stop.asked:
            pass
    if timeout.message:
        print(f"wirecarve: {printable(timeout.message)}", file=sys.stderr)
    return status or (2 if timeout.message else 0)
