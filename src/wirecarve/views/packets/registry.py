"""Every field that a filter or a script can name."""

from __future__ import annotations

import difflib
import pkgutil
from functools import cache

import wirecarve.views.packets.dissection  # noqa: F401  # Importing the layers declares their fields.
import wirecarve_layers
from wirecarve.views.packets.fields import DECLARED, Field

# Other names that Wireshark has, or had, for a field.
_SYNONYMS = {
    "_ws.expert": "finding",
    "_ws.expert.message": "finding.message",
    "_ws.expert.severity": "finding.severity",
    "_ws.col.def_src": "_ws.col.source",
    "_ws.col.def_dst": "_ws.col.destination",
    "_ws.col.no.": "_ws.col.number",
    "tcp.flags.ecn": "tcp.flags.ece",
    "vlan.cfi": "vlan.dei",
}


@cache
def _layer_modules() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules(wirecarve_layers.__path__))
    return sorted(name for name in names if name != "all" and not name.startswith("_"))


def _fields_of(module: str) -> dict[str, Field]:
    from wirecarve.views.packets.messages.naming import targets

    return {name: target.field for name, target in targets(module).items()}


def find_field(name: str) -> Field | None:
    """Scapy is loaded only for a name that begins with one of our protocols."""
    if name.startswith("_ws.col."):
        name = name.lower()
    name = _SYNONYMS.get(name, name)
    module = name.partition(".")[0]
    return _fields_of(module).get(name) if module in _layer_modules() else DECLARED.get(name)


def all_fields() -> dict[str, Field]:
    fields = DECLARED | {name: DECLARED[usual] for name, usual in _SYNONYMS.items()}
    for module in _layer_modules():
        fields |= _fields_of(module)
    return dict(sorted(fields.items()))


def completion(start: str) -> str | None:
    """The shortest name that begins so."""
    module, dot, _ = start.partition(".")
    names = _fields_of(module) if dot and module in _layer_modules() else [*DECLARED, *_layer_modules()]
    return min((name for name in names if name.startswith(start)), key=len, default=None)


def describe_unknown(name: str) -> str:
    names, wanted = list(all_fields()), name.lower()
    ending = sorted((other for other in names if other.endswith(f".{wanted}")), key=len)
    near = ending[:1] or difflib.get_close_matches(wanted, names, 1, 0.7)
    hint = f'Did you mean "{near[0]}"? ' if near else ""
    return f'"{name}" is neither a field nor a protocol. {hint}"wirecarve dissect --list-fields" lists them all.'
