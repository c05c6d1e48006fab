"""Files land as they finish, and the spool is capped."""

import pytest

from tests.analyzers.branchcache.scenes import DATA, ORIGIN, OTHER, codes, flipped, sha256, spoiled
from wirecarve.analyzers.base import Context
from wirecarve.generate.branchcache.traffic import Publication
from wirecarve.generate.wire import http_message
from wirecarve.model.frames import LINK_ETHERNET, Frame, FrameBatch, Tick
from wirecarve.model.options import Limits, Options
from wirecarve.model.places import SECOND
from wirecarve.pipeline.run import Run
from wirecarve.store.folder import Store


class Live:
    def __init__(self, scene, store, limits, batch=1000, **values):
        self.run = Run(Context(Options(values=values, limits=limits), store, live=True))
        self._scene, self._fed, self._batch = scene, 0, batch

    def wait(self, seconds):
        """Feed what the scene has added, and let time pass."""
        frames = [Frame(n, t, LINK_ETHERNET, data, len(data)) for n, (t, data) in enumerate(self._scene.frames, 1)]
        for start in range(self._fed, len(frames), self._batch):
            self.run.feed(FrameBatch.of(frames[start : start + self._batch]))
        self._fed = len(frames)
        if seconds:
            self.run.feed(Tick(self._scene.time + seconds * SECOND))
        return self.run.report([])


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "out") as store:
        yield store


def test_a_file_lands_when_it_is_whole_and_later_clients_join_it(scene, file, store):
    live = Live(scene, store, Limits())
    scene.talk(ORIGIN, file.hashes())
    scene.serve(file, [0, 1])
    assert not live.wait(2).artifacts
    assert [(row.name, row.state) for row in live.run.activity()] == [("setup.bin", "66% received")]
    scene.serve(file, [2, 3])
    [artifact] = live.wait(2).artifacts
    assert (store.output / artifact.path).read_bytes() == DATA and not live.run.activity()
    scene.talk(ORIGIN, file.hashes(), client=OTHER)
    scene.serve(file, client=OTHER)
    scene.talk(OTHER, spoiled(file.block(*file.blocks()[0], OTHER)))
    live.wait(2)
    [artifact] = live.run.finish([]).artifacts
    assert (artifact.status, artifact.checks.failed, len(artifact.details["clients"])) == ("verified", 1, 2)


def test_late_blocks_make_a_second_copy_and_leave_the_first_alone(scene, file, store):
    live = Live(scene, store, Limits())
    scene.talk(ORIGIN, file.hashes())
    scene.serve(file, [0, 1])
    assert [artifact.status for artifact in live.wait(301).artifacts] == ["partial"]
    scene.serve(file, [2, 3])
    first, second = live.wait(2).artifacts
    assert (first.status, second.status, second.sha256) == ("partial", "verified", sha256(DATA))
    assert sha256((store.output / first.path).read_bytes()) == first.sha256


def test_a_full_spool_drops_what_waits_and_closes_what_is_open(scene, store):
    live, waiting, unfinished = (
        Live(scene, store, Limits(spool_size=1000)),
        Publication(DATA * 2),
        Publication(DATA * 3),
    )
    scene.serve(waiting)
    scene.talk(ORIGIN, unfinished.hashes())
    scene.serve(unfinished, range(6))
    report = live.wait(2)
    assert {"evicted", "no-information"} <= codes(report) and store.spooled == 0
    assert [artifact.status for artifact in report.artifacts] == ["partial"]


def test_finished_files_are_forgotten(scene, file, store, monkeypatch):
    monkeypatch.setattr("wirecarve.analyzers.branchcache.office._REMEMBERED", 0)
    live = Live(scene, store, Limits())
    scene.talk(ORIGIN, file.hashes(), file.missing_data())
    live.wait(2)
    scene.serve(file, [0])
    live.wait(2)
    report = live.run.finish([])
    assert [artifact.status for artifact in report.artifacts] == ["verified"] and codes(report) == {"no-information"}


def test_the_report_does_not_depend_on_where_batches_are_cut(scene, file):
    scene.serve(file, [3, 1])
    scene.talk(ORIGIN, file.missing_data((0, 100_000)), file.hashes())
    scene.talk(OTHER, spoiled(file.block(*file.blocks()[2], OTHER)))
    scene.serve(file, [2, 0], lose=[50])
    reports = set()
    for batch in (7, 100, 10_000):
        with Store() as store:
            live = Live(scene, store, Limits(), batch)
            live.wait(0)
            reports.add(live.run.finish([]).to_json())
    assert len(reports) == 1 and sha256(DATA) in reports.pop()


def test_a_file_without_an_etag_lands_as_soon(scene, store):
    live = Live(scene, store, Limits())
    file = Publication(DATA, etag="")
    scene.talk(ORIGIN, file.hashes(), file.missing_data())
    assert [artifact.status for artifact in live.wait(2).artifacts] == ["verified"]
    scene.talk(ORIGIN, Publication(DATA[::-1], etag="").missing_data())
    live.wait(2)
    report = live.run.finish([])
    assert [artifact.status for artifact in report.artifacts] == ["verified", "complete"] and report.ok


@pytest.fixture
def no_folder(monkeypatch):
    monkeypatch.setattr("wirecarve.pipeline.spooling._ALWAYS_KEPT", 0)
    with Store() as store:
        yield store


def test_without_a_folder_finished_files_leave_the_spool(scene, no_folder):
    live = Live(scene, no_folder, Limits())
    file = Publication(DATA * 2)
    scene.talk(ORIGIN, file.hashes(), file.missing_data())
    assert not codes(live.wait(2)) and no_folder.spooled == file.size
    live.wait(301)
    live.wait(302)
    assert no_folder.spooled == 0
    report = live.run.finish([])
    assert [artifact.status for artifact in report.artifacts] == ["verified"]
    assert [finding.code for finding in report.findings] == ["run.files-let-go"]


@pytest.mark.parametrize(
    ("content", "status"), [(DATA, "verified"), (flipped(DATA, 5), "corrupt")], ids=["good", "bad"]
)
def test_a_file_is_cross_checked_before_it_is_let_go(scene, no_folder, content, status):
    live = Live(scene, no_folder, Limits(), export_http=True)
    file = Publication(DATA * 2)
    request = http_message("GET /copy.bin HTTP/1.1", {"Host": "mirror.example.com"})
    scene.talk(ORIGIN, file.hashes(), file.missing_data())
    scene.talk(OTHER, (request, http_message("HTTP/1.1 200 OK", {}, content + DATA)))
    for seconds in (2, 301, 302):
        live.wait(seconds)
    assert all(product.blob is None for product in live.run.context.products)
    assert no_folder.spooled == 0
    assert [it.status for it in live.run.finish([]).artifacts if it.name == "copy.bin"] == [status]
