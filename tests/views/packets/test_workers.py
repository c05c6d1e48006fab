"""Sheets, columns and workers must give what dissecting each frame in turn does."""

import pickle
import sys
import time
import zlib
from pathlib import Path

import pytest
from scapy.layers.dns import DNS
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from tests.views.packets.frames import CLIENT, START, fetch, saved
from wirecarve.cli import main
from wirecarve.generate.wire import Link, Sent
from wirecarve.model.options import Options
from wirecarve.model.places import Endpoint, Flow
from wirecarve.pipeline.session import opener
from wirecarve.views.packets import reading, sheets, sieve, workers
from wirecarve.views.packets.printing import OutputOptions, Printer

CAPTURES = Path(__file__).parents[3] / "captures"
LIST = OutputOptions("", "text", [], {}, True, False, [], False, "r", "→")
COLUMNS = ["frame.number", "ip.src", "ipv6.dst", "tcp.dstport", "udp.port", "tcp.flags.syn", "tcp.len"]
OUTPUTS = {
    "list": LIST,
    "filter": LIST._replace(display_filter="tcp.dstport == 80 or dns"),
    "times": LIST._replace(time_format="d", arrow="->", display_filter="not tcp.flags.syn == 1"),
    "noted": LIST._replace(display_filter="dns or http.response or remark"),
    "trees": LIST._replace(trees=True, hex=True, display_filter="frame.number < 12"),
    "columns": LIST._replace(format="fields", fields=COLUMNS, display_filter="frame.len > 60"),
    "history": LIST._replace(format="fields", fields=["tcp.stream", "tcp.window_size", "udp.stream", "ip.src"]),
}


@pytest.fixture
def demo():
    return CAPTURES / "demo.pcapng"


def text_of(capture, printer, *, sifted=True, prepare=lambda sheet: sheet):
    with reading.AnalysedCapture(opener(CAPTURES / capture), Options()) as read:
        verdicts = printer.chosen.verdicts if sifted and printer.chosen.text else None
        noted = any(map(sieve.needs_notes, printer.chosen.fields))
        each = read.sheets(None, count=200, verdicts=verdicts, history=True, noted=noted)
        return "".join(text for sheet in each for text in printer.of_sheet(prepare(sheet)))


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("capture", ["demo.pcapng", "homegroup.pcapng"])
def test_plain_frames_and_detached_sheets_print_as_any_frame(capture, output, monkeypatch):
    monkeypatch.setattr(reading, "PAGE_ROWS", 50)
    printer = Printer(OUTPUTS[output])
    quick = text_of(capture, printer)
    detached = text_of(capture, printer, prepare=lambda sheet: pickle.loads(pickle.dumps(sheet.detached())))
    plain = sieve.Plain.__init__

    def none_is_plain(self, frames, since_first, limits, *more):
        plain(self, frames, since_first, type(limits)(nesting=1), *more)

    monkeypatch.setattr(sieve.Plain, "__init__", none_is_plain)
    assert quick == detached == text_of(capture, printer, sifted=False)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def pools(monkeypatch):
    """Workers start at once, and are waited for."""
    started = []
    grow = workers._Pool.grow

    def grow_and_wait(pool):
        started.append(pool)
        grow(pool)
        wait_until(lambda: len(pool._ready) == len(pool._workers))

    monkeypatch.setattr(reading, "PAGE_ROWS", 20)
    monkeypatch.setattr(workers, "_LARGE_INPUT", 0)
    monkeypatch.setattr(workers, "processors", lambda: 2)
    monkeypatch.setattr(workers._Pool, "grow", grow_and_wait)
    return started


def printed(capsys, *words):
    capsys.readouterr()
    assert main(["dissect", *map(str, words)]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("options", [["-t", "ud"], ["-T", "json", "-Y", "frame.number > 45 and http"]])
def test_workers_print_all_of_it_in_order(demo, options, pools, capsys, monkeypatch):
    in_turn = printed(capsys, demo, "-2", "-l", *options)
    oldest = workers._Pool._oldest
    by_workers = []

    def when_done(pool):
        by_workers.append(pool._jobs[0].text.result(timeout=120))
        return oldest(pool)

    monkeypatch.setattr(workers._Pool, "_oldest", when_done)
    assert printed(capsys, demo, "-2", *options) == in_turn
    assert any(by_workers)
    assert all(worker._process.poll() is not None for worker in pools[0]._workers)


def test_later_sheets_are_printed_here_while_a_worker_is_slow(demo, pools, capsys, monkeypatch):
    in_turn = printed(capsys, demo, "-2", "-l")
    ask, rest = workers._WorkerProcess.ask, workers._Pool.rest
    asked = []

    def ask_last(worker, question):
        if isinstance(question, sheets.Sheet):
            asked.append(question)
            wait_until(lambda: input_ended and all(job.text.done() for job in list(pools[0]._jobs)))
        return ask(worker, question)

    def once_one_is_taken(pool):
        wait_until(lambda: not pool._jobs or asked)
        input_ended.extend(pool._jobs)
        return rest(pool)

    input_ended = []
    monkeypatch.setattr(workers._WorkerProcess, "ask", ask_last)
    monkeypatch.setattr(workers._Pool, "rest", once_one_is_taken)
    assert printed(capsys, demo, "-2") == in_turn
    assert len(asked) == 1 < len(input_ended)


def test_the_sheets_of_a_worker_that_dies_are_printed_here(demo, pools, capsys, monkeypatch):
    take = workers._Pool.take

    def kill_one(pool, sheet, here):
        pool._workers[0]._process.kill()
        return take(pool, sheet, here=here)

    monkeypatch.setattr(workers._Pool, "take", kill_one)
    assert printed(capsys, demo, "-2") == printed(capsys, demo, "-2", "-l")


def test_it_goes_on_alone_where_no_process_can_be_started(demo, pools, capsys, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(demo.with_name("absent")))
    assert printed(capsys, demo, "-2") == printed(capsys, demo, "-2", "-l")


def test_a_worker_ends_with_its_input():
    worker = workers._WorkerProcess()
    assert worker.ask(LIST) == ""
    worker._process.stdin.close()
    assert worker._process.wait(timeout=120) is not None
    worker.stop()


def test_a_plain_syn_gives_its_window_scale_and_an_fcs_after_no_length_is_payload(tmp_path, capsys):
    link = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    ends = {"src": "192.0.2.1", "dst": "192.0.2.2"}
    syn = link / IP(**ends) / TCP(flags="S", window=100, options=[("WScale", 3)])
    offloaded = bytes(link / IP(len=0, **ends) / TCP(flags="A", seq=1, window=100) / bytes(100))
    wrpcap(
        str(tmp_path / "two.pcap"), [bytes(syn), offloaded + zlib.crc32(offloaded).to_bytes(4, "little")], linktype=1
    )
    lines = printed(capsys, tmp_path / "two.pcap", "-T", "fields", "-e", "tcp.len", "-e", "tcp.window_size")
    assert lines == "0\t100\n104\t800\n"


def test_a_segment_that_is_not_dissected_has_its_options_and_its_analysis_in_the_list(tmp_path, capsys, monkeypatch):
    def segment(back, **fields):
        ends = [("192.0.2.1", 1025), ("192.0.2.2", 9)][:: -1 if back else 1]
        (source, port), (destination, to) = ends
        return bytes(IP(src=source, dst=destination) / TCP(sport=port, dport=to, window=100, **fields))

    offer = [("MSS", 1460), ("SAckOK", b""), ("WScale", 2)]
    sack = segment(True, flags="A", seq=501, ack=101, options=[("Timestamp", (7, 8)), ("SAck", (111, 121))])
    handshake = [segment(False, seq=100, options=offer), segment(True, flags="SA", seq=500, ack=101, options=offer)]
    wrpcap(str(tmp_path / "bare.pcap"), [*handshake, sack, sack], linktype=101)
    monkeypatch.setattr(sheets, "Dissection", None)
    assert [line.split(maxsplit=7)[-1] for line in printed(capsys, tmp_path / "bare.pcap").splitlines()] == [
        "1025 → 9 [SYN] Seq=0 Win=100 Len=0 MSS=1460 SACK_PERM WS=4",
        "9 → 1025 [SYN, ACK] Seq=0 Ack=1 Win=100 Len=0 MSS=1460 SACK_PERM WS=4",
        "[TCP Dup ACK 2#1] 9 → 1025 [ACK] Seq=1 Ack=1 Win=400 Len=0 TSval=7 TSecr=8 SLE=11 SRE=21",
        "[TCP Dup ACK 2#2] 9 → 1025 [ACK] Seq=1 Ack=1 Win=400 Len=0 TSval=7 TSecr=8 SLE=11 SRE=21",
    ]


@pytest.mark.parametrize("field", ["http.time", "http.request_in", "http.response_in", "dns.time", "dns.response_to"])
def test_a_field_that_ties_a_response_to_its_request_is_there_when_asked_for(tmp_path, capsys, field):
    link = Link(Flow(CLIENT, Endpoint("192.0.2.53", 53)))
    back = Link(Flow(Endpoint("192.0.2.53", 53), CLIENT))
    lookup = [*link.udp(bytes(DNS(id=5))), *back.udp(bytes(DNS(id=5, qr=1)))]
    path = saved(tmp_path / "both.pcap", [*(Sent(START, data) for data in lookup), *fetch()])
    assert len(printed(capsys, path, "-Y", field).splitlines()) == 1
    assert len(printed(capsys, path, "-T", "fields", "-e", field).split()) == 1


def test_a_finding_that_comes_after_its_frame_was_printed_is_named(tmp_path, capsys):
    path = saved(tmp_path / "cut.pcap", fetch(body=b"x" * 4000)[:6])
    assert main(["dissect", str(path), "-l"]) == 0
    assert "(http.cut-short) came too late to be shown in place" in capsys.readouterr().err


def test_a_query_has_its_response_however_much_later_that_comes(tmp_path, capsys):
    flow = Flow(CLIENT, Endpoint("192.0.2.53", 53))
    [query], [response] = Link(flow).udp(bytes(DNS(id=5))), Link(flow.reversed()).udp(bytes(DNS(id=5, qr=1)))
    filler = [bytes(10_000)] * 1500
    path = saved(tmp_path / "far.pcap", [Sent(START, data) for data in (query, *filler, response)])
    assert printed(capsys, path, "-Y", "dns.response_in", "-T", "fields", "-e", "dns.response_in") == "1502\n"
    assert main(["dissect", str(path), "-Y", "dns", "-V"]) == 0
    assert "came too late" in capsys.readouterr().err
