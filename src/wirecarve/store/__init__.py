"""Where bytes go: the output folder, and a spool for what must wait."""

__all__: list[str] = []
