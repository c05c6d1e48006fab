"""Dissections as text, in the forms that tshark prints."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from json.encoder import encode_basestring_ascii as _quoted
from typing import Any

from wirecarve.model.places import iso_time
from wirecarve.model.wording import inert, printable
from wirecarve.views.packets.dissection import Dissection
from wirecarve.views.packets.fields import VALUELESS, Field, Kind
from wirecarve.views.packets.tree import DataSource, Node

BYTES_IN_LINE = 16
_CHARACTERS = bytes(byte if 32 <= byte < 127 else ord(".") for byte in range(256))


def row_line(row: Sequence[str]) -> str:
    number, time, source, destination, protocol, length, info = row
    arrow = "→" if source or destination else " "
    return f"{number:>5} {time:>10} {source:>15} {arrow} {destination:<15} {protocol:<8} {length:>5} {info}\n"


def tree_lines(frame: Dissection, only: Sequence[str] = ()) -> Iterator[str]:
    """Those of each tree in one piece. With `only`, other protocols than those get one line each."""
    for tree in frame.trees:
        if only and not any(node.field and node.field.home in only for _, node in tree.walk()):
            yield tree.label + "\n"
        else:
            lines: list[str] = []
            _add_lines([tree], "", lines)
            yield "".join(lines)


def _add_lines(nodes: list[Node], margin: str, lines: list[str]) -> None:
    for node in nodes:
        lines.append(f"{margin}{node.label}\n")
        if node.children:
            _add_lines(node.children, margin + "    ", lines)


def characters(data: bytes) -> str:
    return data.translate(_CHARACTERS).decode()


def hex_lines(sources: Sequence[DataSource]) -> Iterator[str]:
    for index, source in enumerate(sources):
        if len(sources) > 1:
            yield ("\n" if index else "") + f"{printable(source.name)} ({len(source.data)} bytes):\n"
        digits = max(4, len(f"{max(0, len(source.data) - 1):x}"))
        for offset in range(0, len(source.data), BYTES_IN_LINE):
            data = source.data[offset : offset + BYTES_IN_LINE]
            yield f"{offset:0{digits}x}  {data.hex(' '):47}   {characters(data)}\n"


@dataclass
class FieldTable:
    """`-T fields`. `occurrence` is "a" for all, "f" for the first or "l" for the last."""

    fields: Sequence[tuple[str, Field]]
    header: bool = False
    separator: str = "\t"
    aggregator: str = ","
    occurrence: str = "a"
    quote: str = ""

    def heading(self) -> str:
        return self.separator.join(name for name, _ in self.fields) + "\n" if self.header else ""

    def line(self, frame: Dissection) -> str:
        return self.separator.join(self._cell(field, frame.values(field)) for _, field in self.fields) + "\n"

    def _cell(self, field: Field, values: list[Any]) -> str:
        if not values:
            return ""
        values = {"a": values, "f": values[:1], "l": values[-1:]}[self.occurrence]
        text = self.aggregator.join(map(field.plain, values))
        if field.kind is Kind.STRING:
            text = printable(text)
            if self.quote:
                text = inert(text)
            else:  # Unquoted, a separator or a quote in the text would begin a cell of the sender's choosing.
                text = text.replace(self.separator, "".join(f"\\x{byte:02x}" for byte in self.separator.encode()))
                text = f"'{text}" if text.startswith('"') else inert(text)
        return self.quote + text.replace(self.quote, self.quote * 2) + self.quote if self.quote else text


def json_packet(frame: Dissection, fields: Sequence[tuple[str, Field]]) -> str:
    """One item of the array. A name that occurs twice in an object gets a list, as with `--no-duplicate-keys`."""
    layers: dict[str, Any] = {} if fields else _members(frame.trees)
    for name, field in fields:
        if values := frame.values(field):
            layers[name] = list(map(field.plain, values))
    day = (iso_time(frame.frame.time) or "1970-01-01")[:10]
    packet = {"_index": f"packets-{day}", "_type": "doc", "_score": None, "_source": {"layers": layers}}
    return "  " + _indented(packet, "\n  ")


def _indented(value: Any, margin: str) -> str:
    """As `json.dumps(value, indent=2)`, which takes several times as long. `margin` begins each further line."""
    if not value or isinstance(value, str):
        return json.dumps(value)
    inner = margin + "  "
    if isinstance(value, list):
        items = [_quoted(item) if type(item) is str else _indented(item, inner) for item in value]
        return f"[{inner}{f',{inner}'.join(items)}{margin}]"
    items = [
        f"{_quoted(name)}: {_quoted(item) if type(item) is str else _indented(item, inner)}"
        for name, item in value.items()
    ]
    return f"{{{inner}{f',{inner}'.join(items)}{margin}}}"


def _members(nodes: list[Node]) -> dict[str, Any]:
    pairs: list[tuple[str, Any]] = []
    for node in nodes:
        field = node.field
        inner = _members(node.children) if node.children else ""
        if field is None or field.kind in VALUELESS:
            pairs.append((field.name if field else node.text.strip("[]"), inner))
            continue
        value = node.value.hex(":") if field.kind is Kind.BYTES else field.plain(node.value)
        pairs.append((field.name, value))
        if node.alias:
            pairs.append((node.alias.name, value))
        if inner:
            pairs.append((f"{field.name}_tree", inner))
    members = dict(pairs)
    return members if len(members) == len(pairs) else _with_lists(pairs)


def _with_lists(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, list[Any]] = {}
    for name, value in pairs:
        members.setdefault(name, []).append(value)
    return {name: values[0] if len(values) == 1 else values for name, values in members.items()}
