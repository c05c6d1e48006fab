"""Recognition, announcements, statistics and findings."""

import struct
from hashlib import sha256

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wirecarve
from tests.analyzers.broadcast.scenes import (
    FLOW,
    GROUP,
    START,
    TICK,
    Bench,
    announce,
    as_live,
    asf,
    clip,
    flipped,
    packet_id,
    packets_of,
    rebuild,
    send,
    timeline,
    without,
)
from wirecarve.analyzers.base import Observer
from wirecarve.analyzers.broadcast.packets import beacon_rows, find_packets
from wirecarve.analyzers.broadcast.stations import Stations
from wirecarve.analyzers.broadcast.summary import describe, overview
from wirecarve.content.asf.reader import AsfFile
from wirecarve.generate.broadcast.sender import Sender, Settings
from wirecarve.model.datagrams import DatagramBatch, LostDatagram
from wirecarve.model.errors import WirecarveError
from wirecarve.model.exchanges import Body, Exchange, HttpMessage
from wirecarve.model.places import SECOND, Endpoint, Flow, Stamp
from wirecarve_layers.asf import ASFPacket
from wirecarve_layers.msb import MSB, MSBBeacon, recognise

A, B = clip(4), clip(2, 700)
NSC = announce(A)
COUNT = len(packets_of(A))
ELSEWHERE = Endpoint("239.1.1.1", 1)


@st.composite
def near_misses(draw):
    correction = draw(
        st.sampled_from(
            [
                "820000",
                "821105",
                "92b205",
                "921105",
                "820001",
                "81",
                "085d",
                "085c",
                "8222",
                "831105",
                "93b205",
                "811105",
                "a21105",
            ]
        )
    )
    body = bytes.fromhex(correction) + draw(st.binary(max_size=30))
    size = 8 + len(body) + draw(st.sampled_from([0, 0, 0, 1]))
    return struct.pack("<IHH", draw(st.integers(0, 2**32 - 1)), draw(st.sampled_from([7, 0x87FF, 0x0800])), size) + body


@given(st.lists(near_misses() | st.sampled_from([b"MSB ", b"MSB", b"MSB  ", b""]) | st.binary(max_size=20), min_size=1))
def test_the_columns_agree_with_the_layer(payloads):
    batch = DatagramBatch.of(timeline(payloads))
    found = find_packets(batch)
    rows, packets = found.rows[found.recognised], found.packets.pick(found.recognised)
    assert rows.tolist() == [row for row, payload in enumerate(payloads) if recognise(payload) is MSB]
    assert beacon_rows(batch).tolist() == [row for row, item in enumerate(payloads) if recognise(item) is MSBBeacon]
    for index, row in enumerate(rows):
        layer = MSB(payloads[row][:8])
        assert (packets.id[index], packets.stream[index]) == (layer.packet_id, layer.stream_id)
        if payloads[row][8] in (0x82, 0x92):
            asf_layer = ASFPacket(payloads[row][8:11] + packets_of(A)[0][3:])
            fields = (asf_layer.ecc_type, asf_layer.ecc_number, asf_layer.ecc_cycle)
            assert (packets.kind[index], packets.number[index], packets.cycle[index]) == fields


def test_one_datagram_that_only_looks_like_msb_is_no_stream():
    result = rebuild([struct.pack("<IHH", 1, 2, 20) + b"\x82\0\0" + bytes(9)])
    assert (result.files, result.codes) == ([], set())


def fetched(data, time, holes=()):
    stamp = Stamp(time, 9999)
    request = HttpMessage(version="HTTP/1.1", headers=[], first=stamp, last=stamp, target="/a.nsc?token=secret")
    body = Body(data, len(data), list(holes))
    response = HttpMessage(version="HTTP/1.1", headers=[], first=stamp, last=stamp, status=200, body=body)
    return Exchange(Endpoint("192.0.2.9", 1), Endpoint("192.0.2.1", 80), request, response)


@pytest.mark.parametrize("encoding", ["ascii", "utf-16", "utf-8-sig"])
@pytest.mark.parametrize("before", [0, 70, 1000])
def test_an_nsc_in_the_capture_serves_whenever_it_comes(small_window, encoding, before):
    datagrams = timeline(without(send(A, loops=2), [4, 20, 21]))
    bench = Bench().feed(datagrams[:before], batch=10)
    bench.analyzer.on_exchange(fetched(NSC.decode().encode(encoding), START + before * TICK))
    result, expected = bench.feed(datagrams[before:]).finish(), Bench(NSC).feed(datagrams).finish()
    assert result.files == expected.files
    assert result.report.findings == expected.report.findings
    details = result.report.artifacts[0].details
    assert details == expected.report.artifacts[0].details | {"nsc": "http://192.0.2.1:80/a.nsc"}


def test_a_changed_nsc_applies_from_when_it_was_fetched():
    other = clip(4, title="Other")
    bench = Bench()
    for data, time in ((NSC, START), (announce(other), START + 50 * SECOND)):
        bench.analyzer.on_exchange(fetched(data, time))
    result = bench.feed(timeline([*send(A), 60, *send(other)])).finish()
    assert result.files == [A, other]
    assert "nsc.changed" in result.codes


def test_an_nsc_that_was_not_all_captured_is_reported():
    bench = Bench()
    bench.analyzer.on_exchange(fetched(NSC, START, [(600, 700)]))
    result = bench.feed(timeline(send(A))).finish()
    assert {"nsc.incomplete", "nsc.bad-value", "msb.unknown-format"} == result.codes
    assert "damaged" in result.message("msb.unknown-format")


def test_an_option_that_is_no_nsc_stops_the_run():
    with pytest.raises(WirecarveError, match=r"station0\.nsc is no usable \.nsc"):
        Bench(b"hello")


@pytest.mark.parametrize(
    ("nsc", "code"),
    [
        ([], "msb.no-announcement"),
        ([announce(B, group=ELSEWHERE)], "msb.no-announcement"),
        ([announce(B)], "msb.wrong-header"),
    ],
)
def test_without_its_header_a_stream_is_partial(nsc, code):
    result = rebuild(send(A), *nsc)
    assert result.counts == [("partial", COUNT, 0, 0)]
    assert "Format ID 7" in result.message(code)
    assert "no header for Format ID 7" in next(describe(result.only))


@pytest.mark.parametrize("group", [GROUP, Endpoint("ff15::1", 5000)])
@pytest.mark.parametrize("form", "ABCD")
@pytest.mark.parametrize("damaged", [False, True])
def test_the_saved_packets_become_the_file_in_a_later_run(tmp_path, group, form, damaged):
    flow = FLOW if group == GROUP else Flow(Endpoint("2001:db8::1", 4), group)
    payloads = without(send(A, form=form), [0, 15, 41, 42, COUNT - 1])
    payloads[25] = flipped(payloads[25], bits=damaged)
    items = [(flow, item) for item in payloads]
    (tmp_path / "saved.pcap").write_bytes(rebuild(items).files[0])
    (tmp_path / "a.nsc").write_bytes(announce(A, group=group))
    [later] = wirecarve.analyze(tmp_path / "saved.pcap", nsc=tmp_path / "a.nsc").artifacts
    direct = rebuild(items, announce(A, group=group)).only
    assert (later.sha256, later.status, later.missing) == (direct.sha256, direct.status, direct.missing)
    counts = ("packets", "recovered", "lost", "spans")
    assert (later.checks, *map(later.details.get, counts)) == (direct.checks, *map(direct.details.get, counts))
    assert later.status == ("corrupt" if damaged else "partial")


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("lost", [COUNT - 1, COUNT, COUNT + 1])
def test_saved_packets_do_not_depend_on_the_entries_beside_them(tmp_path, numbered, lost):
    span = next(span for span in range(15, 5, -1) if 2 < COUNT % span < span - 2)
    payloads = send(as_live(A) + b"".join(packets_of(A)), span=span, numbered=numbered)
    payloads = [flipped(item, 5, 0x80 * (packet_id(item) >= COUNT)) for item in without(payloads, [lost])]
    (tmp_path / "a.nsc").write_bytes(NSC)
    for number, file in enumerate(rebuild(payloads).files):
        (tmp_path / "saved.pcap").write_bytes(file)
        [later] = wirecarve.analyze(tmp_path / "saved.pcap", nsc=tmp_path / "a.nsc").artifacts
        assert (later.sha256, later.details["recovered"]) == (sha256(A).hexdigest(), lost // COUNT == number)
    assert number == 1


def test_a_relayed_stream_takes_the_header_of_the_nsc_that_was_given():
    result = rebuild(send(A), announce(A, group=ELSEWHERE))
    assert (result.files, result.codes) == ([A], {"msb.other-address"})


def test_no_header_is_borrowed_where_there_is_doubt():
    nsc, other = announce(A, group=ELSEWHERE), clip(4, title="Other")
    on_air = rebuild([(Flow(FLOW.source, ELSEWHERE), b"MSB "), *send(A)], nsc)
    rivals = rebuild(send(A), nsc, announce(other, group=Endpoint("239.1.1.2", 1)))
    bench = Bench().feed(timeline(send(A)))
    bench.analyzer.on_exchange(fetched(nsc, START))
    for result in (on_air, rivals, bench.finish()):
        assert result.only.name.endswith(".pcap")
    bench = Bench(announce(other, group=ELSEWHERE)).feed(timeline(send(A, loops=2)))
    bench.analyzer.on_exchange(fetched(NSC, START + 100 * SECOND))
    assert bench.finish().files == [A, A]


def test_a_cut_datagram_is_a_loss_that_parity_can_mend():
    datagrams = timeline(send(A, form="D"))
    for row in (3, 12, 13, 32):
        datagrams[row] = datagrams[row]._replace(data=datagrams[row].data[:100])
    result = Bench(NSC).feed(datagrams).finish()
    assert (result.counts, result.report.ok) == ([("partial", COUNT - 2, 1, 2)], True)
    assert "cut 4 of" in result.message("msb.cut-packets")


@pytest.mark.parametrize("nsc", [[], [NSC]])
def test_a_capture_of_headers_only_says_so(nsc):
    result = rebuild(send(A), *nsc, snap=54)
    assert (result.files, result.codes) == ([], {"msb.cut-packets"})


def test_the_statistics_of_a_bad_network():
    payloads = without(send(A), [3, 21, 22, 23])
    payloads[40:43] = payloads[41], payloads[42], payloads[40]
    result = rebuild([*payloads, payloads[-1]], NSC)
    details = result.only.details
    before, after = (ASFPacket(packets_of(A)[number]) for number in (20, 24))
    assert details["media_lost_ms"] == after.send_time - before.send_time - before.duration > 0
    assert details["bursts"] == [{"length": 1, "count": 1}, {"length": 3, "count": 1}]
    assert (details["reordered"], details["reorder_depth"], details["duplicates"]) == (1, 2, 1)
    assert details["loss_before_parity"] == pytest.approx(4 / COUNT, abs=1e-6)
    assert details["loss_after_parity"] == pytest.approx(3 / COUNT, abs=1e-6)
    assert details["bit_rate"] == 8 * sum(map(len, payloads)) * 100 // (len(payloads) - 1)
    assert (sum(details["series"]["recovered"]), sum(details["series"]["lost"])) == (1, 3)
    assert result.codes == {"msb.unrecoverable-loss", "msb.burst-loss"}
    assert "ids 21 to 23 at 22:13:20.2 UTC [media time 1.0 s]" in result.message("msb.unrecoverable-loss")
    text = "\n".join(describe(result.only))
    assert "CRAM video 320x240" in text
    assert "longest burst 3, 1 out of order, 1 duplicate" in text


def test_the_summary_gives_the_length_of_what_was_recorded():
    live = as_live(A)
    artifact = rebuild(send(live, span=0)[40:], announce(live)).only
    assert artifact.details["start_ms"] == pytest.approx(ASFPacket(packets_of(A)[40]).send_time, abs=100)
    assert artifact.details["duration_ms"] == pytest.approx(4000 - artifact.details["start_ms"], abs=100)
    assert "2.0 s from 2.0 s on" in next(describe(artifact))


def with_surplus(payloads):
    """A third byte of error correction data, which no length in the ASF packet counts."""
    heads = (item[:6] + struct.pack("<HB", len(item) + 1, item[8] + 1) for item in payloads)
    return [head + item[9:11] + b"\xaa" + item[11:] for head, item in zip(heads, payloads, strict=True)]


@pytest.mark.parametrize("form", "ABCD")
@pytest.mark.parametrize("span", [0, 10])
def test_a_surplus_of_error_correction_data_from_the_sender_is_taken_out(form, span):
    result = rebuild(with_surplus(without(send(A, form=form, span=span), [13, 27] if span else [])), NSC)
    assert (result.files, result.only.status) == ([A], "complete")


@pytest.mark.parametrize("form", "ABCD")
@pytest.mark.parametrize("start", [b"\x83\0\0\xaa", b"\x81\xaa", b"\x82\0\x07"])
def test_whatever_is_sent_to_an_announced_group_is_msb(form, start):
    size = 1444 + len(start) - 3
    source = clip(1, size)[: len(asf(A).header.data)] + b"".join(start + item[3:] for item in packets_of(clip(1)))
    payloads = send(source, span=0, form=form)
    assert not any(map(recognise, payloads))
    nsc = announce(clip(1, size))
    assert not rebuild([(Flow(FLOW.source, ELSEWHERE), item) for item in payloads], nsc).files
    [file] = rebuild(payloads, nsc).files
    assert [item[3:] for item in packets_of(file)] == [item[3:] for item in packets_of(source)]


def test_scattered_loss_is_put_down_to_the_span():
    result = rebuild(without(send(A), [21, 25]), NSC)
    assert result.codes == {"msb.unrecoverable-loss"}
    assert "one loss in a cycle of 10" in result.message("msb.unrecoverable-loss")


def test_jitter_compares_arrival_with_send_times():
    datagrams = timeline(send(A, span=0))
    for row, packet in enumerate(packets_of(A)):
        time = START + (ASFPacket(packet).send_time + 6 * (row == 30)) * SECOND // 1000
        datagrams[row] = datagrams[row]._replace(last=Stamp(time, row + 1))
    details = Bench(NSC).feed(datagrams).finish().only.details
    assert (details["jitter_ms"], details["peak_jitter_ms"]) == (round(12 / (COUNT - 1), 3), 6)


def test_the_series_stays_short_and_keeps_its_sums():
    payloads = without(send(A), [5])
    series = rebuild(payloads, NSC, step=10 * SECOND).only.details["series"]
    assert 120 <= len(series["bit_rate"]) == len(series["lost"]) <= 240
    sent = sum(series["bit_rate"]) * series["interval_ms"] / 8000
    assert sent == pytest.approx(sum(map(len, payloads)), rel=0.01)


def test_beacons_are_a_finding_only_without_data():
    result = rebuild([b"MSB "] * 3, NSC)
    assert result.codes == {"msb.beacons-only"}
    assert list(overview(result.report)) == ["192.0.2.1:50000 to 239.192.0.1:19009: 3 beacons, 0 packets, no stream"]
    assert not rebuild([b"MSB ", *send(A), b"MSB "], NSC).codes
    assert rebuild([b"other"], NSC).codes == {"msb.silent-group"}


def test_parity_switched_off_is_a_warning_once_it_costs_packets():
    for lost, severity in (([], "note"), ([9], "warning")):
        findings = rebuild(without(send(A, span=0), lost), NSC).report.findings
        assert [item.severity for item in findings if item.code == "msb.no-parity"] == [severity]


def test_lost_fragments_are_matched_with_their_broadcast():
    bench = Bench(NSC).feed(timeline(send(A)))
    portless = Flow(*(Endpoint(end.address, 0) for end in FLOW))
    for flow in (FLOW, portless, FLOW.reversed()):
        bench.analyzer.on_lost_datagram(LostDatagram(flow, b"", Stamp(START, 5)))
    result = bench.finish()
    assert result.report.sections["broadcasts"][0]["lost_to_fragments"] == 2
    assert result.codes == {"msb.fragment-loss"}


def test_a_group_that_has_only_fragments_is_not_silent():
    bench = Bench(NSC)
    bench.analyzer.on_lost_datagram(LostDatagram(FLOW, b"", Stamp(START, 5)))
    assert bench.finish().codes == {"msb.fragment-loss"}


def test_a_packet_too_long_for_the_file_is_lost_and_not_cut():
    payloads = send(A, span=0, form="D")
    payloads[9] = payloads[9][:6] + struct.pack("<H", 2000) + payloads[9][8:].ljust(1992, b"x")
    result = rebuild(payloads, NSC)
    assert result.only.missing == [(9, 10)]
    assert "msb.oversized-packet" in result.codes


def test_limits_are_named():
    many = [(Flow(FLOW.source, Endpoint(GROUP.address, port)), b"MSB ") for port in range(1, 6)]
    assert "--max-flows" in rebuild(many, flows=3).message("msb.limit")
    result = rebuild(send(B, loops=5), announce(B), flows=3)
    assert (result.files, result.codes) == ([B] * 3, {"msb.limit"})


def test_padding_is_bounded_over_all_entries():
    size, tiny = 65000, b"\x82\0\0\0\x5d" + bytes(6) + b"\x81" + bytes(6)
    payloads = [struct.pack("<IHH", at, 7 | at // 4 << 15, 8 + len(tiny)) + tiny for at in range(8)]
    result = rebuild(payloads, announce(as_live(clip(1, size))), expansion=6 * size)
    assert result.counts == [("complete", 4, 0, 0), ("partial", 2, 0, 2)]
    assert "--max-expansion" in result.message("msb.limit")


def test_rewritten_ranges_are_those_that_were_not_sent():
    header, source = len(asf(A).header.data), [ASFPacket(packet) for packet in packets_of(A)]
    bench = Bench(NSC).feed(timeline(send(A, form="D")))
    bench.finish()
    rewritten = bench.context.products[0].rewritten
    made = [rewritten(header + 1444 * number, header + 1444 * (number + 1)) for number in range(COUNT)]
    assert made == [bool(packet.padding_length) for packet in source]
    assert not rewritten(0, header)
    assert rewritten(len(A) - 1, len(A))


class Watcher(Observer):
    def __init__(self, wants):
        self.wants_datagram_messages, self.layers, self.remarks = wants, [], []

    def on_message(self, message):
        self.layers.append(type(message.layer).__name__)

    def on_remark(self, ref, text):
        self.remarks.append((ref, text))


@pytest.mark.parametrize("wants", [True, False])
def test_an_observer_sees_messages_and_recoveries(wants):
    watcher, payloads = Watcher(wants), without(send(A), [3])
    bench = Bench(observer=watcher).feed(timeline([b"MSB ", *payloads]))
    bench.analyzer.on_exchange(fetched(NSC, START))
    bench.finish()
    assert watcher.layers == ["MSBBeacon", *["MSB"] * len(payloads)] * wants + ["NSC"]
    assert watcher.remarks == [(11, "restored packet 3")]


def test_an_entry_without_a_header_looks_again_only_for_a_new_nsc_of_its_group(monkeypatch):
    bench = Bench()
    bench.feed(timeline(send(A)))
    bench.analyzer.on_tick(START + 40 * SECOND)
    chosen = []
    choose = Stations.choose
    monkeypatch.setattr(Stations, "choose", lambda *arguments: chosen.append(choose(*arguments)) or chosen[-1])
    elsewhere = Sender([AsfFile.of(A)], Settings()).nsc(Endpoint("239.192.0.99", 19009))
    for data in (elsewhere, elsewhere, NSC):
        bench.analyzer.on_exchange(fetched(data, START + 41 * SECOND))
    assert len(chosen) == 1 and bench.finish().files == [A]
