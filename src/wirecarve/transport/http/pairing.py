"""Pairs HTTP/1.x requests with responses, and leaves both single where a loss puts the pairing in doubt."""

from __future__ import annotations

from dataclasses import dataclass

from wirecarve.model.exchanges import Exchange, HttpMessage
from wirecarve.model.places import SECOND, Flow, Stamp
from wirecarve.transport.findings import HTTP_UNPAIRED
from wirecarve.transport.streams import ByteStream

_MOST_UNANSWERED = 4096
_DRAINED = SECOND  # After this much silence, no earlier request is taken to be still unanswered.


@dataclass(slots=True, eq=False)
class _OpenExchange:
    exchange: Exchange
    asked_at: int | None = None  # How far the server's direction had got when the request began.
    unfinished: int = 1  # Messages that have begun and not ended.
    awaits_response: bool = False


class Pairing:
    """Responses answer requests first in, first out. That holds only while no message has gone by unseen.

    TCP delivers nothing before the bytes that it acknowledges. So without pipelining, a response begins exactly where
    the server's direction stood when its request began, and that finds the pair again after a loss.
    """

    def __init__(self, stream: ByteStream, latest: int = 0) -> None:
        self._stream = stream
        # Lists, since they are short, and an empty deque takes 600 bytes in each of many connections.
        self._slots: list[_OpenExchange] = []  # Not yet handed on.
        self._unanswered: list[_OpenExchange] = []
        self._pipelined = False
        self._requests_lost_at: int | None = None
        self._responses_lost = False
        self._requests_overdue = self._responses_overdue = False
        self._in_doubt = False
        self._single_response_at = -1  # A request that began before this is past being answered.
        self._latest = latest

    def request(self, flow: Flow, message: HttpMessage, server_position: int, *, server_idle: bool) -> Exchange:
        if self._in_doubt and server_idle and message.first.time - self._latest >= _DRAINED:
            self._in_doubt = self._responses_lost = False
            self._requests_lost_at = None
        self._requests_overdue = False
        asked_at = None if self._responses_overdue else server_position
        self._pipelined |= self._follows_unanswered(asked_at)
        if self._requests_lost_at is not None:
            no_answer_since = self._requests_lost_at == server_position and not self._responses_lost
            self._in_doubt |= self._pipelined or no_answer_since
            self._requests_lost_at = None
        slot = _OpenExchange(Exchange(flow.source, flow.destination, message, None, self._stream.secure), asked_at)
        self._slots.append(slot)
        if not self._in_doubt and self._single_response_at < server_position:
            slot.awaits_response = True
            self._unanswered.append(slot)
        if len(self._unanswered) > _MOST_UNANSWERED:
            self._doubt()
        return slot.exchange

    def _follows_unanswered(self, asked_at: int | None) -> bool:
        """Whether the previous request is unanswered for certain, and has not merely lost its response."""
        if not self._unanswered:
            return False
        return not self._responses_lost or (asked_at is not None and self._unanswered[-1].asked_at == asked_at)

    def response(self, flow: Flow, message: HttpMessage, position: int) -> Exchange:
        if self._responses_lost:
            self._recover(position)
        interim = message.status < 200 and message.status != 101
        if interim:
            request = self._unanswered[0].exchange.request if self._unanswered else None
            return Exchange(flow.destination, flow.source, request, message, self._stream.secure)
        if self._unanswered:
            slot = self._unanswered.pop(0)
            slot.exchange.response = message
            slot.awaits_response = False
            slot.unfinished += 1
        else:
            slot = _OpenExchange(Exchange(flow.destination, flow.source, None, message, self._stream.secure))
            self._slots.append(slot)
            self._single_response_at = position
        if self._in_doubt and slot.exchange.request is None:
            text = (
                f"After a loss on {self._stream.name} it is not certain which request a response answers, so they "
                "are reported apart, the responses without a URL."
            )
            self._stream.findings.record(HTTP_UNPAIRED, message.first.ref, text, key="")
        return slot.exchange

    def ended(self, message: HttpMessage, exchange: Exchange) -> None:
        self._latest = message.last.time
        for slot in reversed(self._slots) if message.method else self._slots:
            if slot.exchange is exchange:
                slot.unfinished -= 1
                break
        self._hand_on()

    def is_in_step(self, server_position: int) -> bool:
        """Whether the next response answers the next request, and nothing is to be handed on before them."""
        doubt = self._in_doubt or self._responses_lost or self._requests_lost_at is not None
        return not (doubt or self._slots or self._unanswered) and self._single_response_at < server_position

    def skip_pair(self, response: HttpMessage) -> None:
        """Someone else hands on two whole messages, while it `is_in_step`."""
        self._latest = response.last.time
        self._requests_overdue = False

    def withdraw(self, exchange: Exchange) -> None:
        """Someone else will finish this exchange."""
        self._slots = [slot for slot in self._slots if slot.exchange is not exchange]

    def requests_lost(self, server_position: int, *, overdue: bool = False) -> None:
        """A loss that is first told as `overdue` is told again when its size is known, but happened at the first."""
        if not self._requests_overdue:
            self._requests_lost_at, self._requests_overdue = server_position, overdue

    def responses_lost(self, *, overdue: bool = False) -> None:
        self._responses_lost = True
        self._responses_overdue = overdue

    def close(self) -> None:
        self._abandon(len(self._unanswered))

    def oldest_pending(self) -> Stamp | None:
        request = self._slots[0].exchange.request if self._slots else None
        return request.last if request else None

    def _recover(self, position: int) -> None:
        """Decide which request the first response after a loss answers."""
        self._responses_lost = self._responses_overdue = False
        waiting = self._unanswered
        if not waiting or waiting[0].asked_at == position:
            return
        if self._pipelined:
            if len(waiting) > 1 or self._requests_lost_at is not None:
                self._doubt()
        elif self._requests_lost_at is not None and waiting[-1].asked_at != position:
            self._abandon(len(waiting))
        elif len(waiting) == 1 or waiting[-1].asked_at in (position, None):
            self._abandon(len(waiting) - 1)
        else:
            self._doubt()

    def _doubt(self) -> None:
        self._in_doubt = True
        self._abandon(len(self._unanswered))

    def _abandon(self, count: int) -> None:
        for _ in range(count):
            self._unanswered.pop(0).awaits_response = False
        self._hand_on()

    def _hand_on(self) -> None:
        while self._slots and not self._slots[0].unfinished and not self._slots[0].awaits_response:
            self._stream.sink.on_exchange(self._slots.pop(0).exchange)
