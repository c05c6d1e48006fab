"""Datagrams and exchanges in, artifacts and findings out. Each folder listed here exports `Analyzer`."""

__all__: list[str] = []

PROTOCOLS = (
    "broadcast",
    "filesync",
    "branchcache",
    "homegroup",
    "http",
)
