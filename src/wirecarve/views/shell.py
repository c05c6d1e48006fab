"""The names that `wirecarve shell` starts with."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from scapy.all import PacketList, Raw, conf
from scapy.packet import Packet
from scapy.utils import EDecimal

import wirecarve
import wirecarve_layers.all as layers
from wirecarve.model.frames import Frame, FrameBatch
from wirecarve.model.message import MessageList
from wirecarve.model.options import Options
from wirecarve.pipeline.api import MessageCollector
from wirecarve.pipeline.session import Session, opener
from wirecarve.views.progress import ProgressBar


def _packet(frame: Frame) -> Packet:
    """As `rdpcap` would make it, from any container that we read."""
    packet: Packet
    try:
        packet = conf.l2types.num2layer.get(frame.link, Raw)(frame.data)
    except Exception:  # Scapy guards the payloads of a frame, but not its first layer.
        packet = Raw(frame.data)
    packet.time = EDecimal(Decimal(frame.time).scaleb(-9))
    packet.wirelen = frame.wire_length
    return packet


def namespace(captures: Sequence[str], options: Options, output: str | None, count: int | None) -> dict[str, Any]:
    names = {name: getattr(layers, name) for name in layers.__all__} | {"wirecarve": wirecarve}
    if not captures:
        return names
    collector = MessageCollector(count)
    packets: list[Packet] = []
    with Session(opener(captures), options, output=output, observer=collector) as session, session.explaining_failure():
        with ProgressBar() as bar:
            bar.follow(session.source.progress)
            for event in session.source:
                session.run.feed(event)
                if isinstance(event, FrameBatch):
                    room = len(event) if count is None else min(len(event), count - len(packets))
                    packets += [_packet(event[row]) for row in range(room)]
        report = session.finish()
    messages = MessageList(collector.take())
    return names | {"packets": PacketList(packets, "capture"), "messages": messages, "report": report}
