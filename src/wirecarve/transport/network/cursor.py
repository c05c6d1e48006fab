"""The state of a walk through one frame's headers."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from wirecarve.model.frames import Buffer


class NoPayload(Exception):
    """The walk cannot reach TCP or UDP. The arguments are a kind of `problems.py`, and what was met."""


class Fragment(NamedTuple):
    identification: int
    offset: int
    more: bool


@dataclass(slots=True)
class Cursor:
    data: Buffer
    at: int
    end: int  # Of the captured bytes that belong to the innermost packet.
    full_end: int  # Where that packet ends according to its headers.
    addresses: bytes = b""  # Source and destination of the innermost IP header: 8 or 32 bytes.
    protocol: int = 0
    fragment: Fragment | None = None
    chain: list[tuple[str, int]] = field(default_factory=list)
    rest: Cursor | None = None  # At the next packet of an 802.11 aggregate.

    def need(self, size: int) -> None:
        if self.at + size > self.end:
            raise NoPayload("cut", "") if self.at + size <= self.full_end else self.malformed()

    def peek(self, layout: str, offset: int = 0) -> tuple[Any, ...]:
        self.need(offset + struct.calcsize(layout))
        return struct.unpack_from(layout, self.data, self.at + offset)

    def skip(self, size: int) -> None:
        self.need(size)
        self.at += size

    def take(self, layout: str) -> tuple[Any, ...]:
        values = self.peek(layout)
        self.at += struct.calcsize(layout)
        return values

    def take_header(self, definition: Any) -> Any:
        """The fixed fields of a dpkt class. Its own `unpack` would decode all that follows, and refuse cut frames."""
        header = definition.__new__(definition)
        for name, value in zip(definition.__hdr_fields__, self.take(definition.__hdr_fmt__), strict=True):
            setattr(header, name, value)
        return header

    def limit(self, size: int) -> None:
        """The packet that starts here has this size: what follows is padding, and what is absent was cut."""
        self.full_end = self.at + size
        self.end = min(self.end, self.full_end)

    def malformed(self) -> NoPayload:
        return NoPayload("malformed", self.chain[-1][0])


# Steps over one header and names the next, or returns None where the walk ends.
Step: TypeAlias = Callable[[Cursor], str | None]
