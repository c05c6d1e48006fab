"""The Advanced Systems Format: data packets, the header objects that describe them, and the Simple Index."""

from wirecarve_layers.asf.objects import (
    ASFAudioFormat,
    ASFContentDescription,
    ASFData,
    ASFExtendedStreamProperties,
    ASFFileProperties,
    ASFHeader,
    ASFHeaderExtension,
    ASFObject,
    ASFPayloadExtension,
    ASFSimpleIndex,
    ASFStreamName,
    ASFStreamProperties,
    ASFVideoFormat,
)
from wirecarve_layers.asf.packets import ASFCompressedPayload, ASFPacket, ASFParityPacket, ASFPayload

__all__ = [
    "ASFAudioFormat",
    "ASFCompressedPayload",
    "ASFContentDescription",
    "ASFData",
    "ASFExtendedStreamProperties",
    "ASFFileProperties",
    "ASFHeader",
    "ASFHeaderExtension",
    "ASFObject",
    "ASFPacket",
    "ASFParityPacket",
    "ASFPayload",
    "ASFPayloadExtension",
    "ASFSimpleIndex",
    "ASFStreamName",
    "ASFStreamProperties",
    "ASFVideoFormat",
]
