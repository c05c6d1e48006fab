"""The temporary folder behind blobs, and the two threads that write and hash them."""

from __future__ import annotations

import shutil
import tempfile
from collections import OrderedDict, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO
from weakref import WeakValueDictionary

from wirecarve.model.options import MIB
from wirecarve.store.windows import HIDDEN_PREFIX, make_hidden_folder

_OPEN_FILES = 64
_BACKLOG = 3 * MIB


def remove_spools(folder: Path) -> None:
    """Remove what a killed process left in an output folder that no run is using."""
    for spool in folder.glob(HIDDEN_PREFIX + "*"):
        shutil.rmtree(spool, ignore_errors=True)


class Worker:
    """A thread that runs jobs in order. It runs beside this one because files and hashlib let go of the lock."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._jobs: deque[tuple[Future[None], int, object]] = deque()
        self._backlog = 0

    def submit(
        self, owner: object, size: int, job: Callable[..., None], *arguments: Any, backlog: int = _BACKLOG
    ) -> Future[None]:
        """`owner` is kept alive until the job is done. It waits while the `size` of earlier jobs is over `backlog`."""
        while self._jobs and (self._backlog > backlog or self._jobs[0][0].done()):
            self._reap()
        future = self._thread.submit(job, *arguments)
        self._jobs.append((future, size, owner))
        self._backlog += size
        return future

    def wait(self, future: Future[None] | None = None) -> None:
        """Wait for one job and all before it, or for every job. Once one has failed, this always raises."""
        if future:
            future.result()
        while self._jobs and (future is None or self._jobs[0][0].done()):
            self._reap()

    def close(self) -> None:
        self._thread.shutdown()
        self._jobs.clear()

    def _reap(self) -> None:
        self._jobs[0][0].result()
        self._backlog -= self._jobs.popleft()[1]


class Spool:
    """A temporary folder of blobs, made when the first one needs it, with a bound on memory and open files."""

    def __init__(self, parent: Path | None = None) -> None:
        self.on_disk = 0  # Bytes written to the files of living blobs.
        self.in_memory = 0
        self.writer, self.hasher = Worker(), Worker()
        self.gathering: WeakValueDictionary[int, Any] = WeakValueDictionary()  # Blobs that hold back small writes.
        self._parent = parent
        self._folder: Path | None = None
        self._numbers = count()
        self._files: OrderedDict[Path, BinaryIO] = OrderedDict()

    def new_path(self) -> Path:
        if self._folder is None:
            self._folder = (
                make_hidden_folder(self._parent) if self._parent else Path(tempfile.mkdtemp(prefix=HIDDEN_PREFIX))
            )
        return self._folder / f"{next(self._numbers)}.part"

    def file(self, path: Path, mode: str) -> BinaryIO:
        if path in self._files:
            self._files.move_to_end(path)
        else:
            if len(self._files) >= _OPEN_FILES:
                self.writer.wait()
            if len(self._files) >= _OPEN_FILES:  # Waiting may have let a blob go, and its file with it.
                self._files.popitem(last=False)[1].close()
            self._files[path] = open(path, mode, buffering=0)  # type: ignore[assignment]  # noqa: SIM115
        return self._files[path]

    def release(self, path: Path) -> None:
        if file := self._files.pop(path, None):
            file.close()

    def close(self) -> None:
        self.writer.close()
        self.hasher.close()
        while self._files:
            self._files.popitem()[1].close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
