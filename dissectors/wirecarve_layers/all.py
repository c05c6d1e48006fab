"""Every layer, with the bindings that make Scapy recognise them."""

from importlib import import_module
from importlib.util import find_spec

from wirecarve_layers import bindings as _bindings

__all__: list[str] = []

for _name in ("asf", "nsc", "msb", "fsshttpd", "fsshttpb", "pccrc", "pccrr", "pccrd", "pchc", "dpwsrp"):
    if find_spec(f"wirecarve_layers.{_name}"):
        _module = import_module(f"wirecarve_layers.{_name}")
        globals().update({_item: getattr(_module, _item) for _item in _module.__all__})
        __all__ += _module.__all__
        if hasattr(_module, "bind"):
            _module.bind()

_bindings.bind()
