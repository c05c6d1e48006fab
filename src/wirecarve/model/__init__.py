"""Plain typed records that the stages hand to each other."""

__all__: list[str] = []
