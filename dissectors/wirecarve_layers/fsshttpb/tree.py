"""What the reader returns: stream objects that point into the message, and decode their fields when asked."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from wirecarve_layers.fsshttpb.names import DECLARATION_TYPES, ENTRY_TYPES, Type
from wirecarve_layers.fsshttpb.objects import LAYERS
from wirecarve_layers.fsshttpb.primitives import NULL, Buffer, ExGUID, new_record
from wirecarve_layers.quick import RecordReader, record_fields, record_reader

Range = tuple[int, int]

_READERS = {object_type: record_reader(layer) for object_type, layer in LAYERS.items()}
_NOWHERE = 1 << 80  # Past any length that the wire can declare.
_LONGEST_SHARED = 32  # Only short references are worth remembering.


class CapturedBytes:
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

    def span(self, start: int, stop: int) -> DataSpan:
        holes = self.holes_within(start, stop) if stop > self.first_hole else ()
        return new_record(DataSpan, (self.view[start:stop], start, stop - start, holes))


class DataSpan(NamedTuple):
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

    def __init__(self, source: CapturedBytes, type: int, offset: int, start: int, stop: int) -> None:
        self.source = source
        self.type = type
        self.offset = offset
        self.start = start
        self.end = self.stop = stop
        self.objects: Sequence[StreamObject] = ()

    def fields(self, readers: Mapping[int, RecordReader] = _READERS) -> dict[str, Any]:
        """Its own fields, as its layer names them, up to the first that is absent, malformed or not captured.

        A field named `data` is a `DataSpan`, and is there even when its content has holes.
        """
        read = readers.get(self.type)
        if read is None:
            return {}
        source = self.source
        captured = source.view if self.stop <= source.first_hole else source.view[: source.next_hole(self.start)[0]]
        return read(captured, self.start, self.stop, source.span)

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
    data: DataSpan | None
    blob: ExGUID


_DECLARATIONS, _DATA = int(Type.OBJECT_GROUP_DECLARATIONS), int(Type.OBJECT_GROUP_DATA)
_GROUP_REFERENCE = int(Type.OBJECT_GROUP_REFERENCE)
_DECLARATION_READERS = {kind: record_reader(LAYERS[kind], "id", "partition") for kind in DECLARATION_TYPES}
_ENTRY_FIELDS = {kind: len(record_fields(LAYERS[kind])) for kind in ENTRY_TYPES}


def group_references(element: StreamObject) -> list[ExGUID]:
    """The object groups that a revision manifest lists (2.2.1.12.5), which can be many thousands."""
    view = element.source.view
    whole = element.whole
    found = []
    for child in element.find_all(_GROUP_REFERENCE):
        if whole and child.stop - child.start <= _LONGEST_SHARED:
            fields = _shared_reference(view[child.start : child.stop].tobytes())
        else:
            fields = child.fields()
        if "element" in fields:
            found.append(fields["element"])
    return found


@lru_cache(maxsize=1 << 14)
def _shared_reference(own: bytes) -> dict[str, Any]:
    """Each revision lists nearly the same groups as the last, so they share the values."""
    return _READERS[_GROUP_REFERENCE](own, 0, len(own), slice)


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
        declared = declaration.fields(_DECLARATION_READERS)
        held = entry.fields()
        if "id" in declared and "partition" in declared and len(held) == _ENTRY_FIELDS[entry.type]:
            data = held.get("data")  # Its length is believed over the declared size, which can be wrong (7, note 1).
            size = held.get("size", 0) if data is None else data.size
            blob = held.get("blob", NULL)
            values = declared["id"], declared["partition"], held["references"], size, data, blob
            found.append(new_record(GroupObject, values))
    return found
