"""TCP reassembly."""

__all__: list[str] = []
