"""Follows a storage index to the objects of the revision that it makes current ([MS-FSSHTTPD] 2.3)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from wirecarve.analyzers.filesync.elements import CellManifest, DataBlob, Group, Index, Manifest, Object, Revision
from wirecarve.analyzers.filesync.pool import Elements, Pool
from wirecarve_layers.fsshttpb.primitives import NULL, ExGUID
from wirecarve_layers.fsshttpd.nodes import FILE_CELL, FILE_ROOT, NODE_PARTITION


class Obstacle(Exception):
    """No file can be made. The text says why, as words that follow "because"."""


class BadTree(Obstacle):
    """The nodes were captured, and make no tree."""


class OverLimit(Obstacle):
    """A limit that the user can raise is in the way."""


class OtherSchema(Obstacle):
    """The partition holds something other than a file's bytes. The text is the schema's name, if it is OneNote's."""


@dataclass
class Objects:
    """The objects of one revision. The root keeps its ID from version to version, so no table outlives a revision."""

    root: ExGUID = NULL
    by_id: dict[ExGUID, Object] = field(default_factory=dict)
    spares: dict[ExGUID, list[Object]] = field(default_factory=dict)  # Further copies of objects that have holes.
    group_of: dict[Object, Group] = field(default_factory=dict)
    sent: set[ExGUID] = field(default_factory=set)  # Those that this transfer carried.
    replaceable: set[Group] = field(default_factory=set)  # Groups of which there is another copy.
    doubtful: bool = False  # An object may be an older one of the same ID.


class Resolver:
    """Looks elements up for one transfer: among its `own` first, and in `distrusted` groups only for want of others."""

    def __init__(self, pool: Pool, own: Elements, distrusted: Collection[Group] = ()) -> None:
        self._pool, self._own, self._distrusted = pool, own, distrusted

    def manifest(self, names: Sequence[ExGUID], *, shared: bool) -> Manifest | None:
        """The storage manifest that these indexes map, or else one that came with them in a message not `shared`."""
        mapped = (self._pool.find(index.manifest, Manifest, self._own) for index in self._indexes(names))
        carried = (element for element in self._own.values() if isinstance(element, Manifest) and not shared)
        return next(filter(None, mapped), None) or next(carried, None)

    def current(self, names: Sequence[ExGUID], manifest: Manifest | None) -> Objects | None:
        """What the indexes with these names make current, or None if they name no content."""
        indexes = self._indexes(names)
        if not indexes:
            raise Obstacle("its storage index was not captured")
        cells = {cell: element for index in indexes for cell, element in index.cells.items()}
        mapped = {revision: element for index in indexes for revision, element in index.revisions.items()}
        cell = manifest.cell if manifest and manifest.cell else FILE_CELL
        if cell in cells:
            if not cells[cell]:
                return None
            cell_manifest = self._pool.find(cells[cell], CellManifest, self._own)
            if cell_manifest is None:
                raise Obstacle("its cell manifest was not captured")
            return self._collect(cell_manifest.revision, mapped) if cell_manifest.revision else None
        if not all(index.whole for index in indexes):
            raise Obstacle("part of its storage index was not captured")
        if cells and manifest is None:
            raise OtherSchema
        return None

    def own_objects(self) -> Objects:
        """The objects that the transfer carried, with no root."""
        found = Objects(doubtful=True)
        self._add_groups(found, [name for name, element in self._own.items() if isinstance(element, Group)])
        return found

    def add_earlier_objects(self, found: Objects) -> None:
        self._add_groups(found, reversed(self._pool.group_names()))

    def blob(self, name: ExGUID) -> tuple[list[DataBlob], bool]:
        """The copies of a BLOB, and whether this transfer carried it."""
        return self._pool.copies(name, DataBlob, self._own), name in self._own

    def _indexes(self, names: Sequence[ExGUID]) -> list[Index]:
        return [index for name in names if (index := self._pool.find(name, Index, self._own)) is not None]

    def _collect(self, name: ExGUID, mapped: dict[ExGUID, ExGUID]) -> Objects:
        """A revision's objects, and under them those of its base revisions."""
        found = Objects()
        seen, intact, has_roots = set(), True, False
        while name and name not in seen:
            seen.add(name)
            revision = self._pool.find(mapped.get(name) or self._pool.revisions.get(name, NULL), Revision, self._own)
            if revision is None:
                break
            if not intact:
                found.doubtful = True
                if found.root not in found.by_id:  # The base revision's root would pass the old version for this one.
                    raise Obstacle("its root node was not captured")
            has_roots |= bool(revision.roots) and revision.whole
            found.root = found.root or revision.roots.get(FILE_ROOT, NULL)
            # What is lost of a manifest is most likely the list of the groups that came with it.
            unlisted = [] if revision.whole else [key for key, it in self._own.items() if isinstance(it, Group)]
            intact &= self._add_groups(found, [*reversed(revision.groups), *unlisted]) and revision.whole
            name = revision.base
        if not found.root:
            raise OtherSchema if has_roots and not name else Obstacle("its revision manifest was not captured")
        if found.root not in found.by_id:
            raise Obstacle("its root node was not captured")
        return found

    def _add_groups(self, found: Objects, names: Iterable[ExGUID]) -> bool:
        """Add the objects that are not yet there, and say whether every group was whole."""
        intact, by_id, group_of = True, found.by_id, found.group_of
        for name in names:
            copies = self._pool.copies(name, Group, self._own)
            if len(copies) > 1:
                copies.sort(key=lambda copy: copy in self._distrusted)
                found.replaceable.update(copies)
            added = set()
            for group in copies:
                for item in group.objects:
                    if item.partition != NODE_PARTITION or (item.id in by_id and item.id not in added):
                        continue
                    held = by_id.setdefault(item.id, item)
                    if held.holes and held is not item:
                        if item.holes:
                            found.spares.setdefault(item.id, []).append(item)
                        else:
                            by_id[item.id] = item
                    group_of[item] = group
                    added.add(item.id)
                if group.whole:
                    break
            else:
                intact = False
            if name in self._own:
                found.sent |= added
        return intact
