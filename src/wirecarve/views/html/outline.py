"""What a page says first, and what it leaves out of a large report. What is wrong is the last to go."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

from wirecarve.model.report import STATUSES, Artifact, Finding, Report
from wirecarve.model.wording import byte_size, counted

_MOST_CARDS, _MOST_ROWS, _MOST_OF_A_CODE, _MOST_EVENTS, _MOST_HOSTS = 100, 3000, 20, 500, 500
_GRAVITY = {"corrupt": 0, "partial": 1}
_T = TypeVar("_T")


class Entry(NamedTuple):
    number: int  # From 1, in the order of the report. It is the anchor, so that no name from the wire is one.
    artifact: Artifact


class Kept(Generic[_T]):
    """The `most` items of lowest rank, in their own order, and how many `more` there are."""

    def __init__(self, items: Iterable[_T], most: int | None = None, rank: Callable[[_T], Any] = lambda _: 0) -> None:
        every = list(items)
        chosen = sorted(range(len(every)), key=lambda index: rank(every[index]))[:most]
        self.items = [every[index] for index in sorted(chosen)]
        self.more = len(every) - len(self.items)


class Outline:
    def __init__(self, report: Report) -> None:
        statuses = Counter(artifact.status for artifact in report.artifacts)
        self.tally = {status: statuses[status] for status in STATUSES if statuses[status]}
        self.severities = Counter(finding.severity for finding in report.findings)
        self.tone, self.headline = self._verdict(report)
        self.sentence = report.verdict.replace(f"{self.headline}.", "").strip()

        entries = _gravest_first(Entry(number, artifact) for number, artifact in enumerate(report.artifacts, 1))
        self.troubled = [entry for entry in entries if entry.artifact.status in _GRAVITY]
        self.cards = sorted(entries[:_MOST_CARDS])
        self.rows = entries[_MOST_CARDS : _MOST_CARDS + _MOST_ROWS]
        self.without_card = Counter(entry.artifact.protocol for entry in entries[_MOST_CARDS:])
        self.unlisted = Counter(entry.artifact.status for entry in entries[_MOST_CARDS + _MOST_ROWS :])

        kinds: dict[tuple[str, str], list[Finding]] = {}
        for finding in report.findings:
            kinds.setdefault((finding.severity, finding.code), []).append(finding)
        # These show in no artifact's status: a bad copy that a good one replaced, and a run that was cut short.
        self.urgent = [
            findings[0]
            for (severity, code), findings in kinds.items()
            if code == "run.interrupted" or (severity == "error" and "corrupt" not in self.tally)
        ]
        self.findings = [Kept(findings, _MOST_OF_A_CODE) for findings in kinds.values()]
        self.events = Kept(report.sections.get("filesync_timeline", ()), _MOST_EVENTS, lambda event: not event["error"])
        hosts = report.sections.get("branchcache_hosts", ())
        self.hosts = Kept(hosts, _MOST_HOSTS, lambda host: -sum(host["bytes"].values()) - host["served"])

    def _verdict(self, report: Report) -> tuple[str, str]:
        if not report.ok:
            return "corrupt", "An integrity check FAILED"
        if "partial" in self.tally:
            return "partial", "Content is missing"
        if not self.tally:
            return "partial" if self.severities["warning"] else "note", "Nothing was rebuilt"
        if warnings := self.severities["warning"]:
            return "partial", f"Rebuilt, with {counted(warnings, 'warning')}"
        if "complete" in self.tally:
            return "complete", "No check failed"
        return "verified", "All that was rebuilt is verified"

    def cards_of(self, protocol: str) -> list[Entry]:
        return [entry for entry in self.cards if entry.artifact.protocol == protocol]

    def documents(self) -> list[list[Entry]]:
        """The versions of each synced document."""
        documents: dict[str, list[Entry]] = {}
        for entry in self.cards_of("filesync"):
            documents.setdefault(entry.artifact.details["url"] or entry.artifact.name, []).append(entry)
        return list(documents.values())


def _gravest_first(entries: Iterable[Entry]) -> list[Entry]:
    """Among equals the protocols take turns, so that a thousand HTTP bodies do not crowd out the one stream."""
    turns: Counter[tuple[int, str]] = Counter()

    def rank(entry: Entry) -> tuple[int, int]:
        gravity = _GRAVITY.get(entry.artifact.status, len(_GRAVITY))
        turns[gravity, entry.artifact.protocol] += 1
        return gravity, turns[gravity, entry.artifact.protocol]

    return sorted(entries, key=rank)


def trouble(artifact: Artifact) -> str:
    """In a few words, why an artifact is corrupt or partial."""
    reasons = [f"{counted(artifact.checks.failed, 'check')} failed"] if artifact.checks.failed else []
    if artifact.kind == "stream":
        details = artifact.details
        if details["lost"]:
            reasons.append(f"{counted(details['lost'], 'packet')} lost for good")
        if details["nsc"] is None:
            reasons.append("no header, so it does not play")
        elif details["packets"] + details["lost"] < (details["announced_packets"] or 0):
            reasons.append(f"{details['packets']:,} of {details['announced_packets']:,} announced packets")
    elif artifact.missing:
        total = sum(end - start for start, end in artifact.missing)
        reasons.append(f"{byte_size(total)} missing in {counted(len(artifact.missing), 'hole')}")
    return "; ".join(reasons) or STATUSES[artifact.status]
