"""Reads a message into a tree of stream objects, quickly, without Scapy and without copying any data."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from wirecarve_layers.fsshttpb.names import ONENOTE_FORMAT, REQUEST_SIGNATURE, RESPONSE_SIGNATURE, Type
from wirecarve_layers.fsshttpb.plain import PlainGroup, read_plain_group
from wirecarve_layers.fsshttpb.primitives import LARGE_LENGTH, Buffer, ExGUID, read_compact
from wirecarve_layers.fsshttpb.tree import Range, Source, StreamObject

MessageKind = Literal["request", "response", "package"]
Cause = Literal["hole", "cut", "malformed", "nesting", "tree_nodes"]

SNIFF_SIZE = 64  # `message_kind` needs no more than this.
_ROOTS = {
    "request": (12, Type.REQUEST_BODY),
    "response": (12, Type.RESPONSE_BODY),
    "package": (68, Type.PACKAGING),
}
_DATA_ELEMENT = int(Type.DATA_ELEMENT)
_WORD = struct.Struct("<I").unpack_from

# Where reading may pick up again: a data element whose length fits its ExGUID and serial number, or a sub-response.
_EXGUID_STARTS = {17: bytes(range(4, 256, 8)), 18: b"\x20\x60\xa0\xe0", 19: b"\x40\xc0", 21: b"\x80"}
_ELEMENT_STARTS = b"|".join(
    b"%s[%s].{%d}%s" % (re.escape(bytes([(size + serial_size + 1) << 1])), re.escape(first), size - 1, serial)
    for size, first in _EXGUID_STARTS.items()
    for serial_size, serial in ((1, b"\0"), (25, b"\x80.{24}"))
)
_ELEMENT = b"(?s)\x0c(?:" + _ELEMENT_STARTS + b")[\x03\x05\x07\x09\x0b\x0d\x15]"
_SUB_RESPONSE = b"(?s)\x0e\x02(?:\x06\0.|\x08\0..|\x0a\0...|\x0c\0....|\x0e\0.....)[\x03\x05\x0b\x17][\0\x01]"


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
    if data[4:12] == REQUEST_SIGNATURE:
        return "request"
    if data[4:12] == RESPONSE_SIGNATURE:
        return "response"
    return "package" if data[48:64] == ONENOTE_FORMAT else None


class PlainElement(StreamObject):
    """An object group that was read the short way. The stream objects inside it are made only if they are asked for."""

    __slots__ = ("group",)

    def __init__(self, source: Source, offset: int, start: int, stop: int, group: PlainGroup) -> None:
        self.source, self.type, self.offset, self.start, self.stop = source, _DATA_ELEMENT, offset, start, stop
        self.end, self.group = group.end, group

    def __getattr__(self, name: str) -> Sequence[StreamObject]:
        if name != "objects":
            raise AttributeError(name)
        reader, self.objects = _Reader(self.source, 3, self.group.stream_objects), []
        reader.run(self.stop, [reader.holder(0, self.offset), self])
        return self.objects


class _Run(NamedTuple):
    """What was read from one place after damage. The `last` run ends where the message does."""

    root: StreamObject
    damage: Damage | None
    guids: set[bytes]
    last: bool


class _Reader:
    def __init__(self, source: Source, nesting: int, tree_nodes: int) -> None:
        self.source, self.nesting, self.allowance = source, nesting, tree_nodes

    def holder(self, type: int, at: int) -> StreamObject:
        """An empty compound object, to stand for one whose header is lost."""
        made = StreamObject(self.source, type, at, at, at)
        made.objects, made.end = [], 0
        return made

    def run(self, at: int, stack: list[StreamObject]) -> tuple[int, Damage | None]:
        """Read on until `stack` is down to its first entry, which only collects. This is the hot loop."""
        source, allowance, nesting = self.source, self.allowance, self.nesting
        view, known = source.view, source.next_hole(at)[0]
        siblings: list[StreamObject] = stack[-1].objects  # type: ignore[assignment]
        offset = at
        try:
            while True:
                offset = at
                if at >= known and at >= (known := source.next_hole(at)[0]):
                    break
                word = view[at]
                if word & 1:
                    if word & 2:
                        word |= view[at + 1] << 8
                        at += 1
                    at += 1
                    if at > known:
                        break
                    if len(stack) == 1 or stack[-1].type != word >> 2:
                        return offset, Damage("malformed", offset, f"an end of type {word >> 2:#x} has no start")
                    stack.pop().end = at
                    siblings = stack[-1].objects  # type: ignore[assignment]
                else:
                    if word & 2:
                        (word,) = _WORD(view, at)
                        type, length = word >> 3 & 0x3FFF, word >> 17
                        at += 4
                        if length == LARGE_LENGTH:
                            length, at = read_compact(view, at)
                    else:
                        word |= view[at + 1] << 8
                        type, length = word >> 3 & 0x3F, word >> 9
                        at += 2
                    if at > known:
                        break
                    allowance -= 1
                    if allowance < 0:
                        return offset, Damage("tree_nodes", offset, "there are too many stream objects")
                    if type == _DATA_ELEMENT and word & 4 and len(stack) < nesting:
                        plain = read_plain_group(view, at, at + length)
                        if plain and plain.end <= known and plain.stream_objects <= allowance:
                            siblings.append(PlainElement(source, offset, at, at + length, plain))
                            at, allowance = plain.end, allowance - plain.stream_objects
                            if len(stack) == 1:
                                return at, None
                            continue
                    made = StreamObject(source, type, offset, at, at + length)
                    siblings.append(made)
                    at += length
                    if word & 4:
                        made.objects = siblings = []
                        made.end = 0
                        if len(stack) > nesting:
                            return offset, Damage("nesting", offset, "stream objects are nested too deeply")
                        stack.append(made)
                        continue
                if len(stack) == 1:
                    if at <= len(view):
                        return at, None
                    break
        except (IndexError, struct.error):
            pass
        finally:
            self.allowance = allowance
        if source.next_hole(offset) is source.holes[-1] or at > len(view):
            return offset, Damage("cut", min(offset, len(view)), "the bytes end before the last stream object does")
        return offset, Damage("hole", offset, "a stream object header was not captured")

    def resume(self, tree: Tree, at: int) -> None:
        """Add what can be told safely after `at`, where the thread was lost.

        A file's own bytes can look like data elements. So a run of them counts only if it leads to the very end of
        the message, or shares a GUID with elements that are beyond doubt.
        """
        trusted = _guids(tree.root)
        runs = list(self._runs(tree, at, _ELEMENT, trusted))
        if tree.kind == "response" and not any(run.last for run in runs):
            runs += self._runs(tree, at, _SUB_RESPONSE, trusted)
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

    def _runs(self, tree: Tree, at: int, pattern: bytes, trusted: set[bytes]) -> Iterator[_Run]:
        """Read on from each place that `pattern` matches. Runs that are beyond doubt add their GUIDs to `trusted`."""
        source, search = self.source, re.compile(pattern).search
        size = len(source.view)
        while self.allowance >= 0 and (match := search(source.view, min(at, size))):
            start = match.start()
            hole = source.next_hole(start)
            if hole[0] < match.end():
                at = hole[1] if hole[0] <= start else start + 1
                continue
            root = self.holder(tree.root.type, start)
            stack = [self.holder(0, start), root]
            if pattern is _ELEMENT:
                stack.append(self.holder(Type.DATA_ELEMENT_PACKAGE, start))
                root.objects = stack[2:]
            at, damage = self.run(start, stack)
            run = _Run(root, damage, _guids(root), not damage and (at == size or tree.kind == "package"))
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
        if isinstance(element, PlainElement):
            found.add(element.group.id)
            continue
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
    at, root_type = _ROOTS[kind]
    reader = _Reader(Source(data, holes), nesting, tree_nodes)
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
    reader = _Reader(Source(data, holes), nesting, tree_nodes)
    top = reader.holder(0, 0)
    _, damage = reader.run(0, [top])
    return next(iter(top.objects), None), damage
