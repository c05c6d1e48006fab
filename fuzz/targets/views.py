"""The Scapy layers, the packet views and their filters."""

import contextlib
import struct
from functools import cache, partial

from fuzz.targets.analyzers import message_seeds, scripts_of
from fuzz.targets.base import LIMITS, Target
from fuzz.targets.transport import link_frames, link_seeds
from tests.analyzers.broadcast.scenes import announce, send
from tests.analyzers.filesync.harness import body_of
from tests.bad_input import scenes, scripts
from tests.bad_input.promises import analyzed, dissected
from tests.bad_input.scenes import CLIP, SCENES
from tests.bad_input.scripts import frames, parsed
from tests.capture.reading import pcap
from tests.views.packets.protocols import traffic
from wirecarve import WirecarveError
from wirecarve.content.peerdist.make import build_information
from wirecarve.generate.branchcache.traffic import Publication
from wirecarve.model.frames import FrameBatch
from wirecarve.model.options import Options
from wirecarve.pipeline.session import opener
from wirecarve.views.filters.matching import Filter
from wirecarve.views.packets import output
from wirecarve.views.packets.dissection import Dissection, Dissector
from wirecarve.views.packets.frame import PlacedFrame
from wirecarve.views.packets.headers.stack import ConversationTracker
from wirecarve.views.packets.messages.placing import trees_of
from wirecarve.views.packets.protocols.bindings import BINDINGS, USUAL_PORTS
from wirecarve.views.packets.reading import AnalysedCapture
from wirecarve.views.packets.sieve import Plain
from wirecarve.views.packets.tree import DataSource, Span
from wirecarve_layers import all as layers

_NEXT = b"<next>"


def _layer_seeds(folder):
    file = Publication(scenes.DOWNLOAD[:100])
    block = [body_of(message) for message in file.block(file.segments[0], 0, "192.0.2.21")]
    probe, match = (step.data for step in SCENES["branchcache"]() if step.kind == scripts.DISCOVER)
    request, response, refused = message_seeds(folder)
    lock = layers.FSSHTTPSubrequest(type=b"SchemaLock", token=1, action=b"GetLock")
    examples = {
        "MSB": send(CLIP)[-2:],
        "ASFHeader": [CLIP[: int.from_bytes(CLIP[16:24], "little")]],
        "NSC": [announce(CLIP)],
        "FSSHTTP": [bytes(layers.FSSHTTP(requests=[layers.FSSHTTPRequest(url=b"/a", subrequests=[lock])]))],
        "FSSHTTPBRequest": [request],
        "FSSHTTPBResponse": [response, refused],
        "ContentInformation": [build_information(file.segments), body_of(SCENES["branchcache"]()[2].data)],
        "PCCRR": block[:1],
        "PCCRRResponse": [block[1].partition(b"\r\n")[2][:-7]],
        "PCHC": [body_of(file.offer("example.com")[0])],
        "PCCRD": [probe, match],
        "SignedShareList": [bytes(layers.SignedShareList(share_list=scenes.SHARES, signature=bytes(8)))],
    }
    yield from (name.encode() + b" " + data for name, datas in examples.items() for data in datas)
    yield from (name.encode() + b" " + bytes(kind()) for name, kind in _layers().items())


@cache
def _layers():
    return {name: kind for name in layers.__all__ if hasattr(kind := getattr(layers, name), "fields_desc")}


def _layer(_, data):
    """A layer may refuse bytes, as Scapy's own do. What it accepts, it can show and build."""
    name, _, data = data.partition(b" ")
    if not (kind := _layers().get(name.decode("latin-1"))):
        return
    try:
        layer = kind(data)
    except (ValueError, struct.error):
        return
    layer.summary()
    layer.show(dump=True)
    trees_of(layer, Span(DataSource("Message", data), 0, len(data)))
    copy = layer.copy()
    copy.clear_cache()
    bytes(copy)


_SHORTCUTS = [Filter(text) for text in ("tcp.len > 0", "udp.port & 1", "ip.proto == 17 or ipv6", "tcp.flags.ack == 1")]


def _headers(_, data):
    """Every header's row, tree and values, with no analysis behind them. A filter's shortcut must agree with them."""
    dissector, tracker = Dissector(LIMITS, [], False), ConversationTracker(LIMITS)
    batch, chosen = FrameBatch.of(link_frames(data)), _SHORTCUTS[len(data) % len(_SHORTCUTS)]
    verdicts = chosen.verdicts(Plain(batch, batch.time * 0, LIMITS, USUAL_PORTS, lambda _: ()))
    for row, frame in enumerate(batch):
        dissection = Dissection(dissector, PlacedFrame(frame, 0, 0), [], tracker)
        assert row not in verdicts or verdicts[row] == chosen.matches(dissection)
        _check_views(dissection)


def _check_views(dissection):
    text = output.row_line(dissection.row) + "".join(output.tree_lines(dissection))
    assert "\x1b" not in text and text.encode()
    output.json_packet(dissection, [])
    nodes = [node for tree in dissection.trees for _, node in tree.walk()]
    assert all(0 <= it.start <= it.end <= len(it.source.data) for node in nodes if (it := node.span))
    for field in {node.field for node in nodes if node.field}:
        list(map(field.plain, dissection.values(field)))


def _protocol_seeds(_):
    for name, messages in traffic.examples().items():
        yield name.encode() + b" " + _NEXT.join(messages)
    yield from (name.encode() + b" " + bytes(range(64)) for name in BINDINGS)


def _protocol(folder, data):
    """Messages of one of Scapy's protocols, by every carrier that it is bound to, from each side in turn."""
    name, _, data = data.partition(b" ")
    if not (binding := BINDINGS.get(name.decode("latin-1"))):
        return
    (folder / "protocol").write_bytes(pcap(traffic.carried(binding, data.split(_NEXT)[:12])))
    with AnalysedCapture(opener(folder / "protocol"), Options(limits=LIMITS)) as reading:
        for dissection in reading.dissections(None):
            _check_views(dissection)


@cache
def _dissections(folder):
    steps = SCENES["broadcast"]()[:6] + SCENES["branchcache"]()[:4]
    (folder / "filtered").write_bytes(pcap(frames(steps)))
    with AnalysedCapture(opener(folder / "filtered"), Options()) as frames_read:
        return list(frames_read.dissections(None))[3::2]


def _filter(folder, data):
    with contextlib.suppress(WirecarveError):
        list(filter(Filter(data.decode(errors="surrogateescape")).matches, _dissections(folder)))


_FILTERS = [
    b"msb.packet_id == 5 or not (tcp.port in {80, 443..445} && ip.src != 192.0.2.0/24)",
    b'http.request.uri matches "(?i)nsc$" xor frame contains "\\x47ET" ^^ eth.src[0:2,-1] == 02:00:14',
    b"len(udp.payload) * 2 % 7 >= {frame.len - 1} / 3 and all ip.addr#1 !== 10.0.0.1 and tcp.flags & 0x10",
    b"upper(http.host) > r\"A\" or count(ip.addr) == '\\2' or frame.time_relative < 1.5e0 or max(ip.ttl, 3) == 64",
    b'frame.time > "2023-11-14 22:13:20"',
    b"ipv6.addr == 2001:db8::/32",
    b"abs(-frame.time_delta) * 2 > 1",
    b'string(ip.src)[0:3] == "192"',
    b"finding.severity >= warning",
    b"tcp.flags.syn == True",
]


def _whole_run(folder, data):
    capture = pcap(frames(parsed(data)))
    analyzed(folder, capture, limits=LIMITS)
    dissected(folder, capture, *[["-V", "-x"], ["-T", "json"]][len(data) % 2])


TARGETS = {
    "layers": Target(_layer_seeds, _layer, ("wirecarve_layers",)),
    "headers": Target(link_seeds, _headers, (".packets.headers", ".transport.network")),
    "protocols": Target(_protocol_seeds, _protocol, (".packets.protocols",)),
    "filters": Target(lambda _: _FILTERS, _filter, (".views.filters",)),
    "run": Target(partial(scripts_of, ""), _whole_run, (".views.",)),
}
