"""Prints the sheets of a large capture on the other processors.

A worker is a new interpreter: a fork is not safe beside the threads that read ahead, and `multiprocessing` would run
the caller's script again. It ends when its input does, so none outlives this process. Whatever goes wrong in one, the
sheet is printed here instead.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from wirecarve.model.errors import WirecarveError
from wirecarve.model.options import MIB
from wirecarve.pipeline.tuning import tune_process
from wirecarve.views.packets.printing import Printer
from wirecarve.views.packets.sheets import Sheet

ALONE_FOR = 0.25  # Seconds of printing here for each worker that is started, so that a small capture pays for none.
_LARGE_INPUT = 8 * MIB  # For so much, one starts while the analysis is still getting ahead.
_MOST_WORKERS = 8
_MOST_SHEETS = 32  # That wait to be printed. The analysis yields about so many at a time.
_MOST_WAITING = 32 * MIB
_LARGEST_SHEET = 8 * MIB  # The text of a larger one is not to be held whole.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serve() -> None:
    """A worker: is told the options, and then answers each sheet with its text."""
    tune_process()
    questions = sys.stdin.buffer
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr  # A layer may print.
    # Only the process that started this one writes to the pipe.
    printer = Printer(pickle.load(questions))
    text = ""
    while True:
        pickle.dump(text, answers)
        answers.flush()
        text = "".join(printer.of_sheet(pickle.load(questions)))


class _WorkerProcess:
    def __init__(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def ask(self, question: object) -> str:
        self._process.stdin.write(pickle.dumps(question))
        self._process.stdin.flush()
        text: str = pickle.load(self._process.stdout)
        return text

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


@dataclass
class _PrintJob:
    """Whoever is free first takes it: a worker by running `text`, or this process by cancelling that."""

    sheet: Sheet
    text: Future[str] = field(default_factory=Future)


class _Pool:
    """A thread waits on each worker. This process prints too, whenever it would otherwise wait for one."""

    def __init__(self, printer: Printer, size: int) -> None:
        self._printer = printer
        self._size = size
        self._workers: list[_WorkerProcess] = []
        self._ready: set[_WorkerProcess] = set()
        self._offered: SimpleQueue[tuple[Sheet, Future[str]] | None] = SimpleQueue()
        self._jobs: deque[_PrintJob] = deque()  # Those whose text has not been given, in order.
        self._spent = 0.0  # On printing here.

    def grow(self) -> None:
        if len(self._workers) >= self._size:
            return
        try:
            self._workers.append(_WorkerProcess())
        except OSError:  # The system may allow no more.
            self._size = len(self._workers)
        else:
            threading.Thread(target=self._attend, args=[self._workers[-1]], daemon=True).start()

    def _attend(self, worker: _WorkerProcess) -> None:
        text: Future[str] = Future()
        try:
            worker.ask(self._printer.options)
            self._ready.add(worker)
            for sheet, text in iter(self._offered.get, None):
                if text.set_running_or_notify_cancel():
                    text.set_result(worker.ask(sheet.detached()))
        except Exception as error:
            self._ready.discard(worker)
            text.set_exception(error)

    def take(self, sheet: Sheet, *, here: bool) -> Iterator[str]:
        """Gives the texts that are due. Those that are not done can wait, unless there are too many."""
        if here or not self._ready or sheet.size > _LARGEST_SHEET:
            yield from self.rest()
            yield from self._print_here(sheet)
            return
        job = _PrintJob(sheet)
        self._jobs.append(job)
        self._offered.put((sheet, job.text))
        while self._jobs and (self._jobs[0].text.done() or self._is_full()):
            yield from self._oldest()

    def _is_full(self) -> bool:
        return len(self._jobs) > _MOST_SHEETS or sum(job.sheet.size for job in self._jobs) > _MOST_WAITING

    def rest(self) -> Iterator[str]:
        while self._jobs:
            yield from self._oldest()

    def _oldest(self) -> Iterable[str]:
        oldest = self._jobs.popleft()
        for later in self._jobs:
            if not oldest.text.running():
                break
            if later.text.cancel():
                later.text = Future()
                later.text.set_result("".join(self._print_here(later.sheet)))
        if oldest.text.cancel() or oldest.text.exception():
            return self._print_here(oldest.sheet)
        return [oldest.text.result()]

    def _print_here(self, sheet: Sheet) -> Iterator[str]:
        began = time.thread_time()
        yield from self._printer.of_sheet(sheet)
        self._spent += time.thread_time() - began
        if self._spent > ALONE_FOR * (len(self._workers) + 1):
            self.grow()

    def close(self) -> None:
        for worker in self._workers:
            self._offered.put(None)
            worker.stop()


def printed(sheets: Iterable[Sheet], printer: Printer, input_size: int = 0) -> Generator[str, None, None]:
    """The texts of the sheets, in order. Close it, to end the workers."""
    size = min(processors() - 1, _MOST_WORKERS) if sys.executable else 0
    with contextlib.closing(_Pool(printer, size)) as pool:
        if input_size >= _LARGE_INPUT:
            pool.grow()
        try:
            for number, sheet in enumerate(sheets):
                yield from pool.take(sheet, here=number == 0)  # The first lines are not to wait.
        except (WirecarveError, OSError):
            yield from pool.rest()  # The frames before a fault of the input.
            raise
        yield from pool.rest()
