"""Byte strings that may outgrow memory."""

from __future__ import annotations

import contextlib
import hashlib
import mmap
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import BinaryIO

from wirecarve.model.frames import Buffer
from wirecarve.model.options import KIB, MIB
from wirecarve.store.spool import Spool
from wirecarve.store.windows import allow_holes, set_size

_BLOB_IN_MEMORY = 256 * KIB
_ALL_IN_MEMORY = 32 * MIB
_WORTH_A_THREAD = 256 * KIB
_PIECE = MIB
_BURST = 12 * MIB  # What is appended later comes in bursts, and the caller is not to wait for those.
_MOST_GATHERING = 8
_MOST_GATHERED = 512 * KIB


def _write_at(file: BinaryIO, offset: int, view: memoryview) -> None:
    file.seek(offset)
    while view:
        view = view[file.write(view) :]


def _busy(job: Future[None] | None) -> bool:
    return job is not None and not job.done()


class Blob:
    """Bytes that can be appended to, patched and read, in memory while small. Ranges never written read as zeros,
    and take no disk where the file system has sparse files. The bytes go when the last reference does.

    Small writes that follow each other are gathered, and large ones go to another thread. So a full disk may show
    only at a later call, though always before the blob is read or saved.
    """

    def __init__(self, spool: Spool, *, hashed: bool = False) -> None:
        self.size = 0
        self._spool = spool
        self._memory = bytearray()
        self._path: Path | None = None
        self._kept = False
        self._has_holes = False
        self._on_disk = 0
        self._gathered, self._gathered_at = bytearray(), 0
        self._writing: Future[None] | None = None
        # While the file is written front to back its hash keeps pace, which saves reading it again.
        self._digest = hashlib.sha256() if hashed else None
        self._hashed = 0
        self._hashing: Future[None] | None = None

    def append(self, data: Buffer) -> int:
        """Add bytes at the end, and return their offset."""
        offset = self.size
        self.write(offset, data)
        return offset

    def append_later(self, size: int, make: Callable[[], Buffer]) -> None:
        """Add the `size` bytes that `make` returns. If they are many, another thread calls it."""
        if size <= _BLOB_IN_MEMORY:
            self.append(make())
            return
        if self._path is None:
            self._spill()
        self._flush()
        self._count_on_disk(size)
        offset = self.size
        file = self._file()
        digest = self._digest if self._hashed == self.size else None
        self.size += size
        made: list[Buffer] = []

        def make_and_write() -> None:
            data = make()
            if digest:
                made.append(data)
            _write_at(file, offset, memoryview(data))

        writing = self._writing = self._spool.writer.submit(self, size, make_and_write, backlog=_BURST)
        if digest:
            self._hashed += size

            def hash_when_written() -> None:
                writing.result()
                digest.update(made.pop())

            self._hashing = self._spool.hasher.submit(None, size, hash_when_written, backlog=_BURST)

    def write(self, offset: int, data: Buffer) -> None:
        """Put bytes at any offset. Another thread may still read `data` afterwards, so do not change it."""
        view = memoryview(data)
        if not view.nbytes:
            return
        view = view.cast("B")
        end = offset + len(view)
        if self._path is None and self._fits_in_memory(end):
            self._memory[offset:end] = view
        else:
            if offset > self.size and not self._has_holes:
                allow_holes(self._file())
                self._has_holes = True
            self._count_on_disk(len(view))
            self._gather(offset, view)
        self.size = max(self.size, end)

    def resize(self, size: int) -> None:
        """Cut the blob, or extend it with zeros."""
        if self._path is None and self._fits_in_memory(size):
            self._spool.in_memory -= len(self._memory) - size
            del self._memory[size:]
        else:
            self._finish_writing()
            set_size(self._file(), size)
            if size < self._hashed:
                self._digest = None
        self.size = size

    def read(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes; fewer at the end."""
        size = min(size, self.size - offset)
        if size <= 0:
            return b""
        if self._path is None:
            return bytes(memoryview(self._memory)[offset : offset + size])
        self._finish_writing()
        file = self._file()
        file.seek(offset)
        data = file.read(size)
        while len(data) < size and (more := file.read(size - len(data))):
            data += more
        return data

    def view(self, offset: int, size: int) -> memoryview:
        """As `read`, but a file is mapped, so only what is looked at takes memory. Do not write while it is held."""
        if self._path is not None and 0 < self.size <= self._on_disk:  # Looking at a hole can need room on the disk.
            self._finish_writing()
            with contextlib.suppress(OSError):  # Some file systems cannot be mapped.
                return memoryview(mmap.mmap(self._file().fileno(), 0, access=mmap.ACCESS_READ))[offset : offset + size]
        return memoryview(self.read(offset, size))

    def pieces(self, start: int = 0) -> Iterator[bytes]:
        return (self.read(offset, _PIECE) for offset in range(start, self.size, _PIECE))

    def sha256(self) -> str:
        if self._path is None:
            return hashlib.sha256(self._memory).hexdigest()
        self._finish_writing()
        if self._digest is None:
            self._digest, self._hashed = hashlib.sha256(), 0
        for piece in self.pieces(self._hashed):
            self._hash(self._hashed, memoryview(piece))
        if self._hashing:
            self._spool.hasher.wait(self._hashing)
        return self._digest.hexdigest()

    def detach(self) -> Path:
        """The closed temporary file with these bytes, for the store to give a name."""
        if self._path is None:
            self._digest = None
            self._spill()
        assert self._path is not None
        self._finish_writing()
        self._spool.release(self._path)
        return self._path

    def refer_to(self, path: Path) -> None:
        """Give up the temporary copy, and read from a finished file with the same bytes from now on."""
        self._finish_writing()
        self._drop()
        self._path, self._kept = path, True
        self._digest = None

    def _gather(self, offset: int, view: memoryview) -> None:
        large = len(view) >= _WORTH_A_THREAD
        if large or offset != self._gathered_at + len(self._gathered):
            self._flush()
        if large:
            self._emit(offset, view)
            return
        if not self._gathered:
            gathering = self._spool.gathering
            if len(gathering) >= _MOST_GATHERING:
                for oldest in list(gathering.values())[:1]:
                    oldest._flush()
            gathering[id(self)] = self
            self._gathered_at = offset
        self._gathered += view
        if len(self._gathered) >= _MOST_GATHERED:
            self._flush()

    def _flush(self) -> None:
        if self._gathered:
            self._emit(self._gathered_at, memoryview(self._gathered))
            self._gathered = bytearray()
            del self._spool.gathering[id(self)]

    def _emit(self, offset: int, view: memoryview) -> None:
        self._hash(offset, view)
        if len(view) >= _WORTH_A_THREAD or _busy(self._writing):
            self._writing = self._spool.writer.submit(self, len(view), _write_at, self._file(), offset, view)
        else:
            _write_at(self._file(), offset, view)

    def _finish_writing(self) -> None:
        self._flush()
        if self._writing:
            self._spool.writer.wait(self._writing)
            self._writing = None

    def _hash(self, offset: int, view: memoryview) -> None:
        if offset < self._hashed:
            self._digest = None
        if self._digest is None or offset != self._hashed:
            return
        self._hashed += len(view)
        if len(view) >= _WORTH_A_THREAD or _busy(self._hashing):
            self._hashing = self._spool.hasher.submit(None, len(view), self._digest.update, view)
        else:
            self._digest.update(view)

    def _fits_in_memory(self, size: int) -> bool:
        """Make room for `size` bytes in memory if that is allowed, and else move to a file."""
        growth = max(0, size - len(self._memory))
        if size <= _BLOB_IN_MEMORY and self._spool.in_memory + growth <= _ALL_IN_MEMORY:
            self._memory += bytes(growth)
            self._spool.in_memory += growth
            return True
        self._spill()
        return False

    def _spill(self) -> None:
        path, memory = self._spool.new_path(), self._memory
        path.write_bytes(memory)
        self._drop()
        self._path = path
        self._count_on_disk(len(memory))
        self._hash(0, memoryview(memory))

    def _count_on_disk(self, size: int) -> None:
        self._on_disk += size
        self._spool.on_disk += size

    def _file(self) -> BinaryIO:
        assert self._path is not None
        return self._spool.file(self._path, "rb" if self._kept else "r+b")

    def _drop(self) -> None:
        self._spool.in_memory -= len(self._memory)
        self._memory = bytearray()
        self._count_on_disk(-self._on_disk)
        if self._path is not None:
            self._spool.release(self._path)
            if not self._kept:
                with contextlib.suppress(OSError):
                    os.unlink(self._path)

    def __del__(self) -> None:
        self._drop()
