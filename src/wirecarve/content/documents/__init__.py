"""Checks a file that was put together from chunks, and fills its holes from an earlier copy."""

__all__: list[str] = []
