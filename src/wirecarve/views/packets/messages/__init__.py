"""What headers carry: HTTP, and the messages of our protocols, whose trees come from their Scapy layers."""

__all__: list[str] = []
