"""One bare FSSHTTPB message, binary or in base64, or a OneNote package. Here it is only recognised."""

from __future__ import annotations

import base64
import os
import re
from collections.abc import Iterator

from wirecarve.capture.reading import Reading
from wirecarve.content.text import decode_text
from wirecarve.model.errors import WirecarveError
from wirecarve.model.frames import Dump
from wirecarve.model.places import Stamp

_SIGNATURES = (bytes.fromhex("9ccf29f33994069b"), bytes.fromhex("9dcf29f33994069b"))  # [MS-FSSHTTPB] 2.2.2, 2.2.3
_PACKAGE = bytes.fromhex("2fe98d63d4a6c14b9a36b3fc2511a5b7")  # [MS-ONESTORE] 2.8.1
# Spacing, quotes around the text, a mail client's marks, and the lines that certutil -encode adds.
_DECORATION = re.compile(r"-----[A-Za-z ]+-----|[\s>\"']+")


def is_binary_dump(start: bytes) -> bool:
    return start[4:12] in _SIGNATURES or start[48:64] == _PACKAGE


def is_base64_dump(start: bytes) -> bool:
    letters = re.match(r"[A-Za-z0-9+/]{0,88}", _letters(start))
    return letters is not None and is_binary_dump(base64.b64decode(letters[0][: len(letters[0]) // 4 * 4]))


def _letters(data: bytes) -> str:
    return _DECORATION.sub("", decode_text(data)).replace("-", "+").replace("_", "/")


def read_dump(reading: Reading) -> Iterator[Dump]:
    data = reading.whole()
    if not is_binary_dump(data):
        letters = _letters(data).rstrip("=\x1a")
        if stray := re.search(r"[^A-Za-z0-9+/]", letters):
            where = f"{stray[0]!a} after {stray.start():,} letters"
            raise WirecarveError(f"{reading.name} begins as an FSSHTTPB message in base64, but has {where}")
        if len(letters) % 4 == 1:
            reading.report_cut("in the middle of a base64 group")
            letters = letters[:-1]
        data = base64.b64decode(letters + "=" * (-len(letters) % 4))
    yield Dump(os.path.basename(reading.name), data, Stamp(0, reading.next_ref()))
