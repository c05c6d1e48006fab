"""Keeps blocks and origin data in the spool until their Content Information turns up."""

from __future__ import annotations

import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from wirecarve.analyzers.branchcache.records import Block, Extent, Route
from wirecarve.content.ranges import clipped
from wirecarve.model.exchanges import Body
from wirecarve.model.options import MIB
from wirecarve.model.places import Stamp
from wirecarve.store.blob import Blob
from wirecarve.store.folder import Store

_LOG_SIZE = 32 * MIB  # A log is freed as a whole, once nothing in it waits.
_RECORD = struct.Struct("<I4qQQ?BB16s")


class _Window(NamedTuple):
    log: Blob
    start: int

    def read(self, offset: int, size: int) -> bytes:
        return self.log.read(self.start + offset, size)


@dataclass(slots=True)
class Pile:
    """What waits for one segment or one file. An item takes 8 bytes of memory; the rest of it is in a log."""

    first: Stamp
    last: Stamp
    size: int = 0
    routes: dict[Route, int] = field(default_factory=dict)
    places: list[tuple[Blob, array[int]]] = field(default_factory=list)

    def _records(self) -> Iterator[tuple[Route, Stamp, Stamp, int, int, int, bytes, _Window | None]]:
        routes = list(self.routes)
        for log, offsets in self.places:
            for at in offsets:
                route, *stamps, position, size, held, cipher, iv_size, iv = _RECORD.unpack(log.read(at, _RECORD.size))
                window = _Window(log, at + _RECORD.size) if held else None
                yield (
                    routes[route],
                    Stamp(*stamps[:2]),
                    Stamp(*stamps[2:]),
                    position,
                    size,
                    cipher,
                    iv[:iv_size],
                    window,
                )

    def blocks(self) -> Iterator[Block]:
        for route, first, last, number, size, cipher, iv, window in self._records():
            yield Block(route, first, last, number, size, cipher, iv, window.read(0, size) if window else None)

    def extents(self) -> Iterator[Extent]:
        for route, first, last, offset, size, _, _, window in self._records():
            body = Body(window, size) if window else Body(b"", size, [(0, size)])
            yield Extent(route, first, last, offset, size, body)


class Shelf:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._log = store.spool()

    def renew(self) -> None:
        """Let go of the current log, so that it is freed if nothing waits in it."""
        self._log = self._store.spool()

    def put_block(self, pile: Pile, block: Block) -> None:
        self._begin(pile, block, block.number, block.size, block.data is not None, block.cipher, block.iv)
        self._log.append(block.data or b"")

    def put_extent(self, pile: Pile, extent: Extent) -> None:
        for start, end, held in runs(extent):
            self._begin(pile, extent, extent.offset + start, end - start, held, 0, b"")
            for at in range(start, end if held else start, MIB):
                self._log.append(extent.body.read(extent.start + at, min(MIB, end - at)))

    def _begin(
        self, pile: Pile, item: Block | Extent, position: int, size: int, held: bool, cipher: int, iv: bytes
    ) -> None:
        if self._log.size > _LOG_SIZE:
            self.renew()
        if not pile.places or pile.places[-1][0] is not self._log:
            pile.places.append((self._log, array("q")))
        route = pile.routes.setdefault(item.route, len(pile.routes))
        record = _RECORD.pack(route, *item.first, *item.last, position, size, held, cipher, len(iv), iv)
        pile.places[-1][1].append(self._log.append(record))
        pile.first, pile.last, pile.size = min(pile.first, item.first), max(pile.last, item.last), pile.size + size


def runs(extent: Extent) -> Iterator[tuple[int, int, bool]]:
    """The [start, end) that make up an extent, counted from its start, and whether the capture holds each."""
    at = 0
    for low, high in clipped(extent.body.holes, extent.start, extent.start + extent.size):
        if at < low - extent.start:
            yield at, low - extent.start, True
        at = high - extent.start
        yield low - extent.start, at, False
    if at < extent.size:
        yield at, extent.size, True
