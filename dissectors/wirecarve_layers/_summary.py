"""Text from the wire in a layer's summary, which Scapy prints as it is."""


def plain(data: bytes) -> str:
    """Control and formatting characters are spelled out, so that a name cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in data.decode(errors="replace"))
