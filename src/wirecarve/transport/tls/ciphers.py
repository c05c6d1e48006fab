"""Key derivation, and the opening of single records."""

from __future__ import annotations

import hashlib
import hmac
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM, AESGCM, ChaCha20Poly1305

from wirecarve.transport.tls.records import HEADER_SIZE, Record
from wirecarve.transport.tls.suites import Suite

_BLOCK_SIZE = 16
_EXPLICIT_NONCE_SIZE = 8


class Opened(NamedTuple):
    kind: int
    data: bytes


class Keys:
    """Those of one direction, until they are changed."""

    overhead: int | None = None  # By how much every record is longer than its content, if that is fixed.

    def open(self, record: Record, number: int) -> Opened | None:
        """The content, if the record is authentic as the one with this sequence number."""
        raise NotImplementedError

    def updated(self) -> Keys | None:
        """The keys after a KeyUpdate."""
        return None


def expand_label(digest: str, secret: bytes, label: bytes, size: int) -> bytes:
    """HKDF-Expand-Label of RFC 8446 7.1, with no context and for no more than one block."""
    info = size.to_bytes(2, "big") + bytes([6 + len(label)]) + b"tls13 " + label + b"\0"
    return hmac.digest(secret, info + b"\1", digest)[:size]


def _aead(suite: Suite, key: bytes) -> AESCCM | AESGCM | ChaCha20Poly1305:
    if suite.mode == "ccm":
        return AESCCM(key, suite.tag_size)
    return AESGCM(key) if suite.mode == "gcm" else ChaCha20Poly1305(key)


def _nonce(iv: bytes, number: int) -> bytes:
    return (int.from_bytes(iv, "big") ^ number).to_bytes(12, "big")


def _authenticated(record: Record, number: int, size: int) -> bytes:
    """RFC 5246 6.2.3."""
    return number.to_bytes(8, "big") + record.header[:3] + size.to_bytes(2, "big")


class Keys13(Keys):
    def __init__(self, suite: Suite, secret: bytes) -> None:
        self.overhead = HEADER_SIZE + 1 + suite.tag_size
        self._suite, self._secret = suite, secret
        self._cipher = _aead(suite, expand_label(suite.digest, secret, b"key", suite.key_size))
        self._iv = expand_label(suite.digest, secret, b"iv", 12)

    def open(self, record: Record, number: int) -> Opened | None:
        try:
            inner = self._cipher.decrypt(_nonce(self._iv, number), record.fragment, record.header)
        except InvalidTag:
            return None
        if inner.endswith(b"\0"):
            inner, self.overhead = inner.rstrip(b"\0"), None
        return Opened(inner[-1], inner[:-1]) if inner else None

    def updated(self) -> Keys:
        keys = Keys13(self._suite, expand_label(self._suite.digest, self._secret, b"traffic upd", len(self._secret)))
        keys.overhead = self.overhead
        return keys


class _Aead12(Keys):
    """RFC 5288, RFC 6655 and RFC 7905."""

    def __init__(self, suite: Suite, key: bytes, iv: bytes) -> None:
        self._cipher, self._iv, self._tag = _aead(suite, key), iv, suite.tag_size
        self._explicit = 0 if suite.mode == "chacha" else _EXPLICIT_NONCE_SIZE
        self.overhead = HEADER_SIZE + self._explicit + self._tag

    def open(self, record: Record, number: int) -> Opened | None:
        explicit, sealed = record.fragment[: self._explicit], memoryview(record.fragment)[self._explicit :]
        if len(sealed) < self._tag:
            return None
        nonce = self._iv + explicit if explicit else _nonce(self._iv, number)
        try:
            data = self._cipher.decrypt(nonce, sealed, _authenticated(record, number, len(sealed) - self._tag))
        except InvalidTag:
            return None
        return Opened(record.header[0], data)


class _Cbc12(Keys):
    """RFC 5246 6.2.3.2 and RFC 7366."""

    def __init__(self, suite: Suite, key: bytes, mac_key: bytes, encrypt_then_mac: bool) -> None:
        self._key, self._mac_key, self._mac, self._mac_outside = key, mac_key, suite.mac, encrypt_then_mac

    def open(self, record: Record, number: int) -> Opened | None:
        sealed = self._verified(record, number, record.fragment) if self._mac_outside else record.fragment
        if sealed is None or len(sealed) % _BLOCK_SIZE or len(sealed) < 2 * _BLOCK_SIZE:
            return None
        cipher = Cipher(algorithms.AES(self._key), modes.CBC(sealed[:_BLOCK_SIZE]))
        padded = cipher.decryptor().update(sealed[_BLOCK_SIZE:])
        unpadded = padded[: -1 - padded[-1]]
        data = unpadded if self._mac_outside else self._verified(record, number, unpadded)
        return None if data is None else Opened(record.header[0], data)

    def _verified(self, record: Record, number: int, signed: bytes) -> bytes | None:
        data, mac = signed[: -len(self._mac_key)], signed[-len(self._mac_key) :]
        expected = hmac.digest(self._mac_key, _authenticated(record, number, len(data)) + data, self._mac)
        return data if mac == expected else None


def keys12(suite: Suite, master: bytes, client: bytes, server: bytes, encrypt_then_mac: bool) -> list[Keys]:
    """The client's keys and the server's, from the master secret and their randoms (RFC 5246 5 and 6.3)."""
    mac_size = hashlib.new(suite.mac).digest_size if suite.mac else 0
    sizes = [mac_size] * 2 + [suite.key_size] * 2 + [12 if suite.mode == "chacha" else 4] * 2
    seed = chain = b"key expansion" + server + client
    block = b""
    while len(block) < sum(sizes):
        chain = hmac.digest(master, chain, suite.digest)
        block += hmac.digest(master, chain + seed, suite.digest)
    parts = [block[sum(sizes[:index]) :][:size] for index, size in enumerate(sizes)]
    return [
        _Cbc12(suite, key, mac_key, encrypt_then_mac) if suite.mac else _Aead12(suite, key, iv)
        for mac_key, key, iv in (parts[0::2], parts[1::2])
    ]
