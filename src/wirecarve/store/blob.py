"""Byte strings that may outgrow memory."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import tempfile
from collections import OrderedDict, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import BinaryIO

from wirecarve.model.frames import Buffer
from wirecarve.model.options import KIB, MIB

_BLOB_IN_MEMORY = 256 * KIB
_ALL_IN_MEMORY = 32 * MIB
_OPEN_FILES = 64
_WORTH_A_THREAD = 32 * KIB
_HASH_BACKLOG = 24 * MIB
_PIECE = MIB
_SPOOL_PREFIX = ".wirecarve-"


def remove_spools(folder: Path) -> None:
    """Remove what a killed process left in an output folder that no run is using."""
    for spool in folder.glob(_SPOOL_PREFIX + "*"):
        shutil.rmtree(spool, ignore_errors=True)


class Spool:
    """A temporary folder of blobs, made when the first one needs it, with a bound on memory and open files."""

    def __init__(self, parent: Path | None = None) -> None:
        self.on_disk = 0  # Bytes written to the files of living blobs.
        self.in_memory = 0
        self._parent = parent
        self._folder: Path | None = None
        self._numbers = count()
        self._files: OrderedDict[Path, BinaryIO] = OrderedDict()
        self._hasher = ThreadPoolExecutor(1)
        self._backlog: deque[tuple[Future[None], int]] = deque()
        self._backlog_size = 0

    def new_path(self) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix=_SPOOL_PREFIX, dir=self._parent))
        return self._folder / f"{next(self._numbers)}.part"

    def file(self, path: Path, mode: str) -> BinaryIO:
        if path in self._files:
            self._files.move_to_end(path)
        else:
            if len(self._files) >= _OPEN_FILES:
                self._files.popitem(last=False)[1].close()
            self._files[path] = open(path, mode, buffering=0)  # type: ignore[assignment]  # noqa: SIM115
        return self._files[path]

    def release(self, path: Path) -> None:
        if file := self._files.pop(path, None):
            file.close()

    def hash_later(self, digest: hashlib._Hash, data: memoryview) -> Future[None]:
        """Hash on the second thread, which runs beside this one because hashlib lets go of the interpreter lock."""
        while self._backlog and (self._backlog_size > _HASH_BACKLOG or self._backlog[0][0].done()):
            oldest, size = self._backlog.popleft()
            oldest.result()
            self._backlog_size -= size
        future = self._hasher.submit(digest.update, data)
        self._backlog.append((future, len(data)))
        self._backlog_size += len(data)
        return future

    def close(self) -> None:
        self._hasher.shutdown()
        while self._files:
            self._files.popitem()[1].close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


class Blob:
    """Bytes that can be appended to, patched and read, in memory while small. Ranges never written read as zeros,
    and take no disk where the file system has sparse files. The bytes go when the last reference does.
    """

    def __init__(self, spool: Spool, *, hashed: bool = False) -> None:
        self.size = 0
        self._spool = spool
        self._memory = bytearray()
        self._path: Path | None = None
        self._kept = False
        self._on_disk = 0
        # While the blob is written front to back its hash keeps pace, which saves reading it again.
        self._digest = hashlib.sha256() if hashed else None
        self._hashed = 0
        self._hashing: Future[None] | None = None

    def append(self, data: Buffer) -> int:
        """Add bytes at the end, and return their offset."""
        offset = self.size
        self.write(offset, data)
        return offset

    def write(self, offset: int, data: Buffer) -> None:
        """Put bytes at any offset. A second thread may still read `data` afterwards, so do not change it."""
        view = memoryview(data)
        if not view.nbytes:
            return
        view = view.cast("B")
        self._hash(offset, view)
        end = offset + len(view)
        if self._fits_in_memory(end):
            self._memory[offset:end] = view
        else:
            file = self._file()
            file.seek(offset)
            self._count_on_disk(len(view))
            while view:
                view = view[file.write(view) :]
        self.size = max(self.size, end)

    def resize(self, size: int) -> None:
        """Cut the blob, or extend it with zeros."""
        if size < self._hashed:
            self._digest = None
        if self._fits_in_memory(size):
            self._spool.in_memory -= len(self._memory) - size
            del self._memory[size:]
        else:
            self._file().truncate(size)
        self.size = size

    def read(self, offset: int, size: int) -> bytes:
        """Up to `size` bytes; fewer at the end."""
        size = min(size, self.size - offset)
        if size <= 0:
            return b""
        if self._path is None:
            return bytes(self._memory[offset : offset + size])
        file = self._file()
        file.seek(offset)
        data = file.read(size)
        while len(data) < size and (more := file.read(size - len(data))):
            data += more
        return data

    def pieces(self, start: int = 0) -> Iterator[bytes]:
        return (self.read(offset, _PIECE) for offset in range(start, self.size, _PIECE))

    def sha256(self) -> str:
        if self._digest is None:
            self._digest, self._hashed = hashlib.sha256(), 0
        for piece in self.pieces(self._hashed):
            self._hash(self._hashed, memoryview(piece))
        if self._hashing:
            self._hashing.result()
        return self._digest.hexdigest()

    def detach(self) -> Path:
        """The closed temporary file with these bytes, for the store to give a name."""
        self._spill()
        assert self._path is not None
        self._spool.release(self._path)
        return self._path

    def refer_to(self, path: Path) -> None:
        """Give up the temporary copy, and read from a finished file with the same bytes from now on."""
        self._drop()
        self._path, self._kept = path, True

    def _hash(self, offset: int, view: memoryview) -> None:
        if offset < self._hashed:
            self._digest = None
        if self._digest is None or offset != self._hashed:
            return
        self._hashed += len(view)
        if len(view) >= _WORTH_A_THREAD or (self._hashing and not self._hashing.done()):
            self._hashing = self._spool.hash_later(self._digest, view)
        else:
            self._digest.update(view)

    def _fits_in_memory(self, size: int) -> bool:
        """Make room for `size` bytes in memory if that is allowed, and else move to a file."""
        growth = max(0, size - len(self._memory))
        if self._path is None and size <= _BLOB_IN_MEMORY and self._spool.in_memory + growth <= _ALL_IN_MEMORY:
            self._memory += bytes(growth)
            self._spool.in_memory += growth
            return True
        self._spill()
        return False

    def _spill(self) -> None:
        if self._path is None:
            path = self._spool.new_path()
            path.write_bytes(self._memory)
            size = len(self._memory)
            self._drop()
            self._path = path
            self._count_on_disk(size)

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
