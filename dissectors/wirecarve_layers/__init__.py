"""Scapy layers for Microsoft protocols. `from wirecarve_layers.all import *` imports and binds them all."""

__all__: list[str] = []
