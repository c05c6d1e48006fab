"""When frames are let go: soon, yet not before the analysis has spoken."""

import gc
import weakref

import pytest

from tests.capture import traces
from tests.views.packets.frames import START, datagrams, dissected, fetch, saved, values
from wirecarve.generate.wire import Sent
from wirecarve.model.options import Options
from wirecarve.pipeline.session import opener
from wirecarve.transport.stack import Transport
from wirecarve.views.packets import notes, scratch
from wirecarve.views.packets.output import tree_lines
from wirecarve.views.packets.reading import AnalysedCapture


def test_frames_come_before_the_capture_is_read(tmp_path):
    with AnalysedCapture(opener(saved(tmp_path / "long.pcap", datagrams(4000, 1000))), Options()) as reading:
        assert next(reading.dissections(1000)).row.number == "1"
        assert reading.session.source.inputs[0].frames < 2000


def test_a_request_is_held_back_until_its_response(tmp_path):
    talk = fetch()
    between = [Sent(talk[3].time, data) for _, data in datagrams(2000, 1000)]
    with AnalysedCapture(opener(saved(tmp_path / "slow.pcap", talk[:4] + between + talk[4:])), Options()) as reading:
        frames = reading.dissections(1000)
        request = next(frame for frame in frames if values(frame, "http.request"))
        assert values(request, "http.response_in") == [2006]


def test_what_comes_too_late_is_counted(tmp_path):
    talk = fetch(body=b"x" * 4000)[:6]  # Only the end of the capture tells that the response stays unfinished.
    path = saved(tmp_path / "late.pcap", talk + [Sent(START + 10**9, data) for _, data in datagrams(10)])
    for lookahead, shown in ((0, 0), (None, 1)):
        with AnalysedCapture(opener(path), Options()) as reading:
            assert sum(len(values(frame, "http.response")) for frame in reading.dissections(lookahead)) == shown
            assert bool(reading.notes.late) != shown


def test_a_temporary_file_goes_with_its_last_extent(monkeypatch):
    monkeypatch.setattr(scratch, "_FILE_SIZE", 4)
    store = scratch.Scratch()
    first, second = store.put(b"first"), store.put(b"two")
    file = first.file.data
    assert (first.read(), second.read(1, 2)) == (b"first", b"wo")
    del first
    assert file.closed


def test_a_packet_that_pktmon_logged_as_dropped_says_why(tmp_path):
    one, other = datagrams(1) + datagrams(1, size=30)
    events = traces.pktmon(1, one.data, 1, 7), traces.pktmon(2, other.data, 2, 7, reason=3)
    (tmp_path / "a.etl").write_bytes(traces.etl(traces.buffer(*events)))
    passed, dropped = dissected(tmp_path / "a.etl")
    assert (values(passed, "pktmon.component"), values(dropped, "pktmon.component")) == ([], [7])
    assert f"[dropped: {values(dropped, 'pktmon.drop_reason')[0]}]" in dropped.row.info


def test_a_frame_and_its_trees_go_without_the_collector(tmp_path):
    frames = dissected(saved(tmp_path / "fetch.pcap", fetch()))
    assert all(frame.trees and values(frame, "frame.protocols") for frame in frames)
    gc.disable()
    try:
        left = list(map(weakref.ref, frames))
        frames.clear()
        assert not any(frame() for frame in left)
    finally:
        gc.enable()


def test_notes_that_do_not_fit_in_memory_show_the_same(tmp_path, monkeypatch):
    path = saved(tmp_path / "fetch.pcap", fetch())
    in_memory = [list(tree_lines(frame)) for frame in dissected(path)]
    monkeypatch.setattr(notes, "_MOST_IN_MEMORY", 0)
    assert [list(tree_lines(frame)) for frame in dissected(path)] == in_memory
    assert any("Response in frame" in tree for trees in in_memory for tree in trees)


def test_the_open_connections_are_asked_once_for_a_batch_and_not_for_each_page(tmp_path, monkeypatch):
    calls = []
    feed = Transport.feed
    monkeypatch.setattr(Transport, "feed", lambda *arguments: calls.append("feed") or feed(*arguments))
    monkeypatch.setattr(Transport, "oldest_pending", lambda _: calls.append("ask"))
    with AnalysedCapture(opener(saved(tmp_path / "long.pcap", datagrams(10_000))), Options()) as reading:
        assert len(list(reading.sheets(1, count=None, verdicts=None, history=False))) > calls.count("feed")
    assert 0 < calls.count("ask") <= calls.count("feed")


@pytest.mark.parametrize(("megabytes", "is_early"), [(3, False), (9, True)])
def test_only_a_long_file_has_its_first_frames_before_the_analysis_is_far_ahead(tmp_path, megabytes, is_early):
    path = saved(tmp_path / "long.pcap", fetch() + [Sent(START, bytes(10_000))] * 100 * megabytes)
    with AnalysedCapture(opener(path), Options()) as reading:
        next(reading.dissections())
        done, size = reading.session.source.progress()
        assert (done < size // 2, reading.report is None) == (is_early, is_early)
