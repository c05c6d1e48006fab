"""Where and when something was seen.

A time is nanoseconds since 1970, or 0 when the input has none. A `ref` names a frame within a run: its number,
with the index of its input in the high bits, so that it fits one column of a batch.
"""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from wirecarve.model.records import maker

if TYPE_CHECKING:
    from wirecarve.model.frames import Column

SECOND = 1_000_000_000
_INPUT_SHIFT = 40
_EPOCH = datetime(1970, 1, 1)
_Ref = TypeVar("_Ref", int, "Column")


def frame_ref(input_index: int, number: int) -> int:
    return input_index << _INPUT_SHIFT | number


def frame_number(ref: int) -> int:
    return ref & ((1 << _INPUT_SHIFT) - 1)


def input_index(ref: _Ref) -> _Ref:
    """Of one ref, or of a column of them."""
    return ref >> _INPUT_SHIFT


def iso_time(time: int) -> str | None:
    """A time as reports spell it. One that is unknown, or past the calendar, is None."""
    try:
        moment = _EPOCH + timedelta(microseconds=time // 1000)
    except OverflowError:
        return None
    return moment.isoformat(timespec="microseconds") + "Z" if time else None


class Stamp(NamedTuple):
    """One frame. Stamps sort by time."""

    time: int
    ref: int


class Endpoint(NamedTuple):
    address: str  # An IP address; from a proxy archive, a host name or "" for unknown.
    port: int  # 0 for unknown

    def __str__(self) -> str:
        if not self.port:
            return self.address
        return f"[{self.address}]:{self.port}" if ":" in self.address else f"{self.address}:{self.port}"


class Flow(NamedTuple):
    source: Endpoint
    destination: Endpoint

    def reversed(self) -> Flow:
        return make_flow((self.destination, self.source))


make_stamp = maker(Stamp)
make_endpoint = maker(Endpoint)
make_flow = maker(Flow)
