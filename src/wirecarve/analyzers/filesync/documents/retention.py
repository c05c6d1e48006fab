"""Frees the spool of a live run of the chunks that later versions have replaced.

Elements keep their structure, and their bytes become holes. So a version that still refers to one is partial by just
those bytes, and can say why.
"""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from wirecarve.analyzers.filesync.documents.transfers import Transfer
from wirecarve.analyzers.filesync.storage.cache import ElementCache
from wirecarve.analyzers.filesync.storage.elements import (
    ContentElement,
    MessageSource,
    ObjectData,
    ObjectGroup,
)
from wirecarve.content.ranges import total, without
from wirecarve.model.exchanges import Body
from wirecarve.model.options import MIB
from wirecarve.model.places import Stamp
from wirecarve.model.provenance import Provenance
from wirecarve.store.blob import Blob
from wirecarve.store.folder import Store
from wirecarve_layers.fsshttpb.primitives import ExGUID

_ALWAYS_KEPT = 32 * MIB  # While the spool is no larger, any version may go back as far as it likes.
_RECENT = 4
_MOST_CLIENTS = 16


class _Use(NamedTuple):
    began: Stamp
    elements: Collection[ExGUID]


class Retention:
    """What a partition's next transfer may build on: its recent versions, and the last that each client had."""

    def __init__(self) -> None:
        self._recent: deque[_Use] = deque(maxlen=_RECENT)
        self._by_client: dict[tuple[str, bool], _Use] = {}  # A refused save does not replace what the server has.
        self._unreviewed = 0

    @property
    def is_due(self) -> bool:
        return self._unreviewed >= _RECENT

    def note(self, transfer: Transfer, elements: Collection[ExGUID]) -> None:
        use = _Use(transfer.first, elements)
        self._recent.append(use)
        self._unreviewed += 1
        client = transfer.round_trips[-1].client.address, transfer.outcome == "refused"
        self._by_client.pop(client, None)
        self._by_client[client] = use
        if len(self._by_client) > _MOST_CLIENTS:
            del self._by_client[next(iter(self._by_client))]

    def needed(self, cache: ElementCache) -> Iterator[ContentElement]:
        """With every copy of each, and with all that came too late to have been replaced."""
        self._unreviewed = 0
        used = {name for use in (*self._recent, *self._by_client.values()) for name in use.elements}
        since = min(use.began for use in self._recent) if len(self._recent) == _RECENT else None
        for copies in cache.content():
            if copies[0].id in used or since is None or any(_came_since(copy, since) for copy in copies):
                yield from copies


def free_replaced(partitions: Iterable[tuple[ElementCache, Retention]], store: Store) -> None:
    """These are all of one document's, since one message can give its elements to several."""
    if store.spooled <= _ALWAYS_KEPT:
        return
    held: dict[ContentElement, None] = {}
    needed: set[ContentElement] = set()
    for cache, retention in partitions:
        held |= {copy: None for copies in cache.content() for copy in copies}
        needed.update(retention.needed(cache))
    kept: dict[MessageSource, list[ObjectData]] = {}
    for element in held:
        if element not in needed:
            _free(element)
            continue
        for data in _data_of(element):
            kept.setdefault(data.source, []).append(data)
    for source, contents in kept.items():
        if 2 * sum(data.size - total(data.holes) for data in contents) < source.body.size:
            _move(contents, store.spool())


def _data_of(element: ContentElement) -> Collection[ObjectData]:
    if isinstance(element, ObjectGroup):
        return element.objects
    return [element, element.bare] if element.bare else [element]


def _came_since(element: ContentElement, stamp: Stamp) -> bool:
    return any(data.source.stamp >= stamp for data in _data_of(element))


def _free(element: ContentElement) -> None:
    element.freed = True
    emptied = None
    for data in _data_of(element):
        data.source = emptied = emptied or MessageSource(Body(), data.source.sender, data.source.stamp)
        data.holes = ((0, data.size),) if data.size else ()


def _move(contents: list[ObjectData], blob: Blob) -> None:
    """Copy these out of their message, which can then go."""
    old = contents[0].source
    body = Body(blob, provenance=Provenance() if old.body.provenance else None)
    source = MessageSource(body, old.sender, old.stamp)
    for data in contents:
        offset = blob.size
        for start, piece in data.pieces():
            blob.write(offset + start, piece)
        if body.provenance and old.body.provenance:
            for start, end in without([(0, data.size)], data.holes):
                body.provenance.include(old.body.provenance, data.offset + start, data.offset + end, at=offset + start)
        data.source = source
        data.offset = offset
        body.size = blob.size
