"""The fields of many ASF data packets at once. Tests hold this fast path equal to the layers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wirecarve.content.asf.rows import LONGEST, Mask, Rows, integers
from wirecarve.model.frames import Column

WIDTHS = np.array([0, 1, 2, 4])  # By width code.
_MASKS = np.array([0, 0xFF, 0xFFFF, 0xFFFFFFFF])


class Heads(NamedTuple):
    """[ASF] 5.2.1 and 5.2.2. Positions count from the start of the packet; an absent field reads as 0."""

    flags_at: Column
    flags: Column
    properties: Column
    packet_length: Column
    sequence_at: Column
    padding_at: Column
    padding: Column
    time_at: Column
    send_time: Column
    duration: Column
    sound: Mask  # The fields lie inside the packet, and stream numbers are one byte as they must be.

    def pick(self, rows: Column | Mask | slice) -> Heads:
        return Heads._make(column[rows] for column in self)

    @property
    def has_length(self) -> Mask:
        return self.flags & 0x60 != 0  # type: ignore[no-any-return]


class Payloads(NamedTuple):
    """[ASF] 5.2.3, in the order of the stream. A compressed payload has offset 0, and a size of 0 for unknown."""

    packet: Column
    stream: Column
    key_frame: Column
    number: Column
    offset: Column
    size: Column  # Of the media object.
    time: Column
    compressed: Column
    data_at: Column
    length: Column

    def pick(self, rows: Column | Mask) -> Payloads:
        return Payloads(*(column[rows] for column in self))


class Contents(NamedTuple):
    payloads: Payloads  # Of the sound packets only.
    end: Column  # Of each packet's last payload.
    sound: Mask


def read_heads(rows: Rows) -> Heads:
    buffer, start, length = rows
    first = buffer[start].astype(np.int64)
    flags_at = (first >> 7) * (1 + (first & 0x0F))
    both = integers(buffer, start + flags_at, 2)
    flags, properties = both & 0xFF, both >> 8
    length_code, padding_code = flags >> 5 & 3, flags >> 3 & 3
    sequence_at = flags_at + 2 + WIDTHS[length_code]
    padding_at = sequence_at + WIDTHS[flags >> 1 & 3]
    time_at = padding_at + WIDTHS[padding_code]
    times = integers(buffer, start + time_at, 8)
    sound = (time_at + 6 <= length) & (properties >> 6 == 1) & (flags < 0x80)
    return Heads(
        flags_at=flags_at,
        flags=flags,
        properties=properties,
        packet_length=integers(buffer, start + flags_at + 2, 4) & _MASKS[length_code] * sound,
        sequence_at=sequence_at,
        padding_at=padding_at,
        padding=integers(buffer, start + padding_at, 4) & _MASKS[padding_code] * sound,
        time_at=time_at,
        send_time=(times & 0xFFFFFFFF) * sound,
        duration=(times >> 32 & 0xFFFF) * sound,
        sound=sound,
    )


def read_contents(rows: Rows, heads: Heads) -> Contents:
    """Walk the first payload of every packet, then the second, and so on.

    A single payload has no length of its own, and is taken to run to the Packet Length or else to the end of its
    row: without the file's packet size, nothing tells whether the padding is still there.
    """
    buffer, start, length = rows
    limit = np.where(heads.has_length, np.clip(heads.packet_length - heads.padding, 0, length), length)
    multiple = heads.flags & 1
    payload_flags = buffer[start + heads.time_at + 6].astype(np.int64) * multiple
    count, length_code = np.where(multiple, payload_flags & 0x3F, 1), payload_flags >> 6
    end = heads.time_at + 6 + multiple
    sound = heads.sound & (count > 0) & ((length_code > 0) == multiple)
    found = [np.zeros((len(Payloads._fields), 0), np.int64)]
    packet = np.flatnonzero(sound)
    while len(packet):
        base, properties, code = start[packet], heads.properties[packet], length_code[packet]
        at = base + end[packet]
        stream = buffer[at]
        at += 1
        fields = []
        for field_code in (properties >> 4 & 3, properties >> 2 & 3, properties & 3):
            fields.append(integers(buffer, at, 4) & _MASKS[field_code])
            at += WIDTHS[field_code]
        number, offset, replicated = fields
        described = integers(buffer, at, 8) * (replicated >= 8)
        stop = base + limit[packet]
        at = np.minimum(at + replicated, stop + 1)
        data_at = at + WIDTHS[code]
        size = np.where(code, integers(buffer, at, 4) & _MASKS[code], stop - data_at)
        fits = (size >= 0) & (data_at + size <= stop)
        compressed = replicated == 1
        time = np.where(compressed, offset, described >> 32 & 0xFFFFFFFF)
        columns = (stream & 0x7F, stream >> 7, number, offset * ~compressed, described & 0xFFFFFFFF, time, compressed)
        found.append(np.array([packet, *columns, data_at - base, size], np.int64))
        end[packet] = np.minimum(data_at + size - base, LONGEST)
        sound[packet] = fits
        packet = packet[fits & (count[packet] >= len(found))]
    table = np.concatenate(found, axis=1)
    order = np.argsort(table[0], kind="stable")
    return Contents(Payloads(*table.take(order[sound[table[0, order]]], axis=1)), end, sound)
