"""Follows a storage index to the objects of the revision that it makes current ([MS-FSSHTTPD] 2.3)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from wirecarve.analyzers.filesync.storage.cache import DataElements, ElementCache
from wirecarve.analyzers.filesync.storage.elements import (
    CellManifest,
    ObjectDataBlob,
    ObjectGroup,
    RevisionManifest,
    StorageIndex,
    StorageManifest,
    StoredObject,
)
from wirecarve_layers.fsshttpb.primitives import NULL, ExGUID
from wirecarve_layers.fsshttpd.nodes import FILE_CELL, NODE_PARTITION


class RebuildError(Exception):
    """No file can be made. The text says why, as words that follow "because"."""


class BadTree(RebuildError):
    """The nodes were captured, and make no tree."""


class OverLimit(RebuildError):
    """A limit that the user can raise is in the way."""


class OtherSchema(RebuildError):
    """The partition holds something other than a file's bytes. The text is the schema's name, if it is OneNote's."""


@dataclass
class RevisionObjects:
    """The objects of one revision. The root keeps its ID from version to version, so no table serves two at once."""

    root: ExGUID = NULL
    by_id: dict[ExGUID, StoredObject] = field(default_factory=dict)
    spares: dict[ExGUID, list[StoredObject]] = field(default_factory=dict)  # Further copies of objects that have holes.
    group_of: dict[StoredObject, ObjectGroup] = field(default_factory=dict)
    sent: set[ExGUID] = field(default_factory=set)  # Those that this transfer carried.
    replaceable: set[ObjectGroup] = field(default_factory=set)  # Groups of which there is another copy.
    referenced: set[ExGUID] = field(default_factory=set)  # By any of them.
    intact: bool = True  # Every manifest and group so far was whole.
    doubtful: bool = False  # An object may be an older one of the same ID.

    def add_copy(self, group: ObjectGroup, added: set[ExGUID]) -> None:
        """Take a group's new objects. Those `added` from other copies of it are mended if they have holes."""
        for item in group.objects:
            if item.partition != NODE_PARTITION or (item.id in self.by_id and item.id not in added):
                continue
            held = self.by_id.setdefault(item.id, item)
            if held.holes and held is not item:
                if item.holes:
                    self.spares.setdefault(item.id, []).append(item)
                else:
                    self.by_id[item.id] = item
            self.group_of[item] = group
            self.referenced.update(item.references)
            added.add(item.id)

    def overlay(self, newer: "RevisionObjects") -> None:
        """Become the revision that has this one for its base, and these objects of its own."""
        self.root = newer.root or self.root
        self.by_id |= newer.by_id
        self.group_of |= newer.group_of
        self.sent = newer.sent
        self.replaceable |= newer.replaceable
        self.referenced |= newer.referenced


class Resolver:
    """Looks elements up for one transfer: among its `own` first, and in `distrusted` groups only for want of others."""

    def __init__(self, cache: ElementCache, own: DataElements, distrusted: Collection[ObjectGroup] = ()) -> None:
        self._cache = cache
        self._own = own
        self._distrusted = distrusted

    def manifest(self, names: Sequence[ExGUID], *, shared: bool) -> StorageManifest | None:
        """The storage manifest that these indexes map, or else one that came with them in a message not `shared`."""
        mapped = (self._cache.find(index.manifest, StorageManifest, self._own) for index in self._indexes(names))
        carried = (element for element in self._own.values() if isinstance(element, StorageManifest) and not shared)
        return next(filter(None, mapped), None) or next(carried, None)

    def current(self, names: Sequence[ExGUID], manifest: StorageManifest | None) -> RevisionObjects | None:
        """What the indexes with these names make current, or None if they name no content."""
        indexes = self._indexes(names)
        if not indexes:
            raise RebuildError("its storage index was not captured")
        cells = {cell: element for index in indexes for cell, element in index.cells}
        cell = manifest.cell if manifest and manifest.cell else FILE_CELL
        if cell in cells:
            return self._current_in(cells[cell], indexes) if cells[cell] else None
        if not all(index.whole for index in indexes):
            raise RebuildError("part of its storage index was not captured")
        if cells and manifest is None:
            raise OtherSchema
        return None

    def own_objects(self) -> RevisionObjects:
        """The objects that the transfer carried, with no root."""
        found = RevisionObjects(doubtful=True)
        self._add_groups(found, self._own_groups())
        return found

    def add_earlier_objects(self, found: RevisionObjects) -> None:
        """Add those that the root leads to, each from the newest group that has it."""
        waiting = [found.root]
        seen = {found.root}
        while waiting:
            name = waiting.pop()
            if name not in found.by_id and (group := self._cache.group_with(name)):
                self._add_groups(found, [group])
            if name in found.by_id:
                below = [child for child in found.by_id[name].references if child not in seen]
                seen.update(below)
                waiting += below

    def blob(self, name: ExGUID) -> tuple[list[ObjectDataBlob], bool]:
        """The copies of a BLOB, and whether this transfer carried it."""
        return self._cache.copies(name, ObjectDataBlob, self._own), name in self._own

    def _indexes(self, names: Sequence[ExGUID]) -> list[StorageIndex]:
        return [index for name in names if (index := self._cache.find(name, StorageIndex, self._own)) is not None]

    def _own_groups(self) -> list[ExGUID]:
        return [name for name, element in self._own.items() if isinstance(element, ObjectGroup)]

    def _current_in(self, name: ExGUID, indexes: list[StorageIndex]) -> RevisionObjects | None:
        cell_manifest = self._cache.find(name, CellManifest, self._own)
        if cell_manifest is None:
            raise RebuildError("its cell manifest was not captured")
        mapped = {revision: element for index in indexes for revision, element in index.revisions}
        if not cell_manifest.revision:
            return None
        if self._distrusted or any(self._cache.revisions.get(key) != element for key, element in mapped.items()):
            return self._collect(self._lineage(cell_manifest.revision, mapped))
        return self._on_top_of_latest(cell_manifest.revision) or self._from_scratch(cell_manifest.revision)

    def _on_top_of_latest(self, name: ExGUID) -> RevisionObjects | None:
        """Where each save has the one before for its base, this spares each a walk through all the earlier ones."""
        revision = self._manifest_of(name, {})
        if self._cache.latest is None or revision is None or not revision.whole:
            return None
        base, found = self._cache.latest
        if revision.base != base or not set(revision.groups).issuperset(self._own_groups()):
            return None
        newer = RevisionObjects(revision.root or NULL)
        if not self._add_groups(newer, reversed(revision.groups)) or newer.spares:
            return None
        if newer.root and newer.root not in newer.by_id and newer.root not in found.by_id:
            return None
        found.overlay(newer)
        self._cache.latest = name, found
        return found

    def _from_scratch(self, name: ExGUID) -> RevisionObjects:
        lineage = self._lineage(name, {})
        found = self._collect(lineage)
        is_whole = found.intact and not lineage[-1].base and not found.spares
        self._cache.latest = (name, found) if is_whole else None
        return found

    def _manifest_of(self, name: ExGUID, mapped: dict[ExGUID, ExGUID]) -> RevisionManifest | None:
        element = mapped.get(name) or self._cache.revisions.get(name, NULL)
        return self._cache.find(element, RevisionManifest, self._own)

    def _lineage(self, name: ExGUID, mapped: dict[ExGUID, ExGUID]) -> list[RevisionManifest]:
        """A revision and its base revisions, as far back as they were captured."""
        lineage: dict[ExGUID, RevisionManifest] = {}
        while name and name not in lineage:
            revision = self._manifest_of(name, mapped)
            if revision is None:
                break
            lineage[name] = revision
            name = revision.base
        return list(lineage.values())

    def _collect(self, lineage: list[RevisionManifest]) -> RevisionObjects:
        """The first revision's objects, and under them those of the others."""
        found = RevisionObjects()
        for revision in lineage:
            if not found.intact:
                found.doubtful = True
                if found.root not in found.by_id:  # The base revision's root would pass the old version for this one.
                    raise RebuildError("its root node was not captured")
            found.root = found.root or revision.root or NULL
            # What is lost of a manifest is most likely the list of the groups that came with it.
            unlisted = [] if revision.whole else self._own_groups()
            found.intact &= self._add_groups(found, [*reversed(revision.groups), *unlisted]) and revision.whole
        if not found.root:
            if any(revision.root is not None and revision.whole for revision in lineage) and not lineage[-1].base:
                raise OtherSchema
            raise RebuildError("its revision manifest was not captured")
        if found.root not in found.by_id:
            raise RebuildError("its root node was not captured")
        return found

    def _add_groups(self, found: RevisionObjects, names: Iterable[ExGUID]) -> bool:
        """Add the objects that are not yet there, and say whether every group was whole."""
        intact = True
        for name in names:
            copies = self._cache.copies(name, ObjectGroup, self._own)
            if len(copies) > 1:
                copies.sort(key=lambda copy: copy in self._distrusted)
                found.replaceable.update(copies)
            added: set[ExGUID] = set()
            for group in copies:
                found.add_copy(group, added)
                if group.whole:
                    break
            else:
                intact = False
            if name in self._own:
                found.sent |= added
        return intact
