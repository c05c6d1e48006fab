"""The fast path for fragments: finds the datagrams whose fragments came back to back and in order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wirecarve.model.frames import Column, FrameBatch
from wirecarve.transport.network.columns import Split
from wirecarve.transport.network.flows import WORD
from wirecarve.transport.network.fragments import PAUSE_TIME


class Run(NamedTuple):
    """Fragments `first` up to `stop` of a split, which share a key. `whole` if they are one datagram, uncut."""

    row: int
    first: int
    stop: int
    key: bytes
    whole: bool


def find_runs(frames: FrameBatch, split: Split, clock: Column) -> list[Run]:
    pieces = split.fragments
    count = len(pieces.row)
    if not count:
        return []
    keys = np.empty((count, 6), WORD)
    keys[:, :5], keys[:, 5] = pieces.addresses, (pieces.protocol | split.identification << 32).view(np.uint64)
    time = frames.time[pieces.row]
    follows = (
        (keys[1:] == keys[:-1]).all(axis=1)
        & (split.more[:-1] > 0)
        & (split.offset[1:] == (split.offset + pieces.length)[:-1])
        & (pieces.length[1:] > 0)
        & (pieces.length[:-1] > 0)
        & (np.abs(np.diff(time)) < PAUSE_TIME)
        & (np.diff(clock[pieces.row]) < PAUSE_TIME)
        & (np.diff(np.searchsorted(split.others, pieces.row)) == 0)  # The general path may find fragments too.
    )
    first = np.flatnonzero(np.concatenate([[True], ~follows]))
    stop = np.append(first[1:], count)
    cut = np.logical_or.reduceat(pieces.length < pieces.full_length, first)
    whole = (split.offset[first] == 0) & (split.more[stop - 1] == 0) & ~cut
    columns = (pieces.row[first], first, stop, keys[first].view("V48").ravel(), whole)
    return list(map(Run._make, zip(*(column.tolist() for column in columns), strict=True)))
