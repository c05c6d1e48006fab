"""The messages of file sync's findings."""

from wirecarve.analyzers.filesync import findings as kinds
from wirecarve.analyzers.filesync.details import TransferRecord
from wirecarve.analyzers.filesync.documents.transfers import Transfer
from wirecarve.analyzers.filesync.envelopes.calls import Call, RoundTrip, public_text
from wirecarve.analyzers.filesync.files.rebuild import Fault, Rebuilt
from wirecarve.analyzers.filesync.storage.messages import BinaryMessage
from wirecarve.analyzers.filesync.storage.revisions import BadTree, OtherSchema, OverLimit, RebuildError
from wirecarve.analyzers.filesync.summary import MISMATCH_WORDS, name_words
from wirecarve.content.ranges import total
from wirecarve.model.findings import Findings
from wirecarve.model.options import Limits
from wirecarve.model.places import frame_number
from wirecarve.model.plain import plain
from wirecarve.model.wording import counted

_CHALLENGES = ("HTTP 401", "HTTP 407")  # The client answers these by sending the request again.
MOST_SENDERS = 3


def report_faults(findings: Findings, title: str, faults: list[Fault], *, replaced: bool = False) -> None:
    advice = "A good copy from elsewhere in the capture took its place." if replaced else None
    for failure, (first, last), entry, senders in faults:
        chunks = f"chunk {first}" if first == last else f"chunks {first} to {last}"
        where = f"{chunks}, bytes [{failure.start}, {failure.end})" + (f", ZIP entry {entry}" if entry else "")
        sent = "".join(
            f" Sent{f' by {sender}' if sender.address else ''} in frame {frame_number(stamp.ref)}."
            for sender, stamp in senders[:MOST_SENDERS]
        )
        what = MISMATCH_WORDS[failure.check] + (f": {failure.detail}" if failure.detail else "")
        ref = senders[0][1].ref if senders else None
        findings.record(kinds.MISMATCHES[failure.check], ref, f"{title}, {where}: {what}.{sent}", advice=advice)


def report_version(findings: Findings, title: str, ref: int, made: Rebuilt, limits: Limits) -> None:
    report_faults(findings, title, made.faults)
    if made.missing:
        words = [f"{title} lacks {total(made.missing):,} of its {made.blob.size:,} bytes, which are written as zeros."]
        if made.unplaced:
            words.append(f"Of those, {made.unplaced:,} were captured, but nothing tells where they belong.")
        if unexplained := total(made.missing) > made.excluded:
            words.append("The capture lost them, or they were unchanged and had been sent before it began.")
        if made.verdict.listed:
            words.append("An earlier copy of the file, given with --base, can fill in the unchanged entries.")
        elif unexplained:
            words.append("Capture from before the document is opened.")
        findings.record(kinds.MISSING_CHUNKS, ref, " ".join(words))
    if made.excluded:
        what = f"{title}: the server left {made.excluded:,} bytes out, for the client to fetch from BranchCache."
        findings.record(kinds.EXCLUDED_DATA, ref, what)
    if made.borrowed:
        what = (
            f"{title}: {total(made.borrowed):,} bytes come from --base and not from the capture. Their ZIP entries "
            "have the names, CRCs and sizes that the captured central directory lists."
        )
        findings.record(kinds.BASE_USED, ref, what)
    if unknown := made.verdict.unknown_hashes:
        hashes = counted(unknown, "Data Hash", "Data Hashes")
        what = f"{title} has {hashes} of an algorithm other than Word's QuickXorHash, which cannot be recomputed."
        findings.record(kinds.UNKNOWN_HASH, ref, what)
    if made.malformed:
        what = f"{made.malformed:,} of its nodes are malformed, so their signatures and sizes were not checked"
        findings.record(kinds.MALFORMED_NODE, ref, f"{title}: {what}.")
    for limit, names in made.verdict.too_large.items():
        what = f"{title}: {names[0]} was not checked, as it inflates past {limits.describe(limit)}."
        findings.record(kinds.LIMIT, ref, what, count=len(names))


def report_obstacle(findings: Findings, name: str, transfer: Transfer, obstacle: RebuildError) -> None:
    ref = transfer.last.ref
    doubt = " (a file or its side data)" if transfer.partition is None and not transfer.round_trips[0].dump else ""
    start = f"A {transfer.direction} of {name}{doubt} could not be rebuilt, because"
    if isinstance(obstacle, OtherSchema) and str(obstacle):
        why = "OneNote syncs a graph of objects and not the bytes of a file, so there is no file to rebuild."
        findings.record(kinds.ONENOTE, ref, f"{name} is a {obstacle}. {why}")
    elif isinstance(obstacle, OtherSchema):
        findings.record(kinds.OTHER_SCHEMA, ref, f"{start} it is not laid out as a file (MS-FSSHTTPD).")
    elif isinstance(obstacle, OverLimit):
        findings.record(kinds.LIMIT, ref, f"{start} {obstacle}.")
    else:
        advice = "Suspect its sender." if isinstance(obstacle, BadTree) else None
        findings.record(kinds.NOT_REBUILT, ref, f"{start} {obstacle}.", advice=advice)


def report_refusal(findings: Findings, title: str, transfer: Transfer) -> None:
    if transfer.outcome == "refused" and transfer.error not in _CHALLENGES:
        what = f"The server refused a save of {title}: {transfer.error}.{_in_the_logs(transfer.round_trips[-1])}"
        findings.record(kinds.SAVE_REFUSED, transfer.round_trips[-1].last.ref, what)


def report_error(findings: Findings, name: str, call: Call, causes: list[str]) -> None:
    """`causes` are the errors inside the binary response."""
    # A sub-request that depends on another's outcome is skipped as a matter of course ([MS-FSSHTTP] 2.2.5.2).
    if call.error in _CHALLENGES or call.error.startswith("Dependent"):
        return
    errors = [call.error, *dict.fromkeys(causes), public_text(call.answered.get("ErrorMessage", ""))]
    what = f"The server answered a request for {name} with {': '.join(filter(None, errors)).rstrip('.')}."
    findings.record(kinds.SERVER_ERROR, call.round_trip.last.ref, what + _in_the_logs(call.round_trip))


def _in_the_logs(trip: RoundTrip) -> str:
    return f" Its SPRequestGuid in the server's logs is {trip.request_guid}." if trip.request_guid else ""


def report_names(findings: Findings, title: str, ref: int, record: TransferRecord) -> None:
    findings.record(
        kinds.NAMES_DIFFER, ref, f"{title} was saved under names that differ: {name_words(plain(record.names))}."
    )


def report_damage(findings: Findings, name: str, message: BinaryMessage) -> None:
    ref = message.source.stamp.ref
    if message.over_limit:
        findings.record(kinds.LIMIT, ref, f"A message about {name} {message.damage}, so not all was read.")
    else:
        report_unreadable(findings, name, ref, f"it {message.damage}")


def report_unreadable(findings: Findings, name: str, ref: int, reason: str) -> None:
    effect = "A save or a download may be partial or absent from this report."
    findings.record(kinds.DAMAGED_MESSAGE, ref, f"A message about {name} could not all be read: {reason}. {effect}")


def report_partition(findings: Findings, name: str, ref: int, size: int, *, assumed: bool) -> None:
    start = f"The request that says which partition of {name} these {size:,} bytes belong to was not captured."
    if assumed:
        what = f"{start} They are laid out as a document and not as side data, and are taken to be the file."
        findings.record(kinds.PARTITION_ASSUMED, ref, what)
    else:
        what = f"{start} Nothing shows that they are the file, so they are not written."
        findings.record(kinds.PARTITION_UNKNOWN, ref, what)


def report_bad_base(findings: Findings, name: str) -> None:
    what = f"{name}, given with --base, is not a ZIP file, and only a ZIP's entries can fill holes. It was not used."
    findings.record(kinds.BASE_UNUSABLE, None, what)


def report_freed(findings: Findings, name: str, transfer: Transfer) -> None:
    if not (transfer.rebuilt and transfer.rebuilt.lacks_freed):
        return
    what = (
        f"A {transfer.direction} of {name} refers to chunks that several later versions had replaced, and that this "
        "live run had let go. Bytes or checks that it lacks may thus have been captured."
    )
    findings.record(kinds.CHUNKS_LET_GO, transfer.last.ref, what)


def report_eviction(findings: Findings, name: str, limit: str) -> None:
    effect = "Its later versions will be partial until it is downloaded whole."
    findings.record(kinds.EVICTED, None, f"The chunks of {name} were dropped to stay within {limit}. {effect}")
