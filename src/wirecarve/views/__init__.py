"""What people look at."""

__all__: list[str] = []
