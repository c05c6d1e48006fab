"""Walks a revision's nodes ([MS-FSSHTTPD] 2.2) into the file's chunks."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from wirecarve.analyzers.filesync.storage.elements import ContentElement, ObjectData, ObjectGroup, StoredObject
from wirecarve.analyzers.filesync.storage.revisions import BadTree, OverLimit, RebuildError, Resolver, RevisionObjects
from wirecarve.model.options import Limits
from wirecarve_layers.fsshttpb.primitives import ExGUID
from wirecarve_layers.fsshttpd.nodes import ChunkNode


class DataNode(NamedTuple):
    """A data node's bytes, in as many copies as it takes; or without any, a gap, whose size may be unknown."""

    size: int | None
    copies: tuple[ObjectData, ...] = ()
    sent: bool = False
    group: ObjectGroup | None = None
    excluded: bool = False


class NodeSpan(NamedTuple):
    """A node over the parts [first, last). `size` is what lies below it, and `key` names its bytes if all are there."""

    first: int
    last: int
    node: ChunkNode
    size: int
    key: Hashable
    group: ObjectGroup | None

    @property
    def is_signed(self) -> bool:
        return bool(self.node.signature or self.node.data_hash)


_GAP = DataNode(None)


class NodeTree:
    """`parts` are in the order of the file, and each of `spans` follows those below it."""

    def __init__(self, objects: RevisionObjects, resolver: Resolver, limits: Limits) -> None:
        self.parts: list[DataNode] = []
        self.spans: list[NodeSpan] = []
        self.malformed = 0  # Objects in a node's place that were captured and are no node.
        self.repeats = False  # Some node is used more than once.
        self._objects = objects
        self._resolver = resolver
        self._limits = limits
        self._path: set[ExGUID] = set()
        self._seen: set[ExGUID] = set()
        try:
            size, _ = self._visit(objects.root)
        except RecursionError:
            raise BadTree("its nodes nest too deeply") from None
        if size is None:
            raise RebuildError("its root node, which has its size, was not captured")
        self.size = size

    def may_have_slipped(self) -> bool:
        """Whether a damaged reference could have led to another node, under which every signature still holds."""
        root = self._objects.root
        if not self.repeats and root not in self._objects.referenced:
            return False
        unused = [item for name, item in self._objects.by_id.items() if name not in self._seen and item.parsed]
        if any(root in item.references for item in unused):
            return True
        return self.repeats and any(item.parsed and item.parsed.leaf and item.parsed.size for item in unused)

    def elements(self) -> set[ContentElement]:
        """Those that hold its nodes and their data."""
        by_id = self._objects.by_id
        names = self._seen.union(*(by_id[name].references for name in self._seen))
        items = [by_id[name] for name in names if name in by_id]
        blobs = (copy for item in items if item.blob for copy in self._resolver.blob(item.blob)[0][:1])
        return {*(self._objects.group_of[item] for item in items), *blobs}

    def _visit(self, name: ExGUID) -> tuple[int | None, Hashable]:
        """Add the parts under a node, and return their size and key."""
        item = self._objects.by_id.get(name)
        if item is None:
            self.parts.append(_GAP)
            return None, None
        if name in self._seen:
            self._on_repeat()
        self._seen.add(name)
        node = item.parsed or self._node(item)
        first = len(self.parts)
        size, exact, key = self._visit_below(item, node)
        if node is None:
            return size if exact else None, key
        if not exact:
            size = max(size, node.size)
        self.spans.append(NodeSpan(first, len(self.parts), node, size, key, self._objects.group_of[item]))
        return size, key

    def _visit_below(self, item: StoredObject, node: ChunkNode | None) -> tuple[int, bool, Hashable]:
        """The size that is known to lie below a node, whether that is all, and the key."""
        if not item.references:
            self.parts.append(_GAP)
            return 0, False, None
        if data := self._data_node(item, node):
            part = self._part(data, node.size if node else None)
            self.parts.append(part)
            whole = part.copies and not part.copies[0].holes
            return part.size or 0, part.size is not None, part.copies[0] if whole else None
        if len(self._path) >= self._limits.nesting:
            raise self._too_deep()
        self._path.add(item.id)
        sizes, keys = zip(*[self._visit(child) for child in item.references], strict=True)
        self._path.remove(item.id)
        key = keys[0] if len(keys) == 1 else keys
        return sum(filter(None, sizes)), None not in sizes, None if None in keys else key

    def _data_node(self, item: StoredObject, node: ChunkNode | None) -> StoredObject | None:
        """2.2.3: a leaf node refers to one data node, which refers to nothing."""
        if len(item.references) != 1 or (node and not node.leaf):
            return None
        below = self._objects.by_id.get(item.references[0])
        return below if below and not below.references else None

    def _too_deep(self) -> OverLimit:
        return OverLimit(f"its nodes nest deeper than {self._limits.describe('nesting')}")

    def _node(self, item: StoredObject) -> ChunkNode | None:
        whole = [data for data in self._part(item).copies if not data.holes]
        node = whole[0].node() if whole else None
        self.malformed += bool(whole) and node is None
        return node

    def _part(self, item: StoredObject, expected: int | None = None) -> DataNode:
        group = self._objects.group_of[item]
        copies: Sequence[ObjectData]
        if item.blob:
            blobs, sent = self._resolver.blob(item.blob)
            copies = [blob.bare if blob.bare and blob.bare.size == expected else blob for blob in blobs]
            copies = [copy for copy in copies if not copy.holes][:1] or copies
            if not copies:
                return _GAP
        elif not item.holes:
            return DataNode(item.size, (item,), item.id in self._objects.sent, group)
        else:
            copies = [item, *self._objects.spares.get(item.id, ())]
            sent = item.id in self._objects.sent
        size = copies[0].size
        return DataNode(size, tuple(copy for copy in copies if copy.size == size), sent, group, item.excluded)

    def _on_repeat(self) -> None:
        """A few nodes can stand for a vast tree, so it is measured once, before any of it is unfolded."""
        if self.repeats:
            return
        self.repeats = True
        by_id = self._objects.by_id
        counts: dict[ExGUID, int] = {}
        unfolded = self._measure(self._objects.root, counts, 0)
        paid_for = 2 * sum(len(by_id[name].references) for name in counts)  # A reference names a leaf and its data.
        if (unfolded - paid_for) * 100 > self._limits.tree_nodes:
            limit = self._limits.describe("tree_nodes")
            raise OverLimit(f"its repeated nodes unfold to more than a hundredth of {limit}")

    def _measure(self, name: ExGUID, counts: dict[ExGUID, int], depth: int) -> int:
        item = self._objects.by_id.get(name)
        if item is None:
            return 1
        if counts.get(name) == 0:
            raise BadTree("its nodes refer to each other in a cycle")
        if name not in counts:
            if depth > self._limits.nesting + 1:
                raise self._too_deep()
            counts[name] = 0
            counts[name] = 1 + sum([self._measure(child, counts, depth + 1) for child in item.references])
        return counts[name]
