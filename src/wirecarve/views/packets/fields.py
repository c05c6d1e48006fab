"""What a field is, and how its values are spelled."""

from __future__ import annotations

import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum
from functools import lru_cache
from typing import Any

from wirecarve.model.places import SECOND

EPOCH = datetime(1970, 1, 1)
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SHOWN_BYTES = 32
_SHOWN_CHARACTERS = 240


class Kind(Enum):
    """A protocol's value and an address are bytes, a time and a duration are nanoseconds, and a label has none."""

    PROTOCOL = "protocol"
    LABEL = "label"
    INTEGER = "integer"
    BOOLEAN = "boolean"
    DURATION = "seconds"
    TIME = "time"
    STRING = "string"
    BYTES = "bytes"
    ETHER = "Ethernet address"
    IPV4 = "IPv4 address"
    IPV6 = "IPv6 address"


VALUELESS = (Kind.PROTOCOL, Kind.LABEL)


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    """`home` is the layer in whose tree it is found. `digits` makes an integer hexadecimal, of that width."""

    name: str
    title: str
    kind: Kind
    home: str
    names: Mapping[int, str] | None = None
    digits: int = 0
    plain: Callable[[Any], str] = field(init=False, repr=False)  # Spells a value as a filter or a script takes it.
    shown: Callable[[Any], str] = field(init=False, repr=False)  # As a tree shows it: with its name, and not too long.

    def __post_init__(self) -> None:
        object.__setattr__(self, "plain", self._plain_spelling())
        object.__setattr__(self, "shown", _SHOWN.get(self.kind, self.plain) if self.names is None else self._named)

    def _plain_spelling(self) -> Callable[[Any], str]:
        if self.kind is Kind.INTEGER and self.digits:
            return f"0x{{:0{self.digits}x}}".format
        return (lambda _: self.name) if self.kind is Kind.PROTOCOL else _PLAIN[self.kind]

    def line(self, value: Any) -> str:
        """Its usual line in a tree."""
        return self.title if self.kind in VALUELESS else f"{self.title}: {self.shown(value)}"

    def _named(self, value: Any) -> str:
        name = self.names.get(value) if self.names else None
        if name and self.kind is Kind.BOOLEAN:
            return name
        return f"{name} ({self.plain(value)})" if name else self.plain(value)


DECLARED: dict[str, Field] = {}


def declare(
    name: str, title: str, kind: Kind = Kind.INTEGER, names: Mapping[int, str] | None = None, digits: int = 0
) -> Field:
    """Make a field of the layer that its name begins with, and let filters know it."""
    DECLARED[name] = Field(name, title, kind, name.partition(".")[0], names, digits)
    return DECLARED[name]


@lru_cache(maxsize=4096)
def address(packed: bytes) -> str:
    if len(packed) == 4:
        return socket.inet_ntoa(packed)
    return socket.inet_ntop(socket.AF_INET6, packed) if len(packed) == 16 else packed.hex(":")


def seconds(nanoseconds: int, places: int = 9) -> str:
    if nanoseconds < 0:
        return f"-{seconds(-nanoseconds, places)}"
    digits = str(nanoseconds).zfill(10)
    return f"{digits[:-9]}.{digits[-9:][:places]}"


def shortened(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}... ({len(text)} characters)"


def _calendar(time: int) -> str:
    try:
        return f"{_to_the_second(time // SECOND)}.{time % SECOND:09} UTC"
    except OverflowError:
        return seconds(time)


@lru_cache(maxsize=16)
def _to_the_second(since_epoch: int) -> str:
    moment = EPOCH + timedelta(seconds=since_epoch)
    return f"{MONTHS[moment.month - 1]} {moment.day:2}, {moment.year} {moment:%H:%M:%S}"


def _some_bytes(value: bytes) -> str:
    if len(value) > _SHOWN_BYTES:
        return f"{value[:_SHOWN_BYTES].hex()}... ({len(value)} bytes)"
    return value.hex() or "<empty>"


_PLAIN: dict[Kind, Callable[[Any], str]] = {
    Kind.LABEL: lambda _: "1",
    Kind.INTEGER: str,
    Kind.BOOLEAN: lambda value: "1" if value else "0",
    Kind.DURATION: seconds,
    Kind.TIME: _calendar,
    Kind.STRING: str,
    Kind.BYTES: lambda value: value.hex(),
    Kind.ETHER: address,
    Kind.IPV4: address,
    Kind.IPV6: address,
}
_SHOWN: dict[Kind, Callable[[Any], str]] = {  # Where that differs.
    Kind.BOOLEAN: lambda value: str(bool(value)),
    Kind.DURATION: lambda value: f"{seconds(value)} seconds",
    Kind.STRING: shortened,
    Kind.BYTES: _some_bytes,
}
