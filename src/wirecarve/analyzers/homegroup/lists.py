"""Each user's share list, version by version."""

from __future__ import annotations

import hashlib
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.homegroup.details import FailedSignature, ShareListDetails
from wirecarve.analyzers.homegroup.devices import Device
from wirecarve.analyzers.homegroup.envelope import PublishedResource
from wirecarve.analyzers.homegroup.findings import BAD_SIGNATURE, DAMAGED_RESOURCE
from wirecarve.analyzers.homegroup.options import HOMEGROUP_KEY
from wirecarve.analyzers.homegroup.resource import OpenedResource, describe, open_resource
from wirecarve.model.places import Flow, Stamp, frame_number, input_index, iso_time
from wirecarve.model.plain import plain
from wirecarve.model.report import Artifact, Checks, status_of
from wirecarve.model.sighting import Sighting

_MOST_WAITING = 64


@dataclass
class _ListCopy:
    """One sighting of a list."""

    key: tuple[str, str]  # The device and the user.
    opened: OpenedResource
    details: ShareListDetails
    flow: Flow
    first: Stamp
    whole_at: Stamp  # The end of the first message that held it.
    last: Stamp


class ShareLists:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._keys = []
        if context.options[HOMEGROUP_KEY]:
            from wirecarve.content.share_signature import SigningKey  # Slow to import.

            self._keys = [SigningKey(file) for file in context.options[HOMEGROUP_KEY]]
        self._counts: Counter[tuple[str, str]] = Counter()
        self._whole: dict[tuple[str, str], list[Artifact]] = {}  # Without the corrupt ones that another followed.
        self._latest: dict[tuple[str, str], bytes] = {}
        self._partial: list[_ListCopy] = []  # These wait, since a whole copy may follow.

    def add(
        self, resource: PublishedResource, device: Device, flow: Flow, first: Stamp, last: Stamp, *, captured: bool
    ) -> None:
        opened = open_resource(resource.pieces)
        self._context.show(opened.layer, flow, first.ref, last)
        details = describe(opened, resource.service, device.facts.get("name"), self._context.options.limits)
        details.device = device.endpoint or None
        details.signature_captured = opened.signature is not None
        if opened.problems:
            message = f"A share list from {flow.source.address} is damaged: {'; '.join(opened.problems)}."
            cause = "The sender wrote it so" if captured else "Capture it again for the rest"
            advice = f"{cause}; what could be read is kept."
            self._context.findings.record(DAMAGED_RESOURCE, last.ref, message, advice=advice)
        if not opened.xml:
            return
        user = (details.owner and details.owner.sid) or resource.service
        key = (device.endpoint.lower() or flow.source.address, user)
        copy = _ListCopy(key, opened, details, flow, first, last, last)
        if opened.missing:
            self._add_partial(copy)
        else:
            self._add_whole(copy)

    def finish(self) -> None:
        while self._partial:
            self._publish(self._partial.pop(0), Checks(unchecked=1))

    def _add_partial(self, copy: _ListCopy) -> None:
        same = next((other for other in self._partial if other.key == copy.key and other.opened == copy.opened), None)
        if same:
            same.details.copies += 1
            same.last = copy.last
        elif not _fits(copy, self._latest.get(copy.key, b"")):
            self._partial.append(copy)
            if len(self._partial) > _MOST_WAITING:
                self._publish(self._partial.pop(0), Checks(unchecked=1))

    def _add_whole(self, copy: _ListCopy) -> None:
        xml = copy.opened.xml
        self._partial = [other for other in self._partial if other.key[0] != copy.key[0] or not _fits(other, xml)]
        self._latest[copy.key] = xml
        checks = self._check(copy)
        digest = hashlib.sha256(xml).hexdigest()
        artifact = next((version for version in self._current(copy.key) if version.sha256 == digest), None)
        if artifact is None:
            self._publish(copy, checks)
            return
        artifact.details["copies"] += 1
        artifact.frames = (artifact.frames[0], frame_number(copy.last.ref))
        artifact.inputs = (artifact.inputs[0], input_index(copy.last.ref))
        artifact.times = (artifact.times[0], iso_time(copy.last.time))
        artifact.endpoints = list(dict.fromkeys([*artifact.endpoints, *map(str, copy.flow)]))[:_MOST_WAITING]
        artifact.details["signature_captured"] |= copy.details.signature_captured
        artifact.details["failures"] = (artifact.details["failures"] + plain(copy.details.failures))[:_MOST_WAITING]
        total = artifact.checks
        total.passed += checks.passed
        total.failed += checks.failed
        total.unchecked += checks.unchecked
        artifact.status = status_of(failed=total.failed > 0 and not total.passed, whole=True, covered=total.passed > 0)

    def _current(self, key: tuple[str, str]) -> list[Artifact]:
        """The last whole version that is not corrupt, and then the last of all. A forgery does not end a version."""
        whole = self._whole.get(key, [])
        sound = (version for version in reversed(whole) if version.status != "corrupt")
        return [*islice(sound, 1), *whole[-1:]]

    def _check(self, copy: _ListCopy) -> Checks:
        xml = copy.opened.xml
        signature = copy.opened.signature
        if not self._keys or signature is None:
            return Checks(unchecked=1)
        if any(key.signed(xml, signature) for key in self._keys):
            return Checks(passed=1)
        if any(key.made(signature) for key in self._keys):
            cause = "The key did make the signature, but over other bytes: the list was changed after signing."
        else:
            cause = "The signature is damaged, or the key is another HomeGroup's: check the key."
        message = (
            f"The signature does not match the {len(xml):,} bytes of share list {_label(copy)}, "
            f"sent by {copy.flow.source.address}. {cause}"
        )
        self._context.findings.record(BAD_SIGNATURE, copy.last.ref, message)
        frame = Sighting.of(copy.last)
        copy.details.failures = [FailedSignature(0, len(xml), [str(copy.flow.source)], frame.frame, frame.input)]
        return Checks(failed=1)

    def _publish(self, copy: _ListCopy, checks: Checks) -> None:
        self._counts[copy.key] += 1
        whole = not copy.opened.missing
        copy.details.version = self._counts[copy.key]
        current = self._current(copy.key)
        if current and whole:  # A list with holes says nothing sure about what was added or removed.
            _note_changes(copy.details, current[0])
        blob = self._context.store.create()
        blob.append(copy.opened.xml)
        if provenance := self._context.new_provenance():
            provenance.add(0, blob.size, copy.first.ref, copy.whole_at.ref, "decoded")
            for start, end in copy.opened.missing:
                provenance.forget(start, end)
        artifact = self._context.publish(
            blob,
            protocol="homegroup",
            kind="shares",
            name=f"{_label(copy)}.xml",
            file_name=f"{_label(copy)}.v{copy.details.version}.xml",
            status=status_of(failed=checks.failed > 0, whole=whole, covered=checks.passed > 0),
            first=copy.first,
            last=copy.last,
            endpoints=copy.flow,
            checks=checks,
            missing=copy.opened.missing,
            details=copy.details,
            provenance=provenance,
        )
        if whole:
            versions = self._whole.setdefault(copy.key, [])
            if versions and versions[-1].status == "corrupt":
                versions.pop()
            versions.append(artifact)


def _label(copy: _ListCopy) -> str:
    owner = copy.details.owner
    if owner is None:
        return f"unknown@{copy.flow.source.address}"
    return f"{owner.alias or owner.name or 'unknown'}@{owner.machine or copy.flow.source.address}"


def _fits(copy: _ListCopy, xml: bytes) -> bool:
    """Whether a copy with holes is a part of this whole list."""
    if len(xml) != max(len(copy.opened.xml), copy.opened.missing[-1][1]):
        return False
    masked = bytearray(xml)
    for start, end in copy.opened.missing:
        masked[start:end] = bytes(end - start)
    return masked.startswith(copy.opened.xml)


def _note_changes(details: ShareListDetails, previous: Artifact) -> None:
    old = {share["path"]: share for share in previous.details["shares"]}
    new = {share.path: plain(share) for share in details.shares}
    details.added = [path for path in new if path not in old]
    details.removed = [path for path in old if path not in new]
    details.changed = [path for path in new if path in old and new[path] != old[path]]
