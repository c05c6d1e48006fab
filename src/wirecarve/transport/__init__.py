"""Frames in, datagrams and exchanges out: link layers, IP, TCP, TLS, HTTP and SMB2."""

__all__: list[str] = []
