"""Which files there are, and which of them a segment identifier or a URL belongs to."""

from __future__ import annotations

import hashlib
from collections import defaultdict, deque
from collections.abc import Collection, Container, Iterator, Sequence

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.branchcache import findings as kinds
from wirecarve.analyzers.branchcache.details import FailedHash
from wirecarve.analyzers.branchcache.options import SERVER_KEY
from wirecarve.analyzers.branchcache.rebuilding.compaction import CompactPlaces, can_compact
from wirecarve.analyzers.branchcache.rebuilding.files import RebuiltFile
from wirecarve.analyzers.branchcache.rebuilding.holes import HoleBudget
from wirecarve.analyzers.branchcache.rebuilding.lookup import FileLookup, Read
from wirecarve.analyzers.branchcache.rebuilding.segments import KnownSegment
from wirecarve.analyzers.branchcache.rebuilding.versions import VersionIndex
from wirecarve.analyzers.branchcache.records import OriginResource
from wirecarve.content.peerdist.information import ContentSegment, Information
from wirecarve.content.peerdist.keys import PASSPHRASE, open_server_key
from wirecarve.content.ranges import Range

_MOST_RESOURCES = 1000  # For one file. Each client can have a URL of its own.
_MOST_EXPANDED = 512  # Segments. Beyond that, those of finished files are compacted.
_TRIED_AT_ONCE = 4
_MOST_ALIKE = 16  # Of the versions of a file that agree in a range, only the latest are compared.


def _fingerprint(information: Information, size: int | None) -> bytes:
    digest = hashlib.sha256(f"{information.algorithm.name} {size} {information.segments[0].offset}".encode())
    for segment in information.segments:
        digest.update(segment.hash_of_data + segment.size.to_bytes(4, "big"))
    return digest.digest()


class Catalog:
    def __init__(self, context: Context) -> None:
        self._context = context
        options = context.options
        self._keys = [open_server_key(file, options[PASSPHRASE]) for file in options[SERVER_KEY]]
        self.holes = HoleBudget(options.limits)
        self.files: dict[RebuiltFile, set[tuple[bytes, str]]] = {}  # Each with its keys in `_by_content`.
        self.nameless: dict[RebuiltFile, None] = {}  # Those with no resource.
        self.given: list[RebuiltFile] = []  # Those that side files describe.
        self._segments: dict[bytes, KnownSegment] = {}
        self.by_target: VersionIndex[RebuiltFile] = VersionIndex()
        self.hashed_targets: set[str] = set()  # Those with hashes of any version.
        self._all = FileLookup()
        self._by_size: defaultdict[int | None, FileLookup] = defaultdict(FileLookup)
        self._by_content: dict[bytes, dict[str, list[RebuiltFile]]] = {}  # By fingerprint and name.
        self._by_hash: dict[bytes, KnownSegment] = {}
        self._compacted: dict[int, RebuiltFile] = {}  # In place of both, by `hash` of the key.
        self._to_compact: deque[RebuiltFile] = deque()  # Each only once, or one in use would be compacted often.

    def known(self, identifier: bytes) -> KnownSegment | None:
        if identifier not in self._segments and hash(identifier) in self._compacted:
            self._expand(self._compacted[hash(identifier)])
        return self._segments.get(identifier)

    def compact_some(self, busy: Container[RebuiltFile]) -> None:
        """Nobody may hold a `KnownSegment` or a `Place` across this, except of the `busy` files."""
        if len(self._segments) <= _MOST_EXPANDED:
            return
        for _ in range(min(_TRIED_AT_ONCE, len(self._to_compact))):
            file = self._to_compact.popleft()
            if file.held_size != file.final_size or file in busy:
                self._to_compact.append(file)
            elif can_compact(file):
                self._compact(file)

    def add(
        self, information: Information, resource: OriginResource, server: str, ref: int | None, label: str
    ) -> RebuiltFile:
        """The file that these hashes describe. `server` is who gave them, and `label` names a file without a name."""
        size = resource.size if resource.size is not None else information.size
        end = information.segments[-1].end
        if size is not None and size < end:
            self._context.findings.record(
                kinds.SIZE_DIFFERS,
                ref,
                f"{server} says that {resource.name or label} has {size:,} bytes, but sent hashes for {end:,}. "
                "The hashes are followed, and the file cannot be called verified.",
            )
            size = None
        for segment in information.segments:
            if compacted := self._compacted.get(hash(segment.hash_of_data)):
                self._expand(compacted)
        fingerprint = _fingerprint(information, size)
        file = self._find(information, resource, size, fingerprint) or self.new_file(label)
        self._expand(file)
        if information.algorithm.version == 2 and not file.places and not self._context.live:
            self._to_compact.append(file)
        self.bind(resource, file, size)
        if (fingerprint, resource.name) not in self.files[file]:
            self.files[file].add((fingerprint, resource.name))
            self._by_content.setdefault(fingerprint, {}).setdefault(resource.name, []).append(file)
        self._all.add(file)
        self._by_size[file.size].add(file)
        file.has_cut_hashes |= information.cut
        file.least_size = max(file.least_size, information.least_size)
        self._add_segments(information, file, server, ref)
        self._check_key(information, file, server, ref)
        if resource.target:
            self.hashed_targets.add(resource.target)
        return file

    def _add_segments(self, information: Information, file: RebuiltFile, server: str, ref: int | None) -> None:
        for segment in information.segments:
            file.add_place(segment.offset, self._know(segment, server, file, ref))
            if segment.listing == "failed":
                file.failures += 1
                file.note_failure(FailedHash.at(ref, "block_list", segment.offset, segment.end, [server]))
                self._context.findings.record(
                    kinds.BAD_BLOCK_LIST,
                    ref,
                    f"In the Content Information of {file.name} from {server}, the block hashes of bytes "
                    f"[{segment.offset}, {segment.end}) do not match their hash of data (HoD), so they prove nothing.",
                )

    def has_met(self, information: Information, resource: OriginResource) -> bool:
        """Whether adding these hashes could change a file that is here already."""
        return resource.target in self.by_target or any(
            segment.hash_of_data in self._by_hash or hash(segment.hash_of_data) in self._compacted
            for segment in information.segments
        )

    def new_file(self, label: str) -> RebuiltFile:
        file = RebuiltFile(self._context, self.holes, label)
        self.files[file] = set()
        self.nameless[file] = None
        return file

    def bind(self, resource: OriginResource, file: RebuiltFile, size: int | None) -> None:
        if file.size is None and size is not None and size >= file.extent:
            if file in self._all.files:
                self._by_size[None].remove(file)
                self._by_size[size].add(file)
            file.size = size
        if resource.target and resource not in file.resources:
            file.resources.append(resource)
            self.nameless.pop(file, None)
            self.by_target.add(resource, file)
            if file.layouts:
                self.hashed_targets.add(resource.target)
            if len(file.resources) > _MOST_RESOURCES:
                self._unbind(file.resources.pop(1), file)

    def versions(self, resource: OriginResource) -> list[RebuiltFile]:
        """The files at a resource's target of which nothing says that they are another version, the latest last."""
        files: dict[RebuiltFile, None] = {}
        for known, file in self.by_target.agreeing(resource):
            here = (other for other in file.resources if other.target == resource.target)
            if known.is_same_version(resource) or all(map(resource.agrees, here)):
                files[file] = None
        return [file for file in files if None in (file.size, resource.size) or file.size == resource.size]

    def candidates(
        self, size: int | None, etag: str, runs: Sequence[Range], read: Read
    ) -> Iterator[Collection[RebuiltFile]]:
        """The files whose hashes can describe these runs of a file of this size, a few at a time."""
        groups = [self._all] if size is None else filter(None, map(self._by_size.get, (size, None)))
        for group in groups:
            yield from group.candidates(etag, runs, read)

    def forget(self, file: RebuiltFile) -> None:
        for fingerprint, name in self.files.pop(file):
            by_name = self._by_content[fingerprint]
            by_name[name].remove(file)
            if not by_name[name]:
                del by_name[name]
            if not by_name:
                del self._by_content[fingerprint]
        self.nameless.pop(file, None)
        if file in self._all.files:
            self._all.remove(file)
            self._by_size[file.size].remove(file)
            if not self._by_size[file.size].files:
                del self._by_size[file.size]
        for resource in file.resources:
            self._unbind(resource, file)
        for known in file.segments():
            known.places = [place for place in known.places if place.file is not file]
            if not known.places:
                for table, key in self._keys_of(known):
                    if table.get(key) is known:
                        del table[key]
        file.places, file.layouts = [], {}  # They refer to the file, and would keep its blob until a collection.

    def _keys_of(self, known: KnownSegment) -> Iterator[tuple[dict[bytes, KnownSegment], bytes]]:
        yield self._segments, known.identifier
        yield self._by_hash, known.segment.hash_of_data

    def _compact(self, file: RebuiltFile) -> None:
        keys = [(table, key, known) for _, _, known in file.places for table, key in self._keys_of(known)]
        if all(table.get(key) is known and hash(key) not in self._compacted for table, key, known in keys):
            file.places = file.layouts[next(iter(file.layouts))] = CompactPlaces(file)
            for table, key, known in keys:
                del table[key]
                self._compacted[hash(key)] = file
                known.places.clear()  # A cycle would keep it until a collection.

    def _expand(self, file: RebuiltFile) -> None:
        if isinstance(file.places, CompactPlaces):
            file.places = list(file.places)
            file.layouts[next(iter(file.layouts))] = file.places.copy()
            for _, _, known in file.places:
                for table, key in self._keys_of(known):
                    table[key] = known
                    self._compacted.pop(hash(key), None)

    def _unbind(self, resource: OriginResource, file: RebuiltFile) -> None:
        self.by_target.remove(resource, file)
        if resource.target not in self.by_target:
            self.hashed_targets.discard(resource.target)

    def _find(
        self, information: Information, resource: OriginResource, size: int | None, fingerprint: bytes
    ) -> RebuiltFile | None:
        for file in reversed(self.versions(resource)):
            # Hashes of two kinds cannot be compared, so only the server can say that they are of one version.
            comparable = information.algorithm in file.layouts or file.is_surely(resource)
            if comparable and file.fits(information) and (size is None or size >= file.extent):
                return file
        if size is None and resource.target:  # Two files can have the same range.
            return None
        same = self._with_same_hashes(information, resource, size, fingerprint)
        return same or (self._given_with_range(information, size) if resource.target else None)

    def _with_same_hashes(
        self, information: Information, resource: OriginResource, size: int | None, fingerprint: bytes
    ) -> RebuiltFile | None:
        # Two versions can agree in a range. Were they joined, their other ranges would verify a file that never was.
        described = (information.segments[0].offset, information.segments[-1].end)
        settled = not resource.target or described == (0, size)
        by_name = self._by_content.get(fingerprint, {})
        named = [by_name.get(resource.name, []), by_name.get("", [])] if resource.name else by_name.values()
        for file in (file for files in named for file in files[-_MOST_ALIKE:]):
            if file.own_name and resource.name and file.own_name != resource.name:
                continue
            if settled or not file.resources or any(map(resource.is_same_version, file.resources)):
                return file
        return None

    def _given_with_range(self, information: Information, size: int | None) -> RebuiltFile | None:
        """A file whose hashes the user gave, and of which these are a range."""
        first = information.segments[0]
        for file in self.given:
            places = file.overlapping(first.algorithm, first.offset, first.end)
            is_free = not file.resources and file.final_size == size
            if is_free and places and places[0].known.identifier == first.identifier and file.fits(information):
                return file
        return None

    def _know(self, segment: ContentSegment, server: str, file: RebuiltFile, ref: int | None) -> KnownSegment:
        identifier = segment.identifier
        known = self._segments.get(identifier)
        if known and known.segment.size == segment.size:
            known.learn(segment)
            return known
        known = KnownSegment(identifier, (segment,), server)
        self._segments.setdefault(identifier, known)
        same_content = self._by_hash.setdefault(segment.hash_of_data, known)
        if same_content.identifier != identifier:
            servers = " and ".join(sorted({server, same_content.server}))
            self._context.findings.record(
                kinds.DIFFERENT_KEYS,
                ref,
                f"The same content ({file.name}) has different segment identifiers in the hashes from {servers}. The "
                "servers have different keys, or one changed its key, so their clients cannot share it.",
                key=servers,
            )
        return known

    def _check_key(self, information: Information, file: RebuiltFile, server: str, ref: int | None) -> None:
        if not self._keys:
            return
        foreign = sum(not any(map(segment.comes_from, self._keys)) for segment in information.segments)
        file.key_matches = not foreign and file.key_matches is not False
        if foreign:
            options = self._context.options
            hint = "If the file is an exported key, give its passphrase." if options[PASSPHRASE] is None else ""
            self._context.findings.record(
                kinds.OTHER_SERVER_KEY,
                ref,
                f"{foreign:,} of {len(information.segments):,} segment secrets of {file.name} from {server} do not "
                f"come from the server key {' or '.join(key.name for key in options[SERVER_KEY])}. That server has "
                "another key; the content's own checks are not affected.",
                advice=hint,
                key=server,
            )
