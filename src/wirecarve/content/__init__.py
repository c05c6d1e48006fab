"""File formats, with no traffic in sight."""

__all__: list[str] = []
