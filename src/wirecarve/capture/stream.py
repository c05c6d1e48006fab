"""An input's bytes, from a file or a pipe and through any decompression, read in blocks."""

from __future__ import annotations

import gzip
import hashlib
import io
import os
import select
import stat
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from wirecarve.capture.ahead import ReadAhead
from wirecarve.model.errors import WirecarveError
from wirecarve.model.options import KIB, MIB

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SMALL_BLOCK, LARGE_BLOCK = 64 * KIB, 8 * MIB
_PATIENCE = 0.05  # Seconds for which a block may wait for a pipe to bring more.


class InputFile:
    """A file, or standard input for "-". A regular file can let go of its descriptor between reads."""

    def __init__(self, path: str, *, hashed: bool = False) -> None:
        self.name = "standard input" if path == "-" else path
        self.position = 0
        self._path = path
        if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
            raise WirecarveError("standard input is not a pipe or a file: pipe a capture in, or name one")
        if path != "-" and os.path.isdir(path):
            raise WirecarveError(f"{path} is a folder: name the captures in it, or use analyze --each")
        self._file: io.FileIO | None = None
        status = os.fstat(self._opened().fileno())
        self._regular = stat.S_ISREG(status.st_mode)
        self.reopens = self._regular and path != "-"
        self.size = status.st_size if self._regular else None
        self._modified = status.st_mtime_ns
        self._digest = hashlib.sha256() if hashed and not self.reopens else None  # What cannot be read twice.

    def _opened(self) -> io.FileIO:
        if self._file is None:
            try:
                self._file = (
                    io.FileIO(sys.stdin.fileno(), closefd=False) if self._path == "-" else io.FileIO(self._path)
                )
            except (OSError, ValueError) as error:
                raise self._failure(error) from error
            if self.position:
                self._file.seek(self.position)
        return self._file

    def _failure(self, error: Exception) -> WirecarveError:
        return WirecarveError(f"cannot read {self.name}: {getattr(error, 'strerror', None) or error}")

    def read_into(self, space: memoryview) -> int:
        try:
            while (count := self._opened().readinto(space)) is None:  # A pipe that its maker left non-blocking.
                time.sleep(_PATIENCE)
        except OSError as error:
            raise self._failure(error) from error
        self.position += count
        if self._digest:
            self._digest.update(space[:count])
        return count

    def sha256(self) -> str | None:
        """Of all the input as it is stored, or None if the file has changed since it was opened."""
        if self.reopens:
            self.seek(0)
            self._digest = hashlib.sha256()
        space = memoryview(bytearray(MIB))
        while self.read_into(space):
            pass
        if self.reopens and (self.position, os.fstat(self.fileno()).st_mtime_ns) != (self.size, self._modified):
            return None
        return self._digest.hexdigest() if self._digest else None

    def fileno(self) -> int:
        return self._opened().fileno()

    def seek(self, offset: int) -> None:
        """Only where `reopens`."""
        self._opened().seek(offset)
        self.position = offset

    def read_at(self, offset: int, size: int) -> bytes:
        """Only where `reopens`."""
        size = min(size, (self.size or 0) - offset)
        if size <= 0:
            return b""
        self.seek(offset)
        space = memoryview(bytearray(size))
        while self.position < offset + size and self.read_into(space[self.position - offset :]):
            pass
        return bytes(space[: self.position - offset])

    def has_more_by(self, deadline: float) -> bool:
        if self._regular:
            return True
        patience = deadline - time.monotonic()
        # Windows can wait for sockets only.
        return sys.platform != "win32" and patience > 0 and bool(select.select([self._opened()], [], [], patience)[0])

    def hang_up(self) -> None:
        """Make a pipe end here. Called from a signal handler, it also ends the read that was waiting."""
        if self._file is not None and not self._regular:
            with open(os.devnull, "rb") as nothing:
                os.dup2(nothing.fileno(), self._file.fileno())

    def rest(self) -> None:
        """The reader has finished. A pipe that is being hashed stays open, since it may hold more."""
        if self._digest is None:
            self.close()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


def _space(size: int) -> memoryview:
    """Not zeroed, as a bytearray is. Large ones come in few sizes, so that the next fits where the last was freed."""
    rounded = size if size < MIB else -(-size // MIB) * MIB
    return np.empty(rounded, np.uint8).data[:size]


class InputStream:
    """`data` is what has been read and not consumed. Its bytes never change, so a batch can refer to them."""

    def __init__(self, origin: InputFile, read_into: Callable[[memoryview], int] | None = None) -> None:
        self.origin = origin
        self.data = memoryview(b"")
        self.offset = 0  # Of `data` in the stream.
        self.is_file = read_into is None and origin.reopens
        self.largest_block = LARGE_BLOCK
        self.fitting_block = LARGE_BLOCK  # Less where records are small, since each takes memory of its own.
        self._read_into = read_into or origin.read_into
        self._block = SMALL_BLOCK
        self._ended = False
        self._ahead = ReadAhead()

    def need(self, size: int) -> bool:
        """Read until `data` has `size` bytes, and on to a block's worth if they are at hand. False at the end."""
        have = len(self.data)
        if have >= size or self._ended:
            return have >= size
        if self._take_ahead() and len(self.data) >= size:
            return True
        have = len(self.data)
        space = _space(max(size, have + self._block))
        space[:have] = self.data
        self._block = min(self._block * 4, self.largest_block, self.fitting_block)
        deadline = time.monotonic() + _PATIENCE
        while have < len(space) and not self._ended and (have < size or self.origin.has_more_by(deadline)):
            count = self._read_into(space[have:])
            self._ended = not count
            have += count
        self.data = space[:have].toreadonly() if have > len(space) // 2 else memoryview(bytes(space[:have]))
        self._read_ahead()
        return have >= size

    def _read_ahead(self) -> None:
        origin = self.origin
        size = min(self._block, self.largest_block, self.fitting_block, (origin.size or 0) - origin.position)
        if self.is_file and size == LARGE_BLOCK:
            self._ahead.start(origin.fileno(), origin.position, LARGE_BLOCK)

    def _take_ahead(self) -> bool:
        data = self._ahead.take(self.data, self.origin.position)
        if data is not None:
            self.origin.seek(self.origin.position + len(data) - len(self.data))
            self.data = data
            self._read_ahead()
        return data is not None

    def peek(self, size: int) -> bytes:
        self.need(size)
        return bytes(self.data[:size])

    def skip(self, size: int) -> bool:
        """False if the stream ended first."""
        while size and self.need(1):
            step = min(size, len(self.data))
            self.data = self.data[step:]
            self.offset += step
            size -= step
        return not size

    def read(self, size: int = LARGE_BLOCK) -> bytes:
        """At most `size` bytes, and none only at the end."""
        self.need(1)
        data = bytes(self.data[:size])
        self.skip(len(data))
        return data


def _lz4(stream: Any) -> Any:
    import lz4.frame  # 5 ms

    return lz4.frame.LZ4FrameFile(stream)


_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda stream: gzip.GzipFile(fileobj=stream, mode="rb")),
    b"\x28\xb5\x2f\xfd": ("zstd", zstd.ZstdFile),
    b"\x50\x2a\x4d\x18": ("zstd", zstd.ZstdFile),  # The skippable frame with which pzstd begins.
    b"\x04\x22\x4d\x18": ("lz4", _lz4),
}


def decompressed(
    stream: InputStream, on_damage: Callable[[str, bool], None], fits: Callable[[int], bool]
) -> InputStream | None:
    """What is inside a compressed stream, or None.

    It ends at damage, after `on_damage(compression, is_cut)`, and where `fits` refuses its size so far.
    """
    start = stream.peek(4)
    name, opener = next((found for magic, found in _COMPRESSIONS.items() if start.startswith(magic)), ("", None))
    if opener is None:
        return None
    stream.largest_block = SMALL_BLOCK
    file = opener(stream)
    size = 0

    def read_into(space: memoryview) -> int:
        nonlocal size
        try:
            data = file.read1(min(len(space), 2 * SMALL_BLOCK))
        except (WirecarveError, MemoryError):
            raise
        except Exception as error:  # Each library has its own kinds, and lz4 raises RuntimeError.
            on_damage(name, isinstance(error, EOFError))
            return 0
        size += len(data)
        if not fits(size):
            return 0
        space[: len(data)] = data
        return len(data)

    return InputStream(stream.origin, read_into)
