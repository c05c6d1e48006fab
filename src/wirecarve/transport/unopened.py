"""Counts encrypted connections by server name, for one finding about them all."""

from __future__ import annotations

from collections import Counter

from wirecarve.model.places import Stamp

_MOST_NAMES = 10_000
_ROOM_FOR_NAMES = 1200  # Characters.


class Unopened:
    def __init__(self) -> None:
        self.count = 0
        self.first: Stamp | None = None
        self._names: Counter[str] = Counter()

    def add(self, name: str, stamp: Stamp) -> None:
        self.count += 1
        self.first = min(self.first or stamp, stamp)
        if name in self._names or len(self._names) < _MOST_NAMES:
            self._names[name] += 1

    def names(self) -> str:
        """As many as fit a message, the most used first."""
        names = sorted(self._names, key=lambda name: (-self._names[name], name))
        shown, room = [], _ROOM_FOR_NAMES
        for name in names:
            room -= len(name) + 2
            if room < 0:
                break
            shown.append(name)
        return ", ".join(shown) + (f" and {len(names) - len(shown):,} more" if len(shown) < len(names) else "")
