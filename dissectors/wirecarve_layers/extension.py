"""What Scapy runs as `scapy.layers.wirecarve`. It only re-exports, so that each layer class exists once."""

from wirecarve_layers.all import *  # noqa: F403
from wirecarve_layers.all import __all__ as __all__
