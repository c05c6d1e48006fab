"""What `dissect` prints for a frame, and for a sheet of frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from wirecarve.views.clock import frame_time
from wirecarve.views.filters.matching import Filter
from wirecarve.views.packets import output
from wirecarve.views.packets.dissection import Dissection
from wirecarve.views.packets.listing import segment_rows
from wirecarve.views.packets.registry import required_field
from wirecarve.views.packets.sheets import Sheet
from wirecarve.views.packets.sieve import needs_analysis


class OutputOptions(NamedTuple):
    """As on the command line, so that another process can be told. `format` is "text", "fields" or "json"."""

    display_filter: str
    format: str
    fields: Sequence[str]
    table: Mapping[str, Any]
    rows: bool
    trees: bool
    only: Sequence[str]
    hex: bool
    time_format: str
    arrow: str


class Printer:
    def __init__(self, options: OutputOptions) -> None:
        self.options = options
        self.chosen = Filter(options.display_filter)
        self._named = [(name, required_field(name)) for name in options.fields]
        self._table = output.FieldTable(self._named, **options.table)
        self._is_list = options.format == "text" and not (options.trees or options.hex)
        self.fields = {*self.chosen.fields, *(field for _, field in self._named)}

    @property
    def needs_order(self) -> bool:
        """Whether a frame's text depends on which frames were shown before it."""
        return self.options.time_format == "dd" or any(it.name == "frame.time_delta_displayed" for it in self.fields)

    @property
    def shows_trees(self) -> bool:
        return self.options.trees or (self.options.format == "json" and not self.options.fields)

    def of_frame(self, frame: Dissection) -> Iterator[str]:
        options = self.options
        if options.time_format != "r":
            frame.row = frame.row._replace(time=frame_time(frame.entry, options.time_format))
        if options.format == "fields":
            yield self._table.line(frame)
            return
        if options.format == "json":
            yield ",\n" + output.json_packet(frame, self._named)
            return
        if options.rows:
            yield self._row_line(frame.row)
        if options.trees:
            yield "".join(output.tree_lines(frame, options.only)) + "\n"
        if options.hex:
            yield from output.hex_lines(frame.sources())
            yield "\n"

    def of_sheet(self, sheet: Sheet) -> Iterator[str]:
        """The texts of the frames that match. Those of a mere list come in one piece."""
        texts = self._texts(sheet)
        return iter(["".join(texts)]) if self._is_list else texts

    def _texts(self, sheet: Sheet) -> Iterator[str]:
        ready = self._from_columns(sheet)
        frames = sheet.dissections(but=ready)
        for row in sheet.rows:
            if row in ready:
                yield ready[row]
                continue
            frame = next(frames)
            if row in sheet.matching or self.chosen.matches(frame):
                yield from self.of_frame(frame)

    def _row_line(self, row: Sequence[str]) -> str:
        line = output.row_line(row)
        return line if self.options.arrow == "→" else line.replace("→", self.options.arrow)

    def _from_columns(self, sheet: Sheet) -> dict[int, str]:
        """The lines that take no dissection, by row."""
        options = self.options
        if options.format == "fields" and not any(map(needs_analysis, self.fields)):
            return sheet.plain.verdicts(self._line, self.fields, self.fields)
        if self._is_list:
            matching = [row for row in sheet.rows if row in sheet.matching or not self.chosen.text]
            rows = segment_rows(sheet, [row for row in matching if row not in sheet.notes], options.time_format)
            return {row: self._row_line(columns) for row, columns in rows}
        return {}

    def _line(self, frame: Any) -> str:
        return self._table.line(frame) if self.chosen.matches(frame) else ""

    def whole(self, texts: Iterator[str]) -> Iterator[str]:
        """The texts of all frames, with what comes before and after them."""
        if self.options.format == "fields":
            yield self._table.heading()
        if self.options.format != "json":
            yield from texts
            return
        yield "["
        yield next(filter(None, texts), "").removeprefix(",")
        yield from texts
        yield "\n]\n"
