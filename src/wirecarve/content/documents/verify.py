"""Recomputes every check that a file's chunks and, for a ZIP, its entries allow ([MS-FSSHTTPD] 2.4)."""

from __future__ import annotations

import hashlib
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wirecarve.content.chunking.signatures import (
    PIECE,
    data_hashes,
    entry_signature,
    md4,
    sha1,
    shortened,
    xor_signature,
)
from wirecarve.content.chunking.zipformat import CENTRAL_MAGIC, LOCAL_MAGIC, DirectoryEntry, LocalHeader, local_header
from wirecarve.content.documents.archive import (
    Member,
    disagreement,
    found_members,
    inflate,
    listed_members,
    read_directory,
)
from wirecarve.content.documents.captured import Captured
from wirecarve.content.ranges import Range
from wirecarve.model.expansion import Expansion
from wirecarve.model.options import MIB, Limits

_SHA1 = _DATA_HASH = 20
_HASHED_AT_ONCE = 256
_MD4 = (16, 18)  # Alone, or with the chunk's length after it.
_LONGEST_RDC_CHUNK = MIB  # Far above the 65,535 bytes of [MS-RDC].
_WITH_SECOND_CRC = (24, 44)  # From Office 2010.
_ZIP_SIGNATURES = (20, 40, *_WITH_SECOND_CRC)


class Chunk(NamedTuple):
    """A range of the file that a node describes. Chunks with the same `key`, unless it is None, have the same bytes."""

    start: int
    size: int
    signature: bytes
    data_hash: bytes | None = None
    leaf: bool = True
    key: Hashable = None


class Failure(NamedTuple):
    """`check` is one of "signature", "data-hash", "crc", "directory", "size" and "element-hash"."""

    check: str
    start: int
    end: int
    detail: str = ""


@dataclass
class Verdict:
    passed: int = 0
    unchecked: int = 0
    failures: list[Failure] = field(default_factory=list)
    covered: list[Range] = field(default_factory=list)  # Bytes over which a recomputed check matched; not merged.
    method: str | None = None  # Of chunking: "zip", "rdc" or "simple".
    members: list[Member] = field(default_factory=list)
    listed: bool = False  # `members` come from a central directory that is all there.
    disordered: bool = False  # A ZIP's directory is not at its end, so its chunks are in some other order.
    whole_entries: list[str] = field(default_factory=list)
    too_large: dict[str, list[str]] = field(default_factory=dict)  # Entries not inflated, by the limit in the way.

    def entry_at(self, offset: int) -> str | None:
        index = bisect_right(self.members, offset, key=lambda member: member.entry.offset)
        return self.members[index - 1].entry.name if index and offset < self.members[index - 1].end else None


class _Signed(NamedTuple):
    """A signature that matched: the method that makes such, how many bytes it covers, and the header among them."""

    method: str
    covered: int
    header: LocalHeader | None = None


def verify(
    file: Captured, chunks: Sequence[Chunk], limits: Limits, expansion: Expansion, memo: dict[Hashable, Any]
) -> Verdict:
    """`chunks` are in the order of the file. `memo` keeps results for the next version that has the same chunks."""
    verdict = Verdict()
    headers: dict[int, LocalHeader] = {}
    before: dict[int, LocalHeader] = {}  # By the offset of the data that follows.
    methods: Counter[str] = Counter()
    is_zip = file.read(0, len(LOCAL_MAGIC)) == LOCAL_MAGIC
    digests = _data_hashes(file, chunks, memo)
    for chunk in chunks:
        start, end = chunk.start, chunk.start + chunk.size
        if not file.has(start, end):
            verdict.unchecked += bool(chunk.signature) + bool(chunk.data_hash)
            continue
        key = chunk.key, chunk.signature, before.get(start)
        if (signed := memo.get(key)) is None:
            signed = _check_signature(file, chunk, key[2], is_zip)
            if chunk.key is not None:
                memo[key] = signed
        if isinstance(signed, _Signed):
            verdict.passed += 1
            verdict.covered.append((start, start + signed.covered))
            methods[signed.method] += 1
            if signed.header:
                headers[start] = before[start + signed.header.length] = signed.header
        elif signed is False:
            verdict.failures.append(Failure("signature", start, end))
        elif chunk.signature:
            verdict.unchecked += 1
        if (digest := digests.get(chunk)) is None:
            verdict.unchecked += bool(chunk.data_hash)
        elif digest == chunk.data_hash:
            verdict.passed += 1
            verdict.covered.append((start, end))
        else:
            verdict.failures.append(Failure("data-hash", start, end))
    verdict.method = next((method for method in ("zip", "rdc", "simple") if methods[method]), None)
    _check_archive(file, chunks, headers, verdict, limits, expansion, memo)
    return verdict


def _data_hashes(file: Captured, chunks: Sequence[Chunk], memo: dict[Hashable, Any]) -> dict[Chunk, bytes]:
    """Those that can be recomputed, of the chunks that have one."""
    hashed = [it for it in chunks if len(it.data_hash or b"") == _DATA_HASH and file.has(it.start, it.start + it.size)]
    digests = {chunk: memo[chunk.key] for chunk in hashed if chunk.key in memo}
    fresh = [chunk for chunk in hashed if chunk not in digests] if digests else hashed
    for first in range(0, len(fresh), _HASHED_AT_ONCE):
        batch = fresh[first : first + _HASHED_AT_ONCE]
        short = [b"".join(map(shortened, file.pieces(it.start, it.start + it.size, PIECE))) for it in batch]
        for chunk, digest in zip(batch, data_hashes(short), strict=True):
            digests[chunk] = digest
            if chunk.key is not None:
                memo[chunk.key] = digest
    return digests


def _check_signature(file: Captured, chunk: Chunk, before: LocalHeader | None, is_zip: bool) -> _Signed | bool | None:
    """False if it is wrong, and None if there is nothing to recompute.

    The method is not announced, and an entry's data can itself be a ZIP, so every reading that fits is tried.
    """
    start, end, signature = chunk.start, chunk.start + chunk.size, chunk.signature
    if len(signature) in _MD4 and chunk.leaf and chunk.size <= _LONGEST_RDC_CHUNK:
        return signature.startswith(md4(file.raw(start, chunk.size))) and _Signed("rdc", chunk.size)
    if len(signature) not in _ZIP_SIGNATURES:
        return None
    twice = len(signature) in _WITH_SECOND_CRC
    if before and before.compressed_size != chunk.size:
        before = None
    if before and signature == entry_signature(before, _crc(file, start, end) if twice else None):
        return _Signed("zip", chunk.size if twice else 0)
    header = local_header(file.raw, start)
    if header and header.length > chunk.size:
        header = None
    if header and chunk.size == header.length + header.compressed_size:
        first = sha1(file.raw(start, header.length))
        second = entry_signature(header, _crc(file, start + header.length, end) if twice else None)
        if signature in (xor_signature(first, second), first + second):
            return _Signed("zip", chunk.size if twice else header.length, header)
    if len(signature) == _SHA1:
        digest = hashlib.sha1(usedforsecurity=False)
        for piece in file.pieces(start, end):
            digest.update(piece)
        if signature == digest.digest():
            alone = header and header.length == chunk.size
            return _Signed("zip", chunk.size, header) if alone else _Signed("simple", chunk.size)
    if before or header:
        return False if chunk.leaf or before else None
    repeats_a_header = int.from_bytes(signature[-16:-8], "little") == chunk.size and len(signature) < 2 * _SHA1
    return False if chunk.leaf and not repeats_a_header and (is_zip or len(signature) == _SHA1) else None


def _crc(file: Captured, start: int, end: int) -> int:
    crc = 0
    for piece in file.pieces(start, end):
        crc = zlib.crc32(piece, crc)
    return crc


def _check_archive(
    file: Captured,
    chunks: Sequence[Chunk],
    headers: dict[int, LocalHeader],
    verdict: Verdict,
    limits: Limits,
    expansion: Expansion,
    memo: dict[Hashable, Any],
) -> None:
    """ZIP signatures say nothing of an entry's data or of a chunk's place. The CRCs and the directory do."""
    directory = read_directory(file)
    is_zip = verdict.method == "zip" or file.read(0, len(LOCAL_MAGIC)) == LOCAL_MAGIC or not file.has(0, 1)
    if directory and is_zip and not any(failure.end > directory.offset for failure in verdict.failures):
        verdict.members, verdict.listed = listed_members(file, directory, headers), directory.whole
    else:
        verdict.members = found_members(file, headers)
        inner = (chunk.start for chunk in chunks if headers and chunk.start + chunk.size < file.size)
        verdict.disordered = any(file.read(start, len(CENTRAL_MAGIC)) == CENTRAL_MAGIC for start in inner)
    by_end = {chunk.start + chunk.size: chunk for chunk in chunks if chunk.key is not None and chunk.signature}
    in_place = verdict.listed
    for member in verdict.members:
        entry, start = member.entry, member.data_start
        if detail := disagreement(file, member):
            verdict.failures.append(
                Failure("directory", min(entry.offset, file.size), min(member.end, file.size), detail)
            )
            in_place = False
            continue
        end = (start or 0) + entry.compressed_size
        # Entries that overlap are how a small file is made to inflate without end.
        if start is None or end > member.end or not file.has(start, end) or not member.can_inflate:
            verdict.unchecked += 1
            continue
        chunk = by_end.get(end)
        key = (chunk.key, member.identity) if chunk and chunk.start <= start else None
        if key in memo:
            _count_entry(member, start, memo[key], verdict)
        elif limit := _limit_in_the_way(entry, limits, expansion):
            verdict.unchecked += 1
            verdict.too_large.setdefault(limit, []).append(entry.name)
        else:
            vouched = inflate(file, entry, start)
            if key:
                memo[key] = vouched
            _count_entry(member, start, vouched, verdict)
    verdict.passed += in_place


def _limit_in_the_way(entry: DirectoryEntry, limits: Limits, expansion: Expansion) -> str:
    if entry.size > limits.decompressed_size:
        return "decompressed_size"
    return "" if expansion.allows(entry.size, entry.compressed_size) else "expansion"


def _count_entry(member: Member, start: int, vouched: int | None, verdict: Verdict) -> None:
    if vouched is not None:
        verdict.passed += 1
        verdict.covered.append((start, start + vouched))
        if member.header:
            verdict.whole_entries.append(member.entry.name)
    elif member.header:
        verdict.failures.append(Failure("crc", start, start + member.entry.compressed_size))
    else:  # Its place was only inferred.
        verdict.unchecked += 1
