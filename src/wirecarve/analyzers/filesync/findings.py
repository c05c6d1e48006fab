"""The kinds of finding that file sync reports."""

from wirecarve.model.findings import FindingType, Tag


def _mismatch(check: str, meaning: str) -> FindingType:
    return FindingType(f"filesync.{check}-mismatch", "error", meaning, advice="Do not rely on these bytes.")


MISMATCHES = {
    "signature": _mismatch(
        "signature", "A chunk does not match its signature. Look at its sender and at the path from it."
    ),
    "data-hash": _mismatch("data-hash", "A chunk does not match its Data Hash."),
    "element-hash": _mismatch("element-hash", "An object group does not match its data element hash."),
    "crc": _mismatch(
        "crc", "A ZIP entry does not inflate to its CRC. If its Data Hash matches, it was damaged before it was sent."
    ),
    "directory": _mismatch(
        "directory",
        "A ZIP entry is not where the central directory says. The sender put chunks in the wrong order, or mixed "
        "versions.",
    ),
    "size": _mismatch("size", "A node's size is not the sum of its chunks. The sender's tree is wrong or was damaged."),
}
MISSING_CHUNKS = FindingType(
    "filesync.missing-chunks",
    "warning",
    "The capture lacks chunks of a version. Give an earlier copy with `--base`, or capture from before the document "
    "is opened.",
    tags=[Tag.LOSS],
)
EXCLUDED_DATA = FindingType(
    "filesync.excluded-data",
    "warning",
    "The server left bytes for BranchCache to deliver.",
    advice="Look for them among that protocol's artifacts, or capture with BranchCache switched off.",
)
NOT_REBUILT = FindingType(
    "filesync.not-rebuilt",
    "warning",
    "No file could be rebuilt from a save or download. The message says why.",
    advice="Capture again without loss, from before the document is opened.",
)
DAMAGED_MESSAGE = FindingType(
    "filesync.damaged-message",
    "warning",
    "A message has holes, is cut short, is malformed or has bytes after its end. What could be read was used.",
    advice="If the capture lost packets, capture again.",
)
MALFORMED_NODE = FindingType(
    "filesync.malformed-node",
    "warning",
    "Nodes of a document's tree cannot be read, so the signatures of their chunks were not checked.",
    advice="The sender wrote them wrongly, or they were damaged on the way.",
)
OTHER_SCHEMA = FindingType(
    "filesync.other-schema",
    "warning",
    "The content is not laid out as a file.",
    advice="`wirecarve dissect -V` shows its objects.",
)
PARTITION_UNKNOWN = FindingType(
    "filesync.partition-unknown",
    "warning",
    "A response has content, but its request was not captured, and nothing shows that it is the document itself.",
    advice="Capture both directions.",
)
SAVE_REFUSED = FindingType(
    "filesync.save-refused",
    "warning",
    "The server refused a save.",
    advice="What the client sent is not what the server holds; see the timeline for a later save that was accepted.",
)
SERVER_ERROR = FindingType(
    "filesync.server-error",
    "warning",
    "The server answered with an error, which the message names.",
    advice="The timeline shows what followed.",
)
LIMIT = FindingType(
    "filesync.limit",
    "warning",
    "A message, document or ZIP entry is over a limit. If you trust the input, raise the limit that the message names.",
    tags=[Tag.LIMIT],
)
BASE_UNUSABLE = FindingType(
    "filesync.base-unusable", "warning", "A `--base` file is not a ZIP. Give an earlier copy of the document."
)
EVICTED = FindingType(
    "filesync.evicted",
    "warning",
    "A live run reached a limit and dropped a document's chunks, so its later saves are partial. Raise the limit that "
    "the message names.",
    tags=[Tag.LIMIT],
)
CHUNKS_LET_GO = FindingType(
    "filesync.chunks-let-go",
    "warning",
    "A live run had let go of replaced chunks, to which a later version went back.",
    advice="Give the earlier version with --base, or record with `sniff -w` and analyze that file.",
    tags=[Tag.LIMIT],
)
BASE_USED = FindingType(
    "filesync.base-used",
    "note",
    "Some bytes come from `--base`, and so are no evidence from the capture. The version's `map` says which.",
)
UNKNOWN_HASH = FindingType(
    "filesync.unknown-data-hash",
    "note",
    "Data Hashes use an algorithm that wirecarve does not know.",
    advice="They count as unchecked, and the status rests on the other checks.",
)
NAMES_DIFFER = FindingType(
    "filesync.names-differ",
    "note",
    "The account, WhoAmI, ModifiedBy and the document's properties do not all name the same user for a save.",
    advice="They may be one person's login and display name. A client can write any name into a document.",
)
PARTITION_ASSUMED = FindingType(
    "filesync.partition-assumed",
    "note",
    "A response has content, but its request was not captured. It looks like the document itself, and is taken for "
    "that. Capture both directions to be sure.",
)
ONENOTE = FindingType(
    "filesync.onenote",
    "note",
    "A OneNote store has no file to rebuild.",
    advice="`wirecarve dissect -V` shows its object groups.",
)
TIMELINE_CUT = FindingType(
    "filesync.timeline-cut",
    "note",
    "Events after the first 50,000 are not in the timeline.",
    advice="Analyse a shorter capture to see them.",
    tags=[Tag.LIMIT],
)

ALL = [*MISMATCHES.values(), *(kind for kind in globals().values() if isinstance(kind, FindingType))]
