"""Picks BranchCache traffic out of the events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from wirecarve.analyzers import base
from wirecarve.analyzers.branchcache.options import CONTENT_INFO, SERVER_KEY
from wirecarve.analyzers.branchcache.traffic import heuristics
from wirecarve.model.datagrams import DatagramBatch, LostDatagram
from wirecarve.model.exchanges import Exchange, HttpMessage, SmbChange, SmbRead
from wirecarve.model.options import EXPORT_HTTP
from wirecarve.transport.soap import xml_datagrams
from wirecarve_layers import pccrd
from wirecarve_layers._wsdiscovery import mentions

if TYPE_CHECKING:
    from wirecarve.analyzers.branchcache.office import BranchOffice


class BranchCacheAnalyzer(base.Analyzer):
    """Picks out the traffic. The work is done by a `BranchOffice`, which is slow to import and made on demand."""

    def __init__(self, context: base.Context) -> None:
        super().__init__(context)
        self._office: BranchOffice | None = None
        self._queries: dict[tuple[str, int], str] = {}  # Of exported bodies. They can hold credentials.
        if context.options[CONTENT_INFO] or context.options[SERVER_KEY]:
            self._start().read_side_files()

    def _start(self) -> BranchOffice:
        if self._office is None:
            from wirecarve.analyzers.branchcache.office import BranchOffice

            self._office = BranchOffice(self.context)
        return self._office

    def on_datagrams(self, batch: DatagramBatch) -> None:
        for datagram in xml_datagrams(batch):
            if mentions(datagram.data, pccrd.NAMESPACE):
                self._start().discovery.on_datagram(datagram)

    def on_lost_datagram(self, lost: LostDatagram) -> None:
        if mentions(lost.head, pccrd.NAMESPACE):
            self._start().discovery.on_lost(lost.flow, lost.first)

    def wants_body(self, exchange: Exchange, message: HttpMessage, start: bytes) -> bool:
        if message is exchange.request:
            return False
        return heuristics.is_retrieval(exchange.request, start) or self._from_origin(exchange, message)

    def claims(self, exchange: Exchange) -> bool:
        return heuristics.is_retrieval(exchange.request, b"") and heuristics.is_block_exchange(exchange)

    def on_exchange(self, exchange: Exchange) -> None:
        request, response = exchange.request, exchange.response
        if self.context.options[EXPORT_HTTP] and request and response and "?" in request.target:
            self._queries[exchange.url, response.last.ref] = request.target.partition("?")[2]
        start = response.body.read(0, heuristics.RESPONSE_START) if response and not request else b""
        if heuristics.is_retrieval(request, start):
            self._start().retrieval.on_exchange(exchange)
        elif heuristics.is_offer(request):
            self._start().retrieval.on_offer(exchange)
        elif response and self._from_origin(exchange, response):
            self._start().web.on_exchange(exchange, response)

    def on_smb_read(self, read: SmbRead) -> None:
        self._start().smb.on_read(read)

    def on_smb_change(self, change: SmbChange) -> None:
        self._start().smb.on_change(change)

    def on_tick(self, time: int) -> None:
        if self._office:
            self._office.on_tick(time)

    def activity(self) -> list[base.Activity]:
        return self._office.activity() if self._office else []

    def shed(self) -> None:
        if self._office:
            self._office.shed()

    def reviews_bytes(self) -> bool:
        return self._office is not None and self._office.knows_files

    def finish(self) -> None:
        if self._office:
            self._office.finish()

    def review(self, products: Sequence[base.Product]) -> None:
        if self._office:
            self._office.review(products, self._queries)

    def sections(self) -> dict[str, Any]:
        hosts = self._office.hosts.section() if self._office else []
        return {"branchcache_hosts": hosts} if hosts else {}

    def _from_origin(self, exchange: Exchange, response: HttpMessage) -> bool:
        if heuristics.is_origin_response(exchange.request, response):
            return True
        return self._office is not None and response.status == 200 and self._office.web.awaits(exchange, response)
