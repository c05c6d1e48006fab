"""Data elements ([MS-FSSHTTPB] 2.2.1.12) as they are kept: their structure in memory, their bytes in the spool."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from wirecarve.content.ranges import Range, without
from wirecarve.model.exchanges import Body
from wirecarve.model.options import MIB
from wirecarve.model.places import Endpoint, Stamp
from wirecarve_layers.fsshttpb.names import CONTENT_INFORMATION, ElementType, Type
from wirecarve_layers.fsshttpb.primitives import NULL, Buffer, CellID, ExGUID
from wirecarve_layers.fsshttpb.tree import StreamObject, group_objects, group_references
from wirecarve_layers.fsshttpd.nodes import FILE_ROOT, NODE_PARTITION, ChunkNode, read_node

_LONGEST_NODE = 4096


@dataclass(eq=False, slots=True)
class MessageSource:
    """A message's bytes, and who sent them."""

    body: Body
    sender: Endpoint
    stamp: Stamp


@dataclass(eq=False, slots=True)
class ObjectData:
    """`size` bytes at `offset` in a message. Data that was excluded is all one hole."""

    source: MessageSource
    offset: int
    size: int
    holes: tuple[Range, ...] = ()

    def read(self, offset: int, size: int) -> bytes:
        """The bytes at `offset`, as far as the first hole."""
        end = min([offset + size, self.size, *(max(low, offset) for low, high in self.holes if high > offset)])
        return self.source.body.read(self.offset + offset, end - offset)

    def whole(self) -> Buffer:
        """All the bytes, if there are no holes. They are not copied if the message is in memory."""
        body = self.source.body
        if isinstance(body.content, bytes):
            return memoryview(body.content)[self.offset : self.offset + self.size]
        return body.read(self.offset, self.size)

    def pieces(self) -> Iterable[tuple[int, Buffer]]:
        """The captured bytes, as (offset, bytes) that take little memory of their own."""
        body = self.source.body
        if not self.holes and isinstance(body.content, bytes):
            return [(0, self.whole())]
        return (
            (offset, body.read(self.offset + offset, min(MIB, end - offset)))
            for start, end in without([(0, self.size)], self.holes)
            for offset in range(start, end, MIB)
        )

    def node(self) -> ChunkNode | None:
        return None if self.holes or self.size > _LONGEST_NODE else read_node(self.read(0, self.size))


@dataclass(eq=False, slots=True)
class StoredObject(ObjectData):
    """An object of a group. With a `blob`, its bytes are that element's."""

    id: ExGUID = NULL
    partition: int = NODE_PARTITION
    references: tuple[ExGUID, ...] = ()
    blob: ExGUID | None = None
    excluded: bool = False
    parsed: ChunkNode | None = None  # Read at once if it has references, since a data node has none.


@dataclass(eq=False, slots=True)
class ObjectDataBlob(ObjectData):
    """A BLOB's bytes. What was taken for a length in front can by chance be content, and is part of `bare`."""

    bare: ObjectData | None = None
    id: ExGUID = NULL
    freed: bool = False  # A live run has let go of its bytes.


@dataclass(eq=False, slots=True)
class ObjectGroup:
    objects: tuple[StoredObject, ...]
    whole: bool  # Every object is there with all its bytes.
    hash: bytes | None
    id: ExGUID = NULL
    freed: bool = False  # A live run has let go of its bytes, whatever `whole` says.


class StorageIndex(NamedTuple):
    manifest: ExGUID
    cells: tuple[tuple[CellID, ExGUID], ...]
    revisions: tuple[tuple[ExGUID, ExGUID], ...]
    whole: bool


class StorageManifest(NamedTuple):
    schema: bytes
    cell: CellID | None


class CellManifest(NamedTuple):
    revision: ExGUID


class RevisionManifest(NamedTuple):
    id: ExGUID
    base: ExGUID
    root: ExGUID | None  # Of the file. NULL if it has only other roots, and None if it has none.
    groups: tuple[ExGUID, ...]
    whole: bool


class ElementFragment(NamedTuple):
    element: ExGUID
    total: int
    start: int
    data: ObjectData


ContentElement: TypeAlias = ObjectGroup | ObjectDataBlob
DataElement: TypeAlias = (
    StorageIndex | StorageManifest | CellManifest | RevisionManifest | ObjectGroup | ObjectDataBlob | ElementFragment
)


@lru_cache(maxsize=256)
def _shared_guid(guid: bytes) -> bytes:
    return guid


@lru_cache(maxsize=1024)
def _shared(name: ExGUID) -> ExGUID:
    """A name is kept to the end, each time that it occurs, and its GUID is that of many others."""
    return name if name.guid is (guid := _shared_guid(name.guid)) else ExGUID(guid, name.number)


def read_element(element: StreamObject, source: MessageSource) -> tuple[ExGUID, DataElement] | None:
    """None for an element of an unknown type, or with too little of it captured."""
    fields = element.fields()
    reader = _READERS.get(fields.get("element_type", 0))
    read = reader(element, source) if reader else None
    if read is None:
        return None
    name = _shared(fields["id"])
    if isinstance(read, ContentElement):
        read.id = name
    return name, read


def _rows(element: StreamObject, type: int, *names: str) -> list[tuple]:  # type: ignore[type-arg]
    """The named fields of each child of a type that has them all."""
    children = (child.fields() for child in element.find_all(type))
    return [tuple(_kept(fields[name]) for name in names) for fields in children if names[-1] in fields]


def _kept(value: object) -> object:
    if type(value) is tuple:  # A cell ID.
        return tuple(map(_kept, value))
    return _shared(value) if isinstance(value, ExGUID) else value


def _index(element: StreamObject, _: MessageSource) -> StorageIndex:
    manifests = _rows(element, Type.MANIFEST_MAPPING, "element")
    cells = tuple(_rows(element, Type.CELL_MAPPING, "cell", "element"))
    revisions = tuple(_rows(element, Type.REVISION_MAPPING, "revision", "element"))
    return StorageIndex(manifests[0][0] if manifests else NULL, cells, revisions, element.whole)


def _manifest(element: StreamObject, _: MessageSource) -> StorageManifest | None:
    schemas = _rows(element, Type.STORAGE_MANIFEST_SCHEMA, "schema")
    roots = dict(_rows(element, Type.STORAGE_MANIFEST_ROOT, "root", "cell"))
    return StorageManifest(schemas[0][0], roots.get(FILE_ROOT)) if schemas else None


def _cell_manifest(element: StreamObject, _: MessageSource) -> CellManifest | None:
    return next((CellManifest(*row) for row in _rows(element, Type.CURRENT_REVISION, "revision")), None)


def _revision(element: StreamObject, _: MessageSource) -> RevisionManifest | None:
    names = _rows(element, Type.REVISION_MANIFEST, "revision", "base_revision")
    roots = dict(_rows(element, Type.REVISION_MANIFEST_ROOT, "root", "object"))
    groups = tuple(group_references(element))
    root = roots.get(FILE_ROOT, NULL) if roots else None
    return RevisionManifest(names[0][0], names[0][1], root, groups, element.whole) if names else None


def _group(element: StreamObject, source: MessageSource) -> ObjectGroup:
    objects = []
    whole = element.whole
    for name, partition, names, size, span, blob in group_objects(element):
        identifier = _shared(name)
        references = tuple(map(_shared, names))
        if span is not None:
            made = StoredObject(source, span.offset, size, span.holes, identifier, partition, references)
            if references and not span.holes:
                made.parsed = read_node(span.view)
        else:
            holes = ((0, size),) if size else ()
            made = StoredObject(source, 0, size, holes, identifier, partition, references, blob or None, not blob)
            whole &= not holes
        objects.append(made)
    hashed = element.find(Type.DATA_ELEMENT_HASH)
    fields = hashed.fields() if hashed else {}
    return ObjectGroup(
        tuple(objects), whole, fields.get("hash") if fields.get("scheme") == CONTENT_INFORMATION else None
    )


def _blob(element: StreamObject, source: MessageSource) -> ObjectDataBlob | None:
    holder = element.find(Type.OBJECT_DATA_BLOB)
    if holder is None or (span := holder.fields().get("data")) is None:
        return None
    prefix = span.offset - holder.start
    holes = tuple((start + prefix, end + prefix) for start, end in span.holes)
    bare = ObjectData(source, holder.start, span.size + prefix, holes) if prefix else None
    return ObjectDataBlob(source, span.offset, span.size, span.holes, bare)


def _fragment(element: StreamObject, source: MessageSource) -> ElementFragment | None:
    for identifier, total, start, span in _rows(
        element, Type.FRAGMENT, "element", "element_size", "chunk_start", "data"
    ):
        return ElementFragment(identifier, total, start, ObjectData(source, span.offset, span.size, span.holes))
    return None


_READERS = {
    ElementType.STORAGE_INDEX: _index,
    ElementType.STORAGE_MANIFEST: _manifest,
    ElementType.CELL_MANIFEST: _cell_manifest,
    ElementType.REVISION_MANIFEST: _revision,
    ElementType.OBJECT_GROUP: _group,
    ElementType.FRAGMENT: _fragment,
    ElementType.OBJECT_DATA_BLOB: _blob,
}
