"""Turns names from the wire into file names that stay in their folder and are valid on Windows."""

import re
from collections.abc import Iterator
from itertools import count

_FORBIDDEN = frozenset('<>:"/\\|?*')
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d\u00b9\u00b2\u00b3]) *(\.|$)", re.IGNORECASE)
_STEM_BYTES = 150
_LONGEST_SUFFIX = 16


def split_suffix(name: str) -> tuple[str, str]:
    stem, dot, suffix = name.rpartition(".")
    return (stem, dot + suffix) if stem and len(suffix) < _LONGEST_SUFFIX else (name, "")


def safe_name(name: str) -> str:
    """One path component. Control and direction characters go too, since they disguise a name in a listing."""
    name = "".join(char if char.isprintable() and char not in _FORBIDDEN else "_" for char in name)
    stem, suffix = split_suffix(name.strip(". "))
    stem = stem.encode()[:_STEM_BYTES].decode(errors="ignore")
    name = (stem + suffix).rstrip(". ") or "unnamed"
    # A leading dash would read as an option in a shell.
    return "_" + name if _DEVICE.match(name) or name.startswith("-") else name


def numbered_names(name: str, start: int = 1) -> Iterator[tuple[int, str]]:
    """`a.txt`, `a-2.txt`, `a-3.txt` and so on, each with its number."""
    stem, suffix = split_suffix(name)
    return ((number, name if number == 1 else f"{stem}-{number}{suffix}") for number in count(start))
