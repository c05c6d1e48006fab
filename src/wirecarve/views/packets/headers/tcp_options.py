"""TCP's options. `ack_base` is the sequence number that the edges of a SACK are relative to."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

from wirecarve.views.packets.fields import Kind, declare
from wirecarve.views.packets.headers.conversations import LARGEST_SHIFT, WRAP
from wirecarve.views.packets.headers.layout import FieldSlot, at, nodes, number
from wirecarve.views.packets.tree import DataSource, Node, Span

_END, _NO_OPERATION, _SEGMENT_SIZE, _WINDOW_SCALE, _SACK_PERMITTED, _SACK, _TIMESTAMPS = 0, 1, 2, 3, 4, 5, 8
_OPTION_NAMES = {
    _END: "End of Option List",
    _NO_OPERATION: "No-Operation",
    _SEGMENT_SIZE: "Maximum segment size",
    _WINDOW_SCALE: "Window scale",
    _SACK_PERMITTED: "SACK permitted",
    _SACK: "SACK",
    _TIMESTAMPS: "Timestamps",
}
_OPTIONS = declare("tcp.options", "Options", Kind.BYTES)
_OPTION_KIND = number("tcp.option_kind", "Kind", at(0, 1), _OPTION_NAMES)
_OPTION_LENGTH = number("tcp.option_len", "Length", at(1, 1))
_PERMITTED = declare("tcp.options.sack_perm", "TCP Option - SACK permitted", Kind.LABEL)
_SHIFT = number("tcp.options.wscale.shift", "Shift count", at(2, 1))
_EDGES = (number("tcp.options.sack_le", "Left edge", at(2, 4)), number("tcp.options.sack_re", "Right edge", at(6, 4)))
_OPTION_SLOTS: dict[int, tuple[tuple[str, FieldSlot], ...]] = {
    _SEGMENT_SIZE: (("MSS", number("tcp.options.mss_val", "MSS Value", at(2, 2))),),
    _WINDOW_SCALE: (("WS", _SHIFT),),
    _SACK: tuple(
        (word, edge.moved(edge.place.offset + 8 * n))
        for n in range(4)
        for word, edge in zip(("SLE", "SRE"), _EDGES, strict=True)
    ),
    _TIMESTAMPS: (
        ("TSval", number("tcp.options.timestamp.tsval", "Timestamp value", at(2, 4))),
        ("TSecr", number("tcp.options.timestamp.tsecr", "Timestamp echo reply", at(6, 4))),
    ),
}


def _each(options: Span) -> Iterator[tuple[int, Span]]:
    """Each option with its kind."""
    data = options.data
    offset = 0
    while offset < len(data):
        size = max(2, sum(data[offset + 1 : offset + 2])) if data[offset] > _NO_OPERATION else 1
        yield data[offset], options.part(offset, size)
        offset += size


def _each_in(data: bytes) -> Iterator[tuple[int, Span]]:
    return _each(Span(DataSource("", data), 0, len(data)))


def _values(kind: int, option: Span, ack_base: int) -> Iterator[tuple[str, FieldSlot, int]]:
    base = ack_base if kind == _SACK else 0
    for word, slot in _OPTION_SLOTS.get(kind, ()):
        if (value := slot.read(option)) is not None:
            yield word, slot, (value - base) & WRAP


@lru_cache(maxsize=256)
def offered_shift(options: bytes) -> int | None:
    """The window scale in a SYN's options."""
    return next((_SHIFT.read(option) for kind, option in _each_in(options) if kind == _WINDOW_SCALE), None)


def option_words(options: bytes, ack_base: int) -> list[str]:
    """For the Info column."""
    words = []
    for kind, option in _each_in(options):
        if kind == _SACK_PERMITTED:
            words.append("SACK_PERM")
        elif kind in _OPTION_SLOTS:
            for word, slot, value in _values(kind, option, ack_base):
                words.append(f"{word}={1 << min(value, LARGEST_SHIFT) if slot is _SHIFT else value}")
    return words


def option_nodes(options: Span, ack_base: int) -> list[Node]:
    lines = []
    for kind, option in _each(options):
        children = nodes((_OPTION_KIND, _OPTION_LENGTH), option)
        for _, slot, value in _values(kind, option, ack_base):
            children.append(Node(slot.field, value, slot.part(option)))
        text = f"TCP Option - {_OPTION_NAMES.get(kind, kind)}"
        lines.append(Node(_PERMITTED if kind == _SACK_PERMITTED else None, None, option, text, children))
    return [Node(_OPTIONS, options.data, options, f"Options: ({len(options.data)} bytes)", lines)] if lines else []
