"""The fields of link, tunnel, IP, UDP and TCP headers, under Wireshark's names."""

__all__: list[str] = []
