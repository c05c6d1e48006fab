"""How [MS-FSSHTTPD] 2.4 cuts a file into chunks, and signs them."""

__all__: list[str] = []
