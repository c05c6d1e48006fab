"""Captures of HomeGroup and of plain HTTP whose analysis must take time in proportion to `count`."""

from __future__ import annotations

from collections.abc import Iterable
from ipaddress import IPv4Address
from pathlib import Path

from wirecarve.generate.homegroup.machine import Machine
from wirecarve.generate.wire import Sent, conversation, http_message, write_pcap
from wirecarve.model.places import SECOND, Endpoint
from wirecarve_layers.dpwsrp import ShareItem, ShareList, ShareOwner, ShellPublishing, SignedShareList

START = 1_772_442_000 * SECOND
SERVER = Endpoint("198.51.100.80", 80)


def _host(number: int) -> Endpoint:
    return Endpoint(str(IPv4Address("10.0.0.1") + number), 50000)


def _write(path: Path, conversations: Iterable[list[Sent]]) -> None:
    with path.open("wb") as file:
        write_pcap(file, (frame for frames in conversations for frame in frames))


def _publishing(machine: Machine, number: int) -> list[Sent]:
    shares = [ShareItem(path=f"\\Users\\user\\Folder {number}")]
    owner = ShareOwner(user_name="user", alias="user", sid="S-1-5-21-1000-2000-3000-1001", shares=shares)
    signed = SignedShareList(share_list=ShareList(owners=[owner]), signature=bytes(256))
    metadata = machine.metadata([ShellPublishing(resource=signed)])
    time = START + number * SECOND
    return machine.announce(time) + machine.serve(_host(number + 1), time + 1000, metadata)


def members(count: int, path: Path) -> None:
    """Machines that each publish a share list."""
    machines = (Machine(f"DESK-{number}/Workgroup:HOME", _host(number).address) for number in range(count))
    _write(path, map(_publishing, machines, range(count)))


def share_lists(count: int, path: Path) -> None:
    """Versions of one user's share list."""
    machine = Machine("DESK/Workgroup:HOME", _host(0).address)
    _write(path, (_publishing(machine, number) for number in range(count)))


def bodies(count: int, path: Path) -> None:
    """Clients that each fetch one page, under a URL of its own. With `--every-output`, each is an artifact."""

    def visit(number: int) -> list[Sent]:
        request = http_message(f"GET /{number}/index.html HTTP/1.1", {"Host": "www.example.com"})
        response = http_message("HTTP/1.1 200 OK", {"Content-Type": "text/html"}, b"<p>Page %d</p>" % number)
        return conversation(_host(number), SERVER, START + number * SECOND, [(request, response)])

    _write(path, map(visit, range(count)))


GENERATORS = [members, share_lists, bodies]
