"""[MS-FSSHTTPB]: the binary messages of Office file sync, as Scapy layers.

The layers load on first use, so that `reader` and `table` can be imported without Scapy.
"""

from importlib import import_module
from typing import Any

from wirecarve_layers.fsshttpb.primitives import ExGUID as ExGUID
from wirecarve_layers.fsshttpb.table import LAYOUTS, layer_name

_MESSAGES = ["FSSHTTPBRequest", "FSSHTTPBResponse", "FSSHTTPBOneNoteFile"]
_OBJECTS = ["FSSHTTPBObject", "FSSHTTPBUnknown", "FSSHTTPBUnknownCompound"]
_OBJECTS += [name for name in map(layer_name, LAYOUTS) if name.startswith("FSSHTTPB")]

__all__ = ["ExGUID", *_MESSAGES, *_OBJECTS]


def __getattr__(name: str) -> Any:
    if name in _MESSAGES:
        return getattr(import_module(f"{__name__}.messages"), name)
    if name in _OBJECTS:
        return import_module(f"{__name__}.objects").BY_NAME[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
