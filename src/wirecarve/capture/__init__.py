"""Files and interfaces to frames, and proxy archives to raw HTTP messages."""

__all__: list[str] = []
