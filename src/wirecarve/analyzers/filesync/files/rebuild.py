"""Writes a tree's chunks to their places, and checks the file that results."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.filesync.files.allowance import Allowance
from wirecarve.analyzers.filesync.files.offsets import Offsets, PlacedChunk
from wirecarve.analyzers.filesync.files.tree import DataNode, NodeSpan, NodeTree
from wirecarve.analyzers.filesync.storage.elements import ObjectData, ObjectGroup
from wirecarve.analyzers.filesync.storage.hashes import check_element_hash
from wirecarve.analyzers.filesync.storage.revisions import Resolver, RevisionObjects
from wirecarve.content.documents.archive import listed_members, read_directory
from wirecarve.content.documents.captured import Captured
from wirecarve.content.documents.package import CORE_PROPERTIES, Package
from wirecarve.content.documents.placing import BaseCopy, Locator
from wirecarve.content.documents.results import Coverage
from wirecarve.content.documents.verdict import Failure, FileVerdict, SignedChunk
from wirecarve.content.documents.verify import verify
from wirecarve.content.ranges import Range, clipped, merged, total, without
from wirecarve.model.options import MIB
from wirecarve.model.places import Endpoint, Stamp
from wirecarve.model.provenance import Provenance
from wirecarve.model.report import Status, status_of
from wirecarve.store.blob import Blob
from wirecarve_layers.fsshttpb.primitives import ExGUID

_MOST_FAULTS = 200
_LARGEST_IN_MEMORY = 30 * MIB
_REMEMBERED_PER_CHUNK = 8


class Fault(NamedTuple):
    """A failed check, with the chunks that it is about (counted from 1), the ZIP entry, and who sent the bytes when."""

    failure: Failure
    chunks: tuple[int, int]
    entry: str | None
    senders: tuple[tuple[Endpoint, Stamp], ...]


class StatedAuthor(NamedTuple):
    """Who last changed a document, according to itself, and the message in which that came."""

    name: str
    stamp: Stamp | None
    doubtful: bool


@dataclass(eq=False, slots=True)
class Rebuilt:
    blob: Blob
    chunks: int = 0
    verdict: FileVerdict = field(default_factory=FileVerdict)
    status: Status = "partial"
    coverage: Coverage = field(default_factory=lambda: Coverage(0, 0, 0))
    entries: list[tuple[str, int, int]] = field(default_factory=list)  # Of a ZIP: name, CRC and size.
    faults: list[Fault] = field(default_factory=list)
    suspects: set[ObjectGroup] = field(default_factory=set)  # The groups that failed bytes came from.
    missing: list[Range] = field(default_factory=list)
    sent: list[Range] = field(default_factory=list)
    borrowed: list[Range] = field(default_factory=list)  # From an earlier copy that the user supplied.
    unplaced: int = 0  # Bytes that were captured, and whose place cannot be told.
    excluded: int = 0
    malformed: int = 0
    author: StatedAuthor | None = None
    provenance: Provenance | None = None
    elements: Collection[ExGUID] = ()  # Those that it was made from. Only a live run asks.
    lacks_freed: bool = False  # The bytes of one of those had been let go.
    shape: tuple[list[DataNode], list[NodeSpan]] | None = None  # Kept while a second attempt may come to the same.

    @property
    def file(self) -> Captured:
        return Captured(self.blob.read, self.blob.size, self.missing)


class FileBuilder:
    """Rebuilds the versions of one partition, and remembers what it has checked."""

    def __init__(self, context: Context, bases: Callable[[], Sequence[BaseCopy]], allowance: Allowance) -> None:
        self._context = context
        self._limits = context.options.limits
        self._bases = bases
        self._allowance = allowance
        self._last: tuple[list[tuple[ObjectData, ...]], Blob] | None = None  # The last whole file, and its chunks.
        self._unpaid = 0  # The chunks of the last tree that was walked.
        self._memo: dict[Hashable, Any] = {}

    def walk(self, objects: RevisionObjects, resolver: Resolver) -> NodeTree:
        """Versions can share a vast tree, and a walk cannot be taken back. So each must first pay for the last one."""
        self._allowance.admit_chunks(self._unpaid)
        self._unpaid = 0
        tree = NodeTree(objects, resolver, self._limits)
        self._unpaid = len(tree.parts)
        return tree

    def build(self, tree: NodeTree, objects: RevisionObjects) -> Rebuilt:
        self._allowance.admit(tree)
        if len(self._memo) > _REMEMBERED_PER_CHUNK * max(len(tree.parts), 1000):
            self._memo.clear()  # Most of it is about chunks that later transfers have replaced.
        offsets = Offsets(tree)
        made = Rebuilt(self._context.store.create(), len(tree.parts), malformed=tree.malformed)
        made.excluded = sum(part.size or 0 for part in tree.parts if part.excluded)
        in_memory = self._write_file(made, tree, offsets)
        chunks = offsets.chunks()
        spans = offsets.spans()
        made.sent = without(merged((chunk.start, chunk.end) for chunk in chunks if chunk.part.sent), made.missing)
        if made.missing:
            self._borrow(made)

        verdict = made.verdict = self._verify(made, _signed_chunks(spans), in_memory)
        _check_sizes(made, spans)
        self._check_groups(verdict, chunks, spans)
        made.faults = [_fault(made, failure, chunks, spans) for failure in verdict.failures[:_MOST_FAULTS]]
        made.coverage = verdict.coverage(tree.size)
        covered = _is_proven(made, tree, objects)
        made.status = status_of(failed=bool(verdict.failures), whole=not made.missing, covered=covered)
        made.author = self._author(made, chunks, in_memory)
        if provenance := self._context.new_provenance():
            made.provenance = _traced(made, chunks, provenance)
        if self._context.live:
            elements = tree.elements()
            made.elements = [element.id for element in elements]
            made.lacks_freed = any(element.freed for element in elements)
        self._trim(made, tree)
        return made

    def release(self) -> None:
        """Let go of the last file, which is the user's once it is published."""
        self._last = None

    def forget_checks(self) -> None:
        """What is remembered of a chunk keeps its whole message in the spool."""
        self._memo.clear()

    def _write_file(self, made: Rebuilt, tree: NodeTree, offsets: Offsets) -> bytes | None:
        """Fill the blob, and return its bytes if they are in memory."""
        content = [part.copies for part in tree.parts]
        if self._last and self._last[0] == content:  # A save that changes nothing must not cost a copy of the file.
            made.blob = self._last[1]
            return None
        in_memory = _in_one_piece(tree)
        if in_memory is None:
            _assemble(made, tree, offsets)
        else:
            made.blob.write(0, in_memory)
        self._last = (content, made.blob) if all(content) and not made.missing else None
        return in_memory

    def _borrow(self, made: Rebuilt) -> None:
        """Fill holes from the earlier copies that the user supplied."""
        for base in self._bases():
            directory = read_directory(made.file)
            members = listed_members(made.file, directory) if directory else []
            patches = list(base.patches(made.file, members, self._limits))
            for patch in patches:
                made.blob.write(*patch)
            made.borrowed = merged([*made.borrowed, *((offset, offset + len(data)) for offset, data in patches)])
            made.missing = without(made.missing, made.borrowed)

    def _verify(self, made: Rebuilt, chunks: list[SignedChunk], in_memory: bytes | None) -> FileVerdict:
        while True:
            file = made.file.buffered() if in_memory is None else Captured.of(in_memory)
            verdict = verify(file, chunks, self._limits, self._allowance, self._memo)
            # A check that fails over borrowed bytes says that they are the wrong ones, and nothing of the traffic.
            wrong = merged(part for it in verdict.failures for part in clipped(made.borrowed, it.start, it.end))
            if not wrong:
                return verdict
            for start, end in wrong:
                made.blob.write(start, bytes(end - start))
            made.missing = merged(made.missing + wrong)
            made.borrowed = without(made.borrowed, wrong)

    def _check_groups(self, verdict: FileVerdict, chunks: list[PlacedChunk], spans: list[tuple[int, NodeSpan]]) -> None:
        """A data element hash covers the chunks that came in its object group."""
        nodes: dict[ObjectGroup, list[Range]] = {}
        data: dict[ObjectGroup, list[Range]] = {}
        for start, span in spans:
            if span.group and span.group.hash:
                nodes.setdefault(span.group, []).append((start, start + span.size))
        for start, end, _, part in chunks:
            if part.group and part.group.hash:
                data.setdefault(part.group, []).append((start, end))
        for group, ranges in (nodes | data).items():
            if group not in self._memo:
                self._memo[group] = check_element_hash(group)
            if self._memo[group] is None or group.freed:
                verdict.unchecked += 1
            elif self._memo[group]:
                verdict.passed += 1
                verdict.by_hash += data.get(group, ())
            else:
                verdict.failures.append(Failure("element-hash", min(ranges)[0], max(end for _, end in ranges)))

    def _author(self, made: Rebuilt, chunks: list[PlacedChunk], in_memory: bytes | None) -> StatedAuthor | None:
        members = [member for member in made.verdict.whole if member.entry.name == CORE_PROPERTIES]
        file = made.file if in_memory is None else Captured.of(in_memory)
        package = Package(file, members, self._limits, self._allowance, listed=False, doubted=made.verdict.doubted)
        if not (name := package.last_modified_by()):
            return None
        start = members[0].data_start or 0
        copies = chunks[_chunk_at(chunks, start)].part.copies
        stamp = copies[0].source.stamp if copies and not clipped(made.borrowed, start, start + 1) else None
        return StatedAuthor(name, stamp, package.is_doubtful(CORE_PROPERTIES))

    def _trim(self, made: Rebuilt, tree: NodeTree) -> None:
        """Every version waits in memory until it is published, so it keeps little, and shares what it can."""
        verdict = made.verdict
        entries = ((member.entry.name, member.entry.crc, member.entry.size) for member in verdict.members)
        made.entries = [self._memo.setdefault(entry, entry) for entry in entries]
        verdict.by_hash = []
        verdict.by_crc = []
        verdict.members = []
        if made.missing or made.faults:
            made.shape = (tree.parts, tree.spans)
        elif verdict.in_place:
            verdict.whole = []


def _signed_chunks(spans: list[tuple[int, NodeSpan]]) -> list[SignedChunk]:
    return [
        SignedChunk(start, span.size, span.node.signature, span.node.data_hash, span.node.leaf, span.key)
        for start, span in spans
        if span.is_signed
    ]


def _check_sizes(made: Rebuilt, spans: list[tuple[int, NodeSpan]]) -> None:
    wrong = [(start, span) for start, span in spans if span.size != span.node.size]
    for start, span in wrong:
        detail = f"its node says {span.node.size:,} bytes, and {span.size:,} lie below it"
        made.verdict.failures.append(Failure("size", start, start + span.size, detail))
    if not (wrong or made.missing or made.borrowed):
        made.verdict.passed += 1


def _is_proven(made: Rebuilt, tree: NodeTree, objects: RevisionObjects) -> bool:
    """No signature ties a chunk to its place. Where the tree is in doubt, only a ZIP's directory settles it."""
    verdict = made.verdict
    covered = bool(verdict.by_hash or verdict.by_crc) and not made.coverage.none
    in_order = verdict.listed or not (verdict.disordered or objects.doubtful or tree.may_have_slipped())
    return in_order and not tree.malformed and covered


def _assemble(made: Rebuilt, tree: NodeTree, offsets: Offsets) -> None:
    """Write the chunks that have a place, and then those to which a ZIP's directory among them gives one."""
    made.missing = without([(0, tree.size)], _write(made.blob, offsets.chunks()))
    made.blob.resize(tree.size)
    if unplaced := set(offsets.unplaced()):
        offsets.anchor(Locator(made.file))
        anchored = (chunk for chunk in offsets.chunks() if chunk.position in unplaced)
        made.missing = without(made.missing, _write(made.blob, anchored))
        left = [tree.parts[index].copies[0] for index in offsets.unplaced()]
        made.unplaced = sum(data.size - total(data.holes) for data in left)


def _in_one_piece(tree: NodeTree) -> bytes | None:
    """The file, if it is small and whole. It is then checked in memory, while other threads write and hash it."""
    copies = [part.copies[0] for part in tree.parts if len(part.copies) == 1 and not part.copies[0].holes]
    if len(copies) < len(tree.parts) or tree.size > _LARGEST_IN_MEMORY:
        return None
    return b"".join([copy.whole() for copy in copies])


def _write(blob: Blob, chunks: Iterable[PlacedChunk]) -> list[Range]:
    """Write the captured bytes, the preferred copy last, and return the ranges written."""
    written = []
    for chunk in chunks:
        for copy in reversed(chunk.part.copies):
            for offset, piece in copy.pieces():
                start = chunk.start + offset
                blob.write(start, piece)
                written.append((start, start + len(piece)))
    return merged(written)


def _traced(made: Rebuilt, chunks: list[PlacedChunk], provenance: Provenance) -> Provenance:
    """Fill in which frames carried the bytes, in the order in which `_write` took them."""
    for chunk in chunks:
        via = "" if chunk.part.sent else "reused"
        for copy in reversed(chunk.part.copies):
            if carried := copy.source.body.provenance:
                for start, end in without([(0, copy.size)], copy.holes):
                    provenance.include(carried, copy.offset + start, copy.offset + end, at=chunk.start + start, via=via)
    for start, end in made.borrowed:
        provenance.add_given(start, end, "base")
    for start, end in made.missing:
        provenance.forget(start, end)
    return provenance


def _chunk_at(chunks: list[PlacedChunk], offset: int) -> int:
    return max(0, bisect_right(chunks, offset, key=lambda chunk: chunk.start) - 1)


def _fault(made: Rebuilt, failure: Failure, chunks: list[PlacedChunk], spans: list[tuple[int, NodeSpan]]) -> Fault:
    """Trace a failure to its chunks, and add their groups to the suspects."""
    first = _chunk_at(chunks, failure.start)
    last = max(first, _chunk_at(chunks, failure.end - 1))
    parts = [chunk.part for chunk in chunks[first : last + 1]]
    made.suspects.update(part.group for part in parts if part.group)
    index = bisect_right(spans, chunks[first].position, key=lambda item: item[1].last)
    made.suspects.update(
        span.group for start, span in spans[index : index + len(parts) + 1] if span.group and start >= failure.start
    )
    sources = dict.fromkeys(part.copies[0].source for part in parts if part.copies)
    senders = tuple((source.sender, source.stamp) for source in sources)
    inside = made.verdict.entry_at(failure.start)
    entry = inside if inside == made.verdict.entry_at(max(failure.start, failure.end - 1)) else None
    return Fault(failure, (chunks[first].position + 1, chunks[last].position + 1), entry, senders)
