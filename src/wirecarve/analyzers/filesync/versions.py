"""A document's history: each distinct content becomes one artifact, with the transfers that carried it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

from wirecarve.analyzers.base import Context, Product
from wirecarve.analyzers.filesync.rebuild import Rebuilt
from wirecarve.analyzers.filesync.timeline import Label
from wirecarve.analyzers.filesync.transfers import Transfer
from wirecarve.analyzers.filesync.wording import report_faults, report_version
from wirecarve.content.documents.captured import Captured
from wirecarve.content.ranges import Range, clipped, merged, total, without
from wirecarve.model.options import MIB
from wirecarve.model.places import SECOND, Stamp
from wirecarve.model.report import Checks
from wirecarve.store.names import split_suffix

_BEST_FIRST = ("verified", "complete", "partial", "corrupt")


class History:
    def __init__(self, context: Context, label: Label) -> None:
        self._context, self._label = context, label
        self._published: dict[Hashable, Product] = {}
        self._accepted: tuple[int, dict[str, tuple[int, int]]] | None = None  # The last version's number and entries.

    def rename(self, name: str) -> None:
        self._label.name = name
        for product in self._published.values():
            product.artifact.name = name

    def add(self, transfers: Sequence[tuple[Transfer, Rebuilt]], users: Mapping[str, str]) -> list[dict[str, Any]]:
        """Publish the new versions among these transfers, and return each one's record, which names its version."""
        keys = [(made.blob.sha256(), tuple(made.missing)) for _, made in transfers]
        best: dict[Hashable, Rebuilt] = {}
        for key, (_, made) in zip(keys, transfers, strict=True):
            if key not in best or _BEST_FIRST.index(made.status) < _BEST_FIRST.index(best[key].status):
                best[key] = made
        same = {key: self._completion(made, best) or key for key, made in best.items()}
        carriers: dict[Hashable, list[int]] = {}
        for index, key in enumerate(keys):
            carriers.setdefault(same[key], []).append(index)
        records = [_record(transfer, made, users) for transfer, made in transfers]
        for version, indexes in carriers.items():
            carried = [transfers[index] for index in indexes]
            history = [records[index] for index in indexes]
            if version not in self._published:
                self._publish(version, best[version], carried, history)
            details = self._published[version].artifact.details
            details["history"] += [dict(record) for record in history]
            details["refused"] = all(record["outcome"] == "refused" for record in details["history"])
            title = f"Version {details['version']} of {self._label.name}"
            for (transfer, made), record in zip(carried, history, strict=True):
                record["version"] = details["version"]
                faults = transfer.replaced + (made.faults if made is not best.get(version) else [])
                sound = self._published[version].artifact.status != "corrupt"
                report_faults(self._context.findings, title, faults, replaced=sound)
        return records

    def _completion(self, made: Rebuilt, others: dict[Hashable, Rebuilt]) -> Hashable:
        """The whole version of which this partial one is a part, when its ZIP directory proves that it is."""
        if made.status != "partial" or not made.verdict.listed:
            return None
        whole = {key: other.blob for key, other in others.items() if other.status in _BEST_FIRST[:2]}
        for key, product in self._published.items():
            if product.blob and product.artifact.status in _BEST_FIRST[:2]:
                whole[key] = product.blob
        size = made.blob.size
        return next((key for key, blob in whole.items() if blob.size == size and _agree(made.file, blob.read)), None)

    def _publish(
        self, key: Hashable, made: Rebuilt, carried: list[tuple[Transfer, Rebuilt]], history: list[dict[str, Any]]
    ) -> None:
        context, label, verdict = self._context, self._label, made.verdict
        number, (first, as_sent) = len(self._published) + 1, carried[0]
        title = f"Version {number} of {label.name}"
        report_version(context.findings, title, first.last.ref, made, context.options.limits)
        entries = {name: (crc, size) for name, crc, size in made.entries} if verdict.listed else None
        details = {
            "version": number,
            "url": label.url or None,
            **{name: history[0][name] for name in ("direction", "client", "user", "sent_bytes", "reused_bytes")},
            "refused": False,
            "chunking": verdict.method,
            "chunks": made.chunks,
            "entries": None if entries is None else len(made.entries),
            "changes": _changes(*self._accepted, entries) if self._accepted and entries is not None else None,
            "whole_entries": verdict.whole_entries if made.missing or made.faults else None,
            "failures": [
                {"check": failure.check, "start": failure.start, "end": failure.end, "chunk": chunks[0], "entry": entry}
                for failure, chunks, entry, _ in made.faults
            ],
            "map": _map(made, as_sent.sent),
            "history": [],
        }
        if entries is not None and any(record["outcome"] != "refused" for record in history):
            self._accepted = number, entries
        stem, suffix = split_suffix(label.name)
        # A server can merge or stamp what is saved, so only a download's ETag is known to name these bytes.
        etags = (transfer.etag for transfer, _ in carried if transfer.outcome == "received" and transfer.etag)
        context.publish(
            made.blob,
            protocol="filesync",
            kind="file",
            name=label.name,
            file_name=f"{stem}.v{number}{suffix or _suffix(made)}",
            status=made.status,
            first=first.first,
            last=max(transfer.last for transfer, _ in carried),
            endpoints=[end for it, _ in carried for passage in it.passages for end in (passage.client, passage.server)],
            checks=Checks(verdict.passed, len(verdict.failures), verdict.unchecked),
            missing=made.missing,
            details=details,
            url=label.url,
            etag=next(etags, ""),
            rewritten=partial(_overlaps, made.borrowed) if made.borrowed else None,
        )
        self._published[key] = context.products[-1]


def _overlaps(ranges: list[Range], start: int, end: int) -> bool:
    return bool(clipped(ranges, start, end))


def _agree(file: Captured, read: Callable[[int, int], bytes]) -> bool:
    return all(
        file.raw(offset, size := min(MIB, end - offset)) == read(offset, size)
        for start, end in reversed(without([(0, file.size)], file.missing))
        for offset in range(start, end, MIB)
    )


def _suffix(made: Rebuilt) -> str:
    """For a document whose name was not captured, one with which it opens."""
    folders = {name.partition("/")[0] for name, _, _ in made.entries}
    known = {"word": ".docx", "xl": ".xlsx", "ppt": ".pptx", "visio": ".vsdx"}
    return next((suffix for folder, suffix in known.items() if folder in folders), ".zip" if folders else "")


def _seconds(start: Stamp, end: Stamp) -> float | None:
    return round(max(0, end.time - start.time) / SECOND, 6) if start.time and end.time else None


def _record(transfer: Transfer, made: Rebuilt, users: Mapping[str, str]) -> dict[str, Any]:
    passages, client = transfer.passages, transfer.passages[-1].client
    saver = transfer.modified_by if transfer.outcome == "accepted" else ""
    waits = [_seconds(it.asked[1], it.answered[0]) if it.asked and it.answered else None for it in passages]
    return transfer.last.to_json() | {
        "direction": transfer.direction,
        "client": str(client) or None,
        "user": transfer.author or users.get(client.address) or saver or None,
        "modified_by": transfer.modified_by or None,
        "agent": transfer.agent or None,
        "outcome": transfer.outcome,
        "error": transfer.error or None,
        "sent_bytes": total(made.sent),
        "reused_bytes": made.blob.size - total(made.sent) - total(made.missing),
        "message_bytes": transfer.message_bytes,
        "exchanges": len(passages),
        "seconds": _seconds(passages[0].first, passages[-1].last),
        "server_seconds": None if None in waits else round(sum(filter(None, waits)), 6),
    }


def _changes(number: int, old: dict[str, tuple[int, int]], new: dict[str, tuple[int, int]]) -> dict[str, Any]:
    return {
        "since": number,
        "added": [name for name in new if name not in old],
        "modified": [name for name in new if name in old and old[name] != new[name]],
        "removed": [name for name in old if name not in new],
    }


def _map(made: Rebuilt, sent: list[Range]) -> dict[str, list[list[int]]]:
    """Every byte is in exactly one of these."""
    size = made.blob.size
    failed = merged((failure.start, min(failure.end, size)) for failure in made.verdict.failures)
    kinds = {"missing": made.missing, "failed": failed, "base": made.borrowed, "sent": sent, "reused": [(0, size)]}
    taken: list[Range] = []
    result = {}
    for kind, ranges in kinds.items():
        result[kind] = [[start, end] for start, end in without(merged(ranges), taken)]
        taken = merged(taken + ranges)
    return result
