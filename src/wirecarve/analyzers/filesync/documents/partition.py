"""One partition of one document: its elements, and the transfers that wait to become versions."""

from __future__ import annotations

import uuid
from bisect import bisect_left, bisect_right
from operator import itemgetter

from wirecarve.analyzers.filesync.documents.retention import Retention
from wirecarve.analyzers.filesync.documents.transfers import Transfer
from wirecarve.analyzers.filesync.envelopes.calls import FILE_PARTITION
from wirecarve.analyzers.filesync.files.rebuild import FileBuilder, Rebuilt
from wirecarve.analyzers.filesync.files.salvage import salvage
from wirecarve.analyzers.filesync.storage.cache import ElementCache
from wirecarve.analyzers.filesync.storage.elements import ObjectGroup, StorageManifest
from wirecarve.analyzers.filesync.storage.messages import BinaryMessage
from wirecarve.analyzers.filesync.storage.revisions import (
    OtherSchema,
    OverLimit,
    RebuildError,
    Resolver,
    RevisionObjects,
)
from wirecarve_layers.fsshttpb.names import EDITORS_PARTITION, FILE_SCHEMA, ONENOTE_SCHEMAS

EDITORS = uuid.UUID(bytes_le=EDITORS_PARTITION)
_REBUILT = (FILE_PARTITION, EDITORS, None)
_OTHER_COPIES_TRIED = 2


class Partition:
    """An `identifier` of None means that the capture lacks the request that would tell."""

    def __init__(self, url: str, identifier: uuid.UUID | None, cache: ElementCache, builder: FileBuilder) -> None:
        self.url = url
        self.identifier = identifier
        self.cache = cache
        self.retention = Retention()
        self.pending: list[Transfer] = []
        self.joined: Partition | None = None  # The one that it turned out to be.
        self._builder = builder
        self._manifest: StorageManifest | None = None
        self._replaced: set[ObjectGroup] = set()  # Bad copies, whose faults are already on record.
        self._unfinished: dict[tuple[str, str], Transfer] = {}

    @property
    def is_unidentified(self) -> bool:
        return self.identifier is None or not self.url

    @property
    def is_waiting(self) -> bool:
        """Whether later messages could improve what it holds."""
        return any(map(_could_improve, self.pending))

    @property
    def in_parts(self) -> bool:
        return bool(self._unfinished)

    @property
    def is_busy(self) -> bool:
        return bool(self._unfinished or self.pending)

    @property
    def held_bytes(self) -> int:
        return sum(transfer.message_bytes for transfer in [*self._unfinished.values(), *self.pending])

    def add(self, transfer: Transfer, message: BinaryMessage | None) -> None:
        transfer.own = self.cache.add(message.elements) if message else {}
        key = transfer.direction, transfer.round_trips[0].client.address
        if (transfer.captured or transfer.direction == "save") and (earlier := self._unfinished.pop(key, None)):
            transfer.follow(earlier)
        if transfer.continues:
            self._unfinished[key] = transfer
            return
        self.pending.append(transfer)
        if not self.is_unidentified:  # At once, or memory would hold the elements of every download until the end.
            self._attempt(transfer)

    def can_absorb(self, other: Partition) -> bool:
        return other is not self and other.url in ("", self.url) and other.identifier in (None, self.identifier)

    def absorb(self, other: Partition) -> None:
        """Take over an unidentified partition that has object groups in common with this one."""
        if len(other.cache) > len(self.cache):
            self.cache, other.cache = other.cache, self.cache
        self.cache.absorb(other.cache)
        self.cache.generation += other.cache.generation
        other._release_unfinished()
        self.pending += other.pending
        self._manifest = self._manifest or other._manifest
        other.pending = []
        other.joined = self

    def _release_unfinished(self) -> None:
        """Stop waiting for the last part of a transfer."""
        for transfer in self._unfinished.values():
            transfer.damaged = True
            self.pending.append(transfer)
        self._unfinished = {}

    def conclude(self, *, give_up: bool) -> list[Transfer]:
        """Hand over the pending transfers, each rebuilt as well as all that has arrived allows."""
        if give_up:
            self._release_unfinished()
            self._join_fragments()
        pending = sorted(self.pending, key=lambda transfer: transfer.last)
        self.pending = []
        for transfer in pending:
            if _could_improve(transfer) and transfer.generation != self.cache.generation:
                self._attempt(transfer)
            self._note_use(transfer)
        self._builder.release()
        if self.cache.dropped_content:
            self._builder.forget_checks()
            self.cache.dropped_content = False
        return pending

    def _note_use(self, transfer: Transfer) -> None:
        made = transfer.rebuilt
        if made and (made.missing or made.faults):  # An earlier copy might have mended it.
            made.lacks_freed |= self.cache.has_freed(made.elements)
        if transfer.damaged:  # Its tree may not reach all that is current.
            return
        if made:
            self.retention.note(transfer, made.elements)
        elif self.identifier not in _REBUILT or isinstance(transfer.obstacle, OtherSchema):
            self.retention.note(transfer, ())

    def _join_fragments(self) -> None:
        """An element whose fragments did not all arrive belongs to the transfers during which its last one did."""
        joined = sorted(self.cache.join_unfinished(), key=itemgetter(0))
        stamps = [stamp for stamp, _ in joined]
        for transfer in self.pending:
            for _, elements in joined[bisect_left(stamps, transfer.first) : bisect_right(stamps, transfer.last)]:
                transfer.own |= elements

    def _attempt(self, transfer: Transfer) -> None:
        transfer.generation = self.cache.generation
        transfer.obstacle = None
        if self.identifier in _REBUILT and not transfer.is_idle:
            try:
                transfer.rebuilt = self._rebuild(transfer)
            except RebuildError as obstacle:
                transfer.obstacle = obstacle.with_traceback(None)
        if not _could_improve(transfer):
            transfer.own = {}

    def _rebuild(self, transfer: Transfer) -> Rebuilt | None:
        if not transfer.captured:
            raise RebuildError("its request was not captured")
        transfer.guess_index()
        manifest = Resolver(self.cache, transfer.own).manifest(transfer.indexes, shared=transfer.selective)
        self._manifest = manifest or self._manifest
        if self._manifest and self._manifest.schema != FILE_SCHEMA:
            raise OtherSchema(ONENOTE_SCHEMAS.get(self._manifest.schema, ""))
        distrusted = set(self._replaced)
        first, objects = self._build(transfer, distrusted, transfer.rebuilt)
        made = first
        for _ in range(_OTHER_COPIES_TRIED):
            if not (made and objects and (made.suspects & objects.replaceable) - distrusted):
                break
            distrusted |= made.suspects
            made, objects = self._build(transfer, distrusted, None)
            if first and made and not made.faults and len(made.missing) <= len(first.missing):
                transfer.replaced = first.faults
                self._replaced |= first.suspects
                return made
        return first

    def _build(
        self, transfer: Transfer, distrusted: set[ObjectGroup], earlier: Rebuilt | None
    ) -> tuple[Rebuilt | None, RevisionObjects | None]:
        resolver = Resolver(self.cache, transfer.own, distrusted)
        try:
            objects = resolver.current(transfer.indexes, self._manifest)
        except RebuildError as obstacle:
            if transfer.continues and not transfer.indexes:
                obstacle.args = ("its last part was not captured",)
            if not transfer.damaged or (objects := salvage(resolver)) is None:
                raise
        if objects is None:
            if transfer.carries_content and not transfer.selective:
                raise RebuildError("its storage index names no revision of the file")
            return None, None
        tree = self._builder.walk(objects, resolver)
        if earlier and earlier.shape == (tree.parts, tree.spans):
            return earlier, objects
        return self._builder.build(tree, objects), objects


def _could_improve(transfer: Transfer) -> bool:
    if transfer.generation is None:
        return True
    if transfer.obstacle:
        return transfer.captured and not isinstance(transfer.obstacle, OverLimit | OtherSchema)
    return transfer.rebuilt is not None and transfer.rebuilt.status in ("partial", "corrupt")
