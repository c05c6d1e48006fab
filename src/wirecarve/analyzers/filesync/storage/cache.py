"""The data elements seen so far for one partition of one document."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from wirecarve.analyzers.filesync.storage.elements import (
    CellManifest,
    ContentElement,
    DataElement,
    ElementFragment,
    MessageSource,
    ObjectData,
    ObjectGroup,
    RevisionManifest,
    StorageManifest,
    read_element,
)
from wirecarve.content.bodies import worth_reading
from wirecarve.content.ranges import clipped, merged, total, without
from wirecarve.model.exchanges import Body
from wirecarve.model.options import Limits
from wirecarve.model.places import Stamp
from wirecarve.model.provenance import Provenance
from wirecarve.store.folder import Store
from wirecarve_layers.fsshttpb.primitives import ExGUID
from wirecarve_layers.fsshttpb.reader import read_object
from wirecarve_layers.fsshttpd.nodes import NODE_PARTITION

if TYPE_CHECKING:
    from wirecarve.analyzers.filesync.storage.revisions import RevisionObjects

DataElements: TypeAlias = dict[ExGUID, DataElement]
_MOST_COPIES = 3
_Kind = TypeVar("_Kind", bound=DataElement)


def is_whole(element: DataElement) -> bool:
    if isinstance(element, ObjectData):
        return not element.holes
    return isinstance(element, StorageManifest | CellManifest | ElementFragment) or element.whole


class ElementCache:
    """Elements never change, but one copy can be damaged where another is not, so a few of each are kept."""

    def __init__(self, store: Store, limits: Limits) -> None:
        self.generation = 0  # Grows whenever there is something new.
        self.mentioned: set[ExGUID] = set()  # The object groups that were carried, or listed by a revision.
        self.revisions: dict[ExGUID, ExGUID] = {}  # The element that holds each revision's manifest.
        self.dropped_content = False  # A copy with a file's bytes has given way to a newer one.
        # The last revision that was followed, if it lacked nothing and no copy has come that could replace a part.
        self.latest: tuple[ExGUID, RevisionObjects] | None = None
        self._store = store
        self._limits = limits
        self._copies: dict[ExGUID, tuple[DataElement, ...]] = {}
        self._with_bytes: dict[ExGUID, None] = {}  # Groups and BLOBs, until they are found to be freed.
        self._fragments: dict[tuple[ExGUID, int], list[ElementFragment]] = {}
        self._fragment_bytes: Counter[tuple[ExGUID, int]] = Counter()  # At most so many of each element are there.
        self._groups_by_object: dict[ExGUID, ExGUID] | None = None

    def __len__(self) -> int:
        return len(self._copies)

    def add(self, elements: Iterable[tuple[ExGUID, DataElement]]) -> DataElements:
        """Keep a message's elements, and return them, along with those that its fragments completed."""
        added: DataElements = {}
        growing: dict[tuple[ExGUID, int], None] = {}
        for identifier, element in elements:
            if isinstance(element, ElementFragment):
                key = (element.element, element.total)
                self._fragments.setdefault(key, []).append(element)
                self._fragment_bytes[key] += element.data.size
                if self._fragment_bytes[key] >= element.total:
                    growing[key] = None
            else:
                self._keep(identifier, added.setdefault(identifier, element))
        for key in growing:
            added |= self._join(key, only_whole=True)
        return added

    def join_unfinished(self) -> list[tuple[Stamp, DataElements]]:
        """What can be made of each element whose fragments did not all arrive, and when its last one did."""
        waiting = list(self._fragments.items())
        return [(fragments[-1].data.source.stamp, self._join(key, only_whole=False)) for key, fragments in waiting]

    def absorb(self, other: ElementCache) -> None:
        for identifier, copies in other._copies.items():
            for element in reversed(copies):
                self._keep(identifier, element)
        self.add((fragment.element, fragment) for fragments in other._fragments.values() for fragment in fragments)

    def copies(self, identifier: ExGUID, kind: type[_Kind], own: DataElements) -> list[_Kind]:
        """Every copy of an element: that among a message's `own` first, and then the newest."""
        first = own.get(identifier)
        found: list[_Kind] = [first] if isinstance(first, kind) else []
        for copy in self._copies.get(identifier, ()):
            if copy is not first and isinstance(copy, kind):
                found.append(copy)
        return found

    def find(self, identifier: ExGUID, kind: type[_Kind], own: DataElements) -> _Kind | None:
        copies = self.copies(identifier, kind, own)
        return next(filter(is_whole, copies), copies[0] if copies else None)

    def content(self) -> Iterator[list[ContentElement]]:
        """The copies of each element that has bytes in the spool."""
        for name in list(self._with_bytes):
            if held := [copy for copy in self._copies[name] if isinstance(copy, ContentElement) and not copy.freed]:
                yield held
            else:
                del self._with_bytes[name]

    def has_freed(self, names: Iterable[ExGUID]) -> bool:
        """Whether the bytes of any copy of these were let go."""
        return any(isinstance(it, ContentElement) and it.freed for name in names for it in self._copies.get(name, ()))

    def group_with(self, object_id: ExGUID) -> ExGUID | None:
        """The newest group that has an object. Only damaged messages ask, so the index is made for the first."""
        if self._groups_by_object is None:
            self._groups_by_object = {}
            for identifier, copies in self._copies.items():
                for element in copies:
                    self._index(identifier, element)
        return self._groups_by_object.get(object_id)

    def _index(self, identifier: ExGUID, element: DataElement) -> None:
        if self._groups_by_object is not None and isinstance(element, ObjectGroup):
            self._groups_by_object |= {it.id: identifier for it in element.objects if it.partition == NODE_PARTITION}

    def _keep(self, identifier: ExGUID, element: DataElement) -> None:
        self.generation += 1
        copies = [element, *self._copies.get(identifier, ())]
        if len(copies) > _MOST_COPIES:
            del copies[max(range(1, len(copies)), key=lambda index: (not is_whole(copies[index]), index))]
            self.dropped_content |= isinstance(element, ObjectGroup | ObjectData)
        self._copies[identifier] = tuple(copies)
        if isinstance(element, ContentElement):
            self._with_bytes[identifier] = None
        if isinstance(element, ObjectGroup):
            if len(copies) > 1:
                self.latest = None
            self.mentioned.add(identifier)
            self._index(identifier, element)
        elif isinstance(element, RevisionManifest):
            if len(copies) > 1 or element.id in self.revisions:
                self.latest = None
            self.mentioned.update(element.groups)
            self.revisions[element.id] = identifier

    def _join(self, key: tuple[ExGUID, int], *, only_whole: bool) -> DataElements:
        _, element_size = key
        fragments = self._fragments[key]
        captured = merged(
            (fragment.start + start, fragment.start + end)
            for fragment in fragments
            for start, end in without([(0, fragment.data.size)], fragment.data.holes)
        )
        self._fragment_bytes[key] = total(captured)
        holes = without([(0, element_size)], captured)
        size = worth_reading(Body(b"", element_size, holes))
        if (holes and only_whole) or size > self._limits.message_size:
            return {}
        del self._fragments[key]
        del self._fragment_bytes[key]
        blob = self._store.spool()
        for fragment in fragments:
            for offset, piece in fragment.data.pieces():
                if (start := fragment.start + offset) < size:
                    blob.write(start, piece[: size - start])
        last = fragments[-1].data.source
        limits = self._limits
        body = Body(blob, size, clipped(holes, 0, size), provenance=_provenance(fragments))
        element, _ = read_object(body.read(), body.holes, nesting=limits.nesting, tree_nodes=limits.tree_nodes)
        read = read_element(element, MessageSource(body, last.sender, last.stamp)) if element else None
        if read is None or isinstance(read[1], ElementFragment):
            return {}
        self._keep(*read)
        return dict([read])


def _provenance(fragments: list[ElementFragment]) -> Provenance | None:
    """That of the element which they make."""
    joined = None
    for fragment in fragments:
        data = fragment.data
        if carried := data.source.body.provenance:
            joined = joined or Provenance()
            for start, end in without([(0, data.size)], data.holes):
                joined.include(carried, data.offset + start, data.offset + end, at=fragment.start + start)
    return joined
