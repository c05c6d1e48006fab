"""Captures of broadcasts whose analysis must take time in proportion to `count`."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address
from pathlib import Path

from wirecarve.content.asf.reader import AsfFile
from wirecarve.generate.broadcast.picture import write_picture
from wirecarve.generate.broadcast.sender import Sender, Settings, on_wire
from wirecarve.generate.wire import Link, Sent, conversation, http_message, write_pcap
from wirecarve.model.places import SECOND, Endpoint, Flow
from wirecarve_layers.wmlog import WEB_SERVER_PREFIX, WMLog

START = 1_772_442_000 * SECOND
SERVER, WEB = Endpoint("192.0.2.10", 50000), Endpoint("192.0.2.10", 80)
GROUP = Endpoint("239.192.0.10", 19009)


def _sender(loops: int = 1) -> Sender:
    """Of an entry that lasts a second."""
    file = io.BytesIO()
    write_picture(file, 1, 1444, "Clip", 20)
    return Sender([AsfFile.of(file.getvalue())], Settings(loops=loops))


def _player(number: int) -> Endpoint:
    return Endpoint(str(IPv4Address("10.0.0.1") + number), 50000)


def _fetch(sender: Sender, group: Endpoint, number: int = 0) -> list[Sent]:
    request = http_message(f"GET /{group.address}.nsc HTTP/1.1", {"Host": "media.example.com"})
    response = http_message("HTTP/1.1 200 OK", {}, sender.nsc(group))
    return conversation(_player(number), WEB, START + number * SECOND, [(request, response)])


def _send(sender: Sender, group: Endpoint, number: int = 0) -> Iterator[Sent]:
    return on_wire(sender.datagrams(), Link(Flow(SERVER, group)), START + number * SECOND + SECOND // 10)


def _write(path: Path, *lanes: Iterable[Sent]) -> None:
    with path.open("wb") as file:
        write_pcap(file, sorted((frame for lane in lanes for frame in lane), key=lambda frame: frame.time))


def entries(count: int, path: Path) -> None:
    """One playlist of short entries."""
    sender = _sender(count)
    _write(path, _fetch(sender, GROUP), _send(sender, GROUP))


def entries_without_header(count: int, path: Path) -> None:
    """The same, while players fetch the .nsc of another group."""
    other = GROUP._replace(address="239.192.0.11")
    sender = _sender(count)
    _write(path, _send(sender, GROUP), *(_fetch(sender, other, number) for number in range(count)))


def groups(count: int, path: Path) -> None:
    """Broadcasts that each have a group and an .nsc of their own."""
    sender = _sender()
    every = [GROUP._replace(address=str(IPv4Address(GROUP.address) + number)) for number in range(count)]
    _write(path, *(step(sender, group, number) for number, group in enumerate(every) for step in (_fetch, _send)))


def player_logs(count: int, path: Path) -> None:
    """A playlist, and a player's log after each entry."""
    sender = _sender(count)
    line = bytes(WMLog(cs_uri_stem=f"asfm://{GROUP}".encode()))
    post = http_message("POST /log HTTP/1.1", {"Host": "media.example.com"}, WEB_SERVER_PREFIX + line)
    exchanges = [(post, http_message("HTTP/1.1 200 OK", {}))]
    logs = (conversation(_player(n), WEB, START + (n + 1) * SECOND, exchanges) for n in range(1, count))
    _write(path, _fetch(sender, GROUP), _send(sender, GROUP), *logs)


GENERATORS = [entries, entries_without_header, groups, player_logs]
