"""The result of a run."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from itertools import islice
from typing import Any, Literal, TypeAlias

from wirecarve.model.plain import OMITTED_IF_NONE, plain
from wirecarve.model.provenance import CarriedRange
from wirecarve.model.version import REPORT_SCHEMA, VERSION
from wirecarve.model.wording import byte_size, counted, printable

Status: TypeAlias = Literal["corrupt", "partial", "verified", "complete"]
Severity: TypeAlias = Literal["error", "warning", "note"]
STATUSES: dict[Status, str] = {
    "corrupt": "a check on captured bytes failed",
    "partial": "bytes are missing",
    "verified": "whole, and all its content matched a hash, CRC or signature",
    "complete": "whole as far as the traffic tells, but no hash covers all of it",
}
_WORDS_IN_PIECE = 10_000


@dataclass(kw_only=True)
class Input:
    """A file, pipe or interface that was read."""

    path: str  # As it was given.
    format: str  # Such as `pcap`, `pcapng`, `etl`, `netmon`, `snoop`, `matp`, `saz`, `har` or `fsshttpb`.
    frames: int = 0  # How many frames were read.
    # With `--evidence`, the hash of the file as it is stored. Scapy packets and live traffic have none.
    sha256: str | None = field(default=None, metadata=OMITTED_IF_NONE)


@dataclass
class Checks:
    """How many integrity checks an artifact had. Each protocol's page says what counts as one."""

    passed: int = 0  # Recomputed, and matched.
    failed: int = 0  # Recomputed, and did not match.
    unchecked: int = 0  # Could not be recomputed.


@dataclass(kw_only=True)
class Artifact:
    """A stream, file, share list or HTTP body that was rebuilt."""

    protocol: str  # `broadcast`, `filesync`, `branchcache`, `homegroup`, `http`, or a plug-in's name.
    kind: str  # `stream` for broadcast, `file` for filesync and branchcache, `shares` for homegroup, `body` for http.
    name: str  # Its own name. It comes from the wire, so escape it before you show it.
    path: str | None  # Where it was written, relative to the output folder. Null without `-o`.
    size: int  # Bytes in the file as it is, or would be, written.
    sha256: str  # The hash of that file.
    status: Status  # The first that applies: a check failed; bytes are missing; all of it is checked; it is whole.
    checks: Checks  # How many integrity checks passed and failed.
    missing: list[tuple[int, int]]  # The holes, as [start, end) in bytes. For a stream, in packet ids.
    frames: tuple[int, int]  # The numbers of the first and the last frame that carried it.
    inputs: tuple[int, int]  # The indexes in the report's `inputs` of those two frames.
    times: tuple[str | None, str | None]  # The times of those two frames, in UTC.
    endpoints: list[str]  # The addresses and ports involved.
    details: dict[str, Any] = field(repr=False)  # What its protocol has to say about it.
    # With `--evidence`, which frames carried which bytes.
    provenance: list[CarriedRange] | None = field(default=None, repr=False, metadata=OMITTED_IF_NONE)


@dataclass(kw_only=True)
class Finding:
    """Something that went wrong or is worth knowing. Repeats are folded into the earliest."""

    # `error` is a failed integrity check; `warning`, something missing or wrong; `note`, information.
    severity: Severity
    code: str  # The kind of finding. Codes stay the same between releases.
    frame: int | None  # The first frame that it is about, or null.
    input: int | None  # The index in `inputs` of that frame's file.
    count: int  # How often it occurred.
    message: str  # What happened and what to do. The wording may change between releases.


@dataclass(kw_only=True, repr=False)
class Report:
    """`sections` holds what belongs to no artifact; in JSON each is a top-level key."""

    inputs: list[Input]
    artifacts: list[Artifact]
    findings: list[Finding]
    sections: dict[str, Any] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether no integrity check failed. Missing bytes are not a failure."""
        return not any(finding.severity == "error" for finding in self.findings) and not any(
            artifact.status == "corrupt" for artifact in self.artifacts
        )

    @property
    def verdict(self) -> str:
        """One or two sentences on the whole run."""
        statuses = Counter(artifact.status for artifact in self.artifacts)
        tally = ", ".join(f"{statuses[status]:,} {status}" for status in STATUSES if status in statuses)
        found = f"Rebuilt {counted(len(self.artifacts), 'artifact')}: {tally}." if tally else "Nothing was rebuilt."
        if not self.ok:
            return f"An integrity check FAILED. {found}"
        return f"{found} No check failed." if tally else found

    def _rows(self) -> list[list[str]]:
        rows = [
            [item.status, item.protocol, f"{item.path or item.name} ({byte_size(item.size)})"]
            for item in self.artifacts
        ]
        rows += [[finding.severity, finding.code, finding.message] for finding in self.findings]
        return [[printable(cell) for cell in row] for row in rows]

    def __repr__(self) -> str:
        return "\n".join([f"<Report: {self.verdict}>", *("  {:<9}{:<12} {}".format(*row) for row in self._rows())])

    def _repr_html_(self) -> str:
        """For Jupyter. The class keeps MathJax from reading dollar signs in a name as a formula."""
        cells = ("".join(f'<td style="text-align:left">{escape(cell)}</td>' for cell in row) for row in self._rows())
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{self.verdict}</b><table>{table}</table></div>'

    def to_json(self) -> str:
        """The text of `report.json`."""
        return "".join(json_pieces(self))


def json_pieces(report: Report) -> Iterator[str]:
    """The text of `report.json`, which can be far larger than the report, a little at a time."""
    document = {
        "schema": REPORT_SCHEMA,
        "version": VERSION,
        "inputs": report.inputs,
        "artifacts": report.artifacts,
        "findings": report.findings,
        **report.sections,
    }
    # `dumps` would hold each word of the text as a string of its own, which takes ten times the memory.
    words = json.JSONEncoder(indent=2, allow_nan=False, default=plain).iterencode(document)
    while piece := "".join(islice(words, _WORDS_IN_PIECE)):
        yield piece
    yield "\n"


def status_of(*, failed: bool, whole: bool, covered: bool) -> Status:
    """The first status that applies. `covered` means that a recomputed check matched over every byte."""
    if failed:
        return "corrupt"
    if not whole:
        return "partial"
    return "verified" if covered else "complete"
