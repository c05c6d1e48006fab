"""Finds the nodes among a message's objects, and gives each its Scapy layer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from scapy.fields import StrField
from scapy.packet import Packet

from wirecarve_layers.fsshttpb.fields import abridged
from wirecarve_layers.fsshttpb.names import Type
from wirecarve_layers.fsshttpb.objects import FSSHTTPBObject
from wirecarve_layers.fsshttpb.primitives import ExGUID
from wirecarve_layers.fsshttpb.tree import DECLARATION_TYPES, ENTRY_TYPES
from wirecarve_layers.fsshttpd.nodes import NODE_PARTITION, read_node


class ChunkField(StrField):
    def i2repr(self, pkt: Packet | None, x: bytes) -> str:
        return abridged(x) if isinstance(x, bytes) else repr(x)


class FSSHTTPDDataNode(Packet):
    """[MS-FSSHTTPD] 2.2.4: a chunk of the file, with no header."""

    name = "FSSHTTPD data node"
    fields_desc = [ChunkField("data", b"")]

    def mysummary(self) -> str:
        return f"{self.name} {len(self.data)} bytes"


def inside(parents: Iterable[Packet], *types: int) -> list[Packet]:
    """The documented objects of these types that lie directly inside any of `parents`."""
    children = (child for parent in parents for child in parent.getfieldval("objects"))
    return [
        child for child in children if isinstance(child, FSSHTTPBObject) and child.documented and child.type in types
    ]


def _objects(elements: list[Packet]) -> Iterator[tuple[ExGUID, Packet]]:
    for element in elements:
        declarations = inside(inside([element], Type.OBJECT_GROUP_DECLARATIONS), *DECLARATION_TYPES)
        entries = inside(inside([element], Type.OBJECT_GROUP_DATA), *ENTRY_TYPES)
        for declaration, entry in zip(declarations, entries, strict=False):
            if declaration.partition == NODE_PARTITION and entry.type == Type.OBJECT_DATA and entry.data:
                yield declaration.id, entry


def place_nodes(elements: list[Packet]) -> None:
    """Replace each object's data with the node that its place says it is.

    An object with references, a root, and a child of an intermediate node are no data nodes. The one child of a leaf,
    if it has no references, is one, whatever it begins with. Any other object stays as bytes.
    """
    objects = list(_objects(elements))
    node_ids = {root.object for root in inside(elements, Type.REVISION_MANIFEST_ROOT)}
    chunk_ids: set[ExGUID] = set()
    for _, entry in objects:
        if entry.references and (node := read_node(entry.data)):
            (chunk_ids if node.leaf and len(entry.references) == 1 else node_ids).update(entry.references)
    for identifier, entry in objects:
        if identifier in chunk_ids and not entry.references:
            entry.fields["data"] = FSSHTTPDDataNode(entry.data, _internal=1, _parent=entry)
        elif (entry.references or identifier in node_ids) and read_node(entry.data):
            entry.fields["data"] = FSSHTTPBObject(entry.data, _internal=1, _parent=entry)
