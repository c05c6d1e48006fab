"""Reads a file's next block on another thread, while this one works on the last."""

from __future__ import annotations

import contextlib
import os
import sys
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from wirecarve.model.options import KIB

_ROOM = 128 * KIB  # In front of the block, for the part of a record that the block before ended with.


def _read(descriptor: int, space: memoryview, position: int) -> memoryview:
    assert sys.platform != "win32"
    with open(descriptor, "rb", buffering=0):
        return space[: _ROOM + os.preadv(descriptor, [space[_ROOM:]], position)]


class ReadAhead:
    """It never reports a failure: the reader then reads those bytes itself, and meets the failure there."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._position = 0
        self._reading: Future[memoryview] | None = None

    def start(self, descriptor: int, position: int, size: int) -> None:
        if hasattr(os, "preadv"):
            self._position, space = position, np.empty(_ROOM + size, np.uint8).data
            with contextlib.suppress(OSError):  # A descriptor of its own, so that the file may be closed meanwhile.
                self._reading = self._thread.submit(_read, os.dup(descriptor), space, position)

    def take(self, rest: memoryview, position: int) -> memoryview | None:
        """`rest` and then the block at `position`, or None if that was not read or there is no room."""
        reading, self._reading = self._reading, None
        if reading is None or position != self._position or len(rest) > _ROOM or reading.exception():
            return None
        block = reading.result()[_ROOM - len(rest) :]
        block[: len(rest)] = rest
        return block.toreadonly()
