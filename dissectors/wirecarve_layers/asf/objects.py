"""ASF objects: the header and what describes its streams ([ASF] 3 and 4), the Data Object, and the Simple Index."""

from __future__ import annotations

import struct
from typing import Any
from uuid import UUID

from scapy.fields import (
    BitField,
    ByteField,
    Field,
    FieldLenField,
    FlagsField,
    LEIntField,
    LELongField,
    LEShortEnumField,
    LEShortField,
    LESignedIntField,
    PacketListField,
    StrFixedLenField,
    StrLenFieldUtf16,
    UUIDEnumField,
    UUIDField,
    XStrField,
    XStrLenField,
)
from scapy.packet import Packet, Raw

HEADER = UUID("75B22630-668E-11CF-A6D9-00AA0062CE6C")
DATA = UUID("75B22636-668E-11CF-A6D9-00AA0062CE6C")
SIMPLE_INDEX = UUID("33000890-E5B1-11CF-89F4-00A0C90349CB")
FILE_PROPERTIES = UUID("8CABDCA1-A947-11CF-8EE4-00C00C205365")
STREAM_PROPERTIES = UUID("B7DC0791-A9B7-11CF-8EE6-00C00C205365")
HEADER_EXTENSION = UUID("5FBF03B5-A92E-11CF-8EE3-00C00C205365")
CONTENT_DESCRIPTION = UUID("75B22633-668E-11CF-A6D9-00AA0062CE6C")
EXTENDED_STREAM_PROPERTIES = UUID("14E6A5CB-C672-4332-8399-A96952065B5A")
AUDIO = UUID("F8699E40-5B4D-11CF-A8FD-00805F5C442B")
VIDEO = UUID("BC19EFC0-5B4D-11CF-A8FD-00805F5C442B")
COMMAND = UUID("59DACFC0-59E6-11D0-A3AC-00A0C90348F6")
_NO_CORRECTION = UUID("20FB5700-5B55-11CF-A8FD-00805F5C442B")
_RESERVED = UUID("ABD3D211-A9BA-11CF-8EE6-00C00C205365")
_NIL = UUID(int=0)

_NAMES = {
    HEADER: "Header",
    DATA: "Data",
    SIMPLE_INDEX: "Simple Index",
    FILE_PROPERTIES: "File Properties",
    STREAM_PROPERTIES: "Stream Properties",
    HEADER_EXTENSION: "Header Extension",
    CONTENT_DESCRIPTION: "Content Description",
    EXTENDED_STREAM_PROPERTIES: "Extended Stream Properties",
    UUID("86D15240-311D-11D0-A3A4-00A0C90348F6"): "Codec List",
    UUID("D2D0A440-E307-11D2-97F0-00A0C95EA850"): "Extended Content Description",
    UUID("7BF875CE-468D-11D1-8D82-006097C9A2B2"): "Stream Bitrate Properties",
    UUID("2211B3FB-BD23-11D2-B4B7-00A0C955FC6E"): "Content Encryption",
    UUID("7C4346A9-EFE0-4BFC-B229-393EDE415C85"): "Language List",
    UUID("C5F8CBEA-5BAF-4877-8467-AA8C44FA4CCA"): "Metadata",
    UUID("1806D474-CADF-4509-A4BA-9AABCB96AAE8"): "Padding",
    UUID("D6E229D3-35DA-11D1-9034-00A0C90349BE"): "Index",
    AUDIO: "audio",
    VIDEO: "video",
    COMMAND: "command",
    _NO_CORRECTION: "no error correction",
    UUID("BFC3CD50-618F-11CF-8BB2-00AA00B4E220"): "audio spread",
}
AUDIO_CODECS = {
    0x0001: "PCM",
    0x0002: "ADPCM",
    0x000A: "WMA Voice",
    0x0050: "MP2",
    0x0055: "MP3",
    0x00FF: "AAC",
    0x0130: "ACELP.net",
    0x0160: "WMA1",
    0x0161: "WMA2",
    0x0162: "WMA Pro",
    0x0163: "WMA Lossless",
}
_PREFIX = 24  # A GUID and a size.
_MOST_ITEMS = 1024  # In one list. A header holds a few objects for each of at most 127 streams.
_ENTRY = struct.Struct("<IH")
_TEXTS = ("title", "author", "copyright", "description", "rating")


class _NamedGuid(UUIDEnumField):
    def __init__(self, name: str, default: Any) -> None:
        super().__init__(name, default, _NAMES, uuid_fmt=UUIDField.FORMAT_LE)

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        return _NAMES.get(x, str(x)) if isinstance(x, UUID) else repr(x)

    @staticmethod
    def randval() -> Any:
        return None  # A random one would make it another kind of object.


def _guid(name: str, default: Any = _NIL) -> UUIDField:
    return UUIDField(name, default, uuid_fmt=UUIDField.FORMAT_LE)


def _prefix(guid: UUID) -> list[Any]:
    return [_NamedGuid("guid", guid), LELongField("size", None)]


class _Text(StrLenFieldUtf16):
    def i2h(self, pkt: Packet | None, x: Any) -> Any:
        return x.decode("utf-16-le", "replace") if isinstance(x, bytes) else x


class _Part(Packet):
    """A structure inside an object. What follows it is not its payload."""

    def do_dissect(self, s: bytes) -> bytes:
        rest = super().do_dissect(s)
        self.original = s[: len(s) - len(rest)]
        return b""


class _Parts(PacketListField):
    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, list[Any]]:
        assert self.count_from
        parts = []
        for _ in range(min(self.count_from(pkt), _MOST_ITEMS)):
            if not s:
                break
            parts.append(self.cls(s))
            s = s[len(parts[-1].original) :]
        return s, parts


class _Objects(PacketListField):
    """Objects, each cut out before it is dissected. A damaged one stays a plain `ASFObject`, and junk is `Raw`."""

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, list[Any]]:
        assert self.length_from
        start, end, objects = 0, min(max(self.length_from(pkt), 0), len(s)), list[Packet]()
        while start < end:
            size = int.from_bytes(s[start + 16 : start + _PREFIX], "little")
            if not _PREFIX <= size <= end - start or len(objects) >= _MOST_ITEMS:
                objects.append(Raw(s[start:end]))
                break
            objects.append(_child(type(pkt), s[start : start + size]))
            start += size
        return s[end:], objects


def _child(parent: type[Packet], data: bytes) -> Packet:
    guid = UUID(bytes_le=data[:16])
    layer = _LAYERS.get(guid)
    # Containers hold each other in one order only, which bounds the depth.
    if layer and (layer not in _CONTAINERS or _CONTAINERS.index(layer) > _CONTAINERS.index(parent)):
        try:
            return layer(data)
        except (struct.error, ValueError, IndexError):
            pass
    return ASFObject(guid=guid, size=len(data), data=data[_PREFIX:])


class _Object(Packet):
    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if self.size is None:
            pkt = pkt[:16] + struct.pack("<Q", len(pkt)) + pkt[_PREFIX:]
        return pkt + pay

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return ASFData if isinstance(self, ASFHeader) and payload.startswith(DATA.bytes_le) else Raw


class ASFObject(_Object):
    """Any object. Dissecting with this class gives the layer of the object's own kind, where there is one."""

    name = "ASF Object"
    fields_desc = [*_prefix(_NIL), XStrLenField("data", b"", length_from=lambda p: max(p.size - _PREFIX, 0))]

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *_: Any, **__: Any) -> type[Packet]:
        return _LAYERS.get(UUID(bytes_le=bytes(_pkt[:16])), cls) if len(_pkt) >= _PREFIX else cls

    def mysummary(self) -> str:
        return self.sprintf("ASF object %guid%")


class ASFHeader(_Object):
    """[ASF] 3.1. In a file and in an .nsc, `ASFData` follows it."""

    name = "ASF Header"
    fields_desc = [
        *_prefix(HEADER),
        FieldLenField("object_count", None, fmt="<I", count_of="objects"),
        ByteField("reserved1", 1),
        ByteField("reserved2", 2),
        _Objects("objects", [], ASFObject, length_from=lambda p: p.size - 30),
    ]

    def mysummary(self) -> str:
        return f"ASF header, {len(self.objects)} objects"


class ASFFileProperties(_Object):
    """[ASF] 3.2. Durations count 100 ns, and `preroll` milliseconds."""

    name = "ASF File Properties"
    fields_desc = [
        *_prefix(FILE_PROPERTIES),
        _guid("file_id"),
        LELongField("file_size", 0),
        LELongField("creation_time", 0),
        LELongField("packet_count", 0),
        LELongField("play_duration", 0),
        LELongField("send_duration", 0),
        LELongField("preroll", 0),
        FlagsField("flags", 0, -32, ["broadcast", "seekable"]),
        LEIntField("min_packet_size", 0),
        LEIntField("max_packet_size", 0),
        LEIntField("max_bit_rate", 0),
    ]

    def mysummary(self) -> str:
        return f"ASF file of {self.packet_count} packets of {self.max_packet_size} bytes"


class ASFAudioFormat(Packet):
    """[ASF] 9.1: a WAVEFORMATEX. The oldest encoders leave out the size of the codec data, so `extra` includes it."""

    name = "ASF Audio Format"
    fields_desc = [
        LEShortEnumField("codec", 1, AUDIO_CODECS),
        LEShortField("channels", 1),
        LEIntField("sample_rate", 0),
        LEIntField("bytes_per_second", 0),
        LEShortField("block_alignment", 0),
        LEShortField("bits_per_sample", 0),
        XStrField("extra", b"\0\0"),
    ]

    def mysummary(self) -> str:
        return self.sprintf("%codec% %sample_rate% Hz, channels: %channels%")


class ASFVideoFormat(Packet):
    """[ASF] 9.2: the picture's size, and a BITMAPINFOHEADER."""

    name = "ASF Video Format"
    fields_desc = [
        LEIntField("width", 0),
        LEIntField("height", 0),
        ByteField("reserved", 2),
        FieldLenField("format_size", None, fmt="<H", length_of="codec_data", adjust=lambda _, n: n + 40),
        FieldLenField("bitmap_size", None, fmt="<I", length_of="codec_data", adjust=lambda _, n: n + 40),
        LESignedIntField("image_width", 0),
        LESignedIntField("image_height", 0),
        LEShortField("planes", 1),
        LEShortField("bits_per_pixel", 24),
        StrFixedLenField("codec", b"\0\0\0\0", 4),
        LEIntField("image_size", 0),
        LESignedIntField("horizontal_resolution", 0),
        LESignedIntField("vertical_resolution", 0),
        LEIntField("colours_used", 0),
        LEIntField("important_colours", 0),
        XStrField("codec_data", b""),
    ]

    def mysummary(self) -> str:
        return self.sprintf("%codec% %width%x%height%")


class _Format(PacketListField):
    """The type-specific data of a stream: one layer, or none if it is empty."""

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, list[Any]]:
        data, rest = s[: pkt.format_length], s[pkt.format_length :]
        layer = {AUDIO: ASFAudioFormat, VIDEO: ASFVideoFormat}.get(pkt.stream_type, Raw)
        try:
            return rest, [layer(data)] if data else []
        except struct.error:
            return rest, [Raw(data)]


class ASFStreamProperties(_Object):
    """[ASF] 3.3."""

    name = "ASF Stream Properties"
    fields_desc = [
        *_prefix(STREAM_PROPERTIES),
        _NamedGuid("stream_type", AUDIO),
        _NamedGuid("correction_type", _NO_CORRECTION),
        LELongField("time_offset", 0),
        FieldLenField("format_length", None, fmt="<I", length_of="format"),
        FieldLenField("correction_length", None, fmt="<I", length_of="correction_data"),
        BitField("encrypted", 0, 1, tot_size=-2),
        BitField("reserved_flags", 0, 8),
        BitField("stream_number", 1, 7, end_tot_size=-2),
        LEIntField("reserved", 0),
        _Format("format", [], Raw),
        XStrLenField("correction_data", b"", length_from=lambda p: p.correction_length),
    ]

    def mysummary(self) -> str:
        return " ".join([self.sprintf("ASF stream %stream_number% %stream_type%"), *(f.summary() for f in self.format)])


class ASFHeaderExtension(_Object):
    """[ASF] 3.4."""

    name = "ASF Header Extension"
    fields_desc = [
        *_prefix(HEADER_EXTENSION),
        _guid("reserved1", _RESERVED),
        LEShortField("reserved2", 6),
        FieldLenField("data_size", None, fmt="<I", length_of="objects"),
        _Objects("objects", [], ASFObject, length_from=lambda p: p.data_size),
    ]

    def mysummary(self) -> str:
        return f"ASF header extension, {len(self.objects)} objects"


class ASFStreamName(_Part):
    """[ASF] 4.1."""

    name = "ASF Stream Name"
    fields_desc = [
        LEShortField("language_index", 0),
        FieldLenField("text_length", None, fmt="<H", length_of="text"),
        _Text("text", b"", length_from=lambda p: p.text_length),
    ]

    def mysummary(self) -> str:
        return self.sprintf("ASF stream name %text%")


class ASFPayloadExtension(_Part):
    """[ASF] 4.1: what a stream adds to the replicated data of its payloads."""

    name = "ASF Payload Extension"
    fields_desc = [
        _guid("system"),
        LEShortField("data_size", 0),
        FieldLenField("info_length", None, fmt="<I", length_of="info"),
        XStrLenField("info", b"", length_from=lambda p: p.info_length),
    ]

    def mysummary(self) -> str:
        return f"ASF payload extension {self.system}"


class ASFExtendedStreamProperties(_Object):
    """[ASF] 4.1. `objects` holds the Stream Properties of a stream that is hidden from old players."""

    name = "ASF Extended Stream Properties"
    fields_desc = [
        *_prefix(EXTENDED_STREAM_PROPERTIES),
        LELongField("start_time", 0),
        LELongField("end_time", 0),
        LEIntField("bit_rate", 0),
        LEIntField("buffer_size", 0),
        LEIntField("buffer_fullness", 0),
        LEIntField("alternate_bit_rate", 0),
        LEIntField("alternate_buffer_size", 0),
        LEIntField("alternate_buffer_fullness", 0),
        LEIntField("max_object_size", 0),
        FlagsField("flags", 0, -32, ["reliable", "seekable", "no_cleanpoints", "resend_live_cleanpoints"]),
        LEShortField("stream_number", 1),
        LEShortField("language_index", 0),
        LELongField("time_per_frame", 0),
        FieldLenField("name_count", None, fmt="<H", count_of="names"),
        FieldLenField("extension_count", None, fmt="<H", count_of="extensions"),
        _Parts("names", [], ASFStreamName, count_from=lambda p: p.name_count),
        _Parts("extensions", [], ASFPayloadExtension, count_from=lambda p: p.extension_count),
        _Objects("objects", [], ASFObject, length_from=lambda p: p.size),
    ]

    def mysummary(self) -> str:
        return f"ASF stream {self.stream_number} at {self.bit_rate} bit/s"


def _text_field(name: str) -> _Text:
    return _Text(name, b"", length_from=lambda p: p.getfieldval(f"{name}_length"))


class ASFContentDescription(_Object):
    """[ASF] 3.10. Each text includes its NUL."""

    name = "ASF Content Description"
    fields_desc = [
        *_prefix(CONTENT_DESCRIPTION),
        *(FieldLenField(f"{text}_length", None, fmt="<H", length_of=text) for text in _TEXTS),
        *map(_text_field, _TEXTS),
    ]

    def mysummary(self) -> str:
        return self.sprintf("ASF title %title%")


class ASFData(_Object):
    """[ASF] 5.1: the 50 bytes before the packets. Only the header knows their size, so they stay a raw payload."""

    name = "ASF Data"
    fields_desc = [*_prefix(DATA), _guid("file_id"), LELongField("packet_count", 0), LEShortField("reserved", 0x0101)]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return super().post_build(pkt + pay, b"")

    def mysummary(self) -> str:
        return f"ASF data, {self.packet_count} packets"


class _IndexEntries(Field[Any, Any]):
    """Pairs of packet number and packet count. A long recording has too many to make a layer of each."""

    islist = 1

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, list[tuple[Any, ...]]]:
        end = min(pkt.entry_count, len(s) // _ENTRY.size) * _ENTRY.size
        return s[end:], list(_ENTRY.iter_unpack(s[:end]))

    def addfield(self, pkt: Packet, s: bytes, val: Any) -> bytes:
        return s + b"".join(_ENTRY.pack(*entry) for entry in val)

    def i2count(self, pkt: Packet | None, x: Any) -> int:
        return len(x)

    def randval(self) -> Any:
        return None


class _LargestCount(LEIntField):
    def i2m(self, pkt: Any, x: int | None) -> int:
        return max((count for _, count in pkt.entries), default=0) if x is None else x


class ASFSimpleIndex(_Object):
    """[ASF] 6.1. `interval` counts 100 ns."""

    name = "ASF Simple Index"
    fields_desc = [
        *_prefix(SIMPLE_INDEX),
        _guid("file_id"),
        LELongField("interval", 10_000_000),
        _LargestCount("max_packet_count", None),
        FieldLenField("entry_count", None, fmt="<I", count_of="entries"),
        _IndexEntries("entries", []),
    ]

    def mysummary(self) -> str:
        return f"ASF simple index, {len(self.entries)} entries"


_CONTAINERS: list[type[Packet]] = [ASFHeader, ASFHeaderExtension, ASFExtendedStreamProperties]
_LAYERS: dict[UUID, type[Packet]] = {
    HEADER: ASFHeader,
    FILE_PROPERTIES: ASFFileProperties,
    STREAM_PROPERTIES: ASFStreamProperties,
    HEADER_EXTENSION: ASFHeaderExtension,
    EXTENDED_STREAM_PROPERTIES: ASFExtendedStreamProperties,
    CONTENT_DESCRIPTION: ASFContentDescription,
    DATA: ASFData,
    SIMPLE_INDEX: ASFSimpleIndex,
}
