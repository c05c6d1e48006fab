"""The transport stage: capture events in, a sink's events out."""

from __future__ import annotations

from wirecarve.model.datagrams import LostDatagram
from wirecarve.model.findings import Findings
from wirecarve.model.frames import ArchivedExchange, FrameBatch, Secrets, Tick
from wirecarve.model.options import Options
from wirecarve.model.places import Stamp
from wirecarve.model.sink import Sink
from wirecarve.store.folder import Store
from wirecarve.transport.network import Network


class Transport:
    def __init__(self, sink: Sink, options: Options, store: Store, findings: Findings) -> None:
        self._sink = sink
        self._network = Network(findings, options.limits)

    def feed(self, event: FrameBatch | Secrets | ArchivedExchange | Tick) -> None:
        if isinstance(event, FrameBatch):
            decoded = self._network.feed(event)
            self._lost(decoded.lost)
            if len(decoded.datagrams):
                self._sink.on_datagrams(decoded.datagrams)
        elif isinstance(event, Tick):
            self._lost(self._network.expire(event.time))

    def finish(self) -> None:
        self._lost(self._network.finish())

    def oldest_pending(self) -> Stamp | None:
        """The earliest frame about which there may be more to say, such as a request that awaits its response."""
        return None

    def _lost(self, datagrams: list[LostDatagram]) -> None:
        for lost in datagrams:
            self._sink.on_lost_datagram(lost)
