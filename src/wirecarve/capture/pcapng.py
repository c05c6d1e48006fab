"""pcapng: sections of blocks, in which each interface has its own link type and clock."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wirecarve.capture.gather import gather, layout
from wirecarve.capture.reading import LAST_SECOND, Reading, checked_time
from wirecarve.capture.records import Framing, Headers, Mask, read_records
from wirecarve.model.errors import WirecarveError
from wirecarve.model.frames import LINK_METADATA, Column, FrameBatch, Secrets
from wirecarve.model.places import SECOND

PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _STATISTICS, _PACKET, _SECRETS = 0x0A0D0D0A, 1, 2, 3, 5, 6, 10
_KNOWN_BLOCKS = (*range(1, 11), 0xBAD, 0x40000BAD)
_MOST_OPTIONS = 1 << 15  # Bytes
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14
_DROPS = (5, 7)  # isb_ifdrop, isb_osdrop
_TLS_KEY_LOG = 0x544C534B
_MOST_INTERFACES = 1 << 16


class _Interface(NamedTuple):
    link: int
    snap_length: int = 0
    ticks: int = 1_000_000  # In a second.
    offset: int = 0  # Seconds.

    def times(self, stamps: NDArray[np.uint64]) -> Column:
        scale, inexact = divmod(SECOND, self.ticks)
        if inexact or not 0 <= self.offset < LAST_SECOND - int(stamps.max()) // self.ticks - 1:
            exact = (stamp * SECOND // self.ticks + self.offset * SECOND for stamp in stamps.tolist())
            return np.array([checked_time(time) for time in exact], np.int64)
        return stamps.astype(np.int64) * scale + self.offset * SECOND


class _Section(Framing):
    section_marks = (PCAPNG_MAGIC,)
    alignment = 4  # The first writers padded a block, and left the padding out of its length.

    def __init__(self, reading: Reading, order: str) -> None:
        self._reading, self._order, self._word = reading, order, np.dtype(f"{order}u4")
        word = self._word.str
        self.header = layout(kind=word, size=word, first=word)
        self.length = struct.Struct(f"{order}4xI")
        self._packet = layout(high=word, low=word, length=word, wire_length=word)
        self._interfaces: list[_Interface] = []
        self._dropped: dict[int, int] = {}

    def possible(self, headers: Headers) -> Mask:
        return np.asarray(headers["kind"] != _SECTION)

    def convincing(self, headers: Headers, last: np.void | None) -> Mask:
        packet = (headers["kind"] == _PACKET) & (headers["first"] < len(self._interfaces)) & (headers["size"] >= 32)
        return np.asarray(packet & (headers["size"] & 3 == 0))

    def explains_size(self, start: bytes, header: Headers, last: np.void | None) -> bool:
        kind, size, _ = header.item()
        if kind in (_PACKET, _OLD_PACKET) and len(start) >= 24:
            length: int = struct.unpack_from(f"{self._order}I", start, 20)[0]
            return size - length - 32 in range(_MOST_OPTIONS)
        return kind in _KNOWN_BLOCKS

    def intact(self, data: memoryview, ends: Column, headers: Headers) -> Mask:
        return np.asarray(gather(data, ends - 4, self._word) == headers["size"])

    def is_frame(self, header: np.void) -> bool:
        return int(header["kind"]) in (_OLD_PACKET, _SIMPLE_PACKET, _PACKET)

    def events(self) -> Iterator[FrameBatch | Secrets]:
        for data, start, headers in read_records(self._reading, self):
            kind, done = headers["kind"], 0
            for row in np.flatnonzero((kind == _INTERFACE) | (kind == _SECRETS) | (kind == _STATISTICS)).tolist():
                body = data[start[row] + 8 : start[row] + headers["size"][row] - 4]
                if kind[row] == _STATISTICS:
                    self._note_drops(body)
                    continue
                yield from self._frames(data, start[done:row], headers[done:row])
                done = row + 1
                if kind[row] == _SECRETS:
                    yield from self._secrets(body)
                elif len(self._interfaces) < _MOST_INTERFACES:
                    self._interfaces.append(self._interface(body))
            yield from self._frames(data, start[done:], headers[done:])
        if dropped := sum(self._dropped.values()):
            self._reading.findings.add(
                "warning",
                "capture.dropped",
                None,
                f"{self._reading.name} records that the capturing host dropped {dropped:,} packets, so some loss may "
                "be the capture's and not the network's. Capture again with a larger buffer (dumpcap -B) or a filter.",
                key=self._reading.index,
            )

    def _frames(self, data: memoryview, start: Column, headers: Headers) -> Iterator[FrameBatch]:
        kind = headers["kind"]
        wanted = (kind == _PACKET) | (kind == _SIMPLE_PACKET) | (kind == _OLD_PACKET)
        if not wanted.any():
            return
        if not wanted.all():
            start, headers, kind = start[wanted], headers[wanted], kind[wanted]
        packet = gather(data, start + 12, self._packet)
        stamps = packet["high"].astype(np.uint64) << np.uint64(32) | packet["low"]
        length, wire_length = packet["length"].astype(np.int64), packet["wire_length"].astype(np.int64)
        interface, room = headers["first"].astype(np.int64), headers["size"].astype(np.int64) - 32
        start = start + 28
        old, simple = kind == _OLD_PACKET, kind == _SIMPLE_PACKET
        if old.any():  # Its interface number has 16 bits, and a count of drops follows.
            interface[old] = interface[old] & 0xFFFF if self._order == "<" else interface[old] >> 16
        if simple.any():
            snap_length = self._interfaces[0].snap_length if self._interfaces else 0
            wire_length[simple], interface[simple] = interface[simple], 0
            start[simple] -= 16
            room[simple] += 16
            length[simple] = np.clip(np.minimum(wire_length, room)[simple], 0, snap_length or None)

        time, link = np.zeros(len(start), np.int64), np.full(len(start), LINK_METADATA, np.int64)
        broken = (length > room) | (interface >= len(self._interfaces))
        one = (interface == interface[0]).all()
        for number in set((interface[:1] if one else interface).tolist()):
            if number < len(self._interfaces):
                rows = slice(None) if one else interface == number
                time[rows], link[rows] = self._interfaces[number].times(stamps[rows]), self._interfaces[number].link
        time[simple | broken] = 0
        link[broken], start[broken], length[broken] = LINK_METADATA, 0, 0
        batch = self._reading.batch(data, start, length, wire_length, time, link)
        for ref in batch.ref[broken].tolist():
            self._reading.report_damage("a packet block has an impossible length or an undeclared interface", ref)
        yield batch

    def _options(self, data: memoryview) -> dict[int, bytes]:
        options, at = {}, 0
        while at + 4 <= len(data):
            code, size = struct.unpack_from(f"{self._order}HH", data, at)
            if not code:
                break
            options[code] = bytes(data[at + 4 : at + 4 + size])
            at += 4 + size + -size % 4
        return options

    def _interface(self, body: memoryview) -> _Interface:
        if len(body) < 8:
            self._reading.report_damage("an interface block is too short, so its frames cannot be read")
            return _Interface(LINK_METADATA)
        link, snap_length = struct.unpack_from(f"{self._order}H2xI", body)
        options = self._options(body[8:])
        resolution, offset = (options.get(_TIME_RESOLUTION) or b"\x06")[0], options.get(_TIME_OFFSET, b"")
        ticks = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
        return _Interface(
            link, snap_length, ticks, struct.unpack(f"{self._order}q", offset)[0] if len(offset) == 8 else 0
        )

    def _note_drops(self, body: memoryview) -> None:
        counts = [value for code, value in self._options(body[12:]).items() if code in _DROPS and len(value) == 8]
        if counts and (number := struct.unpack_from(f"{self._order}I", body)[0]) < len(self._interfaces):
            values = [struct.unpack(f"{self._order}q", value)[0] for value in counts]
            self._dropped[number] = sum(value for value in values if value > 0)

    def _secrets(self, body: memoryview) -> Iterator[Secrets]:
        if len(body) >= 8:
            kind, size = struct.unpack_from(f"{self._order}II", body)
            if kind == _TLS_KEY_LOG:
                yield Secrets(bytes(body[8 : 8 + size]))


def read_pcapng(reading: Reading) -> Iterator[FrameBatch | Secrets]:
    stream = reading.stream
    while header := stream.peek(16):
        first, order = not stream.offset, _BYTE_ORDERS.get(header[8:12])
        size, version = struct.unpack_from(f"{order}I4xH", header, 4) if order and len(header) == 16 else (0, 0)
        if order and size >= 28 and version == 1 and stream.skip(size):
            yield from _Section(reading, order).events()
        elif first:
            raise WirecarveError(f"{reading.name} begins like pcapng, but its section header is cut short or damaged")
        elif not stream.need(16):
            reading.report_cut()
            return
        else:
            reading.report_damage(f"the section header at byte {stream.offset:,} is not valid, so the rest was left")
            return
