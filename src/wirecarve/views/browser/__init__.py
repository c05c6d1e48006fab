"""The packet list, the field tree and the bytes, in the terminal."""

__all__: list[str] = []
