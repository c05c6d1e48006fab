"""Interfaces and multicast groups as sources, and the socket that sends a broadcast."""

__all__: list[str] = []
