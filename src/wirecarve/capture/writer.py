"""Writes frames as pcapng."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import BinaryIO

from wirecarve.model.frames import Frame

_SECTION, _INTERFACE, _ENHANCED_PACKET, _SECRETS = 0x0A0D0D0A, 1, 6, 10
_COMMENT, _TIME_RESOLUTION = 1, 9
_TLS_KEY_LOG = 0x544C534B
_NANOSECONDS = b"\x09"
_END_OF_OPTIONS = bytes(4)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _option(code: int, value: bytes) -> bytes:
    return struct.pack("<HH", code, len(value)) + _padded(value)


class PcapngWriter:
    """One section, with an interface for each link type that turns up."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._interfaces: dict[int, int] = {}
        self._block(_SECTION, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))

    def write(self, frame: Frame, comments: Iterable[str] = ()) -> None:
        if frame.link not in self._interfaces:
            self._interfaces[frame.link] = len(self._interfaces)
            options = _option(_TIME_RESOLUTION, _NANOSECONDS) + _END_OF_OPTIONS
            self._block(_INTERFACE, struct.pack("<HHI", frame.link, 0, 0) + options)
        high, low = divmod(max(frame.time, 0), 1 << 32)
        header = struct.pack("<IIIII", self._interfaces[frame.link], high, low, len(frame.data), frame.wire_length)
        options = b"".join(_option(_COMMENT, text.encode(errors="replace")[:0xFFFF]) for text in comments)
        self._block(_ENHANCED_PACKET, header + _padded(frame.data) + (options and options + _END_OF_OPTIONS))

    def write_secrets(self, key_log: bytes) -> None:
        self._block(_SECRETS, struct.pack("<II", _TLS_KEY_LOG, len(key_log)) + _padded(key_log))

    def _block(self, kind: int, body: bytes) -> None:
        length = struct.pack("<I", len(body) + 12)
        self._file.write(struct.pack("<I", kind) + length + body + length)
