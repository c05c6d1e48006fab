"""[MS-PCCRC] Content Information, the hashes that a BranchCache server sends in place of a file.

The structures in which [MS-SMB2] wraps it are here too.
"""

from __future__ import annotations

from typing import Any

from scapy.fields import (
    ByteEnumField,
    FieldLenField,
    IntField,
    LEIntEnumField,
    LEIntField,
    LELongField,
    LEShortEnumField,
    LEShortField,
    LongField,
)
from scapy.packet import Packet

from wirecarve_layers._peerdist import BytesField, FixedBytesField, ItemsField, Structure

__all__ = [
    "ContentInformation",
    "ContentInformationV1",
    "ContentInformationV2",
    "PCCRCBlockList",
    "PCCRCChunk",
    "PCCRCHashHeader",
    "PCCRCHashRange",
    "PCCRCHashRequest",
    "PCCRCHashSlice",
    "PCCRCSegmentV1",
    "PCCRCSegmentV2",
]

VERSION_1, VERSION_2 = 0x0100, 0x0200
SHA256, SHA384, SHA512, SHA512_TRUNCATED = 0x800C, 0x800D, 0x800E, 4
HASH_BASED, FILE_BASED = 1, 2
_VERSIONS = {VERSION_1: "1.0", VERSION_2: "2.0"}
_HASH_SIZES = {SHA256: 32, SHA384: 48, SHA512: 64}


def _hash_size(owner: Any) -> int:
    return _HASH_SIZES.get(getattr(owner, "hash_algorithm", SHA256), 32)


class _HashField(BytesField):
    """As many hashes as `count_from` says, each as long as the algorithm of the enclosing structure makes it."""

    def __init__(self, name: str, default: bytes, count_from: Any = lambda _: 1) -> None:
        super().__init__(name, default, lambda item: count_from(item) * _hash_size(item.parent))


class PCCRCSegmentV1(Structure):
    """[MS-PCCRC] 2.3.1.1. `secret` is Kp."""

    name = "Segment description"
    fields_desc = [
        LELongField("offset", 0),
        LEIntField("size", 0),
        LEIntField("block_size", 65536),
        _HashField("hash_of_data", bytes(32)),
        _HashField("secret", bytes(32)),
    ]

    def mysummary(self) -> str:
        return f"Segment of {self.size} bytes at {self.offset}"


class _BlockCountField(LEIntField):
    def i2m(self, pkt: Packet | None, x: int | None) -> int:
        return len(pkt.hashes) // _hash_size(pkt.parent) if x is None and pkt is not None else x or 0


class PCCRCBlockList(Structure):
    """[MS-PCCRC] 2.3.1.2. The hashes stay joined, which is the form that HoD is the hash of."""

    name = "Block hashes"
    fields_desc = [
        _BlockCountField("block_count", None),
        _HashField("hashes", b"", lambda item: item.block_count),
    ]

    def mysummary(self) -> str:
        return f"{len(self.hashes) // _hash_size(self.parent)} block hashes"


class PCCRCSegmentV2(Structure):
    """[MS-PCCRC] 2.4.1.2. `secret` is Kp."""

    name = "Segment description"
    fields_desc = [IntField("size", 0), FixedBytesField("hash_of_data", 32), FixedBytesField("secret", 32)]

    def mysummary(self) -> str:
        return f"Segment of {self.size} bytes"


class PCCRCChunk(Structure):
    """[MS-PCCRC] 2.4.1.1"""

    name = "Chunk"
    fields_desc = [
        ByteEnumField("type", 0, {0: "segments"}),
        FieldLenField("length", None, fmt="!I", length_of="segments"),
        ItemsField("segments", PCCRCSegmentV2, length_from=lambda chunk: chunk.length),
    ]

    def mysummary(self) -> str:
        return f"Chunk of {len(self.segments)} segments"


class ContentInformation(Packet):
    """Either version: calling it gives a `ContentInformationV1` or a `ContentInformationV2`."""

    name = "Content Information"
    match_subclass = True
    fields_desc = [LEShortEnumField("version", VERSION_1, _VERSIONS)]

    @classmethod
    def dispatch_hook(cls, _pkt: bytes | None = None, *_: Any, **fields: Any) -> type[Packet]:
        if cls is not ContentInformation:
            return cls
        second = _pkt[:2] == b"\0\2" if _pkt else fields.get("version") in (VERSION_2, "2.0")
        return ContentInformationV2 if second else ContentInformationV1


class _BlockListsField(ItemsField):
    def addfield(self, pkt: Packet, s: bytes, val: Any) -> bytes:
        for item in val:  # A list's count depends on the algorithm, and Scapy's copies lose their parent.
            item.parent = pkt
        return super().addfield(pkt, s, val)


class ContentInformationV1(ContentInformation):
    """[MS-PCCRC] 2.3"""

    name = "Content Information 1.0"
    fields_desc = [
        LEShortEnumField("version", VERSION_1, _VERSIONS),
        LEIntEnumField("hash_algorithm", SHA256, {SHA256: "SHA-256", SHA384: "SHA-384", SHA512: "SHA-512"}),
        LEIntField("offset_in_first_segment", 0),
        LEIntField("read_bytes_in_last_segment", 0),
        FieldLenField("segment_count", None, fmt="<I", count_of="segments"),
        ItemsField("segments", PCCRCSegmentV1, count_from=lambda info: info.segment_count),
        _BlockListsField("blocks", PCCRCBlockList, count_from=lambda info: info.segment_count),
    ]

    def mysummary(self) -> str:
        size = sum(segment.size for segment in self.segments)
        return f"{self.name}, {self.sprintf('%hash_algorithm%')}, {size} bytes, segments={len(self.segments)}"


class ContentInformationV2(ContentInformation):
    """[MS-PCCRC] 2.4. Its two version bytes read as version 1.0's word does; the rest is big-endian."""

    name = "Content Information 2.0"
    fields_desc = [
        LEShortEnumField("version", VERSION_2, _VERSIONS),
        ByteEnumField("hash_algorithm", SHA512_TRUNCATED, {SHA512_TRUNCATED: "truncated SHA-512"}),
        LongField("start_in_content", 0),
        LongField("index_of_first_segment", 0),
        IntField("offset_in_first_segment", 0),
        LongField("length_of_range", 0),
        ItemsField("chunks", PCCRCChunk),
    ]

    def mysummary(self) -> str:
        sizes = [segment.size for chunk in self.chunks for segment in chunk.segments]
        return f"{self.name}, {sum(sizes)} bytes, segments={len(sizes)}"


class PCCRCHashRequest(Packet):
    """[MS-SMB2] 2.2.31.2, the input of FSCTL_SRV_READ_HASH."""

    name = "SRV_READ_HASH request"
    fields_desc = [
        LEIntEnumField("hash_type", 1, {1: "PeerDist"}),
        LEIntField("hash_version", 1),
        LEIntEnumField("retrieval_type", HASH_BASED, {HASH_BASED: "hash based", FILE_BASED: "file based"}),
        LEIntField("length", 0),
        LELongField("offset", 0),
    ]

    def mysummary(self) -> str:
        return f"Read version {self.hash_version} hashes at {self.offset}"


class PCCRCHashSlice(Packet):
    """[MS-SMB2] 2.2.32.4.2: a piece of the file that holds a `PCCRCHashHeader` and Content Information."""

    name = "SRV_HASH_RETRIEVE_HASH_BASED"
    fields_desc = [
        LELongField("offset", 0),
        FieldLenField("buffer_length", None, fmt="<I", length_of="buffer"),
        LEIntField("reserved", 0),
        BytesField("buffer", b"", lambda piece: piece.buffer_length),
    ]

    def mysummary(self) -> str:
        return f"{len(self.buffer)} bytes of a hash file at {self.offset}"


class PCCRCHashRange(Packet):
    """[MS-SMB2] 2.2.32.4.3: Content Information for a range, after a `PCCRCHashHeader` if offset 0 was asked for."""

    name = "SRV_HASH_RETRIEVE_FILE_BASED"
    fields_desc = [
        LELongField("file_data_offset", 0),
        LELongField("file_data_length", 0),
        FieldLenField("buffer_length", None, fmt="<I", length_of="buffer"),
        LEIntField("reserved", 0),
        BytesField("buffer", b"", lambda piece: piece.buffer_length),
    ]

    def mysummary(self) -> str:
        return f"Hashes of {self.file_data_length} bytes at {self.file_data_offset}"


class _BlobOffsetField(LEIntField):
    def addfield(self, pkt: Packet, s: bytes, val: int | None) -> bytes:
        after_name = len(s) + 8 + len(pkt.source_file_name)
        return super().addfield(pkt, s, after_name if val is None else val)


class PCCRCHashHeader(Packet):
    """[MS-SMB2] 2.2.32.4.1. `hash_blob_length` is 0 in version 2, and the name is in UTF-16LE."""

    name = "HASH_HEADER"
    fields_desc = [
        LEIntEnumField("hash_type", 1, {1: "PeerDist"}),
        LEIntField("hash_version", 1),
        LELongField("source_file_change_time", 0),
        LELongField("source_file_size", 0),
        LEIntField("hash_blob_length", None),
        _BlobOffsetField("hash_blob_offset", None),
        LEShortField("dirty", 0),
        FieldLenField("source_file_name_length", None, fmt="<H", length_of="source_file_name"),
        BytesField("source_file_name", b"", lambda header: header.source_file_name_length),
    ]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if self.hash_blob_length is None and self.hash_version == 1:
            pkt = pkt[:24] + len(pay).to_bytes(4, "little") + pkt[28:]
        return pkt + pay

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        adjacent = payload[:2] in (b"\0\1", b"\0\2")
        return ContentInformation if adjacent else super().guess_payload_class(payload)

    def mysummary(self) -> str:
        return f"Hashes of {self.source_file_name.decode('utf-16-le', 'replace')!r}, {self.source_file_size} bytes"
