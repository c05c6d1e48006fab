"""Routes datagrams to their channels, and decides when the channels work.

They work each time a fixed amount of traffic has come, wherever the batches were cut. That keeps results
independent of the cuts, and gives NumPy long columns however small the batches are.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from wirecarve.analyzers.base import Activity, Analyzer, Context
from wirecarve.analyzers.broadcast.channel import Channel
from wirecarve.analyzers.broadcast.coalesced import split_coalesced
from wirecarve.analyzers.broadcast.details import ChannelSummary, PlayerEvent
from wirecarve.analyzers.broadcast.entries.entry import EntryState, PlaylistEntry, Tap
from wirecarve.analyzers.broadcast.findings import LIMIT
from wirecarve.analyzers.broadcast.fragments import FragmentLoss
from wirecarve.analyzers.broadcast.ordering.window import cost
from wirecarve.analyzers.broadcast.packets import Candidates, MsbPackets, beacon_rows, find_packets
from wirecarve.analyzers.broadcast.players.audience import Audience
from wirecarve.analyzers.broadcast.points import CapturePoints, grouped
from wirecarve.analyzers.broadcast.stations import Station, Stations, is_announcement
from wirecarve.analyzers.broadcast.unicast import UnicastStream, is_stream, is_stream_response
from wirecarve.model.datagrams import DatagramBatch, LostDatagram, MembershipMessage
from wirecarve.model.exchanges import Exchange, HttpMessage
from wirecarve.model.expansion import Expansion
from wirecarve.model.frames import Column
from wirecarve.model.options import MIB
from wirecarve.model.places import SECOND, Endpoint, Flow, Stamp, input_index
from wirecarve_layers.msb import MSB, MSBBeacon

STEP = 12 * MIB
WINDOW = 2 * MIB  # Of one channel: how far a packet may be out of order.
_ALL_WINDOWS = 32 * MIB
_BUFFER_TIME = 500  # Milliseconds, where no .nsc gives one.
_SILENCE = 5 * SECOND  # After which the rest of a cycle is no longer expected.
_HEADER_WAIT = 60 * SECOND
_MOST_LISTED = 1000
_MOST_DESCRIBED = 16
_BY_LIMIT = "at --max-spool-size"


class BroadcastAnalyzer(Analyzer):
    """A live run may set `end_of_stream` and `buffer_time`, in nanoseconds, and `tap`.

    `tap(header, packets, first)` is given restored packets as they become final; `first` marks an entry's first.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.end_of_stream = 30 * SECOND  # [MS-MSB] 3.2.5.2
        self.buffer_time: int | None = None  # By default, the Network Buffer Time of the .nsc.
        self.tap: Tap | None = None
        self._stations = Stations(context)
        self._expansion = Expansion(context.options.limits)  # Of restored padding, in all entries.
        self._fragments = FragmentLoss(context)
        self._points = CapturePoints(context)
        self._audience = Audience(context, self._stations, self._points)
        self._channels: dict[Flow, Channel] = {}  # The one heard longest ago comes first.
        self._entries: dict[PlaylistEntry, None] = {}  # Open, or waiting for a header.
        self._numbers: Counter[Endpoint] = Counter()
        self._split: dict[Flow, int] = {}  # The Format ID of an entry that goes on in a new file.
        self._retired: list[ChannelSummary] = []
        self._players: list[PlayerEvent] = []
        self._described: dict[str, Station] = {}  # The latest unicast headers, by URL.
        self._delayed: tuple[DatagramBatch, Candidates, Column] | None = None
        self._arrived = self._since_step = self._begun = 0

    def on_datagrams(self, batch: DatagramBatch) -> None:
        # A batch waits for the next, since an .nsc that was fetched within it is handed over after it.
        self._catch_up()
        batch = split_coalesced(batch)
        found = find_packets(batch)
        beacons = beacon_rows(batch)
        if len(found.rows) or len(beacons):
            self._delayed = batch, found, beacons
            if self.context.observer and self.context.observer.wants_datagram_messages:
                self._show(batch, found.rows[found.recognised], beacons)

    def on_lost_datagram(self, lost: LostDatagram) -> None:
        self._fragments.add(lost)
        self._stations.note_traffic(lost.flow.destination)

    def on_membership(self, message: MembershipMessage) -> None:
        self._audience.memberships.add(message)

    def wants_body(self, exchange: Exchange, message: HttpMessage, start: bytes) -> bool:
        return is_announcement(start) or is_stream(start)

    def on_exchange(self, exchange: Exchange) -> None:
        if groups := self._stations.read(exchange):
            for entry in self._unpublished():
                if entry.flow.destination in groups:
                    entry.look_for_header()
        self._audience.note_log(exchange)
        if exchange.response and is_stream_response(exchange.response):
            self._read_unicast(exchange, exchange.response)

    def unicast_stream(self, flow: Flow, url: str) -> UnicastStream:
        """For the body of a response, which a live run may feed as it comes."""
        return UnicastStream(self.context, flow, url, self._begin_unicast)

    def _read_unicast(self, exchange: Exchange, response: HttpMessage) -> None:
        stream = self.unicast_stream(Flow(exchange.server, exchange.client), exchange.url)
        stream.station = self._described.pop(exchange.url, None)  # In case the capture lacks this one's own.
        stream.read(response)
        if stream.packets:
            self._audience.note_play(exchange, stream.station)
        elif stream.station and exchange.url:
            self._described[exchange.url] = stream.station
            if len(self._described) > _MOST_DESCRIBED:
                del self._described[next(iter(self._described))]

    def on_tick(self, time: int) -> None:
        self._catch_up()
        for channel in self._channels.values():
            silence = time - channel.heard
            wait = self._buffer_time(channel.flow)
            over = silence >= self.end_of_stream
            channel.release(self.end_of_stream, after=None if over or silence > wait + _SILENCE else time - wait)
            if over:
                channel.end_entry()
                channel.window.forget()
        for entry in self._unpublished():
            if entry.state is EntryState.CLOSED and time - entry.heard >= _HEADER_WAIT:
                entry.publish()

    def activity(self) -> list[Activity]:
        rows = [entry.activity() for entry in self._unpublished()]
        for flow, channel in self._channels.items():
            if not channel.packets:
                rows.append(Activity("broadcast", str(flow.destination), 0, f"{channel.beacons:,} beacons"))
        return rows

    def shed(self) -> None:
        """Packets that wait for a header go first. After those, the largest recording goes on in a new file."""
        entry = max(self._unpublished(), key=lambda item: (item.waiting, item.size), default=None)
        limits = self.context.options.limits
        if entry is None or not (entry.waiting or 4 * entry.size * len(self._entries) >= self.context.store.spooled):
            return
        if entry.state is EntryState.OPEN:
            entry.split_by = _BY_LIMIT
            self._split[entry.flow] = entry.format_id
            if entry.url is None:
                self._channels[entry.flow].end_entry()
        if entry.state is not EntryState.PUBLISHED:
            entry.publish()
        message = (
            f"Temporary files exceed {limits.describe('spool_size')}, so a stream to {entry.flow.destination} was "
            "closed early. What follows goes to a new file."
        )
        self.context.findings.record(LIMIT, None, message)

    def finish(self) -> None:
        self._catch_up()
        for batch in self._points.merged():
            rows, packets, _ = find_packets(batch)
            self._take(batch, rows, packets, beacon_rows(batch))
        channels = sorted(self._channels.values(), key=lambda channel: channel.first.ref)
        sending = {channel.flow.destination for channel in channels if channel.packets} | set(self._numbers)
        for channel in channels:
            self._retire(channel, beacons_only=channel.flow.destination not in sending)
        for entry in self._unpublished():
            entry.publish()
        for flow in self._fragments.unclaimed():  # Not one packet was whole, as under a capture filter on the port.
            if flow.destination in self._stations.by_group:
                self._fragments.claim(flow)
                sending.add(flow.destination)
        for channel in channels:
            self._audience.explain_stops(channel)
        self._audience.report_silent_groups(sending | {channel.flow.destination for channel in channels})
        self._players = self._audience.conclude(self.context.products)

    def sections(self) -> dict[str, Any]:
        return {key: records for key, records in (("broadcasts", self._retired), ("players", self._players)) if records}

    def _catch_up(self) -> None:
        if self._delayed is None:
            return
        batch, (rows, packets, is_msb), beacons = self._delayed
        self._delayed = None
        if not is_msb.all():
            announced = [row for row in rows[~is_msb].tolist() if self._is_announced(batch, row)]
            if self.context.observer:
                self._show(batch, np.array(announced, np.int64), beacons[:0])
            is_msb[rows.searchsorted(announced)] = True
            rows = rows[is_msb]
            packets = packets.pick(is_msb)
        if len(self.context.inputs) > 1:
            self._points.hold(batch, rows, packets, beacons)
        else:
            self._take(batch, rows, packets, beacons)

    def _is_announced(self, batch: DatagramBatch, row: int) -> bool:
        group = batch.flows[batch.flow.item(row)].destination
        return self._stations.announce(group, Stamp(batch.time.item(row), batch.ref.item(row)))

    def _take(self, batch: DatagramBatch, rows: Column, packets: MsbPackets, beacons: Column) -> None:
        packets = packets._replace(arrival=self._arrived + np.arange(len(rows)))
        self._arrived += len(rows)
        total = np.append(0, np.cumsum(cost(packets)))
        first = 0
        while first < len(rows):
            step_full = total[first] + STEP - self._since_step
            end = min(int(np.searchsorted(total, step_full)), len(rows))
            earlier_beacons, beacons = np.split(beacons, [np.searchsorted(beacons, rows[end - 1])])
            self._route(batch, rows[first:end], packets.pick(slice(first, end)), earlier_beacons)
            self._since_step += int(total[end] - total[first])
            first = end
            if self._since_step >= STEP:
                self._step()
        self._route(batch, rows[:0], packets, beacons)

    def _route(self, batch: DatagramBatch, rows: Column, packets: MsbPackets, beacons: Column) -> None:
        """Hand each channel its own of `packets`, which are the batch's `rows`, and count its `beacons`."""
        every = np.append(rows, beacons)
        if not len(every):
            return
        buffer = np.frombuffer(batch.buffer, np.uint8)
        for group in sorted(grouped(batch.flow[every]), key=lambda group: int(every[group].max())):
            first = every[group].min()
            last = every[group].max()
            began = Stamp(int(batch.time[first]), int(batch.first_ref[first]))
            channel = self._channel(batch.flows[int(batch.flow[first])], began)
            channel.last = Stamp(int(batch.time[last]), int(batch.ref[last]))
            mine = group[group < len(rows)]
            if len(its_beacons := every[group[group >= len(rows)]]):
                channel.add_beacons(batch.time[its_beacons], batch.ref[its_beacons])
            if len(mine):
                channel.add(buffer, packets if len(mine) == len(rows) else packets.pick(mine))

    def _channel(self, flow: Flow, first: Stamp) -> Channel:
        limits = self.context.options.limits
        if flow not in self._channels and len(self._channels) >= limits.flows:
            message = f"Broadcasts exceed {limits.describe('flows')}, so those silent for longest were closed early."
            self.context.findings.record(LIMIT, first.ref, message)
            oldest = next(iter(self._channels.values()))
            self._retire(oldest, beacons_only=not oldest.packets)
            self._audience.explain_stops(oldest)
        self._stations.note_traffic(flow.destination)
        channel = self._channels.pop(flow, None) or Channel(
            self.context, flow, first, self._points.of(flow), self._begin
        )
        self._channels[flow] = channel
        return channel

    def _step(self) -> None:
        self._since_step = 0
        holding = [channel for channel in self._channels.values() if channel.window.held]
        keep = min(WINDOW, _ALL_WINDOWS // max(1, len(holding)))
        for channel in sorted(holding, key=lambda channel: channel.first.ref):
            if 2 * channel.window.held > 3 * keep:
                channel.release(self.end_of_stream, keep=keep)
        self._unpublished()

    def _begin_unicast(self, flow: Flow, first: Stamp) -> PlaylistEntry | None:
        entry = self._begin(flow, 0, named_after=flow.source)
        if entry:
            entry.points = [self._points.point([input_index(first.ref)])]
        return entry

    def _begin(self, flow: Flow, stream_id: int, named_after: Endpoint | None = None) -> PlaylistEntry | None:
        limits = self.context.options.limits
        if (len(self._entries) if self.context.live else self._begun) >= limits.flows:
            message = f"Playlist entries exceed {limits.describe('flows')}. Later ones are not written."
            self.context.findings.record(LIMIT, None, message)
            return None
        self._begun += 1
        end = named_after or flow.destination
        self._numbers[end] += 1
        name = f"{end.address.replace(':', '.')}_{end.port}_{self._numbers[end]:03}"
        entry = PlaylistEntry(self.context, self._stations, self._expansion, flow, stream_id, name)
        entry.tap = self.tap
        entry.split_by = _BY_LIMIT if self._split.pop(flow, None) == entry.format_id else ""
        self._entries[entry] = None
        return entry

    def _retire(self, channel: Channel, *, beacons_only: bool) -> None:
        channel.release(self.end_of_stream)
        channel.end_entry()
        channel.report(beacons_only=beacons_only)
        summary = channel.summary(lost_to_fragments=self._fragments.claim(channel.flow))
        if len(self._retired) < _MOST_LISTED:
            self._retired.append(summary)
        del self._channels[channel.flow]

    def _unpublished(self) -> list[PlaylistEntry]:
        self._entries = {entry: None for entry in self._entries if entry.state is not EntryState.PUBLISHED}
        return list(self._entries)

    def _buffer_time(self, flow: Flow) -> int:
        if self.buffer_time is not None:
            return self.buffer_time
        given = (station.buffer_time for station in self._stations.by_group.get(flow.destination, ()))
        return next((time for time in given if time is not None), _BUFFER_TIME) * SECOND // 1000

    def _show(self, batch: DatagramBatch, rows: Column, beacons: Column) -> None:
        layers = dict.fromkeys(rows.tolist(), MSB) | dict.fromkeys(beacons.tolist(), MSBBeacon)
        for row, layer in sorted(layers.items()):
            datagram = batch[row]
            self.context.show(layer(datagram.data), datagram.flow, datagram.first_ref, datagram.last)
