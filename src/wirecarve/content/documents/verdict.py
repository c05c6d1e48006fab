"""What is given to the checks of a file, and what comes of them."""

from bisect import bisect_right
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from wirecarve.content.documents.archive import ZipMember
from wirecarve.content.documents.results import Coverage
from wirecarve.content.ranges import Range, merged, total, without

Check = Literal["signature", "data-hash", "element-hash", "crc", "directory", "size"]
ChunkingMethod = Literal["zip", "rdc", "simple"]
_HASHES = ("signature", "data-hash", "element-hash")


class SignedChunk(NamedTuple):
    """A range of the file that a node describes. Chunks with the same `key`, unless it is None, have the same bytes."""

    start: int
    size: int
    signature: bytes
    data_hash: bytes | None = None
    leaf: bool = True
    key: Hashable = None


class Failure(NamedTuple):
    check: Check
    start: int
    end: int
    detail: str = ""


@dataclass(slots=True)
class FileVerdict:
    passed: int = 0
    unchecked: int = 0
    failures: list[Failure] = field(default_factory=list)
    by_hash: list[Range] = field(default_factory=list)  # Bytes over which a recomputed hash matched; not merged.
    by_crc: list[Range] = field(default_factory=list)
    unknown_hashes: int = 0  # Data Hashes of an algorithm that cannot be recomputed.
    method: ChunkingMethod | None = None
    members: list[ZipMember] = field(default_factory=list)
    listed: bool = False  # `members` come from a central directory that is all there.
    disordered: bool = False  # A ZIP's directory is not at its end, so its chunks are in some other order.
    in_place: bool = False  # And nothing contradicts that directory.
    whole: list[ZipMember] = field(default_factory=list)  # Those that have their header, and match their CRC.
    too_large: dict[str, list[str]] = field(default_factory=dict)  # Entries not inflated, by the limit in the way.

    @property
    def failed(self) -> list[Range]:
        return merged((failure.start, failure.end) for failure in self.failures)

    @property
    def doubted(self) -> list[Range]:
        """Bytes that are not those that their sender hashed, whatever a CRC among them says."""
        return merged((it.start, it.end) for it in self.failures if it.check in _HASHES)

    def coverage(self, size: int) -> Coverage:
        """Nothing vouches for bytes over which a check failed, whatever else matched."""
        failed = self.failed
        hashed = total(without(merged(self.by_hash), failed))
        vouched = total(without(merged(self.by_hash + self.by_crc), failed)) if hashed < size else size
        return Coverage(hashed, vouched - hashed, size - vouched)

    def entry_at(self, offset: int) -> str | None:
        index = bisect_right(self.members, offset, key=lambda member: member.entry.offset)
        return self.members[index - 1].entry.name if index and offset < self.members[index - 1].end else None
