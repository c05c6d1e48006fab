"""All the documents of a run: which one an exchange is about, and when its versions are published.

From a file, messages wait in the spool until the end, and are then read one document at a time. So the order in which
connections were handed over does not matter, and memory holds one document's elements. A live run reads on each tick.
"""

import gc
import json
import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from urllib.parse import quote, unquote

from wirecarve.analyzers.base import Activity, Context
from wirecarve.analyzers.filesync.accounts import AuthenticatedAccount
from wirecarve.analyzers.filesync.documents import wording
from wirecarve.analyzers.filesync.documents.document import SyncedDocument
from wirecarve.analyzers.filesync.documents.partition import Partition
from wirecarve.analyzers.filesync.documents.timeline import DocumentLabel, SyncTimeline
from wirecarve.analyzers.filesync.envelopes.calls import NOBODY, Call, RoundTrip, file_name, pair_calls, public_text
from wirecarve.analyzers.filesync.envelopes.envelope import SyncEnvelope, read_envelope
from wirecarve.analyzers.filesync.files.allowance import Allowance
from wirecarve.analyzers.filesync.files.rebuild import FileBuilder
from wirecarve.analyzers.filesync.options import BASE
from wirecarve.content.documents.placing import BaseCopy
from wirecarve.content.ranges import total
from wirecarve.content.sync_body import body_kind
from wirecarve.content.text import decode_text
from wirecarve.model.exchanges import Body, Exchange, HttpMessage
from wirecarve.model.frames import Dump
from wirecarve.model.options import MIB
from wirecarve.model.places import SECOND, Flow, Stamp
from wirecarve.store.names import split_suffix
from wirecarve_layers.fsshttp import FSSHTTP
from wirecarve_layers.fsshttpb.messages import MESSAGE_LAYERS
from wirecarve_layers.fsshttpb.primitives import ExGUID
from wirecarve_layers.fsshttpb.reader import SNIFF_SIZE, message_kind, summary_of

_UNNAMED = "unnamed"
_WOPI_FILE = re.compile(r"/files/[^/]+$")
_PATIENCE = 10 * SECOND  # How long a live run waits for a name, or for chunks that would complete a version.
_PATIENCE_FOR_PARTS = 300 * SECOND
_ELEMENTS_PER_NODE_LIMIT = 10  # A live run keeps a tenth as many elements as one message may have stream objects.


@dataclass
class _Wait:
    since: int = 0
    last_message: int = 0


class DocumentLibrary:
    def __init__(self, context: Context) -> None:
        self.timeline = SyncTimeline(context.findings)
        self._context = context
        self._named: dict[str, SyncedDocument] = {}  # By `_key` of the URL, the least recently used first.
        self._anonymous: list[SyncedDocument] = []
        self._aliases: dict[str, str] = {}  # From a resource ID, or the URL after a renaming, to the key.
        self._names: dict[str, str] = {}  # From CheckFileInfo.
        self._unidentified: dict[ExGUID, Partition] = {}  # By the object groups that they mention.
        self._busy: dict[SyncedDocument, _Wait] = {}  # In a live run, those with something to publish.
        self._elements = 0  # No fewer than all documents hold, which spares counting those on each tick.
        limits = context.options.limits
        self._allowance = Allowance(limits)
        builder = partial(FileBuilder, context, cache(self._read_bases), self._allowance)
        shared_spool = None if context.live else context.store.spool()
        self._new_document = partial(SyncedDocument, context, self.timeline, builder, self._allowance, shared_spool)

    def add_exchange(
        self, exchange: Exchange, account: AuthenticatedAccount | None = None, *, dump_name: str = ""
    ) -> None:
        limits = self._context.options.limits
        request = read_envelope(exchange.request, limits)
        response = read_envelope(exchange.response, limits)
        self._allowance.arrived += _wire_size(exchange.request) + _wire_size(exchange.response)
        calls = pair_calls(exchange, RoundTrip.of(exchange, account, dump=bool(dump_name)), request, response)
        unnamed = dump_name or _UNNAMED
        for call in calls:
            self._document(call, unnamed).add(call, self._name(call.url) or unnamed)
        name = self._name(calls[0].url if calls else exchange.url) or unnamed
        for message, envelope in ((exchange.request, request), (exchange.response, response)):
            if message and (reason := _trouble(message, envelope)):
                wording.report_unreadable(self._context.findings, name, message.last.ref, reason)
        self._show_xml(exchange.request, request, Flow(exchange.client, exchange.server))
        self._show_xml(exchange.response, response, Flow(exchange.server, exchange.client))
        self._show(calls)

    def add_file_info(self, exchange: Exchange) -> None:
        assert exchange.response
        try:
            name = json.loads(decode_text(exchange.response.body.read(0, MIB)))["BaseFileName"]
        except (ValueError, LookupError, TypeError, RecursionError):
            return
        if isinstance(name, str) and name:
            key = _key(exchange.url)
            name = public_text(name).encode(errors="replace").decode()
            self._remember(self._names, key, name)
            if key in self._named:
                self._named[key].history.rename(name)

    def add_dump(self, dump: Dump) -> None:
        name = split_suffix(os.path.basename(dump.name))[0].strip("-") or _UNNAMED
        body = Body.of(dump.data)
        if not message_kind(dump.data[:SNIFF_SIZE]) and (kind := body_kind(dump.data)):
            saved = HttpMessage(
                version="", headers=[], first=dump.stamp, last=dump.stamp, body=body, wire_size=body.size
            )
            messages = (saved, None) if kind == "request" else (None, saved)
            self.add_exchange(Exchange(NOBODY, NOBODY, *messages), dump_name=name)
            return
        frames = (dump.stamp, dump.stamp)
        self._allowance.arrived += body.size
        if message_kind(dump.data[:SNIFF_SIZE]) == "request":
            call = Call(round_trip=RoundTrip(asked=frames, dump=True), url="", request=body)
        else:
            call = Call(round_trip=RoundTrip(answered=frames, dump=True), url="", response=body)
        self._document(call, name).add(call, name)
        self._show([call])

    def tick(self, now: int) -> None:
        busy = list(self._busy)
        self._elements -= _element_count(busy)
        for document, wait in list(self._busy.items()):
            if document.waiting:
                self._read(document)
                wait.since = wait.since or now
                wait.last_message = now
        for document, wait in list(self._busy.items()):
            if now - wait.since >= _PATIENCE or not self._expects_more(document):
                document.conclude(give_up=not document.in_parts or now - wait.last_message >= _PATIENCE_FOR_PARTS)
                wait.since = 0
                if not any(partition.is_busy for partition in document.partitions):
                    document.free_replaced()
                    del self._busy[document]
        self._elements += _element_count(busy)
        self._keep_within_limits()

    def _expects_more(self, document: SyncedDocument) -> bool:
        """Whether its name, or what would complete or identify a version, may be about to arrive."""
        if _WOPI_FILE.search(document.label.url) and _key(document.label.url) not in self._names:
            return True
        return any(it.is_waiting or it.is_unidentified for it in document.partitions if it.is_busy)

    def _keep_within_limits(self) -> None:
        limits = self._context.options.limits
        most = limits.tree_nodes // _ELEMENTS_PER_NODE_LIMIT
        if self._elements > most:
            self._elements = _element_count(self._documents())
        if self._elements > most:
            self.shed("tree_nodes")
        if len(self._anonymous) + len(self._named) <= limits.flows:
            return
        excess = self._documents()[: -limits.flows]
        for document in excess:
            self._evict(document, "flows")
        for key in list(islice(self._named, sum(bool(document.label.url) for document in excess))):
            del self._named[key]

    def activity(self) -> list[Activity]:
        return [
            Activity("filesync", document.label.name, size, "in parts" if document.in_parts else "waiting")
            for document in self._busy
            if (size := sum(partition.held_bytes for partition in document.partitions))
        ]

    def shed(self, limit: str) -> None:
        """Let go of the quietest document, because the limit of this name was passed."""
        if oldest := next((it for it in self._documents() if it.partitions or it.waiting), None):
            self._evict(oldest, limit)

    def finish(self) -> None:
        if not self._context.live and (size := self._context.input_size()):  # The capture can be compressed too.
            self._allowance.arrived = min(self._allowance.arrived, size)
        # A document without a URL may turn out to be one that has one, so it is read first and concluded last.
        self._anonymous.sort(key=_first_frame)
        for document in self._anonymous:
            self._read(document)
        documents = deque([*sorted(self._named.values(), key=_first_frame), *self._anonymous])
        self._named = {}
        self._anonymous = []
        while documents:
            document = documents.popleft()
            with _collector_paused():
                self._read(document)
                document.close()

    def _documents(self) -> list[SyncedDocument]:
        return [*self._anonymous, *self._named.values()]

    def _name(self, url: str) -> str:
        return self._names.get(_key(url)) or file_name(url)

    def _document(self, call: Call, unnamed: str) -> SyncedDocument:
        key = _key(call.url)
        stale = call.error.startswith("ResourceId")  # The server says that the ID is not this URL's.
        resource = None if stale else (call.asked | call.answered).get("ResourceID")
        key = self._aliases.get(f"resource {resource}" if resource else "") or self._aliases.get(key, key)
        if key:
            document = self._named.pop(key) if key in self._named else self._new_document(DocumentLabel(unnamed, ""))
            self._named[key] = document
            document.label.offer(self._name(call.url) or unnamed, call.url, call.round_trip.first)
            if resource:
                self._remember(self._aliases, f"resource {resource}", key)
            if (new_name := call.asked.get("NewFileName")) and call.answered and not call.error:
                self._remember(self._aliases, _key(f"{call.url.rpartition('/')[0]}/{quote(new_name)}"), key)
        else:
            document = self._new_document(DocumentLabel(unnamed, ""))
            self._anonymous.append(document)
        if self._context.live:
            self._busy.setdefault(document, _Wait())
        return document

    def _remember(self, table: dict[str, str], key: str, value: str) -> None:
        table[key] = value
        if len(table) > self._context.options.limits.flows:
            del table[next(iter(table))]

    def _read(self, document: SyncedDocument) -> None:
        """Read its waiting messages. Where the capture lacks a request, shared object groups tell whose they are."""
        if not document.waiting:
            return
        with _collector_paused():
            document.read_waiting()
        for partition in sorted(document.partitions, key=lambda it: not it.is_unidentified):
            if partition.joined or not (self._unidentified or partition.is_unidentified):
                continue
            mentioned = sorted(partition.cache.mentioned)
            for other in dict.fromkeys(self._unidentified[name] for name in mentioned if name in self._unidentified):
                while other.joined:
                    other = other.joined
                if other.is_unidentified and partition.can_absorb(other):
                    partition.absorb(other)
            if partition.is_unidentified:
                self._unidentified |= dict.fromkeys(mentioned, partition)

    def _evict(self, document: SyncedDocument, limit: str) -> None:
        self._read(document)
        document.conclude(give_up=True)
        if any(len(partition.cache) for partition in document.partitions):
            words = self._context.options.limits.describe(limit)
            wording.report_eviction(self._context.findings, document.label.name, words)
        self._unidentified = {
            name: it for name, it in self._unidentified.items() if not it.joined and it not in document.partitions
        }
        document.forget()
        self._busy.pop(document, None)
        if not document.label.url:
            self._anonymous.remove(document)

    def _read_bases(self) -> Sequence[BaseCopy]:
        copies = [BaseCopy(file.name, file.data) for file in self._context.options[BASE]]
        for copy in copies:
            if not copy.is_zip:
                wording.report_bad_base(self._context.findings, copy.name)
        return copies

    def _show_xml(self, message: HttpMessage | None, envelope: SyncEnvelope, flow: Flow) -> None:
        observer = self._context.observer
        xml = envelope.xml
        if not (observer and observer.wants_envelopes and message and xml):
            return
        size = xml.holes[0][0] if xml.holes else xml.size
        if (envelope.requests or envelope.fault) and size <= self._context.options.limits.message_size:
            with suppress(ValueError):  # The layer has limits of its own.
                self._context.show(FSSHTTP(xml.read(0, size)), flow, message.first.ref, message.last)

    def _show(self, calls: list[Call]) -> None:
        if not self._context.observer:
            return
        asked = [(it.request, Flow(it.round_trip.client, it.round_trip.server), it.round_trip.asked) for it in calls]
        answered = [
            (it.response, Flow(it.round_trip.server, it.round_trip.client), it.round_trip.answered) for it in calls
        ]
        for body, flow, frames in asked + answered:
            if body and frames and body.size <= self._context.options.limits.message_size:
                data = body.read(0, body.holes[0][0] if body.holes else body.size)  # A layer cannot show a hole.
                if kind := message_kind(data):
                    layer = MESSAGE_LAYERS[kind]
                    first, last = frames
                    if not self._context.observer.on_undissected(layer, data, summary_of, first.ref, last.ref):
                        self._context.show(layer(data), flow, first.ref, last)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Each chunk makes dozens of objects and no cycle. Searching them would take a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _key(url: str) -> str:
    """One spelling of a file's URL. SharePoint ignores letter case, but a WOPI file ID may not."""
    path = unquote(url).partition("://")[2] or unquote(url)
    host, slash, rest = path.partition("/")
    host = host.lower().removesuffix(":80").removesuffix(":443")
    return host + slash + (rest if _WOPI_FILE.search(url) else rest.casefold())


def _element_count(documents: list[SyncedDocument]) -> int:
    return sum(len(partition.cache) for document in documents for partition in document.partitions)


def _first_frame(document: SyncedDocument) -> tuple[Stamp, str]:
    return min((call.round_trip.last for call in document.waiting), default=Stamp(0, 0)), document.label.url


def _wire_size(message: HttpMessage | None) -> int:
    """The captured bytes of a body, before any decoding."""
    return min(message.wire_size, message.body.size - total(message.body.holes)) if message else 0


def _trouble(message: HttpMessage, envelope: SyncEnvelope) -> str:
    """Why a body did not yield all its messages, unless those that it did yield will tell."""
    if message.status >= 300 or not message.body.size:
        return ""
    if not message.body.whole:
        messages = [item.message for element in envelope.requests for item in element.items if item.message]
        return "the capture lacks part of its body" if all(it.whole for it in messages + envelope.orphans) else ""
    nothing = not (envelope.requests or envelope.orphans or envelope.fault)
    return envelope.damage or ("it holds neither file sync's XML nor a binary message" if nothing else "")
