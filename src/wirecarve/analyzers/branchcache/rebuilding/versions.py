"""Tells the versions of a file at the origin apart: by what the server says of them, and by the changes seen."""

from __future__ import annotations

import re
from collections.abc import Hashable
from itertools import count, islice
from typing import Generic, NamedTuple, TypeVar

from wirecarve.analyzers.branchcache.records import OriginResource, plain_etag
from wirecarve.model.places import Stamp

_Value = TypeVar("_Value", bound=Hashable)
_Mark = tuple[str, object]
_Entries = dict[tuple[OriginResource, _Value], int]  # Each with its serial number.
_ANY_FILE = ("any", "")
_LATEST = 16  # Of versions that look alike. Older ones are found by their hashes.
_SHORT_NAME = re.compile(r"[^.]{1,6}~[0-9]{1,6}(\.[^.]{1,3})?")


def _marks(resource: OriginResource) -> list[_Mark]:
    """What tells versions apart, the best first."""
    return [("etag", plain_etag(resource.etag)), ("date", resource.modified), ("size", resource.size or "")]


class VersionIndex(Generic[_Value]):
    """Values by resource. One URL can have thousands of versions, so no question reads them all."""

    def __init__(self) -> None:
        self._serials = count()
        self._by_target: dict[str, _Entries[_Value]] = {}
        self._by_mark: dict[str, dict[_Mark, _Entries[_Value]]] = {}  # Kept only for the targets that have many.

    def __contains__(self, target: str) -> bool:
        return target in self._by_target

    def add(self, resource: OriginResource, value: _Value) -> None:
        entries = self._by_target.setdefault(resource.target, {})
        entries[resource, value] = next(self._serials)
        if resource.target in self._by_mark:
            _index(self._by_mark[resource.target], {(resource, value): entries[resource, value]})
        elif len(entries) > _LATEST:
            self._by_mark[resource.target] = _index({}, entries)

    def remove(self, resource: OriginResource, value: _Value) -> None:
        del self._by_target[resource.target][resource, value]
        if by_mark := self._by_mark.get(resource.target):
            for mark in _marks(resource):
                del by_mark[mark][resource, value]
                if not by_mark[mark]:
                    del by_mark[mark]
        if not self._by_target[resource.target]:
            del self._by_target[resource.target]
            self._by_mark.pop(resource.target, None)

    def agreeing(self, resource: OriginResource) -> list[tuple[OriginResource, _Value]]:
        """The latest entries of which nothing says that they are another version, oldest first."""
        entries = self._by_target.get(resource.target, {})
        by_mark = self._by_mark.get(resource.target) or _index({}, entries)
        name, mark = next((item for item in _marks(resource) if item[1]), ("", ""))
        groups = [by_mark.get((name, mark), {}), by_mark.get((name, ""), {})] if mark else [entries]
        found = [entry for group in groups for entry in islice(reversed(group), _LATEST)]
        return [entry for entry in sorted(found, key=entries.__getitem__) if entry[0].agrees(resource)]


def _index(by_mark: dict[_Mark, _Entries[_Value]], entries: _Entries[_Value]) -> dict[_Mark, _Entries[_Value]]:
    for entry, serial in entries.items():
        for mark in _marks(entry[0]):
            by_mark.setdefault(mark, {})[entry] = serial
    return by_mark


class _Period(NamedTuple):
    first: Stamp
    last: Stamp
    changes: int


def _long_name(resource: OriginResource) -> str:
    """Without that of the default stream. Empty if it is unknown, as it is behind an 8.3 name."""
    name = resource.name.casefold().removesuffix("::$data")
    return "" if _SHORT_NAME.fullmatch(name) else name


class ChangeLog:
    """When files on SMB2 servers may have changed. Connections are read one after the other, so only stamps tell.

    A change counts against every file of that name, since one file can have many paths and a server many addresses.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._periods: dict[tuple[str, str], _Period] = {}

    def add(self, resource: OriginResource, stamp: Stamp) -> None:
        self._extend(_ANY_FILE, stamp)
        self._extend(("name", _long_name(resource) if len(self._periods) < self._most else ""), stamp)
        if len(self._periods) < self._most:
            self._extend(("target", resource.target), stamp)

    def count(self, resource: OriginResource, until: Stamp) -> int:
        """Of those that are known to be of this very file."""
        period = self._periods.get(("target", resource.target))
        return period.changes if period and period.first < until else 0

    def may_have_changed(self, resource: OriginResource, since: Stamp, until: Stamp) -> bool:
        if not resource.is_smb:
            return False
        name = _long_name(resource)
        keys = [("name", name), ("name", "")] if name else [_ANY_FILE]
        periods = map(self._periods.get, keys)
        return any(period and period.first <= until and since <= period.last for period in periods)

    def _extend(self, key: tuple[str, str], stamp: Stamp) -> None:
        first, last, changes = self._periods.get(key, (stamp, stamp, 0))
        self._periods[key] = _Period(min(first, stamp), max(last, stamp), changes + 1)
