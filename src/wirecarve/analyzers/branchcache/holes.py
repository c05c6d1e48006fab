"""Bounds the zeros that a run writes and hashes in place of bytes that it never saw."""

from __future__ import annotations

_EARNED = 16  # By each byte of content in the traffic, so that a long capture can have many partial files.


class Holes:
    """One file may have `limit` bytes of holes. All together may have as much, and more in step with the traffic."""

    def __init__(self, limit: int) -> None:
        self._limit = self._left = limit

    def earn(self, size: int) -> None:
        self._left += _EARNED * size

    def open(self, size: int, present: int) -> bool:
        """Whether a file with `present` bytes of holes may get `size` more. If so, they are counted."""
        allowed = size <= min(self._left, self._limit - present)
        self._left -= size * allowed
        return allowed

    def fill(self, size: int) -> None:
        self._left += size
