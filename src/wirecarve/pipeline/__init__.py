"""Wires capture, transport and analyzers together."""

__all__: list[str] = []
