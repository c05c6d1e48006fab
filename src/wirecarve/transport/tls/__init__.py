"""TLS 1.2 and 1.3, opened with logged secrets."""

__all__: list[str] = []
