"""Checks parity cycles, and restores the one packet that a cycle lacks ([MS-MSB] 2.2.2 and 3.2.5.3)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wirecarve.analyzers.broadcast.packets import DATA, PARITY, UNPROTECTED, Packets, among
from wirecarve.content.asf.padding import true_ends
from wirecarve.content.asf.rows import Bytes, Mask, Rows, blocks
from wirecarve.model.frames import Column

LONGEST_SPAN = 15
LOOKAHEAD = 16  # Packets after a restored packet in which its stream's next payload is looked for.
# What became of a parity packet. REPLACED: the cycle failed with a packet's first copy, and passed with another.
NO_VERDICT, UNCHECKED, PASSED, FAILED, MENDED, REPLACED, REFUSED = range(7)
_CORRECTION = 3  # Bytes that parity does not cover.
_TELLING_CYCLES = 3
_TELLING_HEAD = 24  # No two data packets agree on this many bytes: they reach past the first payload's offset.


class Cycles(NamedTuple):
    """One item for each parity packet."""

    row: Column
    first_id: Column
    first_row: Column
    usable: Mask  # Its packets agree with the parity packet about the cycle.
    certain: Mask  # It is known to begin at `first_id`.
    earlier: Column  # If not: how many packets before that it could have had.


class Outcome(NamedTuple):
    verdict: Column  # By row.
    span: Column  # By row, for parity packets.
    restored: Packets  # With the time, the frame and the stream id of their parity packets.


def find_cycles(packets: Packets) -> Cycles:
    """`packets` are sorted by key, without copies."""
    ids, is_parity = packets.id, packets.kind == PARITY
    row = np.flatnonzero(is_parity)
    last_id, number, cycle = ids[row], packets.number[row], packets.cycle[row]
    begins = np.ones(packets.size, bool)
    begins[1:] = ends_cycle(packets)
    group = np.maximum.accumulate(np.arange(packets.size) * begins)[row]

    # Where every packet has Number 1, only what precedes the cycle can tell where it begins.
    before, known = group - 1, group > 0
    same_entry = packets.stream[before] == packets.stream[group]
    follows = known & (packets.cycle[before] == (cycle - 1) % 256)
    after_parity = follows & same_entry & is_parity[before] & (last_id - ids[before] <= LONGEST_SPAN)
    seen_from = np.where(after_parity, ids[before] + 1, ids[group])
    numbered = number != 1
    first_id = np.where(numbered, last_id + 1 - (number - 1) % 16, np.maximum(seen_from, last_id + 1 - LONGEST_SPAN))
    span = last_id + 1 - first_id
    earlier = np.minimum(np.where(known, first_id - ids[before] - 1, LONGEST_SPAN), LONGEST_SPAN - span) * ~numbered
    entries = np.cumsum(np.diff(packets.stream, prepend=0) != 0)
    one_entry = entries[group] == entries[row]
    certain = numbered | ((earlier == 0) & one_entry & (follows | ~same_entry | ~known) & (seen_from == first_id))
    # A server may abandon a cycle at a new entry and use its Cycle again, so an odd span across entries proves nothing.
    earlier = np.where(one_entry | among(span, span[certain]), earlier, LONGEST_SPAN)

    first_row = np.searchsorted(packets.key, 2 * first_id)
    position = packets.number[first_row]
    in_place = (first_row == row) | (position == 1) | (position == ids[first_row] - first_id + 1)
    return Cycles(row, first_id, first_row, (first_row >= group) & in_place & (span > 0), certain, earlier)


def ends_cycle(packets: Packets) -> Mask:
    """For each row but the last, whether the next is of another cycle."""
    changed = (np.diff(packets.cycle) != 0) | (np.diff(packets.id) > LONGEST_SPAN)
    return changed | (packets.kind[:-1] != DATA) | (packets.kind[1:] == UNPROTECTED)  # type: ignore[no-any-return]


def mend(buffer: Bytes, free: int, packets: Packets, gone: int, rivals: dict[int, list[int]]) -> Outcome:
    """Judge every cycle. Restored packets are put in `buffer` from `free` on, and none is longer than its parity.

    The first `gone` rows are only there as context, without their bytes. `rivals` gives, by row, where copies with
    other bytes start; one that parity proves right takes the row's place.
    """
    cycles = find_cycles(packets)
    last_id = packets.id[cycles.row]
    held = np.flatnonzero(packets.cut[gone:] == 0) + gone
    first, last = np.searchsorted(held, cycles.first_row), np.searchsorted(held, cycles.row)
    span = last_id + 1 - cycles.first_id
    absent = span - (last - first)
    sums = np.append(0, np.cumsum(packets.id[held]))
    absent_id = (cycles.first_id + last_id) * span // 2 - (sums[last] - sums[first])
    tried = cycles.usable & (cycles.first_row >= gone) & (packets.cut[cycles.row] == 0) & (absent <= 1)

    verdict = np.where(tried & (absent == 0), PASSED, UNCHECKED)
    rows, usual = packets.rows(buffer), _usual_span(span[cycles.certain])
    chosen = np.flatnonzero(tried)
    residues = _residues(rows.pick(held), first[chosen], (last - first + 1)[chosen])
    candidates: dict[int, tuple[int, int, int]] = {}  # By id: cycle, start and length.
    columns = (*cycles, absent, absent_id, packets.length[cycles.row], packets.number[cycles.row])
    facts = np.array([np.arange(len(span)), *columns]).T[chosen]
    for key, residue in sorted(residues.items()):
        index, row, first_id, first_row, _, sure, earlier, lacking, lacking_id, length, number = facts[key].tolist()
        disputed = [member for member in range(first_row, row + 1) if member in rivals] if rivals else []
        if not lacking and _settle(rows, residue, disputed, rivals):
            verdict[index] = REPLACED
        elif not lacking and (sure or _is_damage(residue, packets.stream[first_row : row + 1], span[index] == usual)):
            verdict[index] = FAILED
        elif disputed or any(residue[length:].data) or not (lacking or earlier):
            verdict[index] = REFUSED if sure else UNCHECKED
        else:
            wanted = lacking_id if lacking else first_id - 1
            verdict[index] = UNCHECKED
            position = 1 if number == 1 else wanted - first_id + 1
            residue[:_CORRECTION] = 0x82, position << 4 | DATA, packets.cycle[row]
            buffer[free : free + length] = residue[:length]
            candidates[wanted] = (index, free, length)
            free += length

    table = np.array([(key, *value) for key, value in sorted(candidates.items())], np.int64)
    ids, source, start, lengths = table.reshape(-1, 4).T
    restored = packets.pick(cycles.row[source])
    restored = restored._replace(start=start, length=lengths, id=ids, kind=np.full(len(ids), DATA))
    if restored.size:
        data = held[packets.kind[held] != PARITY]
        lengths, sound, joins = _ends(rows.pick(data), packets.id[data], restored)
        # The XOR of two packets never parses. That of three or more may, so the other cycles' span must agree with
        # this one's, or else the packet must join up with those beside it.
        certain = cycles.certain[source]
        implied = last_id[source] + 1 - np.minimum(cycles.first_id[source], ids)
        likely = implied == usual if usual else joins
        accepted = sound & (certain | ((absent + cycles.earlier)[source] <= 2) | likely)
        accepted &= (absent[source] > 0) | ~among(ids, packets.id[np.append(np.arange(gone), data)])
        verdict[source] = np.where(accepted, MENDED, np.where(certain, REFUSED, UNCHECKED))
        span[source[accepted]] = implied[accepted]
        restored = restored._replace(length=lengths).pick(accepted)
    by_row = np.zeros((2, packets.size), np.int64)
    by_row[:, cycles.row] = verdict, span
    return Outcome(by_row[0], by_row[1], restored)


def _usual_span(spans: Column) -> int:
    """The span of a sender that keeps to one, short last cycles aside. 0 if it does not, or too few cycles tell."""
    longest = int(spans.max(initial=0))
    return longest if (spans == longest).sum() >= max(_TELLING_CYCLES, 3 * len(spans) / 4) else 0


def _residues(rows: Rows, first: Column, count: Column) -> dict[int, Bytes]:
    """The XOR of `count` rows from each `first`, where it is not all zeros."""
    found: dict[int, Bytes] = {}
    for members in np.flatnonzero(np.bincount(count)).tolist():
        alike = np.flatnonzero(count == members)
        table = first[alike] + np.arange(members)[:, None]
        longest = rows.length[table].max(axis=0)
        magnitude = np.frexp(longest)[1]  # So that one huge packet does not widen the matrices of all.
        for power in np.flatnonzero(np.bincount(magnitude)).tolist():
            some = np.flatnonzero(magnitude == power)
            words = -(-int(longest[some].max()) // 8)
            for block in blocks(len(some), members * words * 8):
                matrix = rows.pick(table[:, some[block]].ravel()).matrix(words * 8).view(np.uint64)
                sums = np.bitwise_xor.reduce(matrix.reshape(members, -1, words), axis=0)
                sums.view(np.uint8)[:, :_CORRECTION] = 0
                wrong = np.flatnonzero(np.bitwise_or.reduce(sums, axis=1))
                found.update(zip(alike[some[block][wrong]].tolist(), sums[wrong].view(np.uint8), strict=True))
    return found


def _is_damage(residue: Bytes, streams: Column, full: bool) -> bool:
    """Whether packets from before an uncertain beginning are ruled out as the cause of a mismatch.

    A `full` cycle has as many packets as the sender's others.
    """
    unlike_packets = not residue[:_TELLING_HEAD].any() or np.count_nonzero(residue) == 1
    return bool((full or unlike_packets) and (streams == streams[0]).all())


def _settle(rows: Rows, residue: Bytes, disputed: list[int], rivals: dict[int, list[int]]) -> bool:
    for row in disputed:
        for start in rivals[row]:
            pair = Rows(rows.buffer, np.array([rows.start[row], start]), rows.length[[row, row]]).matrix(len(residue))
            if ((pair[0] ^ pair[1]) == residue)[_CORRECTION:].all():
                rows.start[row] = start
                return True
    return False


def _ends(data: Rows, ids: Column, restored: Packets) -> tuple[Column, Mask, Mask]:
    """`true_ends` with the packets around each restored packet."""
    after = np.searchsorted(ids, restored.id)
    near = np.zeros(len(ids) + 1, bool)
    near[np.clip(after[:, None] + np.arange(-2, LOOKAHEAD), 0, len(ids))] = True
    near = near[:-1]
    order = np.argsort(np.append(restored.id, ids[near]), kind="stable")
    start, length = np.append(restored.start, data.start[near]), np.append(restored.length, data.length[near])
    return true_ends(Rows(data.buffer, start[order], length[order]), np.flatnonzero(order < restored.size))
