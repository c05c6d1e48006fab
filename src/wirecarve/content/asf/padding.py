"""Gives data packets back the padding that a multicast server removed ([MS-MSB] 2.2.4).

The specification does not say how it is removed, so each packet is judged by itself:

    A  Padding Length taken out, Packet Length put in      C  Padding Length taken out
    B  Padding Length set to 0                             D  Padding Length left as it was
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wirecarve.content.asf.columns import WIDTHS, Heads, Payloads, read_contents, read_heads
from wirecarve.content.asf.rows import Bytes, Mask, Rows
from wirecarve.model.frames import Column

_LARGEST = np.array([0, 0xFF, 0xFFFF, 0xFFFFFFFF])  # By width code.


class Restored(NamedTuple):
    packets: Bytes  # One row each.
    made: Mask  # Whether anything but the error correction bytes differs from what was sent.


class Ends(NamedTuple):
    length: Column
    sound: Mask  # It parses, and nothing but zeros follows its end.
    joins: Mask  # Its payloads follow on from each other, and one of them links up with another packet's.


def least_size(rows: Rows, heads: Heads) -> Column:
    """The smallest packet size to which each packet can be restored."""
    removable = heads.sequence_at - heads.flags_at - 2 + heads.time_at - heads.padding_at
    return np.where(_unchanged(heads), rows.length, _sent_end(rows, heads) - removable)


def restore(rows: Rows, heads: Heads, size: int) -> Restored:
    """The packets as a file holds them, `size` bytes each. That must be no less than their `least_size`."""
    buffer, start, length = rows
    kept, old_code = _unchanged(heads), heads.flags >> 3 & 3
    # Form A drops Padding Length, so a packet with both fields and the full size had its Packet Length in the file.
    own_length = heads.has_length & (old_code > 0) & (heads.packet_length == size)
    lead_from = np.where(own_length, heads.flags_at + 2, heads.sequence_at)
    lead = heads.padding_at - lead_from
    rest = _sent_end(rows, heads) - heads.time_at
    gap = size - (heads.flags_at + 2 + lead + rest)
    spare = gap - WIDTHS[old_code]
    form_b = (old_code > 0) & (own_length | ~heads.has_length) & (spare >= 0) & (spare <= _LARGEST[old_code])
    code = np.where(form_b, old_code, (gap > 0).astype(np.int64) + (gap > 0x100))
    time_at = heads.flags_at + 2 + lead + WIDTHS[code]
    flags = np.where(own_length, heads.flags & 0xE7, heads.flags & 0x87) | code << 3
    edited = ~kept & ((flags != heads.flags) | (length != size))

    shift = (heads.time_at - time_at) * edited
    packets = Rows(buffer, start + shift, np.where(edited, time_at + rest, length)).matrix(size)
    flat, row = packets.reshape(-1), np.flatnonzero(edited)
    at, source = row * size, start[row]
    flags_at, lead, width, padding = heads.flags_at[row], lead[row], WIDTHS[code[row]], (gap - WIDTHS[code])[row]
    flat[at] = buffer[source]
    at += flags_at
    flat[at], flat[at + 1] = flags[row], heads.properties[row]
    for byte in range(lead.max(initial=0)):
        some = lead > byte
        flat[at[some] + 2 + byte] = buffer[(source + lead_from[row])[some] + byte]
    for byte in range(width.max(initial=0)):
        some = width > byte
        flat[(at + lead)[some] + 2 + byte] = padding[some] >> 8 * byte & 0xFF
    packets[heads.flags_at == 3, 1:3] = 0
    return Restored(packets, edited | (length != size))


def true_ends(rows: Rows, recovered: Column) -> Ends:
    """Where the packets at `recovered` end. Parity gave each with zeros up to the longest of its cycle.

    Media data can end in zeros too, so the packet's own fields decide, and for a single payload the next payload of
    its stream. `rows` therefore holds the packets around them as well, in order.
    """
    heads = read_heads(rows)
    payloads, walked, sound = read_contents(rows, heads)
    mine = rows.pick(recovered)
    filled = np.array([len(bytes(view).rstrip(b"\0")) for view in mine.views()], np.int64)
    sound, end = sound[recovered], walked[recovered]
    if not sound.any():
        return Ends(mine.length, sound, sound)
    index = np.maximum(np.searchsorted(payloads.packet, recovered, "right") - 1, 0)
    successors = _following(payloads)
    last, following = payloads.pick(index), successors[index]
    after = payloads.pick(following)
    resumes = (following >= 0) & (after.number == last.number) & (after.time == last.time) & (after.size == last.size)
    resumes &= after.offset > last.offset
    due = np.where(resumes, after.offset, last.size) - last.offset

    has_length, padded = heads.has_length[recovered], heads.padding[recovered] > 0
    single = heads.flags[recovered] & 1 == 0
    unmeasured = sound & single & ~has_length & ~padded
    end = np.where(unmeasured & (due > 0), np.clip(last.data_at + due, filled, mine.length), end)
    for row in np.flatnonzero(unmeasured & (last.compressed > 0)):
        end[row] = max(filled[row], _end_of_objects(mine.pick(slice(row, row + 1)).views()[0], int(last.data_at[row])))
    sound &= padded | ((filled <= end) & (heads.packet_length[recovered] <= np.where(single, mine.length, 1 << 32)))

    # A single payload has no length of its own, so it is given the one that its successor implies, if that fits.
    room = np.where(padded, mine.length, end) - last.data_at
    fitted = sound & single & (filled - last.data_at <= due) & (due <= room)
    payloads.length[index[fitted]] = due[fitted]
    return Ends(np.where(padded, mine.length, end), sound, sound & _joins(payloads, successors, len(walked))[recovered])


def _joins(payloads: Payloads, successors: Column, packets: int) -> Mask:
    """`Ends.joins` for each packet. A compressed payload holds an unknown number of objects, and links to nothing."""
    linked = np.flatnonzero((successors >= 0) & (payloads.compressed == 0))
    one, two = payloads.pick(linked), payloads.pick(successors[linked])
    reached = one.offset + one.length
    same = (two.number == one.number) & (two.time == one.time) & (two.offset == reached)
    follows = same | (((two.number - one.number) & 0xFF == 1) & (two.offset == 0) & (reached >= one.size))
    inner, joins = one.packet == two.packet, np.zeros(packets, bool)
    joins[one.packet[follows & ~inner]] = joins[two.packet[follows & ~inner]] = True
    joins[one.packet[~follows & inner]] = False
    return joins


def _unchanged(heads: Heads) -> Mask:
    """Form D, packets that still have their padding, and those that make no sense: all just get zeros appended."""
    return (heads.padding > 0) | ~heads.sound | (heads.has_length & (heads.packet_length < heads.time_at + 6))


def _sent_end(rows: Rows, heads: Heads) -> Column:
    return np.where(heads.has_length, np.minimum(heads.packet_length, rows.length), rows.length)


def _following(payloads: Payloads) -> Column:
    """For each payload the next one of its stream, or -1."""
    order = np.argsort(payloads.stream, kind="stable")
    following = np.full(len(order), -1)
    same = payloads.stream[order[1:]] == payloads.stream[order[:-1]]
    following[order[:-1][same]] = order[1:][same]
    return following


def _end_of_objects(packet: memoryview, at: int) -> int:
    while at < len(packet) and packet[at]:
        at += 1 + packet[at]
    return min(at, len(packet))
