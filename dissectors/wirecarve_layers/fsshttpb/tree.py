"""What the reader returns: stream objects that point into the message, and decode their fields when asked."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from wirecarve_layers.fsshttpb.names import Type
from wirecarve_layers.fsshttpb.primitives import BLOB, NULL, REST, Buffer, ExGUID, read_exguid
from wirecarve_layers.fsshttpb.table import LAYOUTS

Range = tuple[int, int]

_READERS = {
    int(type): tuple((item.name, item.kind.read, item.kind.bulk) for item in layout.items)
    for type, layout in LAYOUTS.items()
}
_NOWHERE = 1 << 80  # Past any length that the wire can declare.
_LONGEST_COMPACT, _LONGEST_EXGUID = 9, 21


class Source:
    """A message's bytes, and the ranges of it that the capture lacks. All that lies past its end is one more."""

    def __init__(self, data: Buffer | bytearray, holes: Iterable[Range] = ()) -> None:
        self.view = memoryview(data)
        size = len(self.view)
        self.holes: list[Range] = []
        for start, end in sorted([*(hole for hole in holes if hole[0] < min(hole[1], size)), (size, _NOWHERE)]):
            if self.holes and start <= self.holes[-1][1]:
                start, earlier_end = self.holes.pop()
                end = max(end, earlier_end)
            self.holes.append((start, end))
        self.first_hole = self.holes[0][0]

    def next_hole(self, at: int) -> Range:
        """The hole that `at` is in, or else the one after it."""
        return self.holes[bisect_right(self.holes, at, key=itemgetter(1))]

    def holes_within(self, start: int, stop: int) -> tuple[Range, ...]:
        """Counted from `start`."""
        found = []
        at = start
        while at < stop and (hole := self.next_hole(at))[0] < stop:
            at = min(hole[1], stop)
            found.append((max(hole[0], start) - start, at - start))
        return tuple(found)


class Span(NamedTuple):
    """The `size` bytes at `offset` in the message. `view` is shorter if the message is, and that is among `holes`."""

    view: memoryview
    offset: int
    size: int
    holes: tuple[Range, ...] = ()


class StreamObject:
    """Its header is at `offset`, and its own fields lie in [`start`, `stop`).

    `end` is the position after its end header, or after its fields if it is not compound. It is 0 for a compound
    object whose end was never reached, which may therefore lack some of its `objects`.
    """

    __slots__ = ("end", "objects", "offset", "source", "start", "stop", "type")

    def __init__(self, source: Source, type: int, offset: int, start: int, stop: int) -> None:
        self.source = source
        self.type = type
        self.offset = offset
        self.start = start
        self.end = self.stop = stop
        self.objects: Sequence[StreamObject] = ()

    def fields(self) -> dict[str, Any]:
        """Its own fields, as the table names them, up to the first that is absent, malformed or not captured.

        A field named `data` is a `Span`, and is there even when its content has holes.
        """
        source, at, stop = self.source, self.start, self.stop
        view = source.view
        known = stop if stop <= source.first_hole else min(stop, source.next_hole(at)[0])
        values = {}
        try:
            for name, read, bulk in _READERS.get(self.type, ()):
                value, after = read(view, at, known if not bulk else stop)
                if bulk:
                    # A BLOB's first bytes say whether it has a length in front, so they must be there.
                    needed = min(at + _LONGEST_COMPACT, stop) if read is BLOB.read else value
                    if after > stop or needed > known:
                        break
                    holes = source.holes_within(value, after) if after > known else ()
                    value = Span(view[value:after], value, after - value, holes)
                elif after > known or (known < stop and read is REST.read):
                    break
                values[name] = value
                at = after
        except IndexError:
            pass
        return values

    @property
    def whole(self) -> bool:
        """Whether every byte of it, from its header to its end, was captured."""
        return 0 < self.end <= self.source.next_hole(self.offset)[0]

    def find(self, type: int) -> StreamObject | None:
        """The first object of a type directly inside this one."""
        for child in self.objects:
            if child.type == type:
                return child
        return None

    def find_all(self, type: int) -> list[StreamObject]:
        return [child for child in self.objects if child.type == type]

    def walk(self) -> Iterator[StreamObject]:
        """This object and all inside it, in the order of the message."""
        waiting = [self]
        while waiting:
            yield (current := waiting.pop())
            waiting += reversed(current.objects)


class GroupObject(NamedTuple):
    """An object of an object group. Without `data`, its bytes are in the element `blob`, or else were excluded."""

    id: ExGUID
    partition: int
    references: list[ExGUID]
    size: int  # 0 for a BLOB
    data: Span | None
    blob: ExGUID


_DECLARATIONS, _DATA = int(Type.OBJECT_GROUP_DECLARATIONS), int(Type.OBJECT_GROUP_DATA)
_GROUP_REFERENCE = int(Type.OBJECT_GROUP_REFERENCE)
DECLARATION_TYPES = frozenset(map(int, (Type.OBJECT_DECLARATION, Type.BLOB_DECLARATION)))
ENTRY_TYPES = frozenset(map(int, (Type.OBJECT_DATA, Type.OBJECT_EXCLUDED_DATA, Type.BLOB_REFERENCE)))


def group_references(element: StreamObject) -> list[ExGUID]:
    """The object groups that a revision manifest lists (2.2.1.12.5), which can be many thousands."""
    children = element.find_all(_GROUP_REFERENCE)
    if element.whole and all(child.stop - child.start <= _LONGEST_EXGUID for child in children):
        view = element.source.view
        with suppress(IndexError):
            return [_shared_exguid(view[child.start : child.stop].tobytes()) for child in children]
    return [fields["element"] for child in children if (fields := child.fields())]


@lru_cache(maxsize=1 << 14)
def _shared_exguid(raw: bytes) -> ExGUID:
    """Each revision lists nearly the same groups as the last, so they share the values."""
    return read_exguid(raw, 0)[0]


def group_objects(element: StreamObject) -> list[GroupObject]:
    """Pair the n-th declaration of an object group with its n-th entry (2.2.1.12.6), where both can be read."""
    declarations, entries = element.find(_DECLARATIONS), element.find(_DATA)
    if declarations is None or entries is None:
        return []
    found = []
    for declaration, entry in zip(
        [child for child in declarations.objects if child.type in DECLARATION_TYPES],
        [child for child in entries.objects if child.type in ENTRY_TYPES],
        strict=False,
    ):
        declared, held = declaration.fields(), entry.fields()
        if "partition" in declared and len(held) == 3:
            data = held.get("data")  # Its length is believed over the declared size, which can be wrong (7, note 1).
            size = held.get("size", 0) if data is None else data.size
            blob = held.get("blob", NULL)
            found.append(GroupObject(declared["id"], declared["partition"], held["references"], size, data, blob))
    return found
