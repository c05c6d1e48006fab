"""Frames as people read them: rows, field trees and the names of fields."""

__all__: list[str] = []
