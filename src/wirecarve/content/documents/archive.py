"""Where a ZIP's entries lie, and whether each holds what its CRC says."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import NamedTuple

from wirecarve.content.chunking.zipformat import (
    DEFLATED,
    ENCRYPTED,
    HAS_DESCRIPTOR,
    STORED,
    Directory,
    DirectoryEntry,
    LocalHeader,
    central_directory,
    local_header,
)
from wirecarve.content.documents.captured import Captured
from wirecarve.model.options import MIB

_END_RECORD = 22
_LOCAL_HEADER = 30


class Member(NamedTuple):
    """An entry, with its local header if that is there. The next entry, or the directory, begins at `end`."""

    entry: DirectoryEntry
    header: LocalHeader | None
    end: int

    @property
    def data_start(self) -> int | None:
        """Without the header this is inferred from where the entry ends."""
        if self.header:
            return self.entry.offset + self.header.length
        start = self.end - self.entry.compressed_size
        return None if self.entry.flags & HAS_DESCRIPTOR or start < self.entry.offset + _LOCAL_HEADER else start

    @property
    def identity(self) -> tuple[str, int, int, int, int]:
        entry = self.entry
        return entry.name, entry.crc, entry.compressed_size, entry.size, entry.method

    @property
    def can_inflate(self) -> bool:
        return self.entry.method in (STORED, DEFLATED) and not self.entry.flags & ENCRYPTED


def read_directory(file: Captured) -> Directory | None:
    """The central directory, as far as it was captured."""
    if file.size < _END_RECORD or not file.has(file.size - _END_RECORD, file.size):
        return None
    # The search for the end record reads the file's tail in one piece, which may reach back over a hole.
    directory = central_directory(
        lambda offset, size: file.raw(offset, size) if offset + size >= file.size else file.read(offset, size),
        file.size,
    )
    return directory if directory and directory.entries else None


def listed_members(file: Captured, directory: Directory) -> list[Member]:
    """In the order of the file."""
    entries = sorted(directory.entries, key=lambda entry: entry.offset)
    ends = [*(entry.offset for entry in entries[1:]), directory.offset]
    members = [
        Member(entry, local_header(file.read, entry.offset), end) for entry, end in zip(entries, ends, strict=True)
    ]
    if not directory.whole and not members[-1].header:  # Entries that are not listed may follow it.
        members[-1] = members[-1]._replace(end=members[-1].entry.offset)
    return members


def found_members(file: Captured, headers: dict[int, LocalHeader]) -> list[Member]:
    """For a ZIP whose directory is lacking, the entries whose local headers are known and give their sizes."""
    members, reached = [], 0
    for offset, header in sorted(headers.items()):
        end = offset + header.length + header.compressed_size
        if offset >= reached and end <= file.size and not header.flags & HAS_DESCRIPTOR:
            members.append(Member(DirectoryEntry(*header[:-1], offset), header, end))
            reached = end
    return members


def disagreement(file: Captured, member: Member) -> str:
    """How the bytes at an entry's place contradict the directory, or "" if those that were captured do not."""
    entry, header = member.entry, member.header
    if header is None:
        absent = len(start := file.read(entry.offset, 4)) == 4 and start != b"PK\x03\x04"
        return "there is no local header there" if absent or entry.offset >= file.size else ""
    if header.name.replace("\\", "/") != entry.name.replace("\\", "/") and (header.name + entry.name).isascii():
        return f"the local header there is that of {header.name}"
    stated = header.crc, header.compressed_size, header.size
    if not header.flags & HAS_DESCRIPTOR and stated != (entry.crc, entry.compressed_size, entry.size):
        return "its local header has another CRC or size"
    return ""


def inflate(file: Captured, entry: DirectoryEntry, start: int) -> int | None:
    """How many of the bytes from `start` on the entry's CRC and size vouch for, or None if they do not match."""
    pieces = file.pieces(start, start + entry.compressed_size)
    unused: list[int] = []
    crc = size = 0
    try:
        for piece in _inflated(pieces, unused) if entry.method == DEFLATED and entry.compressed_size else pieces:
            crc, size = zlib.crc32(piece, crc), size + len(piece)
            if size > entry.size:
                return None
    except zlib.error:
        return None
    return entry.compressed_size - sum(unused) if (crc, size) == (entry.crc, entry.size) else None


def _inflated(pieces: Iterator[bytes], unused: list[int]) -> Iterator[bytes]:
    """The output in pieces of bounded size. `unused` receives the lengths of what follows the deflated data."""
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    for piece in pieces:
        while not inflater.eof and (output := inflater.decompress(piece, 2 * MIB)):
            yield output
            piece = inflater.unconsumed_tail
        if inflater.eof:
            unused += [len(inflater.unused_data), *map(len, pieces)]
            return
    raise zlib.error("the deflated data has no end")
