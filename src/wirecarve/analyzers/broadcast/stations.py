"""The announcements that a run knows, and which of their headers describes a stream."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.broadcast import findings as kinds
from wirecarve.analyzers.broadcast.options import NSC
from wirecarve.content.asf.columns import read_contents, read_heads
from wirecarve.content.asf.correction import surplus_correction
from wirecarve.content.asf.header import Header, HeaderError, parse_header
from wirecarve.content.asf.padding import least_size
from wirecarve.content.asf.rows import PacketRows
from wirecarve.content.text import decode_text, first_sign
from wirecarve.model.errors import WirecarveError
from wirecarve.model.exchanges import Body, Exchange, HttpMessage
from wirecarve.model.places import Endpoint, Flow, Stamp
from wirecarve_layers.nsc import NSC as NSCLayer
from wirecarve_layers.nsc import Announcement

_START = re.compile(r"\s*(?:[;#].*\n\s*)*\[\s*address\s*\]", re.IGNORECASE)
_SAMPLE = 64
_KEPT_PER_GROUP = 64
_MOST_PROBLEMS = 10
_REMEMBERED = 4


@dataclass
class Station:
    """One .nsc, or the header of a unicast stream. `seen` is None for one that was given as an option."""

    origin: str
    seen: Stamp | None
    name: str
    source: str | None
    buffer_time: int | None  # Milliseconds.
    headers: dict[int, Header]  # By Format ID.
    descriptions: dict[int, str]
    damaged: bool = False  # A header may be missing because of it.
    frames: tuple[int, int] = (0, 0)  # The first and the last, if it was `seen`.
    unicast_url: str = ""
    log_url: str = ""

    @property
    def ref(self) -> int | None:
        return self.seen.ref if self.seen else None


class _ParsedNsc(NamedTuple):
    values: Announcement
    headers: dict[int, Header]
    problems: list[str]


class PacketSample:
    """What the first packets of a stream demand of its header."""

    def __init__(self, rows: PacketRows) -> None:
        rows = rows.pick(slice(_SAMPLE))
        heads = read_heads(rows)
        payloads = read_contents(rows, heads).payloads
        self.parses = bool(len(payloads.packet))
        self._least = least_size(rows, heads)
        self._length = rows.length.copy()
        self._surplus = surplus_correction(rows.buffer[rows.start])
        self._padding = heads.padding * ~heads.has_length
        self._packet = payloads.packet.astype(np.uint8)
        self._stream = payloads.stream.astype(np.uint8)

    def has_added_surplus(self, header: Header) -> bool:
        """Whether the packets are too long for the header by just their surplus of error correction data."""
        too_long_by = self._length + self._padding - header.packet_size
        return bool(((too_long_by == self._surplus) & (self._surplus > 0)).any())

    def fits(self, header: Header) -> bool:
        """A few packets may disagree, since a few may be damaged."""
        size = header.packet_size + self._surplus * self.has_added_surplus(header)
        wrong = self._least > size
        wrong |= (self._padding > 0) & (self._length != size) & (self._length + self._padding != size)
        if header.streams:
            wrong[self._packet[~np.isin(self._stream, [stream.number for stream in header.streams])]] = True
        return int(wrong.sum()) <= (len(wrong) + 6) // 8


def is_announcement(start: bytes) -> bool:
    return first_sign(start) in (b"[", b";", b"#") and bool(_START.match(decode_text(start[:1024])))


class Stations:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.by_group: dict[Endpoint, list[Station]] = {}
        self.heard: set[Endpoint] = set()  # Among the groups that were announced by then.
        self.lent: set[Endpoint] = set()
        self._parse = lru_cache(_REMEMBERED)(_parse)  # Every player fetches the same file.
        for file in context.options[NSC]:
            self._add(_parse(file.data), file.name, None)

    def read(self, exchange: Exchange) -> set[Endpoint]:
        """Take the announcement from any HTTP body that is one. Returns the groups of which it says something new."""
        groups = set()
        limits = self._context.options.limits
        for message in (exchange.request, exchange.response):
            if message is None or not is_announcement(message.body.read(0, 1024)):
                continue
            flow = Flow(exchange.client, exchange.server)
            direction = flow if message is exchange.request else flow.reversed()
            origin = exchange.url or f"the HTTP message from {direction.source}"
            data = _beginning(message.body, limits.frame_size)
            if len(data) < message.body.size or message.body.open_ended:
                over = len(data) == limits.frame_size
                why = f"is over {limits.describe('frame_size')}" if over else "was not all captured"
                self._context.findings.record(kinds.NSC_INCOMPLETE, message.last.ref, f"The .nsc in {origin} {why}.")
            if self._context.observer:
                self._context.show(NSCLayer(data), direction, message.first.ref, message.last)
            if group := self._add(self._parse(data), origin, message):
                groups.add(group)
        return groups

    def choose(self, flow: Flow, format_id: int, began: Stamp, sample: PacketSample) -> Station | None:
        """Options come first, then the last one fetched before the stream began, then the first one after."""

        def rank(station: Station) -> tuple[int, int, int]:
            if station.seen is None:
                return 0, station.source != flow.source.address, 0
            return 1 + (station.seen > began), abs(station.seen.time - began.time), abs(station.seen.ref - began.ref)

        offers = (station for station in self.by_group.get(flow.destination, ()) if format_id in station.headers)
        return next((station for station in sorted(offers, key=rank) if sample.fits(station.headers[format_id])), None)

    def announce(self, group: Endpoint, stamp: Stamp) -> bool:
        """Whether any of them had named the group by then."""
        return any(station.seen is None or station.seen < stamp for station in self.by_group.get(group, ()))

    def note_traffic(self, group: Endpoint) -> None:
        if group in self.by_group:
            self.heard.add(group)

    def borrow(self, flow: Flow, format_id: int, began: Stamp, sample: PacketSample) -> Station | None:
        """The last resort, for a relayed stream: an .nsc that was given as an option, and whose own group is silent.

        Format IDs are not unique, so one that has a broadcast of its own, or was merely fetched, is never lent.
        """
        offers = [
            (group, station)
            for group, stations in self.by_group.items()
            if group not in self.heard
            for station in stations
            if station.seen is None and format_id in station.headers and sample.fits(station.headers[format_id])
        ]
        if len({station.headers[format_id].data for _, station in offers}) != 1:
            return None
        group, station = offers[0]
        self.lent.add(group)
        message = (
            f"{station.origin} announces {group}, where nothing was sent. Its header with Format ID {format_id} fits "
            f"the packets to {flow.destination}, and was used for them. That is right if the broadcast was relayed."
        )
        self._context.findings.record(kinds.OTHER_ADDRESS, began.ref, message)
        return station

    def _add(self, parsed: _ParsedNsc, origin: str, message: HttpMessage | None) -> Endpoint | None:
        """Returns its group, if it was kept."""
        seen = message.last if message else None
        values, headers, problems = parsed
        record = self._context.findings.record
        descriptions = {format_id: item.description for format_id, item in values.formats.items()}
        damaged = any("Format" in problem for problem in problems)
        station = Station(origin, seen, values.name, values.source, values.buffer_time, headers, descriptions, damaged)
        station.frames = (message.first.ref, message.last.ref) if message else station.frames
        station.unicast_url = values.unicast_url
        station.log_url = values.log_url
        listed = "; ".join(problems[:_MOST_PROBLEMS])
        if values.group is None or values.port is None:
            blank = all(reason == "is missing" for _, reason in values.problems)
            why = "it has no IP Address and IP Port, which follow an [Address] line" if blank else listed
            text = f"{origin} is no usable .nsc: {why}"
            if seen is None:
                raise WirecarveError(text)
            record(kinds.NSC_BAD_VALUE, station.ref, f"{text}.", advice="Give a sound copy with --nsc.")
            return None
        if problems:
            record(kinds.NSC_BAD_VALUE, station.ref, f"In {origin}: {listed}. The rest of the .nsc is used.")
        group = Endpoint(values.group, values.port)
        return group if self._keep(group, station) else None

    def _keep(self, group: Endpoint, station: Station) -> bool:
        limits = self._context.options.limits
        if group not in self.by_group and len(self.by_group) >= limits.flows:
            text = f"The groups that .nsc files announce exceed {limits.describe('flows')}. Later ones are ignored."
            self._context.findings.record(kinds.LIMIT, station.ref, text)
            return False
        known = self.by_group.setdefault(group, [])
        if known and known[-1].headers == station.headers and known[-1].source == station.source:
            return False
        self._report_change(group, station)
        known.append(station)
        fetched = [index for index, item in enumerate(known) if item.seen]
        if len(fetched) > _KEPT_PER_GROUP:
            del known[fetched[0]]
        return True

    def _report_change(self, group: Endpoint, station: Station) -> None:
        for other in self.by_group[group]:
            changed = [key for key, header in station.headers.items() if other.headers.get(key, header) != header]
            if changed and (station.source == other.source or station.seen):
                text = (
                    f"{other.origin} and {station.origin} give different headers for Format ID {changed[0]} "
                    f"of {group}. Each stream names the .nsc that it used."
                )
                self._context.findings.record(kinds.NSC_CHANGED, station.ref, text, key=(group, changed[0]))
                return


def _parse(data: bytes) -> _ParsedNsc:
    values = NSCLayer(data).announcement()
    headers = {}
    problems = [f"{key} {reason}" for key, reason in values.problems]
    for format_id, item in values.formats.items():
        try:
            headers[format_id] = parse_header(item.header)
        except HeaderError as error:
            problems.append(f"the ASF header with Format ID {format_id} {error}")
    return _ParsedNsc(values, headers, problems)


def _beginning(body: Body, limit: int) -> bytes:
    return body.read(0, min(body.holes[0][0] if body.holes else body.size, limit))
