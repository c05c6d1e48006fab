"""The short way through an object group of the plainest form, which nearly every chunk of a file comes in.

A group is ten or more stream objects. This reads one in a single pass and makes none of them. It gives up on anything
unusual, which the reader then takes the long way.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from wirecarve_layers.fsshttpb.primitives import EXGUIDS, LARGE_LENGTH, ExGUID, read_compact, read_exguid

# Stream object headers and values as they are on the wire (2.2.1.5, 2.2.1.12.6).
_DECLARATIONS = re.compile(rb"(?s)(?:\0|\x80.{24})\x0b\xec\0").match  # With the serial number and element type.
_DECLARATION, _PARTITION_1 = 0xC0, 0x03
_DATA = re.compile(rb"(?s)\x75(\xce\x03\0\0(?:\xc2\x03\x02\0.)*\xe7\x01)?\xf4\0").match  # After any metadata.
_SHORT_ENTRY, _LONG_ENTRY = 0xB0, 0xB2
_END_OF_DATA, _END_OF_ELEMENT = 0x79, 0x05

# An object of partition 1: its name, its references, and where its data starts and stops.
PlainObject = tuple[ExGUID, tuple[ExGUID, ...], int, int]


class PlainGroup(NamedTuple):
    """`stream_objects` counts those inside the element, which ends at `end`."""

    id: ExGUID
    objects: list[PlainObject]
    stream_objects: int
    end: int


def read_plain_group(view: memoryview, start: int, stop: int) -> PlainGroup | None:
    """For the data element whose own fields are [start, stop). The caller sees that no hole lies before its end."""
    try:
        identifier, at = read_exguid(view, start)
        if not (opening := _DECLARATIONS(view, at)) or (at := opening.end()) != stop + 2:
            return None
        names = []
        while view[at] == _DECLARATION:
            name, after = read_exguid(view, at + 2)
            high = view[at + 1]
            at += 2 + (high >> 1)
            if high & 1 or after >= at or view[after] != _PARTITION_1:
                return None
            names.append(name)
        if not (between := _DATA(view, at)):
            return None
        count = 2 + 2 * len(names) + (len(between[1]) // 5 if between[1] else 0)
        at, objects = between.end(), []
        for name in names:
            form, high = view[at], view[at + 1]
            if form == _SHORT_ENTRY and not high & 1:
                length, at = high >> 1, at + 2
            elif form == _LONG_ENTRY and not high and not view[at + 2] & 1:
                length, at = view[at + 2] >> 1 | view[at + 3] << 7, at + 4
                if length == LARGE_LENGTH:
                    length, at = read_compact(view, at)
            else:
                return None
            end = at + length
            references, at = EXGUIDS.read(view, at, end)
            size, first = read_compact(view, at + 1)
            if view[at] or first + size != end:  # It has cell references, or more than its data.
                return None
            objects.append((name, tuple(references), first, end))
            at = end
        if view[at] != _END_OF_DATA or view[at + 1] != _END_OF_ELEMENT:
            return None
    except IndexError:
        return None
    return PlainGroup(identifier, objects, count, at + 2)
