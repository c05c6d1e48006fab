"""What the TLS connections of a run share: the secrets, the wait for more of them, and the tally of failures."""

from __future__ import annotations

import re
from collections import Counter, OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Protocol

from wirecarve.model.findings import Findings
from wirecarve.model.options import KEYLOG, MIB, TLS_KEY, TLS_KEY_PASSWORD, Options
from wirecarve.model.places import Stamp
from wirecarve.store.large_file import LargeSideFile
from wirecarve.transport.findings import TLS_BAD_KEYLOG, TLS_KEY_UNUSED, TLS_NOT_DECRYPTED
from wirecarve.transport.tls.keylog import KeyLog
from wirecarve.transport.unopened import Unopened

if TYPE_CHECKING:
    from wirecarve.transport.tls.server_keys import RsaKey

_ALLOWANCE = 32 * MIB
_MOST_SERVERS = 10_000
_LONGEST_NAME = 255
_MOST_RESUMABLE = 100_000
# A log that is followed as it grows can bring comments, or secrets that are not needed, by themselves.
_ONLY_OTHER_LINES = re.compile(rb"(?:(?:#[^\n]*|[A-Z_0-9]+ [0-9A-Fa-f]{64} [0-9A-Fa-f]+\r?)\n)+")


class TlsObstacle(Enum):
    NO_KEY = "no secret"
    NO_SERVER_KEY = "no secret, but RSA key exchange, which the server's private key opens with --tls-key"
    NOT_RSA = (
        "a key exchange other than RSA, as in all of TLS 1.3, where the server's key only signs and a key log is needed"
    )
    OTHER_CERTIFICATE = "a certificate that no --tls-key matches"
    RESUMED = "a resumed session whose first handshake is absent or was not decrypted, so a key log is needed"
    WRONG_KEY = "a secret that does not fit"
    NO_HANDSHAKE = "an incomplete handshake"
    UNSUPPORTED = "a version, cipher or compression that is not supported"


class Waiter(Protocol):
    @property
    def names(self) -> list[bytes]:
        """Those under which its secrets may come."""

    def retry(self, *, last_time: bool = False) -> None:
        """Look for the secrets again."""


@dataclass(slots=True)
class _KeyWait:
    names: set[bytes]
    held: int = 0  # Bytes.


class Keyring:
    def __init__(self, findings: Findings) -> None:
        self.log = KeyLog()
        self.server_keys: list[RsaKey] = []
        self.resumable: OrderedDict[bytes, bytes] = OrderedDict()  # Master secrets that those keys gave.
        self.servers: Counter[str] = Counter()  # Connections, by the name that the client asked for.
        self._waiting: dict[Waiter, _KeyWait] = {}
        self._awaited: dict[bytes, dict[Waiter, None]] = {}
        self._held = 0
        self._findings = findings
        self._unopened = Unopened()
        self._obstacles: Counter[TlsObstacle] = Counter()
        # Only new secrets renew it, so a capture that has none is not copied beyond this.
        self._allowance = _ALLOWANCE

    def add_files(self, options: Options) -> None:
        for file in options[KEYLOG]:
            self.add(file if isinstance(file, LargeSideFile) else file.data, file.name)
        for file in options[TLS_KEY]:
            from wirecarve.transport.tls.server_keys import read_keys  # 20 ms

            self.server_keys += read_keys(file, options[TLS_KEY_PASSWORD])

    def add(self, data: bytes | LargeSideFile, source: str) -> None:
        good, damaged, names = self.log.add(data)
        if damaged or not (good or (isinstance(data, bytes) and _ONLY_OTHER_LINES.fullmatch(data))):
            problem = f"has damaged lines ({damaged:,}), which were left out" if damaged else "holds no TLS secrets"
            message = f"The key log {source} {problem}."
            self._findings.record(TLS_BAD_KEYLOG, None, message)
        self._wake(names)
        self._allowance = _ALLOWANCE - self._held

    def remember(self, name: bytes, master: bytes) -> None:
        """For sessions that resume this one. Connections are not read in strict order, so one may be waiting."""
        if self.resumable.get(name) == master:
            return
        self.resumable[name] = master
        if len(self.resumable) > _MOST_RESUMABLE:
            self.resumable.popitem(last=False)
        self._wake([name])

    def _wake(self, names: Iterable[bytes]) -> None:
        for name in names:
            for waiter in list(self._awaited.get(name, ())):
                if waiter in self._waiting:
                    waiter.retry()

    def hold(self, waiter: Waiter, size: int) -> bool:
        """Whether a connection may keep this much more while it waits for its secrets."""
        if size > self._allowance:
            return False
        if waiter not in self._waiting:
            self._waiting[waiter] = _KeyWait(set(waiter.names))
            for name in waiter.names:
                self._awaited.setdefault(name, {})[waiter] = None
        self._waiting[waiter].held += size
        self._held += size
        self._allowance -= size
        return True

    def release(self, waiter: Waiter, *, opened: bool) -> None:
        wait = self._waiting.pop(waiter, _KeyWait(set()))
        self._held -= wait.held
        if opened:
            self._allowance += wait.held
        for name in wait.names:
            del self._awaited[name][waiter]
            if not self._awaited[name]:
                del self._awaited[name]

    def asked_for(self, name: str) -> None:
        name = name[:_LONGEST_NAME]
        if name in self.servers or len(self.servers) < _MOST_SERVERS:
            self.servers[name] += 1

    def failed(self, name: str, stamp: Stamp, obstacle: TlsObstacle) -> None:
        self._unopened.add(name, stamp)
        self._obstacles[obstacle] += 1

    def finish(self) -> None:
        while self._waiting:
            for waiter in list(self._waiting):
                if waiter in self._waiting:  # One can wake another.
                    waiter.retry(last_time=True)
        matched = {key.file_name for key in self.server_keys if key.matched}
        for name in sorted({key.file_name for key in self.server_keys} - matched):
            message = f"The TLS key {name} matches no server certificate that can be read in this traffic."
            self._findings.record(TLS_KEY_UNUSED, None, message)
        unopened, counts = self._unopened, self._obstacles
        if unopened.first is None:
            return
        causes = "; ".join(
            f"{counts[obstacle]:,} with {obstacle.value}" for obstacle in TlsObstacle if counts[obstacle]
        )
        message = (
            f"TLS connections were not decrypted ({causes}), so their content is not in this report. Servers: "
            f"{unopened.names()}."
        )
        self._findings.record(TLS_NOT_DECRYPTED, unopened.first.ref, message, count=unopened.count)
