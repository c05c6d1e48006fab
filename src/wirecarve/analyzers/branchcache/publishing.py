"""Turns a rebuilt file into an artifact: its status, its checks, its map and what it saved."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import islice
from typing import get_args

from wirecarve.analyzers.base import Context
from wirecarve.analyzers.branchcache import findings as kinds
from wirecarve.analyzers.branchcache.causes import by_cause, reasons
from wirecarve.analyzers.branchcache.details import (
    BranchCacheDetails,
    BytesBySource,
    ClientSavings,
    FailedHash,
    HashCounts,
    MapSource,
    Source,
    SourceRange,
)
from wirecarve.analyzers.branchcache.hosts import Hosts
from wirecarve.analyzers.branchcache.rebuilding.files import MOST_FAILURES, RebuiltFile, least_trust, senders_of
from wirecarve.analyzers.branchcache.rebuilding.spans import SpanMap
from wirecarve.analyzers.branchcache.records import NO_STAMP
from wirecarve.content.peerdist.check import file_status
from wirecarve.content.peerdist.information import Trust
from wirecarve.model.places import Endpoint, Stamp, frame_number, input_index, iso_time
from wirecarve.model.plain import plain
from wirecarve.model.report import Checks

_MOST_LOCATIONS = 20
_SOURCES = get_args(Source)


def stamps(file: RebuiltFile) -> tuple[Stamp, Stamp] | None:
    """The first and the last frame that carried its hashes or its bytes."""
    pairs = [(file.first, file.last), *((place.known.first, place.known.last) for place in file.places)]
    seen = [stamp for pair in pairs for stamp in pair if stamp]
    return (min(seen), max(seen)) if seen else None


def is_proven(file: RebuiltFile) -> bool:
    return least_trust(file.whole(0, file.final_size or 0)) == Trust.PROVEN


def publish(context: Context, hosts: Hosts, file: RebuiltFile) -> None:
    """Save the file; or, if a live run has saved these bytes already, bring its artifact up to date."""
    first, last = stamps(file) or (NO_STAMP, NO_STAMP)
    missing = [(start, end) for start, end, held in file.held.within(0, file.extent) if held is None]
    bad_bytes = any(held.trust == Trust.BAD for _, _, held in file.held)
    failed = bad_bytes or any(place.known.segment.listing == "failed" for place in file.laid_out())
    proven = sum(end - start for start, end, held in file.held if held.trust == Trust.PROVEN)
    status = file_status(failed=failed, whole=file.is_whole, proven=proven, size=file.final_size)
    checks = _checks(file)
    details = _details(file, hosts)
    endpoints = _endpoints(file)
    if artifact := file.artifact:
        artifact.status = status
        artifact.checks = checks
        artifact.details = plain(details)
        artifact.frames = (artifact.frames[0], frame_number(last.ref))
        artifact.inputs = (artifact.inputs[0], input_index(last.ref))
        artifact.times = (artifact.times[0], iso_time(last.time))
        artifact.endpoints = list(dict.fromkeys([*artifact.endpoints, *map(str, endpoints)]))
        return
    _report_gaps(context, file, last, missing, file.pad())
    source = min(file.resources, key=lambda resource: (not resource.etag, resource.location), default=None)
    file.artifact = context.publish(
        file.blob,
        protocol="branchcache",
        kind="file",
        name=file.name,
        status=status,
        first=first,
        last=last,
        endpoints=endpoints,
        checks=checks,
        missing=missing,
        details=details,
        provenance=file.provenance,
        url=source.location if source else "",
        etag=source.etag if source else "",
    )


def _report_gaps(context: Context, file: RebuiltFile, last: Stamp, missing: list[tuple[int, int]], limit: str) -> None:
    findings = context.findings
    absent = file.extent - file.held_size
    if limit:
        findings.record(
            kinds.FILE_TOO_LARGE,
            last.ref,
            f"{file.name} is written only as far as it was captured: its holes, with those of other files, exceed "
            f"{limit}.",
        )
    if missing:
        findings.record(
            kinds.MISSING_BYTES,
            last.ref,
            f"{absent:,} of {file.extent:,} bytes of {file.name} are not in the capture, and are written as zeros. "
            "The client may have had them already, asked for a range only, or got them where the capture did not see.",
        )
    if file.size is None and file.final_size:
        findings.record(
            kinds.SIZE_PRESUMED,
            last.ref,
            f"{file.name} is taken to end where the given Content Information does, after {file.extent:,} bytes. "
            "That is a multiple of 32 MiB, where the hashes of a file and of the start of a longer one look the same.",
        )
    elif file.size is None:
        findings.record(
            kinds.SIZE_UNKNOWN,
            last.ref,
            f"Nothing reliable tells the size of {file.name}, so it may go on beyond the {file.extent:,} bytes that "
            "are described, and cannot be called verified.",
        )


def _checks(file: RebuiltFile) -> Checks:
    """Blocks that matched, bad copies and lists, and blocks for which there is no verdict."""
    checks = Checks(failed=file.failures + sum(known.failures for known in file.segments()))
    for place in file.laid_out():
        runs = file.held.within(place.offset, place.end)
        if len(runs) == 1 and runs[0][2] and runs[0][2].trust >= Trust.LISTED:
            checks.passed += place.known.segment.block_count
            continue
        verdicts = Counter(least_trust(file.whole(*place.block_range(index))) for index in file.held_blocks(place))
        passed = verdicts[Trust.PROVEN] + verdicts[Trust.LISTED]
        checks.passed += passed
        checks.unchecked += place.known.segment.block_count - passed - verdicts[Trust.BAD]
    return checks


def _endpoints(file: RebuiltFile) -> list[Endpoint]:
    fetched = [end for _, *ends in sorted(file.clients.values()) for end in ends]
    senders = {sender.endpoint for sender in senders_of(file.held)}
    known = [*fetched, *sorted(senders | {route.sender.endpoint for route in file.routes})]
    others = {route.receiver for route in file.routes} - {end.address for end in known}
    return [*known, *(Endpoint(address, 0) for address in sorted(others))]


def _map(file: RebuiltFile, hosts: Hosts) -> list[SourceRange]:
    sources: SpanMap[MapSource] = SpanMap()
    for start, end, held in file.held.within(0, file.extent):
        if held is None or held.trust == Trust.BAD:
            sources.set(start, end, "bad" if held else "missing")
        else:
            sources.set(start, end, min(map(hosts.source, held.senders), key=_SOURCES.index))
    return [SourceRange(start, end, source) for start, end, source in sources]


def _fetching_for_others(file: RebuiltFile) -> set[str]:
    """A block that two files share was fetched for the one whose hashes the client had asked for."""
    sharing = {place.file for known in file.segments() for place in known.places} if file.clients else ()
    return {client for other in sharing for client in other.clients if client not in file.clients}


def _received(file: RebuiltFile, hosts: Hosts) -> defaultdict[str, Counter[str]]:
    """Bytes by client and source."""
    received: defaultdict[str, Counter[str]] = defaultdict(Counter)
    in_doubt = any(not sender.origin and receiver not in file.clients for sender, receiver in file.routes)
    strangers = _fetching_for_others(file) if in_doubt else set()
    for (sender, receiver), sent in file.routes.items():
        if not hosts.is_cache(receiver) and (sender.origin or receiver not in strangers):
            received[hosts.name(receiver)][hosts.source(sender)] += sum(end - start for start, end, _ in sent)
    return received


def _failures(file: RebuiltFile) -> list[FailedHash]:
    """A bad block of a shared segment is reported for one file, and is copied to the others."""
    if file.failed_hashes:
        return file.failed_hashes
    bad = ((start, end, held) for start, end, held in file.held if held.trust == Trust.BAD)
    return [
        FailedHash.at(None, "block_hash", start, end, (sender.endpoint for sender in held.senders))
        for start, end, held in islice(bad, MOST_FAILURES)
    ]


def _details(file: RebuiltFile, hosts: Hosts) -> BranchCacheDetails:
    received = _received(file, hosts)
    total = BytesBySource(**sum(received.values(), Counter()))
    shares = hosts.clues.shares(file)
    clients = []
    for host in sorted({*received, *map(hosts.name, file.clients)}):
        got = BytesBySource(**received[host])
        explained = reasons(shares.get(host, [])) if got.origin else []
        clients.append(ClientSavings(host, got, got.saved, by_cause(explained), explained))
    hashes = []
    for algorithm, layout in sorted(file.layouts.items()):
        blocks = sum(place.known.segment.block_count for place in layout)
        hashes.append(HashCounts(algorithm.version, algorithm.name, len(layout), blocks))
    return BranchCacheDetails(
        locations=sorted({resource.location for resource in file.resources} - {""})[:_MOST_LOCATIONS],
        content_size=file.size,
        hashes=hashes,
        server_key_matches=file.key_matches,
        bytes=total,
        saved=total.saved,
        clients=clients,
        map=_map(file, hosts),
        origin_causes=by_cause(reason for client in clients for reason in client.origin_reasons),
        failures=sorted(_failures(file), key=lambda item: (item.start, item.frame or 0)),
    )
