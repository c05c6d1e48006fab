"""The devices that announced or described themselves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from wirecarve.analyzers.base import Context
from wirecarve.model.exchanges import public_url
from wirecarve.model.places import Stamp

if TYPE_CHECKING:
    from wirecarve.analyzers.homegroup.envelope import Metadata, Target

_FACTS = ("name", "workgroup", "domain", "friendly_name", "manufacturer", "model", "firmware", "serial_number")
_MOST_VALUES = 256


@dataclass
class Device:
    endpoint: str
    first: Stamp
    last: Stamp
    left: Stamp | None = None
    facts: dict[str, str] = field(default_factory=dict)
    addresses: set[str] = field(default_factory=set)
    urls: set[str] = field(default_factory=set)
    types: set[str] = field(default_factory=set)
    former_names: set[str] = field(default_factory=set)


def _extend(values: set[str], more: Iterable[str]) -> None:
    for value in more:
        if value and len(values) < _MOST_VALUES:
            values.add(value)


class Devices:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._devices: dict[str, Device] = {}

    def announced(self, target: Target, address: str, stamp: Stamp, *, leaving: bool) -> None:
        device = self._seen(target.endpoint, address, stamp)
        _extend(device.types, target.types)
        _extend(device.urls, map(public_url, target.urls))
        if leaving:
            device.left = max(stamp, device.left or stamp)

    def described(self, endpoint: str, metadata: Metadata, address: str, stamp: Stamp) -> Device:
        device = self._seen(endpoint, address, stamp)
        _extend(device.types, metadata.types)
        if "name" in metadata.facts:  # A machine can be renamed, or leave its domain.
            _extend(device.former_names, [device.facts.get("name", "")])
            device.facts = {}
        device.facts |= metadata.facts
        return device

    def _seen(self, endpoint: str, address: str, stamp: Stamp) -> Device:
        key, limits = endpoint.lower() or address, self._context.options.limits
        device = self._devices.get(key) or Device(endpoint, stamp, stamp)
        if len(self._devices) < limits.flows:
            self._devices[key] = device
        elif key not in self._devices:
            message = f"Further devices are not listed: there are more than {limits.describe('flows')}."
            self._context.findings.add("warning", "homegroup.too-many-devices", stamp.ref, message)
        device.first, device.last = min(device.first, stamp), max(device.last, stamp)
        _extend(device.addresses, [address])
        return device

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {key: device.facts.get(key) for key in _FACTS}
            | {
                "former_names": sorted(device.former_names - {device.facts.get("name")}),
                "endpoint": device.endpoint or None,
                "addresses": sorted(device.addresses),
                "urls": sorted(device.urls),
                "types": sorted(device.types),
                "first_seen": device.first.to_json(),
                "last_seen": device.last.to_json(),
                "left": device.left == device.last,
            }
            for device in sorted(self._devices.values(), key=lambda device: device.first)
        ]
