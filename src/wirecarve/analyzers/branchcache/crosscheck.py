"""Checks the artifacts of every protocol against the Content Information that the run has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple
from urllib.parse import unquote

from wirecarve.analyzers.base import Context, Product
from wirecarve.analyzers.branchcache import findings as kinds
from wirecarve.analyzers.branchcache.details import FailedHash
from wirecarve.analyzers.branchcache.rebuilding.catalog import Catalog
from wirecarve.analyzers.branchcache.rebuilding.files import MOST_FAILURES, RebuiltFile
from wirecarve.analyzers.branchcache.records import both_weak, plain_etag
from wirecarve.content.peerdist.check import check_content
from wirecarve.content.ranges import Range, without
from wirecarve.model.plain import plain
from wirecarve.model.report import Artifact


class _CrossCheck(NamedTuple):
    file: RebuiltFile
    passed: int
    unchecked: int
    bad: list[Range]
    proven: bool
    recognised: bool
    wrong_length: bool


class _FileIndex:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._by_version: dict[tuple[str, str, str], dict[RebuiltFile, str]] = {}  # By URL, query and ETag.
        self._etags: dict[tuple[RebuiltFile, str], set[str]] = {}  # That each file has at each URL.
        self._by_artifact = {id(file.artifact): file for file in catalog.files}
        self._spare = [file for file in catalog.files if file.given_as and not file.held_size]
        for file in catalog.files:
            for resource in file.resources if file.layouts else ():
                url = _plain_url(resource.location)
                self._etags.setdefault((file, url), set()).add(resource.etag)
                if resource.etag and not resource.coding:
                    key = (url, resource.query, plain_etag(resource.etag))
                    self._by_version.setdefault(key, {})[file] = resource.etag

    def judge(self, product: Product, query: str) -> _CrossCheck | None:
        """By the hashes that describe it, if any do."""
        if product.artifact.protocol != "branchcache":
            named = self._named(product, query)
            return _best(_compare(product, file) for file in named) if named else self._by_content(product)
        own = self._by_artifact.get(id(product.artifact))
        if own and own.resources and not own.layouts:
            named = [] if own.resources[0].coding else self._named(product, own.resources[0].query)
            return _best(_compare(product, file) for file in named)
        # It met its own hashes as it was rebuilt. Given ones of another version or key can only agree.
        spare = (_compare(product, file) for file in self._spare if file.extent == _length(product.artifact))
        return next((verdict for verdict in spare if verdict.proven), None)

    def _named(self, product: Product, query: str) -> list[RebuiltFile]:
        """The files whose hashes the server gave for this URL and ETag."""
        files = self._by_version.get((_plain_url(product.url), query, plain_etag(product.etag)), {})
        return [file for file, etag in files.items() if not both_weak(etag, product.etag)]

    def _by_content(self, product: Product) -> _CrossCheck | None:
        """A file of its length of which a block matches. One that may be another version must match in all."""
        artifact, blob = product.artifact, product.blob
        assert blob is not None
        runs = without([(0, artifact.size)], [] if artifact.kind == "stream" else artifact.missing)
        length = _length(artifact)
        for files in self._catalog.candidates(length, product.etag, runs, lambda at, end: blob.read(at, end - at)):
            verdicts = (_compare(product, file) for file in files if file.extent == length)
            if best := _best(item for item in verdicts if item.proven or self._is_its_own(product, item)):
                return best
        return None

    def _is_its_own(self, product: Product, verdict: _CrossCheck) -> bool:
        """Where both are of one URL, only an ETag can say that they are one version."""
        etags = self._etags.get((verdict.file, _plain_url(product.url)), set()) if product.url else set()
        same = (
            etag and plain_etag(etag) == plain_etag(product.etag) and not both_weak(etag, product.etag)
            for etag in etags
        )
        return verdict.recognised and (not etags or any(same))


def _best(verdicts: Iterable[_CrossCheck]) -> _CrossCheck | None:
    return max(verdicts, key=attrgetter("proven", "passed"), default=None)


def cross_check(
    context: Context, catalog: Catalog, products: Sequence[Product], queries: Mapping[tuple[str, int], str]
) -> set[RebuiltFile]:
    """Update the artifacts that hashes describe, and return the files whose hashes described any.

    A product's URL lacks its query: `queries` has those, by that URL and the frame in which the response ended.
    """
    index = _FileIndex(catalog)
    found = []
    for product in products:
        verdict = index.judge(product, queries.get((product.url, product.last.ref), "")) if product.blob else None
        if verdict:
            found.append((product, verdict))
    # Hashes that fit one version of a document say nothing against its other versions.
    exact = {(verdict.file, product.artifact.name) for product, verdict in found if verdict.proven}
    let_go = {product.artifact.name for product in products if not product.blob}  # They may have fitted one of those.
    for product, verdict in found:
        artifact = product.artifact
        is_other_version = (verdict.file, artifact.name) in exact or artifact.name in let_go
        if verdict.proven or artifact.protocol != "filesync" or not is_other_version:
            _apply(context, product, verdict)
    return {verdict.file for _, verdict in found}


def _length(artifact: Artifact) -> int:
    """A file that lacks a long end is written without it."""
    return max(artifact.size, artifact.missing[-1][1] if artifact.missing and artifact.kind != "stream" else 0)


def _plain_url(url: str) -> str:
    """One spelling of a URL that has no query."""
    scheme, _, rest = url.partition("://")
    host, _, path = rest.partition("/")
    return f"{host.lower().removesuffix(':443' if scheme.lower() == 'https' else ':80')}/{unquote(path)}"


def _may_differ(product: Product, span: Range) -> bool:
    """Whether these bytes were made here, or lie in a stream that closed up after a gap."""
    if product.artifact.kind == "stream" and product.artifact.missing:
        return True
    return product.rewritten is not None and product.rewritten(*span)


def _has_wrong_length(artifact: Artifact, file: RebuiltFile) -> bool:
    length = _length(artifact)
    too_short = artifact.status in ("complete", "verified") and length < file.extent
    return too_short or (file.size is not None and length > file.size)


def _compare(product: Product, file: RebuiltFile) -> _CrossCheck:
    artifact, blob = product.artifact, product.blob
    assert blob is not None
    holes = [] if artifact.kind == "stream" else artifact.missing  # A stream's are packet ids.
    outcomes = [
        check_content((place.segment for place in layout), blob.read, artifact.size, holes)
        for layout in file.layouts.values()
    ]
    mismatches = sorted({span for outcome in outcomes for span in outcome.bad})
    bad = [span for span in mismatches if not _may_differ(product, span)]
    return _CrossCheck(
        file,
        passed=sum(outcome.passed for outcome in outcomes),
        unchecked=sum(outcome.unchecked for outcome in outcomes) + len(mismatches) - len(bad),
        bad=bad,
        proven=not mismatches and any(outcome.proven == _length(artifact) == file.extent for outcome in outcomes),
        recognised=any(outcome.recognised for outcome in outcomes),
        wrong_length=_has_wrong_length(artifact, file),
    )


def _apply(context: Context, product: Product, verdict: _CrossCheck) -> None:
    artifact = product.artifact
    ref = product.last.ref
    source = " and ".join(verdict.file.given_as) or f"of {verdict.file.name}"
    artifact.checks.passed += verdict.passed
    artifact.checks.failed += len(verdict.bad) + verdict.wrong_length
    artifact.checks.unchecked += verdict.unchecked
    if verdict.bad or verdict.wrong_length:
        artifact.status = "corrupt"
    elif verdict.proven and artifact.status == "complete":
        artifact.status = "verified"
    if artifact.protocol == "branchcache":
        senders = artifact.endpoints[:1]
        failures = [FailedHash.at(ref, "block_hash", *span, senders) for span in verdict.bad[:MOST_FAILURES]]
        if verdict.wrong_length:
            failures.append(FailedHash.at(ref, "length", 0, _length(artifact), senders))
        artifact.details["failures"] += plain(failures)
    sent = f"{artifact.name}, sent between {' and '.join(artifact.endpoints[:4])},"
    if verdict.wrong_length:
        context.findings.record(
            kinds.CROSS_CHECK_FAILED,
            ref,
            f"{sent} has {_length(artifact):,} bytes, but the Content Information with the same URL and ETag describes "
            f"{verdict.file.extent:,}. It was cut or changed, or the server gave two versions one ETag.",
        )
    for start, end in verdict.bad:
        context.findings.record(
            kinds.CROSS_CHECK_FAILED,
            ref,
            f"Bytes [{start}, {end}) of {sent} do not match their hash in the Content Information {source}. They were "
            "changed, or this is another version of that file.",
        )
    context.findings.record(
        kinds.CROSS_CHECKED,
        ref,
        f"{artifact.name} ({artifact.protocol}) was checked against the Content Information {source}. Blocks: "
        f"{verdict.passed:,} passed, {len(verdict.bad):,} failed, {verdict.unchecked:,} unchecked.",
    )
