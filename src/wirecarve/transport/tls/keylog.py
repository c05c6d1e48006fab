"""Secrets from key logs (RFC 9850), as people save and mail them."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wirecarve.content.text import decode_mailed, text_encoding
from wirecarve.model.options import KIB
from wirecarve.store.large_file import LargeSideFile

MASTER = "CLIENT_RANDOM"
EARLY = "CLIENT_EARLY_TRAFFIC_SECRET"
HANDSHAKE = ("CLIENT_HANDSHAKE_TRAFFIC_SECRET", "SERVER_HANDSHAKE_TRAFFIC_SECRET")
TRAFFIC = ("CLIENT_TRAFFIC_SECRET_0", "SERVER_TRAFFIC_SECRET_0")
BY_SESSION = "SESSION-ID:"  # What `openssl s_client` prints.

_LABELS = "|".join([MASTER, EARLY, *HANDSHAKE, *TRAFFIC, BY_SESSION])
_BROKEN_AT_HYPHEN = re.compile(r"(SESSION|MASTER)-[\s>]+")
_NOISE = re.compile(r"#.*|>|SESSION-ID-CTX:|MASTER-KEY:")
_ENTRY = re.compile(rf"(?<![A-Z_])({_LABELS})((?:\s*[0-9A-F]+(?!\w))*)")
_NAME_DIGITS, _SHORT_SECRET_DIGITS, _SECRET_DIGITS = 64, 64, 96

_PIECE = 8 * KIB
_PIECES_KEPT = 64
_INDEXED = 4  # Bytes of a name.


class _KeyLogLine(NamedTuple):
    label: str
    name: bytes  # A client random, or a session id.
    secret: bytes


class Added(NamedTuple):
    good: int
    damaged: int
    names: list[bytes]


def _entries(data: bytes) -> Iterator[_KeyLogLine | None]:
    """None for one that is damaged. Digits may be spread over any number of lines."""
    text = decode_mailed(data).upper().replace("=\n", "")
    if any(mark in text for mark in "#>-"):
        text = _NOISE.sub(" ", _BROKEN_AT_HYPHEN.sub(r"\1-", text))
    for label, words in _ENTRY.findall(text):
        digits = ""
        for word in words.split():
            digits += word if len(digits) < _NAME_DIGITS + _SECRET_DIGITS else ""
        secret = digits[_NAME_DIGITS:]
        if not secret[_SECRET_DIGITS:].strip("0"):  # Some writers pad it to the size of their buffer.
            secret = secret[:_SECRET_DIGITS]
        is_short = len(secret) == _SHORT_SECRET_DIGITS and label not in (MASTER, BY_SESSION)
        if is_short or len(secret) == _SECRET_DIGITS:
            yield _KeyLogLine(label, bytes.fromhex(digits[:_NAME_DIGITS]), bytes.fromhex(secret))
        else:
            yield None


class _KeyLogIndex:
    """Tells which pieces of a large log to read again for a name. It takes 8 bytes for each session."""

    def __init__(self, file: LargeSideFile) -> None:
        self.good = self.damaged = 0
        self._file = file
        self._starts = array("q", [0])
        self._secrets_in = lru_cache(_PIECES_KEPT)(self._read)
        keys = array("Q")
        for number, piece in enumerate(self._pieces()):
            entries = list(_entries(piece))
            names = [entry.name for entry in entries if entry]
            self.good += len(names)
            self.damaged += len(entries) - len(names)
            keys.extend({self._key(name, number) for name in names})
            self._starts.append(self._starts[-1] + len(piece))
        self._keys = np.frombuffer(keys, np.uint64)
        self._keys.sort()

    @staticmethod
    def _key(name: bytes, piece: int) -> int:
        """By the name's last bytes, since old clients begin their random with the time."""
        return int.from_bytes(name[-_INDEXED:], "big") << 32 | piece

    def _pieces(self) -> Iterator[bytes]:
        """Each ends before a line with a label, so that an entry which is wrapped stays in one."""
        encoding = text_encoding(self._file.read(0, KIB))
        unit = next((bits // 8 for bits in (16, 32) if str(bits) in encoding), 1)
        start = 0
        while piece := self._file.read(start, min(start + _PIECE, self._file.size)):
            if len(piece) == _PIECE:
                end = piece.rfind(b"\n", 0, max(piece.rfind(b"_"), piece.rfind(b"R"))) + 1 or _PIECE
                piece = piece[: end + -end % unit]
            yield piece
            start += len(piece)

    def _read(self, number: int) -> dict[tuple[str, bytes], bytes]:
        entries = _entries(self._file.read(self._starts[number], self._starts[number + 1]))
        return {(entry.label, entry.name): entry.secret for entry in entries if entry}

    def get(self, label: str, name: bytes) -> bytes | None:
        first = self._key(name, 0)
        low, high = self._keys.searchsorted(np.array([first, first | 0xFFFFFFFF], np.uint64))
        found = (self._secrets_in(key - first).get((label, name)) for key in self._keys[low:high][::-1].tolist())
        return next(filter(None, found), None)


class KeyLog:
    def __init__(self) -> None:
        self._secrets: dict[tuple[str, bytes], bytes] = {}
        self._indexes: list[_KeyLogIndex] = []

    def add(self, data: bytes | LargeSideFile) -> Added:
        if isinstance(data, LargeSideFile):
            index = _KeyLogIndex(data)
            self._indexes.append(index)
            return Added(index.good, index.damaged, [])
        entries = list(_entries(data))
        good = [entry for entry in entries if entry]
        self._secrets.update(((entry.label, entry.name), entry.secret) for entry in good)
        return Added(len(good), len(entries) - len(good), [entry.name for entry in good])

    def get(self, label: str, name: bytes) -> bytes | None:
        """`name` is a client random, or a session id. The secret may be padded with zeros."""
        secret = self._secrets.get((label, name))
        for index in self._indexes:
            secret = secret or index.get(label, name)
        return secret
