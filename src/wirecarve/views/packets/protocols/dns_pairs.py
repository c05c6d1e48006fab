"""Ties each DNS response over UDP to its query, for `dns.time` and `dns.response_in`."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wirecarve.model.datagrams import DatagramBatch
from wirecarve.model.places import Flow, Stamp, frame_number
from wirecarve.views.packets.fields import Kind, declare
from wirecarve.views.packets.tree import Node

_RESPONSE_IN = declare("dns.response_in", "Response In")
_RESPONSE_TO = declare("dns.response_to", "Request In")
_TIME = declare("dns.time", "Time", Kind.DURATION)
PAIR_FIELDS = (_RESPONSE_IN, _RESPONSE_TO, _TIME)
_ID_SIZE, _IS_RESPONSE = 2, 0x80  # The flags follow the ID.
_MOST_WAITING = 65536


class DnsPair(NamedTuple):
    query: Stamp
    response: Stamp

    @property
    def protocol(self) -> str:
        return "dns"

    def lines(self, ref: int) -> list[Node]:
        if ref == self.query.ref:
            return [Node(_RESPONSE_IN, frame_number(self.response.ref))]
        return [Node(_RESPONSE_TO, frame_number(self.query.ref)), Node(_TIME, self.response.time - self.query.time)]


class DnsPairing:
    """A query that is sent again counts from the first time, as in Wireshark."""

    def __init__(self, ports: list[int]) -> None:
        self._ports = ports
        self._waiting: OrderedDict[tuple[Flow, bytes], Stamp] = OrderedDict()

    def feed(self, batch: DatagramBatch) -> Iterator[DnsPair]:
        is_dns = np.isin(batch.source_port, self._ports) | np.isin(batch.destination_port, self._ports)
        for row in np.flatnonzero(is_dns & (batch.length > _ID_SIZE)).tolist():
            flow, data, _, stamp, _ = batch[row]
            if not data[_ID_SIZE] & _IS_RESPONSE:
                self._waiting.setdefault((flow, data[:_ID_SIZE]), stamp)
                if len(self._waiting) > _MOST_WAITING:
                    self._waiting.popitem(last=False)
            elif query := self._waiting.pop((flow.reversed(), data[:_ID_SIZE]), None):
                yield DnsPair(query, stamp)
