"""Checks content against the segments of Content Information."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from wirecarve.content.peerdist.information import Segment
from wirecarve.content.ranges import Range, clipped


@dataclass
class Outcome:
    """`passed` and `unchecked` count blocks."""

    passed: int = 0
    unchecked: int = 0
    bad: list[Range] = field(default_factory=list)  # Blocks; or a segment, when only its HoD shows the fault.
    bad_lists: list[Range] = field(default_factory=list)  # Segments whose block hashes do not match their HoD.
    proven: int = 0  # Bytes that match a hash which leads up to HoD.
    recognised: bool = False  # A block matched that is not all zeros, as blocks of unrelated files often are.


def check_content(
    segments: Iterable[Segment], read: Callable[[int, int], bytes], size: int, holes: Sequence[Range] = ()
) -> Outcome:
    """Hash each block that lies within `size` and clear of the sorted `holes`. `read` takes an offset and a size."""
    outcome = Outcome()

    def digests(segment: Segment) -> Iterator[tuple[int, bytes, bool]]:
        for index in segment.blocks(0, size):
            start, end = segment.block_range(index)
            if end <= size and not clipped(holes, start, end):
                data = read(start, end - start)
                yield index, segment.algorithm.hash(data), outcome.recognised or data.count(0) < len(data)

    for segment in segments:
        _judge(segment, list(digests(segment)), outcome)
    return outcome


def _judge(segment: Segment, found: list[tuple[int, bytes, bool]], outcome: Outcome) -> None:
    good = [item for item in found if item[1] == segment.block_hash(item[0])]
    bad = [index for index, digest, _ in found if segment.block_hash(index) not in (digest, b"")]
    proven = segment.listing == "proven"
    outcome.bad += map(segment.block_range, bad)
    judged = len(good) + len(bad)
    if segment.listing == "failed":
        outcome.bad_lists.append((segment.offset, segment.end))
    if not proven and not bad and len(found) == segment.block_count:  # The bytes themselves give the whole list.
        judged = len(found)
        if segment.algorithm.hash(b"".join(digest for _, digest, _ in found)) == segment.hash_of_data:
            good, proven = found, segment.listing != "failed"
        else:
            outcome.bad.append((segment.offset, segment.end))
    outcome.passed += len(good)
    outcome.unchecked += segment.block_count - judged
    outcome.recognised |= any(telling for _, _, telling in good)
    if proven:
        outcome.proven += sum(end - start for start, end in (segment.block_range(item[0]) for item in good))
