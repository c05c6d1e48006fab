"""Gathers what the capture shows of the players, and tells it once the streams are known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import unquote
from uuid import UUID

from wirecarve.analyzers.base import Context, Product
from wirecarve.analyzers.broadcast.channel import Channel
from wirecarve.analyzers.broadcast.details import PlayerEvent
from wirecarve.analyzers.broadcast.findings import SILENT_GROUP, UNICAST_FALLBACK
from wirecarve.analyzers.broadcast.players import logs, stops
from wirecarve.analyzers.broadcast.players.membership import GroupEvent, Memberships
from wirecarve.analyzers.broadcast.players.story import MOST_TOLD, Story
from wirecarve.analyzers.broadcast.points import CapturePoints
from wirecarve.analyzers.broadcast.stations import Station, Stations
from wirecarve.model.exchanges import Exchange, public_url
from wirecarve.model.places import SECOND, Endpoint, Stamp, input_index


class _Play(NamedTuple):
    """A unicast request that was answered with media."""

    host: str
    url: str
    stamp: Stamp
    file_id: UUID | None


class Audience:
    def __init__(self, context: Context, stations: Stations, points: CapturePoints) -> None:
        self.memberships = Memberships()
        self._context = context
        self._stations = stations
        self._points = points
        self._story = Story(context)
        self._plays: list[_Play] = []
        self._logs: list[logs.PlayerLog] = []
        self._heard: set[Endpoint] = set()

    def note_log(self, exchange: Exchange) -> None:
        log = logs.read_log(self._context, exchange)
        if log and len(self._logs) < MOST_TOLD:
            self._logs.append(log)

    def note_play(self, exchange: Exchange, station: Station | None) -> None:
        if len(self._plays) < MOST_TOLD:
            file_id = station.headers[0].file_id if station else None
            self._plays.append(_Play(exchange.client.address, exchange.url, exchange.first, file_id))

    def explain_stops(self, channel: Channel) -> None:
        """Each capture point is judged by what it saw itself."""
        source, group = channel.flow
        events = self._events(group, source.address)
        played_out = bool(channel.last_entry and channel.last_entry.played_out)
        for point, arrivals in zip(channel.points, channel.arrivals, strict=True):
            elsewhere = {index for other in channel.points if other is not point for index in other.inputs}
            here = [event for event in events if input_index(event.stamp.ref) not in elsewhere]
            if here and arrivals.first:
                end = self._points.point(list(point.inputs)).end
                stops.explain(self._story, group, arrivals.first, arrivals.stops(end, played_out=played_out), here)

    def report_silent_groups(self, heard: set[Endpoint]) -> None:
        self._heard = heard
        for group, (station, *_) in self._stations.by_group.items():
            if group not in heard and group not in self._stations.lent:
                message = f"{station.origin} announces a broadcast to {group}, and nothing was sent there."
                advice = None
                if join := next(stops.joins(self._events(group)), None):
                    message += f" {join.host} joined the group {self._story.when(join.stamp)}."
                    advice = "Check that the server sends, and that multicast is routed to this network."
                self._context.findings.record(SILENT_GROUP, station.ref, message, advice=advice)

    def conclude(self, products: Sequence[Product]) -> list[PlayerEvent]:
        for play in self._plays:
            self._tell_fallback(play)
        streams = logs.CapturedStreams(products if self._logs else ())
        by_log_url: dict[str, list[Endpoint]] = {}
        for group, station in self._announced():
            by_log_url.setdefault(_place(station.log_url), []).append(group)
        for log in self._logs:
            groups = by_log_url.get(_place(log.posted_to), []) if log.posted_to else []
            logs.compare(self._story, log, streams, groups)
        return self._story.events()

    def _announced(self) -> list[tuple[Endpoint, Station]]:
        return [(group, station) for group, stations in self._stations.by_group.items() for station in stations]

    def _events(self, group: Endpoint, sender: str | None = None) -> list[GroupEvent]:
        events = self.memberships.of(group.address, sender)
        return sorted((event._replace(stamp=self._points.aligned(event.stamp)) for event in events), key=lambda e: e[0])

    def _tell_fallback(self, play: _Play) -> None:
        """The player opened a station's Unicast URL, or took the same file after it had joined the group."""
        story = self._story
        host_of = self._context.addresses.name
        stamp = self._points.aligned(play.stamp)
        for group, station in self._announced():
            is_offered = bool(play.url) and _place(station.unicast_url) == _place(play.url)
            if not is_offered and all(header.file_id != play.file_id for header in station.headers.values()):
                continue
            joins = stops.joins(self._events(group))
            own = [join.stamp for join in joins if host_of(join.host) == host_of(play.host) and join.stamp < stamp]
            opened = f"opened {play.url or 'a stream'} {story.when(stamp)}"
            if own:
                text = (
                    f"{play.host} fell back from multicast to unicast: it {opened}, "
                    f"{(stamp.time - own[-1].time) / SECOND:,.1f} s after it joined {group} ({story.frame(own[-1])})."
                )
            elif is_offered:
                text = (
                    f"{play.host} {opened}. That is the Unicast URL in {station.origin}, to which a player falls back "
                    f"from the multicast to {group}."
                )
            else:
                continue
            if group not in self._heard:
                text += " Nothing came to that group in this capture."
            story.tell("fallback", play.host, group, text, [*own[-1:], stamp], finding=UNICAST_FALLBACK, ref=stamp.ref)
            return


def _place(url: str) -> str:
    """What two spellings of a URL have in common. A player opens an mms:// URL by HTTP."""
    authority, _, path = public_url(url).rpartition("://")[2].lower().partition("/")
    return f"{authority.removesuffix(':80').removesuffix(':1755')}/{unquote(path).rstrip('/')}"
