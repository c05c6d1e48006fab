"""Scapy layers for Microsoft protocols. `from wirecarve_layers.all import *` imports and binds them all."""

import os
from typing import Any

__all__: list[str] = []


def scapy_ext(extension: Any) -> None:
    """Called by `conf.exts.load("wirecarve")`. After that, `load_layer("wirecarve")` binds the layers."""
    from importlib.metadata import version

    extension.config("wirecarve", version("wirecarve"))
    extension.register("wirecarve", extension.MODE.LAYERS, os.path.join(os.path.dirname(__file__), "extension.py"))
    # Loading the extension is enough for rdpcap to recognise the protocols; load_layer adds their names.
    import wirecarve_layers.all  # noqa: F401
