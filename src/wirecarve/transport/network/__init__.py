"""Frames to UDP datagrams and TCP segments: links, tunnels, IP and its fragments."""

from wirecarve.transport.network.decoder import Decoded, Network
from wirecarve.transport.network.headers import header_chain

__all__ = ["Decoded", "Network", "header_chain"]
