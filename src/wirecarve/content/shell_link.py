"""What a shell link ([MS-SHLLINK]) says about its target, read with LnkParse3."""

from __future__ import annotations

import contextlib
import uuid
import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from LnkParse3 import lnk_file
from LnkParse3.info.network import Network
from LnkParse3.lnk_header import LnkHeader

_HEADER_START = b"\x4c\0\0\0" + uuid.UUID("00021401-0000-0000-c000-000000000046").bytes_le
_HEADER_SIZE = 76
_HAS_NETWORK_LINK = 2
_TERMINAL_BLOCK = bytes(4)


def read_shell_link(data: bytes) -> tuple[dict[str, Any], str]:
    """The facts that could be read, and what was wrong with the link, or ""."""
    if not data.startswith(_HEADER_START) or len(data) < _HEADER_SIZE:  # The library would only warn.
        return {}, "it does not begin with a shell link header"
    facts: dict[str, Any] = {}
    problem = ""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            for key, value in _facts(data):
                if value not in (None, ""):
                    facts[key] = value
        except Exception:  # The library has no exception of its own, and raises many kinds.
            problem = "it is damaged or cut short"
    return facts, problem or next((str(warning.message) for warning in warned), "")


def _time(moment: datetime | None) -> str | None:
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z" if moment else None


def _facts(data: bytes) -> Iterator[tuple[str, Any]]:
    """In the order of the file, so that damage costs only what follows it."""
    header = LnkHeader(indata=data)
    yield "created", _time(header.creation_time())
    yield "modified", _time(header.write_time())
    yield "accessed", _time(header.access_time())
    yield "size", header.file_size()
    yield "attributes", [name.removeprefix("FILE_ATTRIBUTE_").lower() for name in header.file_flags()]
    link = lnk_file(indata=data)
    # The library reads past the end in silence, and would give half a path as the target.
    end = sum(part.size() for part in (link.header, link.targets, link.info, link.string_data) if part)
    if end > len(data):
        raise ValueError("a structure runs past the end")
    if link.info:
        yield from _location(link.info, data[sum(part.size() for part in (link.header, link.targets) if part) :])
    strings = link.string_data.as_dict()
    for name in ("description", "relative_path", "working_directory", "command_line_arguments"):
        yield name, strings.get(name)
    end += link.extras.size()
    if data[end : end + len(_TERMINAL_BLOCK)] != _TERMINAL_BLOCK:
        raise ValueError("no terminal block")
    tracker = link.extras.as_dict().get("DISTRIBUTED_LINK_TRACKER_BLOCK", {})
    yield "machine", tracker.get("machine_identifier")
    yield "volume_id", tracker.get("droid_volume_identifier")
    yield "object_id", tracker.get("droid_file_identifier")
    with contextlib.suppress(ValueError):
        object_id = uuid.UUID(tracker.get("droid_file_identifier", ""))
        if object_id.version == 1:
            yield "object_id_node", object_id.bytes[10:].hex(":")


def _location(info: Any, data: bytes) -> Iterator[tuple[str, Any]]:
    """[MS-SHLLINK] 2.3. The Unicode strings are better where present: the others are in an unstated code page."""
    wide = info.common_path_suffix_offset_unicode()
    # The library's own reader of the Unicode suffix skips its first two characters.
    suffix = info.text_processor.read_unicode_string(data[wide:]) if wide else info.common_path_suffix() or ""
    if info.flags() & _HAS_NETWORK_LINK:  # A shared folder has both parts, and the library shows only the local one.
        network = Network(indata=data)
        share = network.net_name_unicode() if network.net_name_offset_unicode() else network.net_name()
        if info.location() == "Network":
            yield "target", "\\".join(filter(None, [share, suffix]))
        yield "network_share", share
    if info.location() == "Local":
        base = info.local_base_path_unicode() if info.local_base_path_offset_unicode() else info.local_base_path()
        yield "target", (base or "") + suffix
        yield "volume_label", info.volume_label_unicode() if info.volume_label_unicode_offset() else info.volume_label()
        yield "volume_serial", info.drive_serial_number()
        yield "drive_type", info.drive_type()
