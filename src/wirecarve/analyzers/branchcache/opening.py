"""Decrypts and hashes blocks on another thread, a megabyte at a time, and gives them back in the order they came."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

from wirecarve.analyzers.branchcache.files import Known
from wirecarve.analyzers.branchcache.records import Block
from wirecarve.content.peerdist.keys import KEY_SIZES, Decryptor
from wirecarve.model.options import KIB, MIB

_BATCH = MIB
_BLOCK_COST = 2 * KIB  # Memory that a block takes besides its message.
_BATCHES_AHEAD = 3


class Opened(NamedTuple):
    """`data` is the plain block, and `digest` its hash. They are None and empty where there is nothing to open."""

    known: Known
    block: Block
    data: memoryview | None
    digest: bytes


class Opener:
    """What is known of a segment must not change while its blocks are in here."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._decryptor = lru_cache(maxsize=32)(Decryptor)
        self._batch: list[tuple[Known, Block]] = []
        self._size = 0
        self._jobs: deque[Future[list[Opened]]] = deque()

    def add(self, known: Known, block: Block) -> list[Opened]:
        """Returns earlier blocks, or none."""
        self._batch.append((known, block))
        self._size += _BLOCK_COST + memoryview(memoryview(block.data or b"").obj).nbytes  # A view pins its message.
        if self._size >= _BATCH:
            self._jobs.append(self._thread.submit(self._open, self._take_batch()))
        return self._jobs.popleft().result() if len(self._jobs) > _BATCHES_AHEAD else []

    def drain(self) -> Iterator[Opened]:
        while self._jobs:
            yield from self._jobs.popleft().result()
        yield from self._open(self._take_batch())

    def _take_batch(self) -> list[tuple[Known, Block]]:
        batch, self._batch, self._size = self._batch, [], 0
        return batch

    def _open(self, batch: list[tuple[Known, Block]]) -> list[Opened]:
        opened = []
        for known, block in batch:
            segment, data = known.segment, block.data
            if data is None or block.number >= segment.block_count:
                opened.append(Opened(known, block, None, b""))
                continue
            if block.cipher:
                data = self._decryptor(segment.secret[: KEY_SIZES[block.cipher]]).decrypt(block.iv, data)
            start, end = segment.block_range(block.number)
            data = memoryview(data)[: end - start]
            opened.append(Opened(known, block, data, segment.algorithm.hash(data)))
        return opened
