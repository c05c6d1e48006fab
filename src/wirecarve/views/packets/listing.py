"""The list's rows for TCP segments that end no message. Most frames are such, and none needs to be dissected."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from wirecarve.views.clock import frame_time
from wirecarve.views.packets.fields import address, seconds
from wirecarve.views.packets.headers.conversations import stream_context
from wirecarve.views.packets.headers.ports import Tcp, segment_info, segment_warnings
from wirecarve.views.packets.sheets import Sheet


def segment_rows(sheet: Sheet, rows: list[int], time_format: str) -> Iterator[tuple[int, Sequence[str]]]:
    """Each of these rows that is a plain segment, with the columns of its `Row`. They must have no notes."""
    times = {}
    if time_format != "r":
        times = {row: frame_time(entry, time_format) for row, entry in zip(rows, sheet.page.entries(rows), strict=True)}
    for row, ref, since_first, length, (source, destination), ports, segment, options in sheet.plain.segments(rows):
        history = stream_context(sheet.pasts[row][0])
        number = sheet.dissector.number_of(ref)
        time = times[row] if times else seconds(since_first, 6)
        info = segment_warnings(history) + segment_info(ports, segment, history, options)
        yield row, (number, time, address(source), address(destination), Tcp.column, str(length), info)
