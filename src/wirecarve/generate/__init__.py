"""The other direction: builds the traffic that the rest of the package reads."""

__all__: list[str] = []
