"""Gives an observer the ordered bytes of each connection, and the plaintext of TLS, beside the analysis."""

from __future__ import annotations

from wirecarve.model.places import Stamp
from wirecarve.transport.openings import LONGEST_OPENING, protocol_of
from wirecarve.transport.streams import ByteStream, Handler, StreamChunk
from wirecarve.transport.switch import Switch


def switch_for(stream: ByteStream) -> type[Switch]:
    return _TappedSwitch if stream.tap else Switch


class _TappedSwitch(Switch):
    __slots__ = ("_observer",)

    def __init__(self, stream: ByteStream, *, late: bool = False) -> None:
        super().__init__(stream, late=late)
        assert stream.tap is not None
        self._observer: Handler = stream.tap.follow(stream)

    @property
    def dormant(self) -> bool:
        return super().dormant and self._observer.dormant

    def data(self, side: int, chunk: StreamChunk) -> None:
        self._observer.data(side, chunk)
        if self.handler and self.handler.dormant:
            self._wake(chunk)
        super().data(side, chunk)

    def _wake(self, chunk: StreamChunk) -> None:
        """With no observer, TCP would be resting, and would start afresh at a segment that begins like a message."""
        if self.handler and protocol_of(chunk.peek(0, LONGEST_OPENING)[0]) not in (None, "record"):
            self.handler.close()
            Switch.__init__(self, self.stream, late=True)

    def turn(self, side: int, asked: StreamChunk, answered: StreamChunk) -> bool:
        assert self.stream.tap is not None
        if self._observer.dormant:
            return super().turn(side, asked, answered)
        if not (self.stream.tap.may_lag and super().turn(side, asked, answered)):
            return False
        self._observer.data(side, asked)
        self._observer.data(1 - side, answered)
        return True

    def gap(self, side: int, size: int, stamp: Stamp) -> None:
        self._observer.gap(side, size, stamp)
        super().gap(side, size, stamp)

    def end(self, side: int, stamp: Stamp) -> None:
        self._observer.end(side, stamp)
        super().end(side, stamp)

    def close(self) -> None:
        self._observer.close()
        super().close()
