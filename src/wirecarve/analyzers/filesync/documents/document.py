"""One document across connections and clients: its calls become transfers, and those become versions and events."""

import sys
import uuid
from collections.abc import Callable

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.filesync.details import (
    Editor,
    EditorsTable,
    EmptyTransfer,
    EventDetails,
    EventKind,
    RequestFacts,
    SideDataTransfer,
)
from wirecarve.analyzers.filesync.documents import wording
from wirecarve.analyzers.filesync.documents.editors import is_packed, read_editors
from wirecarve.analyzers.filesync.documents.partition import EDITORS, Partition
from wirecarve.analyzers.filesync.documents.retention import free_replaced
from wirecarve.analyzers.filesync.documents.timeline import DocumentLabel, SyncEvent, SyncTimeline, call_event
from wirecarve.analyzers.filesync.documents.transfers import CELL_ATTRIBUTES, Transfer, transfers_of
from wirecarve.analyzers.filesync.documents.users import Users
from wirecarve.analyzers.filesync.documents.versions import VersionHistory
from wirecarve.analyzers.filesync.envelopes.calls import FILE_PARTITION, Call
from wirecarve.analyzers.filesync.files.allowance import Allowance
from wirecarve.analyzers.filesync.files.rebuild import FileBuilder, Rebuilt
from wirecarve.analyzers.filesync.storage.cache import ElementCache
from wirecarve.analyzers.filesync.storage.elements import MessageSource
from wirecarve.analyzers.filesync.storage.messages import BinaryMessage, read_binary
from wirecarve.analyzers.filesync.storage.revisions import OtherSchema, OverLimit
from wirecarve.content.bodies import spooled
from wirecarve.content.chunking.zipformat import LOCAL_MAGIC
from wirecarve.model.exchanges import Body
from wirecarve.model.options import KIB
from wirecarve.model.places import Endpoint, Stamp
from wirecarve.store.blob import Blob
from wirecarve_layers.fsshttpb.names import PARTITIONS

_LARGEST_SHARED = 256 * KIB
_FILE_MAGICS = (LOCAL_MAGIC, b"%PDF-", bytes.fromhex("d0cf11e0a1b11ae1"))


class SyncedDocument:
    def __init__(
        self,
        context: Context,
        timeline: SyncTimeline,
        builder: Callable[[], FileBuilder],
        allowance: Allowance,
        shared_spool: Blob | None,
        label: DocumentLabel,
    ) -> None:
        self.label = label
        self.history = VersionHistory(context, label, allowance)
        self.partitions: list[Partition] = []
        self.waiting: list[Call] = []  # With binary messages that are still to be read.
        self._identified: dict[uuid.UUID, Partition] = {}
        self._context = context
        self._timeline = timeline
        self._builder = builder
        self._allowance = allowance
        self._shared_spool = shared_spool
        self._users = Users()
        self._editors: list[Editor] | None = None

    @property
    def in_parts(self) -> bool:
        """Whether a transfer in several parts is under way."""
        return any(partition.in_parts for partition in self.partitions)

    def add(self, call: Call, name: str) -> None:
        """`name` is the document's as this call spells it. Its own may still change."""
        if call.request or call.response:
            call.request = call.request and self._spooled(call.request)
            call.response = call.response and self._spooled(call.response)
            call.asked = _needed_later(call.asked)
            call.answered = _needed_later(call.answered)
            self.waiting.append(call)
            return
        if call.lost:
            self._report_lost(call, name)
        if call.error:
            wording.report_error(self._context.findings, name, call, [])
        if event := call_event(call):
            self._note(event)

    def read_waiting(self) -> None:
        """Read the binary messages, in the order in which they were sent."""
        calls = sorted(self.waiting, key=lambda call: call.round_trip.last)
        self.waiting = []
        for call in calls:
            self._read(call)

    def conclude(self, *, give_up: bool) -> None:
        """Publish what is pending. To `give_up` is to stop waiting for the rest of a transfer in several parts."""
        self._publish(self._finished_versions(give_up=give_up))

    def close(self) -> None:
        """Publish all that is left. Its elements go first, so that its records can take their place in memory."""
        versions = self._finished_versions(give_up=True)
        self.partitions = []
        self._identified = {}
        self._publish(versions)
        self.forget()

    def _finished_versions(self, *, give_up: bool) -> list[tuple[Transfer, Rebuilt]]:
        """Take the transfers that are pending, and account for those that carried no version."""
        self.partitions = [partition for partition in self.partitions if not partition.joined]
        versions: list[tuple[Transfer, Rebuilt]] = []
        for partition in self.partitions:
            transfers = partition.conclude(give_up=give_up)
            if partition.identifier is None:
                partition.identifier = self._recognise(transfers)
            for transfer in transfers:
                wording.report_freed(self._context.findings, self.label.name, transfer)
                identifier = self._partition_of(transfer, partition.identifier)
                if identifier == FILE_PARTITION and transfer.rebuilt:
                    versions.append((transfer, transfer.rebuilt))
                elif identifier in (FILE_PARTITION, None):
                    self._note_without_version(transfer)
                else:
                    self._note_side_data(identifier, transfer)
        self.partitions = [it for it in self.partitions if len(it.cache) or it.is_busy]
        self._identified = {it.identifier: it for it in reversed(self.partitions) if it.identifier}
        return sorted(versions, key=lambda version: version[0].last)

    def _publish(self, versions: list[tuple[Transfer, Rebuilt]]) -> None:
        published = self.history.add(versions, self._users)
        for (transfer, _), details in zip(versions, published, strict=True):
            self._note_transfer(transfer, transfer.direction, details)
            wording.report_refusal(self._context.findings, f"{self.label.name} (version {details.version})", transfer)

    def free_replaced(self) -> None:
        """Let go of the bytes that its recent versions do not use. No transfer may be under way."""
        if any(partition.retention.is_due for partition in self.partitions):
            free_replaced([(it.cache, it.retention) for it in self.partitions], self._context.store)

    def forget(self) -> None:
        """Let go of every element. The history stays."""
        self.partitions = []
        self._identified = {}
        self.history.forget_content()

    def _spooled(self, body: Body) -> Body:
        """A small blob stays in memory, so a capture's small messages share one. Any other goes with its elements."""
        if self._shared_spool and body.size <= _LARGEST_SHARED:
            return spooled(body, self._shared_spool)
        return spooled(body, self._context.store.spool())

    def _read(self, call: Call) -> None:
        trip = call.round_trip
        request = self._message(call.request, trip.client, trip.asked, is_request=True)
        response = self._message(call.response, trip.server, trip.answered, is_request=False)
        if call.lost:
            self._report_lost(call, self.label.name)
        causes = response.errors if response else []
        if call.error or causes:
            wording.report_error(self._context.findings, self.label.name, call, causes)
        transfers = list(transfers_of(call, request, response))
        for transfer, message in transfers:
            self._partition(transfer.partition).add(transfer, message)
        for message in filter(None, (request, response)):
            message.leave_memory()
        if not transfers and (call.error or causes):
            self._note(SyncEvent(trip.last, trip, "error", "Cell", causes[0] if causes else call.error, RequestFacts()))

    def _message(
        self, body: Body | None, sender: Endpoint, frames: tuple[Stamp, Stamp] | None, *, is_request: bool
    ) -> BinaryMessage | None:
        if body is None or frames is None:
            return None
        if body.provenance is None and (provenance := self._context.new_provenance()):  # As for a dump.
            provenance.add(0, body.size, frames[0].ref, frames[1].ref)
            body.provenance = provenance
        source = MessageSource(body, sender, frames[1])
        message = read_binary(source, self._context.options.limits, is_request=is_request)
        if message.damage:
            wording.report_damage(self._context.findings, self.label.name, message)
        return message

    def _report_lost(self, call: Call, name: str) -> None:
        reason = "an attachment that its XML names is not there"
        wording.report_unreadable(self._context.findings, name, call.round_trip.last.ref, reason)

    def _partition(self, identifier: uuid.UUID | None) -> Partition:
        partition = self._identified.get(identifier) if identifier else None
        if partition is None or partition.joined:
            cache = ElementCache(self._context.store, self._context.options.limits)
            partition = Partition(self.label.url, identifier, cache, self._builder())
            self.partitions.append(partition)
            if identifier:
                self._identified[identifier] = partition
        return partition

    def _partition_of(self, transfer: Transfer, presumed: uuid.UUID | None) -> uuid.UUID | None:
        """Where a transfer does not name its partition, its content can speak against the one it was put in."""
        made = transfer.rebuilt
        if made is None or transfer.partition is not None:
            return presumed
        if is_packed(made.file):
            return EDITORS
        # Shared object groups are less of a proof where a hole may have run two messages together.
        return None if transfer.damaged and self.label.url and not _is_like_a_file(made) else presumed

    def _recognise(self, transfers: list[Transfer]) -> uuid.UUID | None:
        """The partition of transfers whose requests are lacking, as far as their content tells."""
        rebuilt = [(transfer, transfer.rebuilt) for transfer in transfers if transfer.rebuilt]
        if not rebuilt or any(is_packed(made.file) for _, made in rebuilt):
            return EDITORS if rebuilt else None
        transfer, made = rebuilt[0]
        if transfer.round_trips[0].dump:
            return FILE_PARTITION
        # What follows a hole can be the tail of anything, so signatures alone do not speak for it.
        assumed = any(_has_file_format(it) if sent.damaged else _is_like_a_file(it) for sent, it in rebuilt)
        wording.report_partition(
            self._context.findings, self.label.name, transfer.last.ref, made.blob.size, assumed=assumed
        )
        return FILE_PARTITION if assumed else None

    def _note_without_version(self, transfer: Transfer) -> None:
        """Account for a transfer that is, or may be, of the file, and that gave no version of it."""
        obstacle = transfer.obstacle
        saving = transfer.direction == "save"
        # A query for some of the elements is not meant to add up to a file.
        file_expected = saving or transfer.damaged or not transfer.selective
        always_told = isinstance(obstacle, OverLimit) or (isinstance(obstacle, OtherSchema) and str(obstacle))
        if obstacle and (file_expected or always_told):
            wording.report_obstacle(self._context.findings, self.label.name, transfer, obstacle)
        wording.report_refusal(self._context.findings, self.label.name, transfer)
        kind: EventKind = transfer.direction if saving or obstacle or transfer.rebuilt else "query"
        self._note_transfer(transfer, kind, EmptyTransfer(None, transfer.outcome))

    def _note_side_data(self, partition: uuid.UUID | None, transfer: Transfer) -> None:
        obstacle = transfer.obstacle
        editors = None
        if transfer.rebuilt and partition == EDITORS:
            try:
                editors = read_editors(transfer.rebuilt.file, self._context.options.limits, self._allowance)
            except OverLimit as limit:
                obstacle = limit
        if isinstance(obstacle, OverLimit):
            wording.report_obstacle(self._context.findings, self.label.name, transfer, obstacle)
        if editors is not None and editors != self._editors:
            self._editors = editors
            self._note_transfer(transfer, "editors", EditorsTable(editors))
        elif transfer.direction == "save" or transfer.error:
            named = transfer.partition
            name = PARTITIONS.get(named.bytes_le, str(named).upper()) if named else None
            self._note_transfer(transfer, "side-data", SideDataTransfer(name, transfer.outcome))

    def _note_transfer(self, transfer: Transfer, kind: EventKind, details: EventDetails) -> None:
        action = "PutChanges" if transfer.direction == "save" else "QueryChanges"
        self._note(SyncEvent(transfer.last, transfer.round_trips[-1], kind, action, transfer.error, details))

    def _note(self, event: SyncEvent) -> None:
        self._timeline.add(event, self.label)
        self._users.learn(event)


def _needed_later(attributes: dict[str, str]) -> dict[str, str]:
    """A capture's calls all wait until its end, and most are idle queries that repeat the same few values."""
    return {name: sys.intern(attributes[name]) for name in CELL_ATTRIBUTES if name in attributes}


def _is_like_a_file(made: Rebuilt) -> bool:
    """Side data is signed in ways that no method of chunking accounts for."""
    return bool(made.verdict.method) or _has_file_format(made)


def _has_file_format(made: Rebuilt) -> bool:
    return made.verdict.method == "zip" or made.file.read(0, 8).startswith(_FILE_MAGICS)
