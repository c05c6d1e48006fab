"""Each target has seeds, and a function that must not raise on any bytes. Both are given a scratch folder."""

import base64
import contextlib
import gzip
import struct
import zlib
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import brotli

import wirecarve
from tests.analyzers.broadcast.scenes import announce, clip, send
from tests.analyzers.filesync.harness import body_of, soap
from tests.bad_input import scenes, scripts
from tests.bad_input.promises import analyzed, dissected
from tests.bad_input.scenes import SCENES
from tests.bad_input.scripts import AGAIN, ANSWER, ASK, CONTAINERS, KEYS, LATE, Step, exchanges, frames, spelled
from tests.capture import reading
from tests.capture.test_archives import saz
from tests.transport.http import test_version2 as h2
from tests.transport.network.test_headers import CASES
from tests.transport.observing import get, ok
from tests.transport.tls.peers import Peers
from wirecarve.content.chunking.chunker import Dialect, choose_method, chunk_file
from wirecarve.content.peerdist.make import build_information
from wirecarve.generate.branchcache import Publication
from wirecarve.generate.filesync_elements import Document, Packing
from wirecarve.generate.filesync_messages import query_changes_response, refusal, save
from wirecarve.generate.wire import Link
from wirecarve.model.options import MIB, Limits, Options
from wirecarve.model.places import Endpoint, Flow
from wirecarve.pipeline.session import opener
from wirecarve.views.filters.matching import Filter
from wirecarve.views.packets.reading import Reading
from wirecarve_layers import all as layers

# Low enough that work within a limit is not taken for a hang.
LIMITS = Limits(file_size=32 * MIB, decompressed_size=32 * MIB, message_size=32 * MIB, tree_nodes=50_000)


class Target(NamedTuple):
    seeds: Callable[[Path], Iterable[bytes]]
    run: Callable[[Path, bytes], object]


def _file(folder, data):
    return analyzed(folder, data, page=False, limits=LIMITS)


def _container_seeds(_):
    sent = frames(exchanges((get("/a"), ok(b"body"))))
    yield from (write(sent) for write in CONTAINERS.values())
    options = [(9, b"\x09"), (14, bytes(8)), (13, b"\4")]
    simple, secrets = reading.block(3, b"\0\0\0\4data", ">"), reading.block(10, b"TLSK\0\0\0\4keys", ">")
    yield reading.section(">") + reading.interface(1, 99, options, ">") + secrets + simple


def _archive_seeds(_):
    steps = exchanges((get("/a"), ok(b"body", "Content-Type: text/plain")), (get("/b", "HEAD"), ok(b"")))
    message = save(Document().revise(scenes.PLAIN))
    return [scripts.as_saz(steps), scripts.as_har(steps), message, base64.encodebytes(message)]


def _members(folder, data):
    """The members of a Fiddler archive, which a CRC would otherwise shield."""
    names = ("raw/1_c.txt", "raw/1_s.txt", "raw/1_m.xml")
    return _file(folder, saz(dict(zip(names, data.split(scripts.MARK), strict=False))))


def _member_seeds(_):
    timers = b'<SessionTimers ClientBeginRequest="2023-11-14T22:13:20.1234567+01:00"/>'
    about = b'<Session BitFlags="1">%b<SessionFlag N="x-hostip" V="192.0.2.1"/></Session>' % timers
    return [scripts.MARK.join([get("/a"), ok(b"body"), about])]


def _link_seeds(_):
    yield from (struct.pack("<H", link) + bytes(frame) for link, frame, _ in CASES if 0 <= link <= 0xFFFF)
    for ends in (("192.0.2.1", "192.0.2.2"), ("2001:db8::1", "2001:db8::2")):
        yield b"\1\0" + scripts.MARK.join(Link(Flow(*(Endpoint(end, 9) for end in ends)), mtu=96).udp(bytes(120)))
    yield b"\1\0" + scripts.MARK.join(data for _, data in frames(exchanges((get("/a"), ok(b"body")))))


def _links(folder, data):
    sent = [(reading.START, frame) for frame in data[2:].split(scripts.MARK)]
    capture = reading.pcap(sent, int.from_bytes(data[:2], "little"))
    _file(folder, capture)
    dissected(folder, capture, "-V")


def _capture(data):
    steps = scripts.parsed(data)
    keys = b"".join(step.data for step in steps if step.kind == KEYS)
    secrets = reading.block(10, b"KSLT" + struct.pack("<I", len(keys)) + keys) if keys else b""
    return reading.section() + secrets + reading.pcapng(frames(steps))[len(reading.section()) :]


def _script(folder, data):
    return _file(folder, _capture(data))


def _whole_run(folder, data):
    analyzed(folder, _capture(data), limits=LIMITS)
    dissected(folder, _capture(data), "-V")


def _scenes(prefix, _):
    return [spelled(scene()) for name, scene in SCENES.items() if name.startswith(prefix) and "version_1" not in name]


def _http_seeds(_):
    chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4;a=b\r\nbody\r\n0\r\nA: b\r\n\r\n"
    coded = {"gzip": gzip.compress, "deflate": zlib.compress, "br": brotli.compress}
    responses = [chunked, b"HTTP/1.0 200 OK\r\n\r\nbody", b"HTTP/1.1 100 Continue\r\n\r\n" + ok(b"body")]
    responses += [ok(code(b"body" * 9), f"Content-Encoding: {name}") for name, code in coded.items()]
    yield from (spelled(exchanges((get("/a"), response), (get("/b", "HEAD"), ok(b"")))) for response in responses)
    yield spelled(exchanges((get("example.com:80", "CONNECT"), b"HTTP/1.1 200 OK\r\n\r\n"), (get("/"), chunked)))
    lossy = [Step(ASK, get("/")), Step(ANSWER, chunked[:52]), Step(ord("s"), b"o"), Step(ANSWER, chunked[53:])]
    yield spelled([*exchanges(), *lossy, Step(LATE, b"\3"), Step(AGAIN, b"\2")])


def _http2_turns():
    promise = h2.frame(h2.PUSH_PROMISE, 0, 1, b"\0\0\0\2\x82") + h2.frame(h2.CONTINUATION, h2.WHOLE, 1, b"\x84")
    answer = h2.frame(h2.HEADERS, h2.WHOLE, 1, h2.OK) + h2.frame(h2.DATA, h2.END | h2.PADDED, 1, b"\1body\0")
    return h2.PREFACE + h2.ASK_1 + h2.ASK_3, h2.HELLO + promise + answer + h2.frame(h2.RST_STREAM, 0, 3, bytes(4))


def _tls_seeds(folder):
    for suite in ("1.3", "ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES128-SHA256", "ECDHE-ECDSA-CHACHA20-POLY1305"):
        peers = Peers(folder, suite)
        turns = [Step(ANSWER if side else ASK, data) for side, data in peers.talk(get("/"), ok(b"body"))]
        yield spelled([Step(KEYS, peers.keylog.read_bytes()), *exchanges(port=443), *turns])


def _message_seeds(_):
    packings = Packing(), Packing(blobs=True, separate_nodes=True, data_hashes=False)
    revisions = [Document("", packing).revise(scenes.PLAIN) for packing in packings]
    return [save(revisions[0]), query_changes_response(revisions[1].whole, revisions[1].index), refusal(12)]


def _zip(folder, data):
    """Any file can be cut into chunks, and is rebuilt to the same bytes. `verified` then needs its CRCs to hold."""
    chunks = chunk_file(data, method=choose_method(data, Dialect()))
    assert b"".join(chunk.of(data) for chunk in chunks) == data
    message = save(Document("", Packing(data_hashes=False)).revise(data, chunks))
    report = analyzed(folder, reading.pcap(frames(exchanges(soap(message)))), page=False, known_content=False)
    rebuilt = [(folder / "out" / item.path).read_bytes() for item in report.artifacts if item.protocol == "filesync"]
    assert rebuilt == [data] or not data


def _layer_seeds(_):
    source, file = clip(1, 700), Publication(scenes.DOWNLOAD[:100])
    block = [body_of(message) for message in file.block(file.segments[0], 0, "192.0.2.21")]
    probe, match = (step.data for step in SCENES["branchcache"]() if step.kind == scripts.DISCOVER)
    request, response, _ = _message_seeds(_)
    examples = {
        "MSB": send(source)[-2:],
        "ASFHeader": [source[: int.from_bytes(source[16:24], "little")]],
        "NSC": [announce(source)],
        "FSSHTTPBRequest": [request],
        "FSSHTTPBResponse": [response],
        "ContentInformation": [build_information(file.segments), body_of(SCENES["branchcache"]()[2].data)],
        "PCCRR": block[:1],
        "PCCRRResponse": [block[1].partition(b"\r\n")[2][:-7]],
        "PCHC": [body_of(file.offer("example.com")[0])],
        "PCCRD": [probe, match],
        "SignedShareList": [bytes(layers.SignedShareList(share_list=scenes.SHARES, signature=bytes(8)))],
    }
    return [name.encode() + b" " + data for name, datas in examples.items() for data in datas]


def _layer(_, data):
    """A layer may refuse bytes, as Scapy's own do. What it accepts, it can show and build."""
    name, _, data = data.partition(b" ")
    if name.decode("latin-1") not in layers.__all__ or name == b"ExGUID":
        return
    try:
        layer = getattr(layers, name.decode())(data)
    except (ValueError, struct.error):
        return
    layer.summary()
    layer.show(dump=True)
    bytes(layer.copy())


@cache
def _dissections(folder):
    steps = SCENES["broadcast"]()[:6] + SCENES["branchcache"]()[:4]
    (folder / "filtered").write_bytes(reading.pcap(frames(steps)))
    with Reading(opener(folder / "filtered"), Options()) as frames_read:
        return list(frames_read.dissections(None))


def _filter(folder, data):
    with contextlib.suppress(wirecarve.WirecarveError):
        list(filter(Filter(data.decode(errors="surrogateescape")).matches, _dissections(folder)))


_FILTERS = [
    b"msb.packet_id == 5 or not (tcp.port in {80, 443..445} && ip.src != 192.0.2.0/24)",
    b'http.request.uri matches "(?i)nsc$" xor frame contains "\\x47ET" ^^ eth.src[0:2,-1] == 02:00:14',
    b"len(udp.payload) * 2 % 7 >= {frame.len - 1} / 3 and all ip.addr#1 !== 10.0.0.1 and tcp.flags & 0x10",
    b"upper(http.host) > r\"A\" or count(ip.addr) == '\\2' or frame.time_relative < 1.5e0 or max(ip.ttl, 3) == 64",
]


def _option_file(folder, data):
    """The same bytes as each kind of file that an option names."""
    (folder / "option").write_bytes(data)
    (folder / "capture").write_bytes(_capture(spelled(SCENES["broadcast"]()[3:9])))
    for option in ("nsc", "keylog", "content_info", "homegroup_key", "base"):
        with contextlib.suppress(wirecarve.WirecarveError):
            wirecarve.analyze(folder / "capture", limits=LIMITS, **{option: folder / "option"})


def _option_seeds(_):
    information = build_information(Publication(scenes.DOWNLOAD).segments)
    keys = b"CLIENT_RANDOM %b %b\n" % (b"ab" * 32, b"cd" * 48)
    return [announce(clip(1, 700)), keys, information, scenes.homegroup_key(), scenes.STORED]


TARGETS = {
    "containers": Target(_container_seeds, _file),
    "archives": Target(_archive_seeds, _file),
    "saz": Target(_member_seeds, _members),
    "links": Target(_link_seeds, _links),
    "http": Target(_http_seeds, _script),
    "http2": Target(lambda _: [spelled(exchanges(_http2_turns()))], _script),
    "tls": Target(_tls_seeds, _script),
    "smb2": Target(partial(_scenes, "branchcache_smb"), _script),
    "broadcast": Target(partial(_scenes, "broadcast"), _script),
    "filesync": Target(partial(_scenes, "filesync"), _script),
    "branchcache": Target(partial(_scenes, "branchcache"), _script),
    "homegroup": Target(partial(_scenes, "homegroup"), _script),
    "fsshttpb": Target(_message_seeds, _file),
    "zip": Target(lambda _: [scenes.DOCUMENTS[0], scenes.STORED], _zip),
    "layers": Target(_layer_seeds, _layer),
    "filters": Target(lambda _: _FILTERS, _filter),
    "options": Target(_option_seeds, _option_file),
    "run": Target(partial(_scenes, ""), _whole_run),
}
