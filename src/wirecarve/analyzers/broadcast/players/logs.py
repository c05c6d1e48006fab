"""A player's own counts ([MS-WMLOG]), set beside those of the capture."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from wirecarve.analyzers.base import Context, Product
from wirecarve.analyzers.broadcast.details import PacketCounts
from wirecarve.analyzers.broadcast.players.story import Story
from wirecarve.content.xml import XmlError, parse_xml
from wirecarve.model.exchanges import Exchange, HttpMessage, public_url
from wirecarve.model.options import Limits
from wirecarve.model.places import Endpoint, Flow, Stamp
from wirecarve_layers.wmlog import WEB_SERVER_PREFIX, WMLog

_LONGEST = 1 << 16
_LONGEST_COUNT = 10  # Digits.
_XML_TYPE = "application/x-wms-logstats"  # [MS-WMSP] 2.2.2.8
_PRAGMA = "log-line="


class PlayerLog(NamedTuple):
    host: str
    stamp: Stamp
    posted_to: str
    played: str  # The URL of the stream.
    by_unicast: bool
    counts: PacketCounts


def read_log(context: Context, exchange: Exchange) -> PlayerLog | None:
    request = exchange.request
    line = _log_line(request, context.options.limits) if request and request.method == "POST" else b""
    if request is None or not line.strip():
        return None
    layer = WMLog(line.strip())
    context.show(layer, Flow(exchange.client, exchange.server), request.first.ref, request.last)
    words = layer.c_pkts_received, layer.c_pkts_recovered_ecc, layer.c_pkts_lost_client
    counts = PacketCounts(*(int(word) if word.isdigit() and len(word) <= _LONGEST_COUNT else None for word in words))
    played = public_url(layer.cs_uri_stem.decode("latin-1"))
    by_unicast = layer.transport.upper() == b"TCP"
    return PlayerLog(exchange.client.address, request.last, exchange.url, played, by_unicast, counts)


def _log_line(request: HttpMessage, limits: Limits) -> bytes:
    """As a web server gets it, or a media server: in XML, or from old players in a header."""
    prefix = WEB_SERVER_PREFIX.rstrip()
    body = request.body
    if body.whole and body.read(0, len(prefix)) == prefix:
        return body.read(len(prefix), _LONGEST)
    if body.whole and request.header("content-type").lower().startswith(_XML_TYPE):
        try:
            return (parse_xml(body.read(0, _LONGEST).rstrip(b"\0"), limits).findtext("Summary") or "").encode()
        except XmlError:
            return b""
    pragmas = (value for name, value in request.headers if name == "pragma" and value.startswith(_PRAGMA))
    return next(pragmas, "").removeprefix(_PRAGMA).encode("latin-1", "replace")


class CapturedStreams:
    """The recordings, by their delivery and receiver, and then by the time at which they end."""

    def __init__(self, products: Sequence[Product]) -> None:
        self._order = {product: number for number, product in enumerate(products)}
        self._by_receiver: dict[tuple[str, str], list[Product]] = {}
        for stream in sorted(products, key=_end_time):
            if stream.artifact.protocol == "broadcast" and stream.artifact.endpoints:
                delivery = stream.artifact.details["delivery"]
                receiver = stream.artifact.endpoints[-1]
                address = receiver.rpartition(":")[0].strip("[]")
                key = delivery, address if delivery == "unicast" else receiver
                self._by_receiver.setdefault(key, []).append(stream)

    def nearest(self, log: PlayerLog, groups: Sequence[Endpoint]) -> Product | None:
        """Of those to the log's own host, or to the group that it names, or else to those that use its Log URL."""
        named = "multicast", log.played.rpartition("//")[2].rstrip("/")
        if log.by_unicast:
            keys = [("unicast", log.host)]
        else:
            keys = [named] if named in self._by_receiver else [("multicast", str(group)) for group in groups]
        time = log.stamp.time
        candidates = []
        for streams in filter(None, map(self._by_receiver.get, keys)):
            after = bisect_left(streams, time, key=_end_time)
            before = bisect_left(streams, _end_time(streams[max(0, after - 1)]), key=_end_time)
            candidates += sorted([streams[before], *streams[after : after + 1]], key=self._order.__getitem__)
        return min(candidates, key=lambda stream: abs(_end_time(stream) - time), default=None)


def compare(story: Story, log: PlayerLog, streams: CapturedStreams, groups: Sequence[Endpoint]) -> None:
    """`groups` are those whose .nsc has the Log URL. A player posts when an entry ends, so the nearest end decides."""
    text = f"{log.host} logged {_spelled(log.counts)} for {log.played} {story.when(log.stamp)}."
    stream = streams.nearest(log, groups)
    if stream is None:
        story.tell("log", log.host, None, f"{text} That stream is not in the capture.", [log.stamp], logged=log.counts)
        return
    details = stream.artifact.details
    ours = PacketCounts(details["packets"] - details["recovered"], details["recovered"], details["lost"])
    text += f" The capture has {_spelled(ours)} for {stream.artifact.name}, which ends in {story.frame(stream.last)}."
    if _before_parity(log.counts) > _before_parity(ours):
        text += " The player missed more: look between the capture point and the player."
    group = None if log.by_unicast else stream.artifact.endpoints[-1]
    story.tell("log", log.host, group, text, [log.stamp, stream.last], logged=log.counts, captured=ours)


def _end_time(stream: Product) -> int:
    return stream.last.time


def _before_parity(counts: PacketCounts) -> int:
    return (counts.recovered or 0) + (counts.lost or 0)


def _spelled(counts: PacketCounts) -> str:
    received, recovered, lost = ("no count of" if count is None else f"{count:,}" for count in vars(counts).values())
    return f"{received} packets received, {recovered} recovered and {lost} lost"
