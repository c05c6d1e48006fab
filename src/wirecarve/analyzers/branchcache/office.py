"""All that a run knows of BranchCache, and when each file is finished."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath

from wirecarve.analyzers.base import Activity, Context, Product
from wirecarve.analyzers.branchcache import findings as kinds
from wirecarve.analyzers.branchcache.crosscheck import cross_check
from wirecarve.analyzers.branchcache.hosts import Hosts
from wirecarve.analyzers.branchcache.options import CONTENT_INFO
from wirecarve.analyzers.branchcache.publishing import is_proven, publish, stamps
from wirecarve.analyzers.branchcache.rebuilding.assembly import Assembly
from wirecarve.analyzers.branchcache.rebuilding.files import RebuiltFile
from wirecarve.analyzers.branchcache.rebuilding.repeats import share_blocks
from wirecarve.analyzers.branchcache.records import NO_STAMP, OriginResource
from wirecarve.analyzers.branchcache.traffic.discovery import ANSWER_TIME, DiscoveryReader
from wirecarve.analyzers.branchcache.traffic.retrieval import RetrievalReader
from wirecarve.analyzers.branchcache.traffic.smb import SmbReader
from wirecarve.analyzers.branchcache.traffic.web import WebReader
from wirecarve.content.peerdist.information import read_information_file
from wirecarve.model.options import MIB
from wirecarve.model.places import SECOND, Stamp

# These two hold in a live run only.
_PATIENCE = 300 * SECOND  # For the rest of a file, and for hashes.
_REMEMBERED = 32 * MIB  # Memory for the hashes of finished files.
_SEGMENT_COST, _FILE_COST = 1000, 5000


def _last(file: RebuiltFile) -> Stamp:
    return (stamps(file) or (NO_STAMP, NO_STAMP))[1]


def _cost(file: RebuiltFile) -> int:
    return _FILE_COST + sum(_SEGMENT_COST + len(place.known.segment.hashes) for place in file.places)


def _is_part_of_another(file: RebuiltFile) -> bool:
    """Whether it has no name, and a file that has one, or is larger, has all its segments."""
    if file.resources or not file.places:
        return False
    holders = set.intersection(*({place.file for place in known.places} for known in file.segments()))
    return any(other.resources or len(other.places) > len(file.places) for other in holders)


class BranchOffice:
    """Blocks are decrypted in batches, so whatever looks at the files first has the assembly catch up."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.hosts = Hosts(context)
        self._assembly = Assembly(context, self.hosts)
        self._catalog = self._assembly.catalog
        self._remembered = 0  # At least the `_cost` of the finished files.
        self.discovery = DiscoveryReader(context, self.hosts)
        self.retrieval = RetrievalReader(context, self._assembly, self.hosts, self.discovery)
        self.web = WebReader(context, self._assembly, self.hosts.clues)
        self.smb = SmbReader(context, self._assembly, self.hosts.clues)

    def read_side_files(self) -> None:
        for side in self._context.options[CONTENT_INFO]:
            information = read_information_file(side)
            label = PurePath(side.name).stem
            file = self._assembly.add_information(information, OriginResource(""), side.name, None, label)
            file.given_as.append(side.name)
            self._catalog.given.append(file)
            file.presumed_size = information.presumed_size or file.presumed_size

    def on_tick(self, time: int) -> None:
        self._assembly.catch_up()
        self.discovery.expire(time - ANSWER_TIME)
        self.smb.give_up(time - _PATIENCE)
        self._assembly.sort_out()
        self._assembly.give_up(time - _PATIENCE)
        quiet = {file: time - _last(file).time for file in self._assembly.changed}
        resting = [file for file, silence in quiet.items() if silence >= SECOND]
        # Only what can fill a file is worth doing every second.
        self._complete(file for file in resting if quiet[file] < 3 * SECOND or file.held_size == file.final_size)
        if done := [file for file in resting if is_proven(file) or quiet[file] >= _PATIENCE]:
            self._publish(done)
        if self._remembered > _REMEMBERED:
            self._forget_oldest()

    @property
    def knows_files(self) -> bool:
        return bool(self._catalog.files)

    def activity(self) -> list[Activity]:
        self._assembly.catch_up()
        rows = [
            Activity("branchcache", file.name, file.held_size, f"{file.held_size / max(file.extent, 1):.0%} received")
            for file in self._assembly.changed
            if file.artifact is None and file.routes
        ]
        if size := self._assembly.waiting_size():
            rows.append(Activity("branchcache", "encrypted blocks", size, "waiting for Content Information"))
        return rows

    def shed(self) -> None:
        self._assembly.catch_up()
        store, limits = self._context.store, self._context.options.limits
        while store.spooled > limits.spool_size and self._assembly.shed():
            pass
        on_disk = [file for file in self._catalog.files if file.held_size and not (file.artifact and store.output)]
        if store.spooled > limits.spool_size and on_disk:
            file = min(on_disk, key=lambda item: (item.artifact is None, _last(item)))
            if file.artifact is None:
                message = f"{file.name} was closed early to stay within {limits.describe('spool_size')}."
                self._context.findings.record(kinds.EVICTED, _last(file).ref, message)
            self._publish([file])
            if store.output is None:
                self._forget(file)

    def finish(self) -> None:
        self._assembly.catch_up()
        self.smb.give_up()
        self._assembly.give_up()
        self.discovery.expire()
        self._publish(list(self._catalog.files))
        for file in self._catalog.files:
            self._close_accounts(file)
        self.discovery.report_unserved()
        self.hosts.report_versions()

    def review(self, products: Sequence[Product], queries: Mapping[tuple[str, int], str]) -> None:
        ranges = self.web.exported_ranges
        files = [item for item in products if item.artifact.kind != "body" or (item.url, item.last.ref) not in ranges]
        used = cross_check(self._context, self._catalog, files, queries)
        for file in self._catalog.files:
            if file not in used and not (file.held_size or file.routes or file.resources):
                for name in file.given_as:
                    self._context.findings.record(
                        kinds.UNUSED_INFORMATION,
                        None,
                        f"The Content Information {name}, for {file.extent:,} bytes, describes nothing in the capture: "
                        "no block has its segment identifiers, and nothing has its length and one of its block hashes.",
                    )

    def _complete(self, files: Iterable[RebuiltFile]) -> None:
        """Do the checks and the copying that had to wait for everything else."""
        files = list(files)
        for file in files:
            file.settle()
        segments = dict.fromkeys(known for file in files for known in file.segments() if len(known.places) > 1)
        share_blocks(self._context, segments)
        for file in dict.fromkeys([*files, *(place.file for known in segments for place in known.places)]):
            if file.artifact is None:
                self._assembly.changed[file] = None
                if any(len(known.places) > 1 for known in file.segments()):
                    file.settle()
            file.prove_by_data()

    def _publish(self, files: list[RebuiltFile]) -> None:
        self._complete(files)
        for file in sorted(files, key=lambda item: (stamps(item) or (), item.name)):
            self._assembly.changed.pop(file, None)
            self._remembered += _cost(file) if self._context.live else 0
            file.give_up()
            if file.held_size and not _is_part_of_another(file):
                publish(self._context, self.hosts, file)

    def _forget_oldest(self) -> None:
        finished = [file for file in self._catalog.files if file not in self._assembly.changed and not file.given_as]
        self._remembered = sum(map(_cost, finished))
        if self._remembered > _REMEMBERED:
            for file in sorted(finished, key=_last):
                if self._remembered > _REMEMBERED * 3 // 4:
                    self._remembered -= _cost(file)
                    self._forget(file)

    def _forget(self, file: RebuiltFile) -> None:
        self._close_accounts(file)
        self._catalog.forget(file)

    def _close_accounts(self, file: RebuiltFile) -> None:
        for client, shares in self.hosts.clues.shares(file).items():
            self.hosts.explain(client, shares)
        self._report_idle_clients(file)

    def _report_idle_clients(self, file: RebuiltFile) -> None:
        holders = {file, *(known.places[0].file for known in file.segments() if known.last)}
        receivers = {self.hosts.name(route.receiver) for holder in holders for route in holder.routes}
        # A client can fetch hashes over IPv4 and blocks over IPv6, with nothing to show that it is one host.
        strangers = {":" in receiver for receiver in receivers.difference(map(self.hosts.name, file.clients))}
        for client, (stamp, _, server) in file.clients.items():
            if self.hosts.name(client) not in receivers and (":" not in client) not in strangers:
                self._context.findings.record(
                    kinds.NO_BLOCKS,
                    stamp.ref,
                    f"{client} fetched the hashes of {file.name} from {server}, and then no block of it. It had the "
                    "content in its own cache, gave up, or got it where the capture did not see.",
                )
