"""The nodes with which [MS-FSSHTTPD] lays a file over FSSHTTPB's objects, read and written without Scapy."""

from __future__ import annotations

from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from wirecarve_layers.fsshttpb.names import Type
from wirecarve_layers.fsshttpb.primitives import Buffer, ExGUID, guid, read_header
from wirecarve_layers.fsshttpb.table import LAYOUTS, write

# 2.3
_STREAMS = guid("84DEFAB9-AAA3-4A0D-A3A8-520C77AC7073")
FILE_ROOT = ExGUID(_STREAMS, 2)
FILE_CELL = (ExGUID(_STREAMS, 1), ExGUID(guid("6F2A4665-42C8-46C7-BAB4-E28FDCE1E32B"), 1))
NODE_PARTITION = 1

_LEAF, _INTERMEDIATE = int(Type.LEAF_NODE), int(Type.INTERMEDIATE_NODE)
_SIGNATURE, _SIZE, _HASH = int(Type.SIGNATURE), int(Type.DATA_SIZE), int(Type.DATA_HASH)
_READERS = {type: LAYOUTS[type].items[0].kind.read for type in (_SIGNATURE, _SIZE, _HASH)}
_SIGNATURE_AT = 5
_MOST_HEADERS = 32  # A node has five.


class Node(NamedTuple):
    """A leaf or intermediate node (2.2.2, 2.2.3), which stands for `size` bytes of the file."""

    leaf: bool
    signature: bytes
    size: int
    data_hash: bytes | None = None


def read_node(data: Buffer) -> Node | None:
    """The node that an object's data holds, or None if it holds none.

    Ask this only of an object whose place makes it a node: a data node's bytes can look like anything.
    """
    if len(data) > _SIGNATURE_AT and (usual := _usual_form(data[0], data[_SIGNATURE_AT - 1], len(data))):
        layout, framing, leaf = usual
        parts = layout.unpack(data)
        if parts[::2] == framing:
            return Node(leaf, parts[1], parts[3], parts[5] or None)
    return _read_any_node(data)


@lru_cache(maxsize=256)
def _usual_form(first_byte: int, signature_prefix: int, size: int) -> tuple[Struct, tuple[bytes, ...], bool] | None:
    """How to unpack in one step a node that is laid out as `write_node` would, and the bytes around its values."""
    length = signature_prefix >> 1
    for leaf, hash_length in ((True, 20), (True, 0), (False, 0)):
        model = write_node(Node(leaf, bytes(length), 0, bytes(hash_length) or None))
        layout = Struct(f"<{_SIGNATURE_AT}s{length}s2sQ{3 * bool(hash_length)}s{hash_length}s1s")
        if model[0] == first_byte and len(model) == layout.size == size:
            return layout, layout.unpack(model)[::2], leaf
    return None


def _read_any_node(data: Buffer) -> Node | None:
    values = {}
    try:
        form, compound, node_type, length, size = read_header(data)
        if form & 1 or not compound or node_type not in (_LEAF, _INTERMEDIATE):
            return None
        at, depth = size + length, 1
        for _ in range(_MOST_HEADERS):
            form, compound, type, length, size = read_header(data, at)
            start, at = at + size, at + size + length
            if depth == 1 and not compound and type in _READERS:
                values[type], after = _READERS[type](data, start, at)
                if after > at:
                    return None
            depth += -1 if form & 1 else compound
            if not depth:
                break
    except IndexError:
        return None
    if depth or type != node_type or _SIZE not in values:
        return None
    return Node(node_type == _LEAF, values.get(_SIGNATURE, b""), values[_SIZE], values.get(_HASH))


def write_node(node: Node) -> bytes:
    objects = [write(_SIGNATURE, signature=node.signature), write(_SIZE, size=node.size)]
    if node.data_hash is not None:
        objects.append(write(_HASH, hash=node.data_hash))
    return write(_LEAF if node.leaf else _INTERMEDIATE, objects)
