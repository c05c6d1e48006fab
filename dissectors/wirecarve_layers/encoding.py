"""Tells the encoding of a text file from its first bytes."""

from __future__ import annotations

__all__: list[str] = []

# Where the zeros are among the first four bytes of ASCII text. UTF-32's mark begins with UTF-16's, so it comes first.
_WIDE = {"utf-32-le": [1, 2, 3], "utf-32-be": [0, 1, 2], "utf-16-le": [1, 3], "utf-16-be": [0, 2]}


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, for text that begins with a byte-order mark or with ASCII characters."""
    zeros = [index for index, byte in enumerate(start[:4]) if byte == 0]
    marked = (name for name in _WIDE if start.startswith("\ufeff".encode(name)))
    return next(marked, None) or next((name for name, places in _WIDE.items() if places == zeros), None)
