"""Reads a message into a tree of stream objects, as the layers would, but with no packets and no copy of any data.

It is some forty times as quick as Scapy, and reads on after bytes that the capture lacks.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import Any, Literal, NamedTuple

from wirecarve_layers.fsshttpb.messages import MESSAGE_LAYERS, MessageKind
from wirecarve_layers.fsshttpb.names import FAILED, ElementType, RequestType, Type
from wirecarve_layers.fsshttpb.objects import LAYERS
from wirecarve_layers.fsshttpb.primitives import Buffer, ExGUID, read_header, write_start
from wirecarve_layers.fsshttpb.tree import CapturedBytes, Range, StreamObject
from wirecarve_layers.quick import record_fields

Cause = Literal["hole", "cut", "malformed", "nesting", "tree_nodes"]


class _Opening(NamedTuple):
    """How a kind of message begins: `mark` lies at `place`, and an object of `root_type` at `root_at`."""

    mark: bytes
    place: slice
    root_at: int
    root_type: int


def _opening(layer: Any) -> _Opening:
    *head, body = layer.fields_desc
    places = {}
    raw = b""
    for member in head:
        places[member.name] = slice(len(raw), len(raw) + member.sz)
        raw = member.addfield(None, raw, member.default)
    return _Opening(raw[places[layer.mark]], places[layer.mark], len(raw), body.default[0].type)


_OPENINGS = {kind: _opening(layer) for kind, layer in MESSAGE_LAYERS.items()}
MARKS = [opening.mark for opening in _OPENINGS.values()]
SNIFF_SIZE = max(opening.place.stop for opening in _OPENINGS.values())  # `message_kind` needs no more than this.

# Where reading may pick up again: at an object of one of these types, if these fields have one of these values.
_RESUME_AT: dict[int, dict[str, Iterable[int]]] = {
    Type.DATA_ELEMENT: {"element_type": ElementType},
    Type.SUB_RESPONSE: {"request_type": RequestType, "flags": (0, FAILED)},
}


@cache
def _start_pattern(object_type: int) -> re.Pattern[bytes]:
    """Matches the start of a compound object whose length is just that of its fields."""
    allowed = _RESUME_AT[object_type]
    choices = [member.patterns(allowed.get(member.name)).items() for member in record_fields(LAYERS[object_type])]
    starts = []
    for choice in product(*choices):
        sizes, patterns = zip(*choice, strict=True)
        starts.append(re.escape(write_start(object_type, True, sum(sizes))) + b"".join(patterns))
    return re.compile(b"|".join(starts), re.DOTALL)


class Damage(NamedTuple):
    """Why reading stopped at `offset`. A cause of `nesting` or `tree_nodes` names the limit that was reached."""

    cause: Cause
    offset: int
    detail: str


@dataclass
class Tree:
    """All that could be read. `elements` are the data elements under `root`, and `end` is where reading ended."""

    kind: MessageKind
    root: StreamObject
    elements: list[StreamObject] = field(default_factory=list)
    damage: list[Damage] = field(default_factory=list)
    end: int = 0


def message_kind(data: Buffer | bytearray) -> MessageKind | None:
    """What these first bytes begin: a request, a response, or a OneNote file packaged for this protocol."""
    for kind, opening in _OPENINGS.items():
        if data[opening.place] == opening.mark:
            return kind
    return None


def summary_of(data: bytes) -> str:
    """What a message's layer would give as its summary, without a packet for each object of the data elements."""
    tree = read_message(data)
    if tree is None:
        raise ValueError("these bytes do not begin an FSSHTTPB message")
    layer = MESSAGE_LAYERS[tree.kind]
    package = tree.root.find(Type.DATA_ELEMENT_PACKAGE)
    if package is None or any(damage.cause != "cut" for damage in tree.damage):
        return layer(data).mysummary()
    following = data[package.end :] if package.end else b""
    return layer(data[: package.offset] + following).summary_with(len(tree.elements))


class _ResumedRun(NamedTuple):
    """What was read from one place after damage. The `last` run ends where the message does."""

    root: StreamObject
    damage: Damage | None
    guids: set[bytes]
    last: bool


class _TreeReader:
    def __init__(self, source: CapturedBytes, nesting: int, tree_nodes: int) -> None:
        self.source = source
        self.nesting = nesting
        self.allowance = tree_nodes

    def holder(self, type: int, at: int) -> StreamObject:
        """An empty compound object, to stand for one whose header is lost."""
        made = StreamObject(self.source, type, at, at, at)
        made.objects = []
        made.end = 0
        return made

    def run(self, at: int, stack: list[StreamObject]) -> tuple[int, Damage | None]:
        """Read on until `stack` is down to its first entry, which only collects. This is the hot loop."""
        source = self.source
        view = source.view
        siblings: Any = stack[-1].objects
        known = 0  # Where the next hole starts.
        while True:
            offset = at
            try:
                form, compound, object_type, length, size = read_header(view, offset)
            except IndexError:
                return offset, self._lost(offset)
            at += size
            if at > known:
                known = source.next_hole(offset)[0]
                if at > known:
                    return offset, self._lost(offset)
            if form & 1:
                if len(stack) == 1 or stack[-1].type != object_type:
                    return offset, Damage("malformed", offset, f"an end of type {object_type:#x} has no start")
                stack.pop().end = at
                siblings = stack[-1].objects
            else:
                self.allowance -= 1
                if self.allowance < 0:
                    return offset, Damage("tree_nodes", offset, "there are too many stream objects")
                made = StreamObject(source, object_type, offset, at, at + length)
                siblings.append(made)
                at += length
                if compound:
                    made.objects = siblings = []
                    made.end = 0
                    if len(stack) > self.nesting:
                        return offset, Damage("nesting", offset, "stream objects are nested too deeply")
                    stack.append(made)
            if len(stack) == 1:
                return (at, None) if at <= len(view) else (offset, self._cut(offset))

    def _lost(self, offset: int) -> Damage:
        """Why the header at `offset` cannot be read."""
        if self.source.next_hole(offset) is self.source.holes[-1]:
            return self._cut(offset)
        return Damage("hole", offset, "a stream object header was not captured")

    def _cut(self, offset: int) -> Damage:
        return Damage("cut", min(offset, len(self.source.view)), "the bytes end before the last stream object does")

    def resume(self, tree: Tree, at: int) -> None:
        """Add what can be told safely after `at`, where the thread was lost.

        A file's own bytes can look like data elements. So a run of them counts only if it leads to the very end of
        the message, or shares a GUID with elements that are beyond doubt.
        """
        trusted = _guids(tree.root)
        runs = list(self._runs(tree, at, Type.DATA_ELEMENT, trusted))
        if tree.kind == "response" and not any(run.last for run in runs):
            runs += self._runs(tree, at, Type.SUB_RESPONSE, trusted)
        objects = list(tree.root.objects)
        for run in runs:
            kept = run.last or not run.guids.isdisjoint(trusted)
            if kept:
                objects += run.root.objects
                if run.root.end:
                    tree.root.end = tree.end = run.root.end
            if run.damage and (kept or run.damage.cause == "tree_nodes"):
                tree.damage.append(run.damage)
        tree.root.objects = objects

    def _runs(self, tree: Tree, at: int, start_type: int, trusted: set[bytes]) -> Iterator[_ResumedRun]:
        """Read on from each seeming start of this type. Runs that are beyond doubt add their GUIDs to `trusted`."""
        source = self.source
        search = _start_pattern(start_type).search
        size = len(source.view)
        while self.allowance >= 0 and (match := search(source.view, min(at, size))):
            start = match.start()
            hole = source.next_hole(start)
            if hole[0] < match.end():
                at = hole[1] if hole[0] <= start else start + 1
                continue
            root = self.holder(tree.root.type, start)
            stack = [self.holder(0, start), root]
            if start_type == Type.DATA_ELEMENT:
                stack.append(self.holder(Type.DATA_ELEMENT_PACKAGE, start))
                root.objects = stack[2:]
            at, damage = self.run(start, stack)
            is_last = not damage and (at == size or tree.kind == "package")
            run = _ResumedRun(root, damage, _guids(root), is_last)
            yield run
            if run.last or not run.guids.isdisjoint(trusted):
                trusted |= run.guids
            elif damage and stack[-1].objects and not stack[-1].objects[-1].objects:
                at = stack[-1].objects[-1].start  # Its length is a stranger's word, and must not hide what follows.
            if run.last:
                return
            at = max(at, match.end())


def _elements(root: StreamObject) -> list[StreamObject]:
    packages = root.find_all(Type.DATA_ELEMENT_PACKAGE)
    return [element for package in packages for element in package.find_all(Type.DATA_ELEMENT)]


def _guids(root: StreamObject) -> set[bytes]:
    """The GUIDs with which these data elements name themselves and the object groups of a revision."""
    found: set[ExGUID | None] = set()
    for element in _elements(root):
        found.add(element.fields().get("id"))
        found.update(child.fields().get("element") for child in element.find_all(Type.OBJECT_GROUP_REFERENCE))
    return {identifier.guid for identifier in found if identifier}


def read_message(
    data: Buffer | bytearray, holes: Iterable[Range] = (), *, nesting: int = 64, tree_nodes: int = 2_000_000
) -> Tree | None:
    """Read a message, or return None if `data` is not one. Damage is listed in the result, and never raised.

    `holes` are the [start, end) that the capture lacks. Whatever `data` holds there is not believed.
    """
    kind = message_kind(data)
    if kind is None:
        return None
    at = _OPENINGS[kind].root_at
    root_type = _OPENINGS[kind].root_type
    reader = _TreeReader(CapturedBytes(data, holes), nesting, tree_nodes)
    top = reader.holder(0, at)
    end, damage = reader.run(at, [top])
    if top.objects and top.objects[0].type == root_type:
        root = top.objects[0]
    else:
        root = reader.holder(root_type, at)
        if top.objects:
            end, damage = at, Damage("malformed", at, f"a {kind} begins with type {top.objects[0].type:#x}")
    tree = Tree(kind, root, end=min(end, len(data)))
    if damage:
        tree.damage.append(damage)
        if damage.cause in ("hole", "malformed"):
            reader.resume(tree, end)
    tree.elements = _elements(root)
    return tree


def read_object(
    data: Buffer | bytearray, holes: Iterable[Range] = (), *, nesting: int = 64, tree_nodes: int = 2_000_000
) -> tuple[StreamObject | None, Damage | None]:
    """Read the one stream object that `data` begins with, such as a data element joined from its fragments."""
    reader = _TreeReader(CapturedBytes(data, holes), nesting, tree_nodes)
    top = reader.holder(0, 0)
    _, damage = reader.run(0, [top])
    return next(iter(top.objects), None), damage
