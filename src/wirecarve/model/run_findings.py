"""The findings that are about the run itself, and not about its traffic."""

from wirecarve.model.findings import FindingType, Tag

INTERRUPTED = FindingType(
    "run.interrupted",
    "warning",
    "Ctrl-C, SIGTERM or a closed terminal ended the run, so the report covers only part of the input.",
)
FILES_LET_GO = FindingType(
    "run.files-let-go",
    "note",
    "A live run without `-o` let go of finished files, to keep its temporary files small.",
    advice="No BranchCache hashes were compared with them. Give -o to keep them.",
    tags=[Tag.LIMIT],
)
INTERNAL_ERROR = FindingType(
    "run.internal-error",
    "warning",
    "A fault in wirecarve or a plug-in; content may be missing.",
    advice="Run again with WIRECARVE_DEBUG=1 and report the traceback.",
)
PLUGIN_FAILED = FindingType(
    "run.plugin-failed",
    "warning",
    "A plug-in did not load or start.",
    advice="Its protocol was not analysed: repair or uninstall it.",
)
