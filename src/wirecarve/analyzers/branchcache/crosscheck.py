"""Checks the artifacts of every protocol against the Content Information that the run has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from wirecarve.analyzers.base import Context, Product
from wirecarve.analyzers.branchcache.files import File
from wirecarve.analyzers.branchcache.records import same_etag
from wirecarve.content.peerdist.check import check_content
from wirecarve.content.ranges import Range
from wirecarve.model.report import Artifact


class _Verdict(NamedTuple):
    file: File
    passed: int
    unchecked: int
    bad: list[Range]
    proven: bool
    recognised: bool


def cross_check(
    context: Context, files: Iterable[File], products: Sequence[Product], queries: Mapping[tuple[str, int], str]
) -> set[File]:
    """Update the artifacts that hashes describe, and return the files whose hashes described any.

    A product's URL lacks its query: `queries` has those, by that URL and the frame in which the response ended.
    """
    by_size: defaultdict[int, list[File]] = defaultdict(list)
    for file in files:
        if file.layouts:
            by_size[file.extent].append(file)
    found: list[tuple[Product, _Verdict]] = []
    for product in products:
        if product.blob and product.artifact.protocol != "branchcache":  # Those met every hash as they were rebuilt.
            query = queries.get((product.url, product.last.ref), "")
            if verdict := _describe(product, query, by_size.get(_length(product.artifact), [])):
                found.append((product, verdict))
    # Hashes that fit one version of a document say nothing against its other versions.
    exact = {(verdict.file, product.artifact.name) for product, verdict in found if verdict.proven}
    for product, verdict in found:
        artifact = product.artifact
        if verdict.proven or artifact.protocol != "filesync" or (verdict.file, artifact.name) not in exact:
            _apply(context, product, verdict)
    return {verdict.file for _, verdict in found}


def _length(artifact: Artifact) -> int:
    """A file that lacks a long end is written without it."""
    return max(artifact.size, artifact.missing[-1][1] if artifact.missing and artifact.kind != "stream" else 0)


def _describe(product: Product, query: str, files: list[File]) -> _Verdict | None:
    """The best of the files of the artifact's length whose URL and ETag, or at least one block, agree with it."""
    by_name: list[File] = []
    others: list[File] = []
    changed = set()
    for file in files:
        here = [item for item in file.resources if item.location == product.url and item.etag and product.etag]
        same = [item for item in here if same_etag(item.etag, product.etag)]
        (by_name if any(item.target.partition("?")[2] == query for item in same) else others).append(file)
        if here and not same:
            changed.add(file)
    best: _Verdict | None = None
    for file in by_name or others:
        verdict = _compare(product, file)
        if verdict.proven:
            return verdict
        if (by_name or (verdict.recognised and file not in changed)) and (not best or verdict.passed > best.passed):
            best = verdict
    return best


def _compare(product: Product, file: File) -> _Verdict:
    artifact, blob = product.artifact, product.blob
    assert blob is not None
    stream = artifact.kind == "stream"
    holes = [] if stream else artifact.missing  # A stream's are packet ids, and it closes up after a gap.
    shifted = stream and bool(artifact.missing)
    outcomes = [
        check_content((place.segment for place in layout), blob.read, artifact.size, holes)
        for layout in file.layouts.values()
    ]
    mismatches = sorted({span for outcome in outcomes for span in outcome.bad})
    bad = [span for span in mismatches if not (shifted or (product.rewritten and product.rewritten(*span)))]
    return _Verdict(
        file,
        passed=sum(outcome.passed for outcome in outcomes),
        unchecked=sum(outcome.unchecked for outcome in outcomes) + len(mismatches) - len(bad),
        bad=bad,
        proven=not mismatches and any(outcome.proven == _length(artifact) for outcome in outcomes),
        recognised=any(outcome.recognised for outcome in outcomes),
    )


def _apply(context: Context, product: Product, verdict: _Verdict) -> None:
    artifact, ref = product.artifact, product.last.ref
    source = " and ".join(verdict.file.given_as) or f"of {verdict.file.name}"
    artifact.checks.passed += verdict.passed
    artifact.checks.failed += len(verdict.bad)
    artifact.checks.unchecked += verdict.unchecked
    if verdict.bad:
        artifact.status = "corrupt"
    elif verdict.proven and artifact.status == "complete":
        artifact.status = "verified"
    for start, end in verdict.bad:
        context.findings.add(
            "error",
            "branchcache.cross-check-failed",
            ref,
            f"Bytes [{start}, {end}) of {artifact.name}, sent between {' and '.join(artifact.endpoints[:4])}, do not "
            f"match their hash in the Content Information {source}. They were changed, or this is another version of "
            "that file with the same length.",
        )
    context.findings.add(
        "note",
        "branchcache.cross-checked",
        ref,
        f"{artifact.name} ({artifact.protocol}) was checked against the Content Information {source}. Blocks: "
        f"{verdict.passed:,} passed, {len(verdict.bad):,} failed, {verdict.unchecked:,} unchecked.",
    )
