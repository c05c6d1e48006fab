"""The packets of an entry that waits for its header, and the pcap that they become if none turns up."""

from __future__ import annotations

import ipaddress
import struct
from collections.abc import Iterator

import numpy as np

from wirecarve.analyzers.broadcast import parity
from wirecarve.analyzers.broadcast.ordered import RECOVERED, Ordered
from wirecarve.analyzers.broadcast.packets import HEADER, IDS, PARITY
from wirecarve.content.asf.rows import Bytes, joined
from wirecarve.model.frames import LINK_ETHERNET, Column
from wirecarve.model.places import SECOND, Flow
from wirecarve.store.blob import Blob

_SIZES = struct.Struct("<QQ")
_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 262144, LINK_ETHERNET)
_RECORD, _ETHERNET, _UDP = 16, 14, 8


class Backlog:
    """Gives back what it was given, piece for piece, so that a late header changes nothing in the result."""

    def __init__(self, blob: Blob) -> None:
        self.blob = blob

    def add(self, buffer: Bytes, packets: Ordered) -> None:
        data = b"".join(packets.rows(buffer).views())
        self.blob.append(_SIZES.pack(len(packets.id), len(data)) + np.array(packets, np.int64).tobytes())
        self.blob.append(data)

    def __iter__(self) -> Iterator[tuple[Bytes, Ordered]]:
        at = 0
        while at < self.blob.size:
            count, size = _SIZES.unpack(self.blob.read(at, _SIZES.size))
            table = self.blob.read(at + _SIZES.size, 8 * count * len(Ordered._fields))
            at += _SIZES.size + len(table) + size
            packets = Ordered(*np.frombuffer(table, np.int64).reshape(-1, count))
            buffer, [offset] = joined([np.frombuffer(self.blob.read(at - size, size), np.uint8)])
            yield buffer, packets._replace(start=offset + np.cumsum(packets.length) - packets.length)


class PcapWriter:
    """One unfragmented frame for each packet that arrived, in order and without copies."""

    def __init__(self, flow: Flow, blob: Blob) -> None:
        self.blob = blob
        self._first_id: int | None = None
        source, group = (ipaddress.ip_address(end.address) for end in flow)
        self._version = group.version
        if group.version == 4:
            mac, kind = b"\x01\x00\x5e" + (int(group) & 0x7FFFFF).to_bytes(3, "big"), b"\x08\x00"
            self._ip = bytes.fromhex("4500 0000 0000 0000 0111 0000") + source.packed + group.packed
        else:
            mac, kind = b"\x33\x33" + group.packed[-4:], b"\x86\xdd"
            self._ip = bytes.fromhex("6000 0000 0000 1101") + source.packed + group.packed
        ethernet = mac + b"\x02\x00" + source.packed[-4:] + kind
        udp = struct.pack(">HH4x", flow.source.port, flow.destination.port)
        self._template = np.frombuffer(bytes(_RECORD) + ethernet + self._ip + udp + bytes(HEADER), np.uint8)
        blob.append(_PCAP_HEADER)

    def add(self, buffer: Bytes, packets: Ordered) -> None:
        buffer, packets = self._self_contained(buffer, packets)
        heads = np.tile(self._template, (len(packets.id), 1))

        def put(at: int, kind: str, values: Column) -> None:
            width = np.dtype(kind).itemsize
            heads[:, at : at + width] = values.astype(kind).view(np.uint8).reshape(-1, width)

        ip_at, msb_size = _RECORD + _ETHERNET, packets.length + HEADER
        udp_at, frame_size = ip_at + len(self._ip), packets.length + len(self._template) - _RECORD
        for at, values in enumerate((packets.time // SECOND, packets.time % SECOND, frame_size, frame_size)):
            put(4 * at, "<u4", values)
        if self._version == 4:
            put(ip_at + 2, ">u2", frame_size - _ETHERNET)
            put(ip_at + 10, ">u2", -(int.from_bytes(self._ip, "big") % 0xFFFF + frame_size - _ETHERNET) % 0xFFFF)
        else:
            put(ip_at + 4, ">u2", msb_size + _UDP)
        put(udp_at + 4, ">u2", msb_size + _UDP)
        put(udp_at + _UDP, "<i8", packets.id % IDS | packets.stream << 32 | msb_size << 48)
        pairs = zip(heads, packets.rows(buffer).views(), strict=True)
        self.blob.append(b"".join(part for head, body in pairs for part in (head.data, body)))

    def _self_contained(self, buffer: Bytes, packets: Ordered) -> tuple[Bytes, Ordered]:
        """The packets from which a later run restores the same ones again, and counts them as restored.

        That run will not see the entries on either side. Where a cycle leans on them, its parity packet is left out,
        and the packet that it restored becomes a parity packet of span 1.
        """
        if self._first_id is None:
            self._first_id = int(packets.id[0])
        numbered = buffer[packets.start + 1] >> 4 != 1
        mended = packets.verdict == parity.MENDED
        # Only the packet before an unnumbered cycle tells where it begins.
        leans = packets.id - packets.span + 1 - (mended & ~numbered) < self._first_id
        leans &= packets.verdict > parity.UNCHECKED
        restored, lasts, spans = packets.state == RECOVERED, packets.id[mended & ~leans], packets.span[mended & ~leans]
        alone = restored & (np.append(lasts - spans, np.inf)[np.searchsorted(lasts, packets.id)] >= packets.id)
        buffer = buffer.copy()
        buffer[packets.start[alone]], buffer[packets.start[alone] + 1] = 0x92, 2 << 4 | PARITY
        return buffer, packets.pick((packets.length > 0) & ~leans & (alone | ~restored))
