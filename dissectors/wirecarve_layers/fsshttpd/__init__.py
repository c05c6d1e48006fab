"""[MS-FSSHTTPD]: the nodes of a file's tree of chunks, as Scapy layers.

The layers load on first use, so that `nodes` can be imported without Scapy.
"""

from importlib import import_module
from typing import Any

from wirecarve_layers.fsshttpb.table import LAYOUTS, layer_name

_OBJECTS = [name for name in map(layer_name, LAYOUTS) if name.startswith("FSSHTTPD")]

__all__ = ["FSSHTTPDDataNode", *_OBJECTS]


def __getattr__(name: str) -> Any:
    if name == "FSSHTTPDDataNode":
        return import_module(f"{__name__}.layers").FSSHTTPDDataNode
    if name in _OBJECTS:
        return import_module("wirecarve_layers.fsshttpb.objects").BY_NAME[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
