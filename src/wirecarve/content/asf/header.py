"""What an ASF header says, and the same header made true for a stream that is cut or live."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal
from uuid import UUID

if TYPE_CHECKING:
    from scapy.packet import Packet

DATA_START = 50  # Bytes of the Data Object before its packets.
PACKET_SIZES = range(16, 65528)  # The largest is what an MSB packet's 16-bit size leaves.
_BROADCAST, _SEEKABLE = 1, 2
_LARGEST = 2**64 - 1


class HeaderError(ValueError):
    """The bytes are no usable header. The message is a phrase that can follow "the ASF header"."""


@dataclass(frozen=True, kw_only=True)
class Stream:
    number: int
    kind: Literal["audio", "video", "command", "other"]
    encrypted: bool
    codec: str = ""
    width: int = 0
    height: int = 0
    sample_rate: int = 0
    channels: int = 0


@dataclass(frozen=True, kw_only=True)
class Header:
    """With `broadcast` set, the count and the durations mean nothing."""

    data: bytes = field(repr=False)  # The Header Object, and the start of the Data Object.
    properties_at: int  # The offset of the File Properties Object in `data`.
    file_id: UUID
    packet_size: int
    packet_count: int
    broadcast: bool
    seekable: bool
    preroll: int  # Milliseconds.
    play_duration: int  # In 100 ns, with the preroll.
    send_duration: int  # In 100 ns.
    bit_rate: int
    title: str
    streams: tuple[Stream, ...]  # By number.


def header_size(start: bytes) -> int:
    """The length of `Header.data`, from the first 30 bytes of a file."""
    from wirecarve_layers.asf.objects import HEADER, ASFHeader

    if len(start) < 30 or not start.startswith(HEADER.bytes_le):
        raise HeaderError("does not begin with a Header Object")
    return int(ASFHeader(start[:30]).size) + DATA_START


def parse_header(data: bytes) -> Header:
    """Read a Header Object and the start of the Data Object. Bytes after those are ignored."""
    from wirecarve_layers.asf import ASFContentDescription, ASFData, ASFFileProperties, ASFHeader, ASFStreamProperties

    size = header_size(data)
    if len(data) < size:
        raise HeaderError(f"is cut short: it has {len(data):,} of {size:,} bytes")
    data = bytes(data[:size])
    try:
        layer = ASFHeader(data)
    except struct.error:
        raise HeaderError("has a size that is too small") from None
    if not isinstance(layer.payload, ASFData):
        raise HeaderError("is not followed by a Data Object")
    offset, properties = 30, None
    for child in layer.objects:
        if isinstance(child, ASFFileProperties):
            properties = child
            break
        offset += len(child)
    if properties is None:
        raise HeaderError("has no File Properties Object")
    smallest, largest = properties.min_packet_size, properties.max_packet_size
    if smallest != largest:
        raise HeaderError(f"gives no fixed packet size ({smallest:,} to {largest:,} bytes)")
    if largest not in PACKET_SIZES:
        raise HeaderError(f"gives a packet size of {largest:,} bytes, which a broadcast cannot carry")
    objects = list(_descendants(layer))
    streams = {item.stream_number: _stream(item) for item in objects if isinstance(item, ASFStreamProperties)}
    titles = (item.title for item in objects if isinstance(item, ASFContentDescription))
    return Header(
        data=data,
        properties_at=offset,
        file_id=properties.file_id,
        packet_size=largest,
        packet_count=properties.packet_count,
        broadcast=bool(properties.flags.broadcast),
        seekable=bool(properties.flags.seekable),
        preroll=properties.preroll,
        play_duration=properties.play_duration,
        send_duration=properties.send_duration,
        bit_rate=properties.max_bit_rate,
        title=next(titles, "").partition("\0")[0].strip(),
        streams=tuple(streams[number] for number in sorted(streams)),
    )


def _descendants(layer: Packet) -> Iterator[Packet]:
    for child in layer.fields.get("objects", ()):
        yield child
        yield from _descendants(child)


def _stream(layer: Packet) -> Stream:
    from wirecarve_layers.asf.objects import AUDIO, AUDIO_CODECS, COMMAND, VIDEO, ASFAudioFormat, ASFVideoFormat

    facts: dict[str, Any] = {
        "kind": {AUDIO: "audio", VIDEO: "video", COMMAND: "command"}.get(layer.stream_type, "other")
    }
    for form in layer.format:
        if isinstance(form, ASFAudioFormat):
            codec = AUDIO_CODECS.get(form.codec, f"0x{form.codec:04X}")
            facts |= {"codec": codec, "sample_rate": form.sample_rate, "channels": form.channels}
        elif isinstance(form, ASFVideoFormat):
            codec = form.codec.decode("latin-1")
            codec = codec.strip() if codec.isascii() and codec.isprintable() else f"0x{form.codec[::-1].hex().upper()}"
            facts |= {"codec": codec, "width": form.width, "height": form.height}
    return Stream(number=layer.stream_number, encrypted=bool(layer.encrypted), **facts)


def truthful_header(
    header: Header, *, packets: int, play_duration: int, send_duration: int, index_size: int = 0, seekable: bool
) -> bytes:
    """The header of a file with this many packets, and `index_size` bytes after them. Its length is unchanged."""
    body = packets * header.packet_size
    return _changed(
        header,
        _SEEKABLE if seekable else 0,
        DATA_START + body,
        file_size=len(header.data) + body + index_size,
        packet_count=packets,
        play_duration=play_duration,
        send_duration=send_duration,
    )


def live_header(header: Header) -> bytes:
    """The header for a player that reads a pipe: it promises no length, and no seeking."""
    return _changed(header, _BROADCAST, DATA_START, file_size=0, packet_count=0, play_duration=0, send_duration=0)


def _changed(header: Header, flags: int, data_size: int, **values: int) -> bytes:
    from wirecarve_layers.asf import ASFData, ASFFileProperties

    start = header.properties_at
    end = start + len(ASFFileProperties())
    properties, data = ASFFileProperties(header.data[start:end]), ASFData(header.data[-DATA_START:])
    properties.flags = int(properties.flags) & ~(_BROADCAST | _SEEKABLE) | flags
    for name, value in values.items():
        properties.setfieldval(name, min(max(int(value), 0), _LARGEST))  # A preroll from the wire can be anything.
    data.size, data.packet_count = data_size, properties.packet_count
    return header.data[:start] + bytes(properties) + header.data[end:-DATA_START] + bytes(data)
