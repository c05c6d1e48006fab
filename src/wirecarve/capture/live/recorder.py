"""Saves live frames as pcapng, while they are being analysed."""

from __future__ import annotations

import contextlib

from wirecarve.capture.writer import PcapngWriter
from wirecarve.model.findings import Findings
from wirecarve.model.frames import Frame, FrameBatch
from wirecarve.model.options import MIB


class Recorder:
    """The file is whole after each batch. If it cannot be written any more, the analysis goes on without it."""

    def __init__(self, path: str, findings: Findings) -> None:
        self._path, self._findings = path, findings
        self._file = open(path, "wb", buffering=MIB)  # noqa: SIM115
        self._writer = PcapngWriter(self._file)

    def write(self, batch: FrameBatch) -> None:
        if self._file.closed:
            return
        columns = (batch.ref, batch.time, batch.link, batch.start, batch.length, batch.wire_length)
        buffer = bytes(batch.buffer)
        try:
            for ref, time, link, start, length, wire_length in zip(*(c.tolist() for c in columns), strict=True):
                self._writer.write(Frame(ref, time, link, buffer[start : start + length], wire_length))
            self._file.flush()
        except OSError as error:
            message = f"{self._path} ends early, since writing it failed: {error.strerror}. The analysis went on."
            self._findings.add("warning", "live.write-failed", int(batch.ref[0]), message)
            self.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
