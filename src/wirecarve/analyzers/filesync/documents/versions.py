"""A document's history: each distinct content becomes one artifact, with the transfers that carried it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple
from weakref import ref

from wirecarve.analyzers.base import Context, Product
from wirecarve.analyzers.filesync.details import (
    ChunkSender,
    FailedCheck,
    TransferRecord,
    VersionDetails,
    VersionMap,
    VersionTransfer,
)
from wirecarve.analyzers.filesync.documents.changes import Comparison, server_rewrite
from wirecarve.analyzers.filesync.documents.timeline import DocumentLabel
from wirecarve.analyzers.filesync.documents.transfers import Transfer
from wirecarve.analyzers.filesync.documents.users import Users, names_differ
from wirecarve.analyzers.filesync.documents.wording import MOST_SENDERS, report_faults, report_names, report_version
from wirecarve.analyzers.filesync.files.allowance import Allowance
from wirecarve.analyzers.filesync.files.rebuild import Fault, Rebuilt
from wirecarve.content.documents.captured import Captured
from wirecarve.content.documents.recovery import is_doubtful, write_archive
from wirecarve.content.ranges import Range, clipped, merged, total, without
from wirecarve.model.options import MIB
from wirecarve.model.places import SECOND, Stamp, frame_number, input_index, iso_time
from wirecarve.model.plain import plain
from wirecarve.model.report import Artifact, Checks
from wirecarve.store.blob import Blob
from wirecarve.store.names import split_suffix

_BEST_FIRST = ("verified", "complete", "partial", "corrupt")
_SOUND = ("verified", "complete")
_MOST_COMPARED = 16  # Of the whole versions with one layout, which can differ only in their times and their padding.


class _Carrier(NamedTuple):
    """A transfer, the file as it was rebuilt from it, and its record."""

    transfer: Transfer
    made: Rebuilt
    record: TransferRecord


class VersionHistory:
    def __init__(self, context: Context, label: DocumentLabel, allowance: Allowance) -> None:
        self._context = context
        self._label = label
        self._published: dict[Hashable, Product] = {}  # By SHA-256 and missing ranges.
        self._sound: dict[Hashable, dict[Hashable, ref[Blob]]] = {}  # Of those, the whole ZIPs, by `_layout`.
        self._new_comparison = partial(Comparison, context.options.limits, allowance)
        self._comparison = self._new_comparison()
        self._last_saved = 0

    def forget_content(self) -> None:
        self._comparison = self._new_comparison()

    def rename(self, name: str) -> None:
        self._label.name = name
        for product in self._published.values():
            product.artifact.name = name

    def add(self, transfers: Sequence[tuple[Transfer, Rebuilt]], users: Users) -> list[VersionTransfer]:
        """Publish the new versions among these transfers, and say for each transfer which version it carried."""
        by_address = users.by_address()
        carriers = [
            _Carrier(transfer, made, _record(transfer, made, users, by_address)) for transfer, made in transfers
        ]
        best: dict[Hashable, Rebuilt] = {}
        contents: list[Hashable] = [(made.blob.sha256(), tuple(made.missing)) for _, made in transfers]
        for key, (_, made) in zip(contents, transfers, strict=True):
            best[key] = min(best.get(key, made), made, key=lambda it: _BEST_FIRST.index(it.status))
        for key, made in best.items():
            if made.status in _SOUND and made.verdict.listed:
                self._sound.setdefault(_layout(made), {}).setdefault(key, ref(made.blob))
        version_of = {key: self._completion(made) or key for key, made in best.items()}
        keys = [version_of[content] for content in contents]
        by_version: dict[Hashable, list[_Carrier]] = {}
        for key, carrier in zip(keys, carriers, strict=True):
            by_version.setdefault(key, []).append(carrier)
        for key, own in by_version.items():
            if key not in self._published:
                self._published[key] = self._publish(best[key], own)
            self._extend(self._published[key].artifact, best.get(key), own)
        numbers = [self._published[key].artifact.details["version"] for key in keys]
        return [_in_timeline(number, carrier.record) for number, carrier in zip(numbers, carriers, strict=True)]

    def _extend(self, artifact: Artifact, best: Rebuilt | None, carriers: list[_Carrier]) -> None:
        """Add to a version's history, and report the faults of the copies that were not published."""
        details = artifact.details
        details["history"] += [plain(carrier.record) for carrier in carriers]
        details["refused"] &= all(carrier.record.outcome == "refused" for carrier in carriers)
        title = f"Version {details['version']} of {self._label.name}"
        for transfer, made, record in carriers:
            if record.names_differ and record.direction == "save":
                report_names(self._context.findings, title, transfer.last.ref, record)
            faults = transfer.replaced + ([] if made is best else made.faults)
            report_faults(self._context.findings, title, faults, replaced=artifact.status != "corrupt")

    def _completion(self, made: Rebuilt) -> Hashable:
        """The whole version of which this partial one is a part, when its ZIP directory proves that it is."""
        if made.status != "partial" or not made.verdict.listed:
            return None
        for key, blob in islice(self._sound.get(_layout(made), {}).items(), _MOST_COMPARED):
            if (whole := blob()) and _agree(made.file, whole.read):
                return key
        return None

    def _publish(self, made: Rebuilt, carriers: list[_Carrier]) -> Product:
        context = self._context
        label = self._label
        number = len(self._published) + 1
        transfers = [carrier.transfer for carrier in carriers]
        title = f"Version {number} of {label.name}"
        report_version(context.findings, title, transfers[0].last.ref, made, context.options.limits)
        borrowed = made.borrowed
        stem, suffix = split_suffix(label.name)
        trips = [trip for transfer in transfers for trip in transfer.round_trips]
        # A server can merge or stamp what is saved, so only a download's ETag is known to name these bytes.
        etags = (transfer.etag for transfer in transfers if transfer.outcome == "received" and transfer.etag)
        context.publish(
            made.blob,
            protocol="filesync",
            kind="file",
            name=label.name,
            file_name=f"{stem}.v{number}{suffix or _suffix(made)}",
            status=made.status,
            first=transfers[0].first,
            last=max(transfer.last for transfer in transfers),
            endpoints=[end for trip in trips for end in (trip.client, trip.server)],
            checks=Checks(made.verdict.passed, len(made.verdict.failures), made.verdict.unchecked),
            missing=made.missing,
            details=self._details(number, made, carriers, f"{stem}.v{number}"),
            url=label.url,
            etag=next(etags, ""),
            rewritten=(lambda start, end: bool(clipped(borrowed, start, end))) if borrowed else None,
            provenance=made.provenance,
        )
        return context.products[-1]

    def _details(self, number: int, made: Rebuilt, carriers: list[_Carrier], stem: str) -> VersionDetails:
        changes = self._comparison.entries(made)
        text_changes = self._comparison.text(made)
        after_save = changes is not None and changes.since == self._last_saved
        rewrite = server_rewrite([carrier.transfer for carrier in carriers], changes, after_save=after_save)
        self._accept(number, made, [carrier.record for carrier in carriers])
        doubted = made.verdict.doubted
        sound = [member.entry.name for member in made.verdict.whole if not is_doubtful(member, doubted)]
        first = carriers[0].record
        return VersionDetails(
            version=number,
            url=self._label.url or None,
            direction=first.direction,
            client=first.client,
            user=first.user,
            sent_bytes=first.sent_bytes,
            reused_bytes=first.reused_bytes,
            refused=True,  # Until its history says otherwise.
            chunking=made.verdict.method,
            chunks=made.chunks,
            covered_by=made.coverage,
            entries=len(made.entries) if made.verdict.listed else None,
            changes=changes,
            text_changes=text_changes,
            server_rewrite=rewrite,
            whole_entries=sound if made.missing or made.faults or sound else None,
            doubtful_entries=[member.entry.name for member in made.verdict.whole if is_doubtful(member, doubted)],
            entries_path=self._save_entries(made, f"{stem}.entries.zip"),
            failures=list(map(_failed_check, made.faults)),
            map=_map(made, carriers[0].made.sent),
            history=[],
        )

    def _accept(self, number: int, made: Rebuilt, records: list[TransferRecord]) -> None:
        """The next version is compared with this one, unless the server refused it."""
        directions = {record.direction for record in records if record.outcome != "refused"}
        if directions:
            self._comparison.accept(number, made)
        if "save" in directions:
            self._last_saved = number

    def _save_entries(self, made: Rebuilt, name: str) -> str | None:
        """No program opens a ZIP without its directory, so what is whole of it goes into one that has one."""
        store = self._context.store
        verdict = made.verdict
        if verdict.in_place or not verdict.whole or store.output is None:
            return None
        blob = store.create()
        write_archive(blob, made.file, verdict.whole, verdict.doubted)
        return store.save(blob, "filesync", name).path


def _layout(made: Rebuilt) -> Hashable:
    return made.blob.size, hash(tuple(made.entries))


def _agree(file: Captured, read: Callable[[int, int], bytes]) -> bool:
    return all(
        file.raw(offset, size := min(MIB, end - offset)) == read(offset, size)
        for start, end in reversed(without([(0, file.size)], file.missing))
        for offset in range(start, end, MIB)
    )


def _suffix(made: Rebuilt) -> str:
    """For a document whose name was not captured, one with which it opens."""
    folders = {name.partition("/")[0] for name, _, _ in made.entries}
    known = {"word": ".docx", "xl": ".xlsx", "ppt": ".pptx", "visio": ".vsdx"}
    return next((suffix for folder, suffix in known.items() if folder in folders), ".zip" if folders else "")


def _seconds(start: Stamp, end: Stamp) -> float | None:
    return round(max(0, end.time - start.time) / SECOND, 6) if start.time and end.time else None


def _record(transfer: Transfer, made: Rebuilt, users: Users, by_address: Mapping[str, str]) -> TransferRecord:
    trips = transfer.round_trips
    client = trips[-1].client
    saver = transfer.modified_by.strip() if transfer.outcome == "accepted" else ""
    account = trips[-1].account
    names = users.named(transfer, made)
    waits = [_seconds(it.asked[1], it.answered[0]) if it.asked and it.answered else None for it in trips]
    return TransferRecord(
        frame=frame_number(transfer.last.ref),
        input=input_index(transfer.last.ref),
        time=iso_time(transfer.last.time),
        direction=transfer.direction,
        client=str(client) or None,
        user=transfer.author or by_address.get(client.address) or saver or (account.name if account else None),
        modified_by=transfer.modified_by or None,
        names=names,
        names_differ=names_differ(names, transfer.direction),
        agent=transfer.agent or None,
        outcome=transfer.outcome,
        error=transfer.error or None,
        sent_bytes=total(made.sent),
        reused_bytes=made.blob.size - total(made.sent) - total(made.missing),
        message_bytes=transfer.message_bytes,
        exchanges=len(trips),
        seconds=_seconds(trips[0].first, trips[-1].last),
        server_seconds=None if None in waits else round(sum(filter(None, waits)), 6),
    )


def _in_timeline(version: int, it: TransferRecord) -> VersionTransfer:
    return VersionTransfer(version, it.user, it.outcome, it.sent_bytes, it.reused_bytes, it.seconds, it.server_seconds)


def _failed_check(fault: Fault) -> FailedCheck:
    senders = [
        ChunkSender(str(sender) or None, frame_number(stamp.ref), input_index(stamp.ref))
        for sender, stamp in fault.senders[:MOST_SENDERS]
    ]
    check, start, end, _ = fault.failure
    return FailedCheck(check, start, end, fault.chunks[0], fault.entry, senders)


def _map(made: Rebuilt, sent: list[Range]) -> VersionMap:
    """Each byte counts as the first kind that applies."""
    size = made.blob.size
    failed = merged((failure.start, min(failure.end, size)) for failure in made.verdict.failures)
    kinds = {"missing": made.missing, "failed": failed, "base": made.borrowed, "sent": sent, "reused": [(0, size)]}
    taken: list[Range] = []
    result = {}
    for kind, ranges in kinds.items():
        result[kind] = [[start, end] for start, end in without(merged(ranges), taken)]
        taken = merged(taken + ranges)
    return VersionMap(**result)
