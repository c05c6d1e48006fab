"""One run of the stages, fed event by event from any source."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from wirecarve.analyzers.base import Activity, Analyzer, Context
from wirecarve.model.datagrams import DatagramBatch, LostDatagram, MembershipMessage
from wirecarve.model.errors import WirecarveError
from wirecarve.model.exchanges import Exchange, HttpMessage, SmbChange, SmbMessage, SmbRead
from wirecarve.model.frames import CaptureEvent, Dump, FrameBatch, Tick
from wirecarve.model.places import Flow, input_index
from wirecarve.model.plain import plain
from wirecarve.model.report import Input, Report
from wirecarve.model.run_findings import PLUGIN_FAILED
from wirecarve.model.sink import Sink
from wirecarve.pipeline.overview import overview_section
from wirecarve.pipeline.protocols import installation, protocols, warn
from wirecarve.pipeline.spooling import SpoolKeeper
from wirecarve.transport.senders import note_senders
from wirecarve.transport.stack import Transport


def _analyzers(context: Context) -> Iterator[Analyzer]:
    """One for each protocol, but for the plug-ins that fail."""
    installed = installation()
    for failure in installed.failures:
        context.findings.record(PLUGIN_FAILED, None, failure)
    for name, protocol in installed.protocols.items():
        try:
            analyzer = protocol.analyzer(context)
            if not isinstance(analyzer, Analyzer):
                raise TypeError(f"{analyzer!r} is not an analyzer")
        except Exception as error:
            if name not in installed.plugins or isinstance(error, WirecarveError):
                raise
            # The exception's own text is left out, since it can quote a secret option.
            failure = f"The plug-in {name} of {installed.plugins[name]} did not start ({type(error).__name__})."
            context.findings.record(PLUGIN_FAILED, None, failure)
            warn(failure)
        else:
            analyzer.protocol_name = name
            yield analyzer


class Run(Sink):
    """Passes capture events through the transport stage, and what comes out of it to every analyzer."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._guarded = context.guarded
        self._exchanges = 0
        self.analyzers = list(_analyzers(context))
        self._sinks: list[Sink] = [*self.analyzers, *filter(None, [context.observer])]
        # For each analyzer that may claim an exchange, the sinks that are then given it.
        self._claimants: list[tuple[Analyzer, list[Sink]]] = [
            (owner, [sink for sink in self._sinks if sink is owner or getattr(sink, "sees_claimed", True)])
            for owner in self.analyzers
            if type(owner).claims is not Analyzer.claims
        ]
        self._spool_keeper = SpoolKeeper(context, self.analyzers)
        tap = context.observer.tap if context.observer else None
        self.transport = Transport(self, context.options, context.store, context.findings, tap)

    def add(self, analyzer: Analyzer) -> None:
        """One more, which belongs to no protocol."""
        self.analyzers.append(analyzer)
        self._sinks.append(analyzer)

    def feed(self, event: CaptureEvent) -> None:
        if isinstance(event, Dump):
            self.on_dump(event)
            return
        ref = None
        if isinstance(event, FrameBatch) and len(event):
            ref = int(event.ref[0])
            self._note_periods(event)
            if self.context.observer:
                self.context.observer.on_frames(event)
        if isinstance(event, FrameBatch):
            self._guarded(ref, note_senders, event, self.context.addresses)
        self._guarded(ref, self.transport.feed, event)
        if isinstance(event, Tick):
            self.on_tick(event.time)
            self._spool_keeper.on_tick(event.time)

    def activity(self) -> list[Activity]:
        return [row for analyzer in self.analyzers for row in analyzer.activity()]

    def finish(self, inputs: list[Input]) -> Report:
        """End the input, and close every artifact."""
        self._guarded(None, self.transport.finish)
        for analyzer in self.analyzers:
            self._guarded(None, analyzer.finish)
        sections: dict[str, Any] = {}
        for analyzer in self.analyzers:
            self._guarded(None, analyzer.review, self.context.products)
            sections |= self._guarded(None, analyzer.sections) or {}
        if not self.context.products and any(source.frames for source in inputs):
            sections["overview"] = overview_section(self.context, self.transport, self._exchanges)
        return self.report(inputs, plain(sections))

    def report(self, inputs: list[Input], sections: dict[str, Any] | None = None) -> Report:
        """What is finished so far."""
        order = list(protocols())
        artifacts = sorted(
            (product.artifact for product in self.context.products),
            key=lambda item: (order.index(item.protocol), item.times[0] or "", item.inputs[0], item.frames[0]),
        )
        findings = self.context.findings.sorted()
        return Report(inputs=inputs, artifacts=artifacts, findings=findings, sections=sections or {})

    def on_datagrams(self, batch: DatagramBatch) -> None:
        for sink in self._sinks:
            self._guarded(int(batch.ref[0]) if len(batch) else None, sink.on_datagrams, batch)

    def on_lost_datagram(self, lost: LostDatagram) -> None:
        for sink in self._sinks:
            self._guarded(lost.first.ref, sink.on_lost_datagram, lost)

    def on_membership(self, message: MembershipMessage) -> None:
        for sink in self._sinks:
            self._guarded(message.stamp.ref, sink.on_membership, message)

    def wants_body(self, exchange: Exchange, message: HttpMessage, start: bytes) -> bool:
        return any(self._guarded(message.first.ref, sink.wants_body, exchange, message, start) for sink in self._sinks)

    def on_http_message(self, flow: Flow, message: HttpMessage) -> None:
        if self.context.observer:
            self.context.observer.on_http_message(flow, message)

    def on_exchange(self, exchange: Exchange) -> None:
        self._exchanges += 1
        ref = exchange.last.ref
        sinks = self._sinks
        for owner, few in self._claimants:
            if self._guarded(ref, owner.claims, exchange):
                sinks = few
        for sink in sinks:
            self._guarded(ref, sink.on_exchange, exchange)

    def on_smb_message(self, flow: Flow, message: SmbMessage) -> None:
        if self.context.observer:
            self.context.observer.on_smb_message(flow, message)

    def on_smb_read(self, read: SmbRead) -> None:
        for sink in self._sinks:
            self._guarded(read.last.ref, sink.on_smb_read, read)

    def on_smb_change(self, change: SmbChange) -> None:
        for sink in self._sinks:
            self._guarded(change.stamp.ref, sink.on_smb_change, change)

    def on_dump(self, dump: Dump) -> None:
        for sink in self._sinks:
            self._guarded(dump.stamp.ref, sink.on_dump, dump)

    def on_tick(self, time: int) -> None:
        for sink in self._sinks:
            self._guarded(None, sink.on_tick, time)

    def _note_periods(self, frames: FrameBatch) -> None:
        periods = self.context.periods
        lowest, highest = input_index(int(frames.ref.min())), input_index(int(frames.ref.max()))
        for index in [lowest] if lowest == highest else np.unique(input_index(frames.ref)).tolist():
            times = frames.time if lowest == highest else frames.time[input_index(frames.ref) == index]
            first, _ = periods.get(index, (int(times[0]), 0))
            periods[index] = first, int(times[-1])
