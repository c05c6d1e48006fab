"""Where the fields of a dissected packet lie.

Scapy keeps no offsets, so each field reads its bytes once more, which shows how many it takes. Unlike building the
field again, that also holds for a compressed name. In ASN.1, and wherever it fails, values are looked for in order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from scapy.asn1.asn1 import ASN1_Codecs, ASN1_Object
from scapy.asn1.ber import BER_id_dec, BER_len_dec
from scapy.packet import Packet

from wirecarve.views.packets.tree import Span

_COMPARED = 64


@dataclass(slots=True)
class Placed:
    """A field with its value. `span` is None if it has to be looked for. `mask` is its bits, if it shares bytes."""

    scapy: Any
    value: Any
    span: Span | None
    mask: int = 0


def placed_fields(packet: Any, span: Span) -> Iterator[Placed]:
    """`span` begins where the packet does."""
    data = (packet.original or packet.raw_packet_cache or span.data)[: span.end - span.start]
    rest: Any = None if hasattr(packet, "ASN1_root") else data
    reached = 0
    for scapy in packet.fields_desc:
        start = reached
        rest = _after(packet, scapy, rest)
        reached = _bit_offset(data, rest)
        value = packet.fields.get(scapy.name)
        if value is None:
            continue
        if rest is None:
            yield Placed(scapy, value, None)
            continue
        end = reached if reached > start else start
        size = -(-end // 8) - start // 8
        mask = (1 << end - start) - 1 << -end % 8 if start % 8 or end % 8 else 0
        yield Placed(scapy, value, span.part(start // 8, size), mask)


def _bit_offset(data: bytes, rest: Any) -> int:
    """Between bit fields, Scapy's rest is the bytes and how many of their bits are read."""
    left, bits = rest if isinstance(rest, tuple) else (rest or b"", 0)
    offset = 8 * (len(data) - len(left)) + int(bits)
    return offset if offset > 0 else 0


def _after(packet: Packet, scapy: Any, rest: Any) -> Any:
    """What is left after a field, or None once that is not known."""
    if rest is None or (rest == b"" and scapy.name not in packet.fields):
        return rest
    try:
        if isinstance(packet.fields.get(scapy.name), list) and (size := _size_of_list(packet, scapy, rest)):
            return rest[size:]
        rest, value = scapy.getfield(packet, rest)
    except Exception:
        return None
    if value is None:
        return rest
    known = packet.fields.setdefault(scapy.name, value)  # A layer may drop a length, to compute it when it is built.
    return None if type(value) is int and isinstance(known, int) and value != known else rest


def _size_of_list(packet: Packet, scapy: Any, rest: Any) -> int:
    """That of a list of packets whose own bytes show it, so that they need not be dissected again. Otherwise 0."""
    items = packet.fields[scapy.name]
    if not isinstance(rest, bytes):
        return 0
    if not all(isinstance(item, Packet) and item.raw_packet_cache and not item.payload for item in items):
        return 0
    data = b"".join(item.raw_packet_cache for item in items)
    if length_from := getattr(scapy, "length_from", None):
        is_all = length_from(packet) == len(data)
    else:
        is_all = len(data) == len(rest)
    return len(data) if is_all and rest.startswith(data) else 0


def locate(packet: Any, within: Span) -> Span | None:
    """From where a packet begins to where it ends at the latest."""
    original = bytes(packet.original or packet.raw_packet_cache or b"")
    if not original:
        return within
    is_asn1 = hasattr(packet, "ASN1_root")
    size = _element_size(original) if is_asn1 else len(original)
    wanted = original[: min(size, _COMPARED)]
    start = within.source.data.find(wanted, within.start, within.end)
    if start < 0 and is_asn1:  # Scapy puts the usual tag in place of an implicit one.
        start = max(within.source.data.find(wanted[1:], within.start + 1, within.end) - 1, -1)
    if start < 0 and len(original) > within.end - within.start:  # It was given bytes that follow its field.
        start = within.start if original.startswith(within.data) else -1
    return None if start < 0 else Span(within.source, start, min(within.end, start + size))


def _element_size(data: bytes) -> int:
    try:
        length, content = BER_len_dec(BER_id_dec(data)[1])
    except Exception:
        return len(data)
    return len(data) - len(content) + length


def search(value: Any, within: Span) -> Span | None:
    """Where a value first stands."""
    for spelling, skipped in _spellings(value):
        start = within.source.data.find(spelling, within.start, within.end)
        if spelling and start >= 0:
            return Span(within.source, start + skipped, start + len(spelling))
    return None


def _spellings(value: Any) -> Iterator[tuple[bytes, int]]:
    """Each with how many of its first bytes only help to find it."""
    if isinstance(value, ASN1_Object):
        try:
            encoded = bytes(value.enc(ASN1_Codecs.BER))
            content = BER_len_dec(encoded[1:])[1]
        except Exception:
            return
        yield encoded, len(encoded) - len(content)
        yield encoded[1:], len(encoded) - len(content) - 1  # Under an implicit tag.
        yield content, 0  # After a length in more bytes than it needs.
        if isinstance(value.val, int) and value.val < 0:
            yield content[1:], 0  # Scapy spends a byte too many on -128.
    elif isinstance(value, bytes):
        yield value, 0
    elif isinstance(value, str):
        yield value.encode(errors="replace"), 0
        yield value.encode("utf-16-le", "replace"), 0
