"""Many captures, each with its own report and folder: `analyze --each`."""

__all__: list[str] = []
