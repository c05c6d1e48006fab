"""BranchCache captures in which `count` things look alike. Four times the count must take at most five times as long.

Each function takes a count and a path, and writes a capture.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address
from pathlib import Path

from wirecarve.content.peerdist.keys import SHA512_TRUNCATED
from wirecarve.generate.branchcache.traffic import Messages, Publication
from wirecarve.generate.wire import Connection, Sent, conversation, write_pcap
from wirecarve.model.places import SECOND, Endpoint

START = 1_772_442_000 * SECOND
CLIENT, ORIGIN = Endpoint("192.0.2.20", 50000), Endpoint("198.51.100.80", 80)
SIZE = 4000


def _content(number: int) -> bytes:
    return random.Random(number).randbytes(SIZE)


def _write(path: Path, exchanges: Iterable[Messages]) -> None:
    def frames() -> Iterator[Sent]:
        connection = Connection(CLIENT, ORIGIN, START)
        yield from connection.open()
        for request, response in exchanges:
            yield from connection.exchange(request, response)
        yield from connection.close()

    with open(path, "wb") as file:
        write_pcap(file, frames())


def _downloads(files: Iterable[Publication]) -> Iterator[Messages]:
    for file in files:
        yield file.hashes()
        yield file.missing_data()


def _with_tokens(files: list[Publication]) -> Iterator[Messages]:
    """All hashes, and then the data in another order and under another token."""
    yield from (file.hashes() for file in files)
    for file in random.Random(0).sample(files, len(files)):
        file.target += "-again"
        yield file.missing_data()


def tokens(count: int, path: Path) -> None:
    """Files of one size, whose data comes from a URL that differs from that of the hashes by a token."""
    _write(path, _with_tokens([Publication(_content(n), f"/get?token={n}", etag="") for n in range(count)]))


def tokens_version_2(count: int, path: Path) -> None:
    """The same with ETags, and with segments that end at another place in each file."""
    files = [
        Publication(_content(n), f"/get?token={n}", algorithm=SHA512_TRUNCATED, segment_sizes=[1 + n % (SIZE - 1)])
        for n in range(count)
    ]
    _write(path, _with_tokens(files))


def etags(count: int, path: Path) -> None:
    """Versions of one URL."""
    _write(path, _downloads(Publication(_content(n)) for n in range(count)))


def etags_data_first(count: int, path: Path) -> None:
    files = [Publication(_content(n)) for n in range(count)]
    _write(path, [*(file.missing_data() for file in files), *(file.hashes() for file in files)])


def versions_without_etags(count: int, path: Path) -> None:
    _write(path, _downloads(Publication(_content(n), etag="") for n in range(count)))


def small_files(count: int, path: Path) -> None:
    """Files that have nothing in common."""
    _write(path, _downloads(Publication(_content(n), f"/{n}.bin") for n in range(count)))


def names(count: int, path: Path) -> None:
    """One content under many names."""
    _write(path, _downloads(Publication(_content(0), f"/{n}.bin") for n in range(count)))


def shared_segment(count: int, path: Path) -> None:
    """Files that all begin with the same segment."""
    files = (
        Publication(_content(-1)[:999] + _content(n), f"/{n}.bin", algorithm=SHA512_TRUNCATED, segment_sizes=[999])
        for n in range(count)
    )
    _write(path, _downloads(files))


def ranges(count: int, path: Path) -> None:
    """One file, with hashes and data for each of its segments in turn."""
    content = b"".join(map(_content, range(count)))
    file = Publication(content, algorithm=SHA512_TRUNCATED, segment_sizes=[SIZE] * count)
    spans = ((at, at + SIZE) for at in range(0, len(content), SIZE))
    _write(path, (exchange for span in spans for exchange in (file.hashes(span), file.missing_data(span))))


def etags_without_hashes(count: int, path: Path) -> None:
    _write(path, (Publication(_content(n)).missing_data() for n in range(count)))


def clients(count: int, path: Path) -> None:
    """One file. Each client gets a block from the one before it, has no answer for another, and asks the origin."""
    file = Publication(_content(0), algorithm=SHA512_TRUNCATED, segment_sizes=[SIZE // 2])
    first, second = file.segments
    frames = []
    for number in range(1, count + 1):
        peer, address = (str(IPv4Address("10.0.0.1") + item) for item in (number - 1, number))
        client = Endpoint(address, 50000)
        time = START + number * SECOND
        frames += conversation(client, ORIGIN, time, [file.hashes()])
        frames += file.discovery(client, [peer], frames[-1].time)
        exchanges = [file.block(first, 0, peer), (file.block(second, 0, peer)[0], b"")]
        frames += conversation(client, Endpoint(peer, 80), frames[-1].time, exchanges)
        rest = [file.missing_data((second.offset, SIZE))]
        frames += conversation(client._replace(port=50001), ORIGIN, frames[-1].time, rest)
    with open(path, "wb") as output:
        write_pcap(output, frames)


GENERATORS = [
    small_files,
    tokens,
    tokens_version_2,
    etags,
    etags_data_first,
    versions_without_etags,
    names,
    shared_segment,
    ranges,
    etags_without_hashes,
    clients,
]
