"""What a protocol that runs over a byte stream is given, and what it implements."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from wirecarve.model.expansion import Expansion
from wirecarve.model.findings import Findings
from wirecarve.model.options import Limits, Options
from wirecarve.model.places import Flow, Stamp
from wirecarve.model.provenance import Provenance
from wirecarve.model.sink import Sink
from wirecarve.store.folder import Store
from wirecarve.transport.smb2.traffic import SmbTraffic
from wirecarve.transport.tls.keyring import Keyring


class StreamChunk:
    """The next bytes of one direction. Nothing is copied until it is read, so skipping costs nothing.

    Where chunks begin and end depends on how frames were batched, and must not affect a result. A chunk can pin a
    whole batch: keep what `read` returns, never the chunk.
    """

    __slots__ = ("size",)
    size: int

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        """The bytes of [start, end), cut to the chunk."""
        raise NotImplementedError

    def stamp(self, offset: int) -> Stamp:
        """The frame that carried this byte."""
        raise NotImplementedError

    def whole(self, offset: int) -> Stamp:
        """The frame by which this byte and all before it had arrived. It differs from `stamp` after reordering."""
        return self.stamp(offset)

    def segment_end(self, offset: int) -> int:
        """Where the segment or record that holds this byte ends. Unlike a chunk's end, that is the sender's doing."""
        return self.size

    def last_segment(self) -> int:
        """Where the last segment or record begins."""
        return 0

    def peek(self, offset: int, most: int) -> tuple[bytes, Stamp, Stamp]:
        """Bytes from this one on, within its segment; and its `stamp` and `whole`."""
        return self.read(offset, min(self.segment_end(offset), offset + most)), self.stamp(offset), self.whole(offset)

    def carriers(self, offset: int) -> tuple[int, int]:
        """The refs of the first and the last frame of the segment or record that holds this byte."""
        ref = self.stamp(offset).ref
        return ref, ref

    def segments(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """[start, end), cut where segments or records end."""
        while start < end:
            stop = min(self.segment_end(start), end)
            yield start, stop
            start = stop

    def copy(self, start: int, end: int) -> BytesChunk:
        """Of bytes within one segment or record."""
        return BytesChunk(self.read(start, end), self.stamp(start), self.whole(start), self.carriers(start))


class BytesChunk(StreamChunk):
    """A chunk that is one segment or record, already in memory."""

    __slots__ = ("_carriers", "_data", "_stamp", "freed_by")

    def __init__(
        self, data: bytes, stamp: Stamp, freed_by: Stamp | None = None, carriers: tuple[int, int] | None = None
    ) -> None:
        self._carriers = carriers
        self._data, self._stamp = data, stamp
        self.size = len(data)
        self.freed_by = freed_by  # A later frame that brought earlier bytes, or the rest of a record.

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        return self._data[start:end]

    def stamp(self, offset: int) -> Stamp:
        return self._stamp

    def whole(self, offset: int) -> Stamp:
        return self.freed_by or self._stamp

    def carriers(self, offset: int) -> tuple[int, int]:
        return self._carriers or super().carriers(offset)


class ChunkTail(StreamChunk):
    """A chunk less its first bytes."""

    __slots__ = ("_chunk", "_skip")

    def __init__(self, chunk: StreamChunk, skip: int) -> None:
        self._chunk, self._skip = chunk, skip
        self.size = chunk.size - skip

    def read(self, start: int = 0, end: int | None = None) -> bytes:
        return self._chunk.read(self._skip + start, None if end is None else self._skip + end)

    def stamp(self, offset: int) -> Stamp:
        return self._chunk.stamp(self._skip + offset)

    def whole(self, offset: int) -> Stamp:
        return self._chunk.whole(self._skip + offset)

    def segment_end(self, offset: int) -> int:
        return self._chunk.segment_end(self._skip + offset) - self._skip

    def carriers(self, offset: int) -> tuple[int, int]:
        return self._chunk.carriers(self._skip + offset)


@dataclass(slots=True)
class ByteStream:
    """One connection, as its handler sees it. `flows[side]` is a side's direction. Either may be the client."""

    flows: tuple[Flow, Flow]
    sink: Sink
    store: Store
    findings: Findings
    limits: Limits
    keyring: Keyring = field(default_factory=lambda: Keyring(Findings()))
    expansion: Expansion = field(default_factory=lambda: Expansion(Limits()))  # One for all connections.
    tap: Tap | None = None
    smb: SmbTraffic = field(default_factory=lambda: SmbTraffic(Options()), kw_only=True)
    secure: bool = False  # It is the inside of TLS.
    depth: int = 0  # How many protocols lie between it and TCP.
    evidence: bool = False  # Bodies are to have their provenance.
    via: str = ""  # How its bytes were got from the frames, in the words of `Provenance`.

    def trace(self, provenance: Provenance, chunk: StreamChunk, start: int, end: int, *, at: int) -> None:
        """Note that [start, end) of a chunk goes to the offset `at` of a body."""
        for low, high in chunk.segments(start, end):
            provenance.add(at + low - start, at + high - start, *chunk.carriers(low), self.via)

    @property
    def name(self) -> str:
        """How a finding refers to it."""
        one, other = sorted(self.flows[0], key=lambda end: (-end.port, end.address))
        return f"the connection between {one} and {other}"


class Tap:
    """An observer of connections, which changes nothing for the analysis."""

    may_lag = False  # Whether it can do with an HTTP exchange's bytes after the sink has had its messages.

    def follow(self, stream: ByteStream) -> Handler:
        """What is to get the bytes of a TCP connection or, where `stream.secure`, the application data of TLS."""
        return Handler()

    def follow_records(self, stream: ByteStream) -> Callable[[int, bytes, int, bytes, Stamp], None] | None:
        """What is to get each TLS record that decrypts: its side, ciphertext, type, plaintext and last frame."""
        return None


class Handler:
    """Follows one protocol on one connection.

    It is made when a segment of either side begins like one of its messages, so the other side may start in
    mid-message. The two sides come in the order of cause and effect, as far as acknowledgements tell it.
    """

    __slots__ = ()

    @property
    def dormant(self) -> bool:
        """Whether it needs no more bytes. Reassembly then rests until a segment looks like a new start."""
        return False

    @property
    def legible(self) -> bool:
        """Whether the bytes are being read as they are, so that TCP is to report a gap in them."""
        return not self.dormant

    def data(self, side: int, chunk: StreamChunk) -> None:
        """The next bytes of a side."""

    def turn(self, side: int, asked: StreamChunk, answered: StreamChunk) -> bool:
        """A shortcut for the next bytes of a side and then of the other. If it declines, they go to `data`."""
        return False

    def gap(self, side: int, size: int, stamp: Stamp) -> None:
        """The next `size` bytes of a side were sent and not captured. `stamp` is a frame that shows it."""

    def overdue(self, side: int) -> None:
        """Bytes of a side were lost before what the other side says next. Their `gap` follows once it has a size."""

    def end(self, side: int, stamp: Stamp) -> None:
        """A side has sent its last byte, and said so."""

    def close(self) -> None:
        """Nothing more will come, whether or not the sides have ended: hand on what is unfinished."""

    def rest(self) -> bool:
        """The connection has long been silent. Returns whether it can go on, with nothing unfinished."""
        return self.oldest_pending() is None

    def oldest_pending(self) -> Stamp | None:
        """The earliest frame about which there may be more to say."""
        return None
