"""A dissected message, as `wirecarve.messages` yields it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scapy.packet import Packet


@dataclass(frozen=True, kw_only=True)
class Message:
    """`frames` and `inputs` give the first and the last frame that carried it, and `time` is that of the last."""

    layer: Packet
    frames: tuple[int, int]
    inputs: tuple[int, int]
    time: str | None
    source: str
    destination: str
