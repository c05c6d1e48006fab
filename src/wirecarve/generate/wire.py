"""Wraps payloads in UDP, TCP and HTTP, and writes the frames as a capture file."""

from __future__ import annotations

import ipaddress
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import BinaryIO, NamedTuple

from wirecarve.model.frames import LINK_ETHERNET
from wirecarve.model.places import SECOND, Endpoint, Flow

TCP, UDP, _FRAGMENT = 6, 17, 44
FIN, SYN, PUSH, ACK = 0x01, 0x02, 0x08, 0x10
_SNAP_LENGTH = 262144


class Sent(NamedTuple):
    """An Ethernet frame and its time in nanoseconds. A list of them sorts into a timeline by `time`."""

    time: int
    data: bytes


def _checksum(data: bytes) -> bytes:
    total = int.from_bytes(data + b"\0" * (len(data) % 2), "big")  # Modulo 0xFFFF, the sum of its 16-bit words.
    return (0xFFFF - total % 0xFFFF).to_bytes(2, "big")


def _mac(address: ipaddress.IPv4Address | ipaddress.IPv6Address) -> bytes:
    if not address.is_multicast:
        return b"\x02\x00" + address.packed[-4:]
    if address.version == 6:
        return b"\x33\x33" + address.packed[-4:]
    return b"\x01\x00\x5e" + (int(address) & 0x7FFFFF).to_bytes(3, "big")


class Link:
    """One direction between two endpoints. It fragments what exceeds the MTU."""

    def __init__(self, flow: Flow, *, mtu: int = 1500, ttl: int = 64) -> None:
        source, destination = (ipaddress.ip_address(end.address) for end in flow)
        self._version, self._mtu, self._ttl = source.version, mtu, ttl
        self._ethernet = _mac(destination) + _mac(source) + (b"\x08\x00" if source.version == 4 else b"\x86\xdd")
        self._addresses = source.packed + destination.packed
        self._ports = struct.pack(">HH", flow.source.port, flow.destination.port)
        self._identification = zlib.crc32(self._ports) & 0xFFFF
        self.segment_size = mtu - (40 if source.version == 4 else 60)

    def udp(self, payload: bytes) -> list[bytes]:
        return self._ip(UDP, self._ports + struct.pack(">H", 8 + len(payload)), payload)

    def tcp(self, seq: int, ack: int, flags: int, payload: bytes = b"") -> list[bytes]:
        header = self._ports + struct.pack(">IIBBH", seq % 2**32, ack % 2**32, 5 << 4, flags, 0xFFFF)
        return self._ip(TCP, header, b"\0\0" + payload)

    def _ip(self, protocol: int, before_checksum: bytes, rest: bytes) -> list[bytes]:
        pseudo_header = self._addresses + struct.pack(">HH", protocol, len(before_checksum) + 2 + len(rest))
        payload = before_checksum + _checksum(pseudo_header + before_checksum + rest) + rest
        self._identification = (self._identification + 1) & 0xFFFF
        room = self._mtu - (20 if self._version == 4 else 40)
        if len(payload) <= room:
            return [self._frame(protocol, payload, 0, False)]
        step = (room if self._version == 4 else room - 8) // 8 * 8
        return [
            self._frame(protocol, payload[offset : offset + step], offset, offset + step < len(payload))
            for offset in range(0, len(payload), step)
        ]

    def _frame(self, protocol: int, piece: bytes, offset: int, more: bool) -> bytes:
        if self._version == 4:
            fields = (0x45, 0, 20 + len(piece), self._identification, more << 13 | offset // 8, self._ttl, protocol)
            start = struct.pack(">BBHHHBB", *fields)
            return self._ethernet + start + _checksum(start + self._addresses) + self._addresses + piece
        if offset or more:
            piece = struct.pack(">BxHI", protocol, offset | more, self._identification) + piece
            protocol = _FRAGMENT
        return self._ethernet + struct.pack(">IHBB", 6 << 28, len(piece), protocol, self._ttl) + self._addresses + piece


class Connection:
    """A TCP connection. Each method returns the next frames and moves `time` on."""

    def __init__(
        self, client: Endpoint, server: Endpoint, time: int, *, mtu: int = 1500, step: int = 100_000, window: int = 16
    ) -> None:
        """`step` is the time between frames, and `window` the number of segments that one ACK answers."""
        self.time, self._step, self._window = time, step, window
        self._links = (Link(Flow(client, server), mtu=mtu), Link(Flow(server, client), mtu=mtu))
        self._next = [zlib.crc32(f"{end}{time}".encode()) for end in (client, server)]

    def open(self) -> list[Sent]:
        return [self._segment(0, SYN), self._segment(1, SYN | ACK), self._segment(0, ACK)]

    def send(self, data: bytes, *, from_server: bool = False) -> Iterator[Sent]:
        side = int(from_server)
        size = self._links[side].segment_size
        for number, offset in enumerate(range(0, len(data), size), 1):
            last = offset + size >= len(data)
            yield self._segment(side, ACK | PUSH * last, data[offset : offset + size])
            if last or number % self._window == 0:
                yield self._segment(1 - side, ACK)

    def exchange(self, request: bytes, response: bytes) -> list[Sent]:
        return [*self.send(request), *self.send(response, from_server=True)]

    def close(self) -> list[Sent]:
        return [self._segment(0, FIN | ACK), self._segment(1, FIN | ACK), self._segment(0, ACK)]

    def _segment(self, side: int, flags: int, payload: bytes = b"") -> Sent:
        [frame] = self._links[side].tcp(self._next[side], self._next[1 - side] if flags & ACK else 0, flags, payload)
        self._next[side] += len(payload) + bool(flags & (SYN | FIN))
        self.time += self._step
        return Sent(self.time, frame)


def conversation(client: Endpoint, server: Endpoint, time: int, exchanges: Iterable[tuple[bytes, bytes]]) -> list[Sent]:
    """A whole connection that carries these requests and responses."""
    connection = Connection(client, server, time)
    frames = connection.open()
    for request, response in exchanges:
        frames += connection.exchange(request, response)
    return frames + connection.close()


def http_message(start_line: str, headers: Mapping[str, str], body: bytes = b"") -> bytes:
    lines = [start_line, *(f"{name}: {value}" for name, value in headers.items())]
    if body or not start_line.startswith("GET "):
        lines.append(f"Content-Length: {len(body)}")
    return "\r\n".join([*lines, "", ""]).encode("latin-1") + body


def write_pcap(file: BinaryIO, frames: Iterable[Sent]) -> None:
    file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_LENGTH, LINK_ETHERNET))
    for time, data in frames:
        file.write(struct.pack("<IIII", time // SECOND, time % SECOND // 1000, len(data), len(data)) + data)
