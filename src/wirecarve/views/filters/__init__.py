"""Display filters in Wireshark's syntax."""

__all__: list[str] = []
