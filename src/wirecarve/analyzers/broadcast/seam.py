"""Ids that are missing where one file ends and the next begins, and which of the two lost them."""

from __future__ import annotations

from dataclasses import dataclass

from wirecarve.analyzers.broadcast.quality import Gap, Quality
from wirecarve.content.asf.header import Header


@dataclass
class Seam:
    """Ids [start, end) that neither entry has claimed yet."""

    start: int
    end: int
    ref: int
    headless: bool  # The later entry lacks its beginning.


def claim(
    before: Seam | None, after: Seam | None, quality: Quality, header: Header | None, *, headless: bool
) -> tuple[Gap | None, Gap | None]:
    """What an entry lost at its two ends: as much as its header says that it lacks.

    Without such a count, a seam goes to the later entry unless that has its beginning.
    """
    head = before.end - before.start if before and before.headless else 0
    tail = after.end - after.start if after else 0
    if header is None or header.broadcast:
        tail = 0 if after and after.headless else tail
    else:
        lacking = max(0, header.packet_count - (quality.end_id - quality.first_id))
        head = min(head, lacking)
        tail = min(tail, max(0, lacking - max(head, headless)))
    first = last = None
    if before and head:
        first = Gap(before.end - head, before.end, before.ref)
        before.end, before.headless = first.start, False
    if after and tail:
        last = Gap(after.start, after.start + tail, after.ref)
        after.start = last.end
    return first, last
