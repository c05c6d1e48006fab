"""ASF files: reading them, and making a playable one from a header and packets."""

__all__: list[str] = []
