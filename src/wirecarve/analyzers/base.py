"""What an analyzer is, and what it is given."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

from scapy.packet import Packet

from wirecarve.model.addresses import HostAddresses
from wirecarve.model.errors import WirecarveError, raise_if_import_failed
from wirecarve.model.exchanges import Exchange
from wirecarve.model.findings import Findings
from wirecarve.model.frames import FrameBatch
from wirecarve.model.message import Message
from wirecarve.model.options import EVIDENCE, Options
from wirecarve.model.places import Endpoint, Flow, Stamp, frame_number, input_index, iso_time
from wirecarve.model.plain import plain
from wirecarve.model.provenance import Provenance
from wirecarve.model.report import Artifact, Checks, Finding, Input, Report, Status
from wirecarve.model.run_findings import INTERNAL_ERROR
from wirecarve.model.sink import Sink
from wirecarve.store.blob import Blob
from wirecarve.store.folder import Store
from wirecarve.transport.streams import Tap

_P = ParamSpec("_P")
_T = TypeVar("_T")


@dataclass(kw_only=True, eq=False, slots=True)
class Product:
    """An artifact, with what a later check of it needs."""

    artifact: Artifact
    blob: Blob | None  # None once a live run has let the bytes go.
    last: Stamp
    url: str
    etag: str
    rewritten: Callable[[int, int], bool] | None  # Whether [start, end) holds bytes made here and never sent.


class Observer(Sink):
    """Watches a run from outside, as `messages` and the packet views do."""

    wants_datagram_messages = True  # False if it calls `Protocol.datagram_layer`, which spares a layer for each.
    wants_envelopes = True  # Whether `on_message` also gets what only wraps other messages, such as SOAP.
    tap: Tap | None = None

    def on_frames(self, frames: FrameBatch) -> None:
        """Frames that are about to be analysed."""

    def on_finding(self, finding: Finding) -> None:
        """Each occurrence, before repeats are folded."""

    def on_artifact(self, artifact: Artifact) -> None:
        """It was just published. A later check may still change its status."""

    def on_report(self, report: Report) -> None:
        """The run has ended."""

    def on_message(self, message: Message) -> None:
        """A message of one of our protocols."""

    def on_undissected(
        self, layer: type[Packet], data: bytes, summary: Callable[[bytes], str], first_ref: int, last_ref: int
    ) -> bool:
        """The bytes of a message that is slow to dissect. Unless this returns True, `on_message` gets the layer."""
        return False

    def on_remark(self, ref: int, text: str) -> None:
        """Something that only the analysis knows about a frame, such as the packet that it restored."""


@dataclass
class Context:
    options: Options
    store: Store
    findings: Findings = field(default_factory=Findings)
    observer: Observer | None = None  # While it is None, build no layer merely to show it.
    live: bool = False
    products: list[Product] = field(default_factory=list)
    inputs: Sequence[Input] = ()
    periods: dict[int, tuple[int, int]] = field(default_factory=dict)  # By input: when its frames so far begin and end.
    input_size: Callable[[], int | None] = field(default=lambda: None)  # Of the input files, before decompression.
    addresses: HostAddresses = field(init=False)

    def __post_init__(self) -> None:
        self.addresses = HostAddresses(self.options.limits.flows)

    def new_provenance(self) -> Provenance | None:
        """An empty one with `--evidence`, and else None, so that keeping it costs nothing."""
        return Provenance() if self.options[EVIDENCE] else None

    def guarded(self, ref: int | None, step: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T | None:
        """A fault in one stage costs its event and not the run. WIRECARVE_DEBUG=1 lets the exception through."""
        try:
            return step(*args, **kwargs)
        except Exception as error:
            raise_if_import_failed(error)
            if isinstance(error, WirecarveError | OSError) or os.environ.get("WIRECARVE_DEBUG"):
                raise
            # The exception's own text is left out, since it can quote a credential.
            cause = f"{type(error).__name__} in {step.__module__}"
            what = f"wirecarve failed on part of the input ({cause}), so content may be missing from this report."
            self.findings.record(INTERNAL_ERROR, ref, what)
            return None

    def show(self, layer: Packet, flow: Flow, first_ref: int, last: Stamp) -> None:
        """Hand a dissected message to the observer."""
        if self.observer:
            message = Message(
                layer=layer,
                frames=(frame_number(first_ref), frame_number(last.ref)),
                inputs=(input_index(first_ref), input_index(last.ref)),
                time=iso_time(last.time),
                source=str(flow.source),
                destination=str(flow.destination),
            )
            self.observer.on_message(message)

    def publish(
        self,
        blob: Blob,
        *,
        protocol: str,
        kind: str,
        name: str,
        status: Status,
        first: Stamp,
        last: Stamp,
        endpoints: Iterable[Endpoint],
        checks: Checks,
        missing: Iterable[tuple[int, int]] = (),
        details: object,
        file_name: str | None = None,
        url: str = "",
        etag: str = "",
        rewritten: Callable[[int, int], bool] | None = None,
        provenance: Provenance | None = None,
    ) -> Artifact:
        """Save a finished blob in the protocol's folder, as `file_name` or else `name`, and add it to the report."""
        stored = self.store.save(blob, protocol, file_name or name)
        artifact = Artifact(
            protocol=protocol,
            kind=kind,
            name=name,
            path=stored.path,
            size=stored.size,
            sha256=stored.sha256,
            status=status,
            checks=checks,
            missing=list(missing),
            frames=(frame_number(first.ref), frame_number(last.ref)),
            inputs=(input_index(first.ref), input_index(last.ref)),
            times=(iso_time(first.time), iso_time(last.time)),
            endpoints=list(dict.fromkeys(str(endpoint) for endpoint in endpoints if endpoint.address)),
            details=plain(details),
            provenance=provenance.ranges(stored.size) if provenance else None,
        )
        self.products.append(Product(artifact=artifact, blob=blob, last=last, url=url, etag=etag, rewritten=rewritten))
        if self.observer:
            self.observer.on_artifact(artifact)
        return artifact


@dataclass(frozen=True)
class Activity:
    """An artifact that is still growing, as a row of the live table."""

    protocol: str
    name: str
    size: int
    state: str


class Analyzer(Sink):
    """A state machine that turns events into artifacts and findings. It opens no file and reads no clock.

    Every run constructs every analyzer, so slow imports wait until its traffic turns up.
    """

    protocol_name = ""  # Set by the run that constructs it.
    sees_claimed = False  # Whether it is given the exchanges that another analyzer `claims`.

    def __init__(self, context: Context) -> None:
        self.context = context

    def claims(self, exchange: Exchange) -> bool:
        """Whether neither message can hold another protocol's content, so that the others need not look."""
        return False

    def activity(self) -> list[Activity]:
        """What is under way."""
        return []

    def shed(self) -> None:
        """The spool of a live run is full: finish or drop the oldest thing that waits, and say so in a finding."""

    def reviews_bytes(self) -> bool:
        """Whether `review` is likely to read finished files, so that a live run is to keep them while it has room."""
        return False

    def finish(self) -> None:
        """The input has ended: publish all that is still open."""

    def review(self, products: Sequence[Product]) -> None:
        """Check the artifacts of all analyzers, after each has finished."""

    def sections(self) -> dict[str, Any]:
        """Top-level keys of the report. Leave out those with nothing to say."""
        return {}
