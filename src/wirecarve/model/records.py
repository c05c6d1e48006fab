"""Named tuples, for code that makes one for each frame. Calling their class takes three times as long."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

_Record = TypeVar("_Record", bound=tuple[Any, ...])


def maker(record: type[_Record]) -> Callable[[Iterable[Any]], _Record]:
    """It takes all the fields in order, and checks nothing."""
    return partial(tuple.__new__, record)


def many(record: type[_Record], rows: Iterable[Iterable[Any]]) -> list[_Record]:
    return list(map(maker(record), rows))
