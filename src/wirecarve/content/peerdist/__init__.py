"""BranchCache Content Information: reading, making and checking it, and the keys behind it."""

__all__: list[str] = []
