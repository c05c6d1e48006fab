"""HTTP/1.x and HTTP/2, from byte streams and from proxy archives."""

__all__: list[str] = []
