"""Media Stream Broadcast datagrams ([MS-MSB] 2.2.3 and 2.2.4), and how to tell them from other UDP."""

from __future__ import annotations

import struct

from scapy.fields import LEIntField, LEShortField, StrFixedLenField, XLEShortField
from scapy.packet import Packet, bind_layers

from wirecarve_layers.asf import ASFPacket

__all__ = ["MSB", "MSBBeacon"]

BEACON = b"MSB "
HEADER = struct.Struct("<IHH")
FORMAT_ID, ENTRY_BIT, _RESERVED_BITS = 0x07FF, 0x8000, 0x7800
_SHORTEST, _SHORTEST_BARE = 12, 20
_USUAL_PROPERTY_FLAGS = 0x5D


class MSB(Packet):
    """One ASF packet of a broadcast. A parity packet repeats the id of the packet before it."""

    name = "MSB"
    fields_desc = [LEIntField("packet_id", 0), XLEShortField("stream_id", 0), LEShortField("packet_size", None)]

    @property
    def format_id(self) -> int:
        """Which header of the .nsc describes this packet."""
        return int(self.stream_id) & FORMAT_ID

    @property
    def entry_bit(self) -> int:
        """Flips at each new playlist entry."""
        return int(bool(int(self.stream_id) & ENTRY_BIT))

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if self.packet_size is None:
            pkt = pkt[:6] + struct.pack("<H", len(pkt) + len(pay))
        return pkt + pay

    def mysummary(self) -> str:
        return f"MSB id {self.packet_id} format {self.format_id}"


class MSBBeacon(Packet):
    """Says that the server is there and has nothing to send."""

    name = "MSB Beacon"
    fields_desc = [StrFixedLenField("signature", BEACON, 4)]

    def mysummary(self) -> str:
        return "MSB beacon"


def recognise(payload: bytes, full_length: int | None = None) -> type[Packet] | None:
    """The layer of a UDP payload, if it is one of these. `full_length` is its length before a capture cut it."""
    length = len(payload) if full_length is None else full_length
    if payload == BEACON and length == len(BEACON):
        return MSBBeacon
    if len(payload) < _SHORTEST:
        return None
    _, stream_id, size = HEADER.unpack_from(payload)
    if size != length or stream_id & _RESERVED_BITS:
        return None
    if payload[8] < 0x80:  # No error correction data, which is legal without parity.
        return MSB if payload[9] == _USUAL_PROPERTY_FLAGS and length >= _SHORTEST_BARE else None
    flags, kind = payload[8], payload[9] & 0x0F
    return MSB if payload[8:11] == b"\x82\0\0" or (flags, kind) in ((0x82, 1), (0x92, 2)) else None


bind_layers(MSB, ASFPacket)
