"""`wirecarve.messages`. Those of Scapy's protocols are found as the packet views find them."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from wirecarve.model.errors import WirecarveError
from wirecarve.model.message import Message, MessageIterator
from wirecarve.model.options import Limits, Options
from wirecarve.pipeline.api import analysed_messages
from wirecarve.pipeline.inputs import PathNames, read_options
from wirecarve.pipeline.protocols import layer_homes
from wirecarve.pipeline.session import Traffic, opener


def messages(
    traffic: Traffic,
    *,
    keylog: PathNames = (),
    limits: Limits | None = None,
    protocols: str | Iterable[str] | None = None,
    **options: Any,
) -> Iterator[Message]:
    """Each message of the installed protocols as a Scapy layer, reassembled from fragments, TCP, TLS and HTTP.

    `traffic` is as for `analyze`, and is read as the messages are asked for. An HTTP request's messages come out
    when its response has ended. With `protocols`, which is "all" or names as in a filter, it gives the messages of
    those, in the order of frames. They may be Scapy's protocols too, such as "dns".
    """
    return MessageIterator(_read(traffic, protocols, {"keylog": keylog, "limits": limits, **options}))


def _read(
    traffic: Traffic, protocols: str | Iterable[str] | None, options: dict[str, Any]
) -> Generator[Message, None, None]:
    given = read_options(**options)
    if protocols is None:
        yield from analysed_messages(traffic, given)
    else:
        yield from _dissected(traffic, given, {protocols} if isinstance(protocols, str) else set(protocols))


def _dissected(traffic: Traffic, options: Options, wanted: set[str]) -> Iterator[Message]:
    # The packet views take as long to import as all the rest.
    from wirecarve.views.packets.protocols.bindings import BINDINGS
    from wirecarve.views.packets.reading import AnalysedCapture

    known = {*BINDINGS, *layer_homes()}
    if unknown := wanted - known - {"all"}:
        raise WirecarveError(f"no protocol is called {min(unknown)!r}. There are {', '.join(sorted(known))} and all.")
    with AnalysedCapture(opener(traffic), options, links=False) as reading:
        for frame in reading.dissections():
            yield from frame.messages(known if "all" in wanted else wanted)
        if reading.notes.late:
            warnings.warn("the analysis said some things after their frames had passed", RuntimeWarning, stacklevel=4)
