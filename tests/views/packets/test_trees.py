"""Rows and trees: what they say, and which bytes they point at."""

import html
import random
import struct

import pytest

import wirecarve
from tests.views.packets.frames import NASTY, START, dissected, fetch, nodes, saved, values
from wirecarve.generate.wire import Sent
from wirecarve.model.options import Options
from wirecarve.pipeline.inputs import read_options
from wirecarve.views.packets import output
from wirecarve.views.packets.fields import Kind
from wirecarve.views.packets.messages.naming import shape_of
from wirecarve.views.packets.registry import all_fields
from wirecarve_layers.asf import ASFSimpleIndex


def test_header_fields_point_at_their_bytes(tmp_path):
    request = dissected(saved(tmp_path / "http.pcap", fetch()))[3]
    places = {"eth.src": (6, 12), "ip.ttl": (22, 23), "ip.dst": (30, 34), "tcp.dstport": (36, 38), "tcp": (34, 54)}
    places |= {"tcp.flags.push": (46, 48), "http.request.uri": (58, 64), "http.host": (75, 94)}
    for name, (start, end) in places.items():
        [node] = nodes(request, name)
        assert node.span == (request.source, start, end), name
    assert request.row[2:] == ("192.0.2.20", "192.0.2.80", "HTTP", "96", "GET /a.txt HTTP/1.1")


def test_a_message_is_on_its_last_frame_with_bytes_of_its_own(tmp_path):
    frames = dissected(saved(tmp_path / "http.pcap", fetch(body=b"x" * 4000)))
    [response] = [frame for frame in frames if values(frame, "http.response")]
    assert (response.row.number, values(response, "http.first_frame")) == ("8", [6])
    assert [source.name for source in response.sources()] == ["Frame", "HTTP headers, as parsed", "HTTP body"]
    assert nodes(response, "http.file_data")[0].span.data == b"x" * 4000


def test_a_broadcast_packet_opens_down_to_its_payloads(samples):
    frame = dissected(samples / "broadcast/clean.pcap")[3]
    assert frame.row.protocol == "MSB"
    assert [values(frame, f"msb.{name}") for name in ("packet_id", "packet_size")] == [
        [1],
        [len(frame.frame.data) - 42],
    ]
    assert values(frame, "msb.format_id") == [struct.unpack_from("<H", frame.frame.data, 46)[0] & 0x7FF]
    assert nodes(frame, "msb.packet_id")[0].span[1:] == (42, 46)
    assert values(frame, "asf.payload.stream_number") == values(frame, "asf.stream_number") == [1, 2]
    assert nodes(frame, "asf.packet.ecc_type")[0].label == ".... 0001 = ECC type: XOR data (1)"
    assert nodes(frame, "asf.payload.data")[-1].span.end == len(frame.frame.data)


def test_a_parity_packet_says_what_it_restored(samples):
    frames = dissected(
        samples / "broadcast/loss-form-a.pcap", options=read_options(nsc=samples / "broadcast/station.nsc")
    )
    sent = {values(frame, "msb.packet_id")[0] for frame in frames if values(frame, "asf.packet")}
    restoring = [frame for frame in frames if values(frame, "remark")]
    assert all(values(frame, "asf.parity_packet") for frame in restoring)
    lost = sorted(set(range(max(sent))) - sent)
    assert lost
    assert [frame.row.info.rpartition(" [")[2] for frame in restoring][: len(lost)] == [
        f"restored packet {number}]" for number in lost
    ]


def test_fragments_are_dissected_on_the_last_one(samples):
    first, last = dissected(samples / "broadcast/ipv6-fragments.pcap")[1:3]
    assert (first.row.protocol, last.row.protocol) == ("IPv6", "MSB")
    assert values(last, "reassembled.first_frame") == [2]
    span = nodes(last, "msb.packet_id")[0].span
    assert (span.source.name, span.start, span.data) == ("Reassembled IP", 8, b"\1\0\0\0")


def test_a_finding_is_on_its_frame(samples):
    frames = dissected(samples / "filesync/coauthoring-tampered.pcap")
    failed = [frame for frame in frames if 0x800000 in values(frame, "_ws.expert.severity")]
    assert failed
    assert all("[error: filesync." in frame.row.info and nodes(frame, "finding.message") for frame in failed)


@pytest.mark.parametrize(
    "name, wanted",
    [
        ("broadcast/nsc-in-capture.pcap", "nsc.property.value"),
        ("filesync/coauthoring.pcap", "fsshttpd.data_node.data"),
        ("filesync/coauthoring.saz", "fsshttpd.signature.signature"),
        ("filesync/put-changes-example.bin", "fsshttpd.data_size.size"),
        ("branchcache/peer.pcap", "pccrr.block.block"),
        ("branchcache/smb2-v2.cap", "pccrc.segment_v2.hash_of_data"),
        ("homegroup/signed.pcap", "dpwsrp.share_item.path"),
    ],
)
def test_trees_reach_the_innermost_fields_and_point_at_their_bytes(samples, name, wanted):
    frame = next(frame for frame in dissected(samples / name) if values(frame, wanted))
    assert [node.value for node in nodes(frame, wanted)] == values(frame, wanted)
    for node in nodes(frame, wanted):
        if node.field.kind is Kind.INTEGER:
            assert int.from_bytes(node.span.data, "little") == node.value
        else:  # A length can stand in front.
            value = html.escape(node.value, False).encode() if isinstance(node.value, str) else node.value
            assert node.span.data.endswith(value)
            assert len(node.span.data) - len(value) <= 9


def test_the_listed_fields_cover_every_protocol():
    protocols = {name for name, field in all_fields().items() if field.kind is Kind.PROTOCOL}
    assert protocols >= {"msb", "asf", "nsc", "fsshttpb", "fsshttpd", "pccrc", "pccrr", "pccrd", "pchc", "dpwsrp"}


def test_text_from_the_wire_is_only_text(tmp_path):
    frame = dissected(saved(tmp_path / "http.pcap", fetch("/[b]a[/b]", {"User-Agent": NASTY})))[3]
    text = "".join([output.row_line(frame.row), *output.tree_lines(frame), *output.hex_lines(frame.sources())])
    assert "User-Agent: [bold red]x[/] [@click=app.quit]y\\x1b[2J" in text
    assert text.replace("\n", "").isprintable()


def test_cut_and_damaged_frames_still_have_rows_and_trees(samples, tmp_path):
    names = "made-tunnels.pcap ip6-extension-headers.pcap link-pppoe-qinq.pcap made-fragments-offload.pcap"
    paths = [samples / "captures" / name for name in names.split()] + [samples / "broadcast/clean.pcap"]
    whole = [frame.frame.data for path in paths for frame in dissected(path)[:40]]
    chance, damaged = random.Random(1), []
    for data in map(bytearray, chance.choices(whole, k=600)):
        for _ in range(chance.randrange(4)):
            data[chance.randrange(min(len(data), 110))] = chance.choice([0, 1, 255, chance.randrange(256)])
        damaged.append(Sent(START, bytes(data[: chance.choice([len(data), chance.randrange(110)])])))
    frames = dissected(saved(tmp_path / "damaged.pcap", damaged), options=Options())
    assert len(frames) == len(damaged)
    for frame in frames:
        assert frame.row.info
        assert output.json_packet(frame, [])
        assert all(isinstance(values(frame, name), list) for name in ("msb.format_id", "asf.data", "tcp.seq"))
        spans = [node.span for tree in frame.trees for _, node in tree.walk() if node.span and node.label]
        assert all(0 <= start <= end <= len(source.data) for source, start, end in spans)


def test_a_file_sync_message_is_listed_without_its_data_elements_being_dissected(samples, monkeypatch):
    path = samples / "filesync" / "coauthoring.pcap"
    expected = sorted(message.layer.summary() for message in wirecarve.messages(path))
    monkeypatch.setattr("wirecarve_layers.fsshttpb.messages.place_nodes", lambda elements: elements and pytest.fail())
    listed = [layer.info() for frame in dissected(path) for layer in frame.layers if layer.column == "FSSHTTPB"]
    assert sorted(listed) == expected
    assert any("16 data elements" in text for text in listed)


def test_a_list_of_records_is_shown_as_text():
    index = ASFSimpleIndex(entries=[(7, 2)])
    [member] = [member for member in shape_of(ASFSimpleIndex).members if member.scapy.name == "entries"]
    assert [member.value(index, item) for item in member.items(member.raw(index))] == ["(7, 2)"]


def test_padding_that_only_the_pppoe_length_shows_is_no_tcp_data(samples):
    frames = dissected(samples / "captures" / "link-pppoe-qinq.pcap")
    assert (values(frames[32], "ip.len"), values(frames[32], "tcp.len")) == ([46], [0])
    assert frames[34].row.info == "Application Data"
