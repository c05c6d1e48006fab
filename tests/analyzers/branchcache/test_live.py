"""Files land as they finish, and the spool is capped."""

import pytest

from tests.analyzers.branchcache.scenes import DATA, ORIGIN, OTHER, codes, flipped, sha256, spoiled
from tests.analyzers.filesync.harness import saving
from wirecarve.analyzers.base import Context
from wirecarve.generate.branchcache.traffic import Publication
from wirecarve.generate.filesync.elements import Document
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


def fetch_copy(scene, content, path="/copy.bin", etag=None):
    request = http_message(f"GET {path} HTTP/1.1", {"Host": "files.example.com"})
    scene.talk(ORIGIN, (request, http_message("HTTP/1.1 200 OK", {"ETag": etag} if etag else {}, content)))


def test_without_a_folder_finished_files_leave_the_spool(scene, no_folder):
    live = Live(scene, no_folder, Limits(), export_http=True)
    fetch_copy(scene, DATA * 2)
    assert not live.wait(2).findings and no_folder.spooled == len(DATA * 2)
    live.wait(301)
    assert no_folder.spooled == 0
    report = live.run.finish([])
    assert [artifact.status for artifact in report.artifacts] == ["complete"]
    assert [finding.code for finding in report.findings] == ["run.files-let-go"]


@pytest.mark.parametrize(("is_stale", "status"), [(False, "verified"), (True, "corrupt")])
def test_they_stay_for_later_hashes_once_a_branchcache_file_is_known(scene, no_folder, is_stale, status):
    live = Live(scene, no_folder, Limits(), export_http=True)
    old, new = Publication(DATA * 2, "/old.bin"), Publication(flipped(DATA * 2, 5), "/copy.bin")
    scene.talk(ORIGIN, old.hashes(), old.missing_data())
    fetch_copy(scene, DATA * 2 if is_stale else flipped(DATA * 2, 5), etag=new.etag)
    for seconds in (2, 301, 302):
        live.wait(seconds)
    scene.talk(ORIGIN, new.hashes())
    live.wait(303)
    report = live.run.finish([])
    assert [it.status for it in report.artifacts if (it.name, it.size) == ("copy.bin", new.size)] == [status]
    assert "run.files-let-go" not in {finding.code for finding in report.findings}


def test_hashes_that_fit_a_version_which_was_let_go_do_not_blame_the_next(scene, no_folder):
    live = Live(scene, no_folder, Limits())
    document = Document()
    first, second = DATA * 2, flipped(DATA * 2, 5)
    scene.talk(OTHER, saving(document.revise(first)))
    live.wait(2)
    live.wait(301)
    scene.talk(OTHER, saving(document.revise(second)))
    scene.talk(ORIGIN, Publication(first).hashes())
    live.wait(303)
    report = live.run.finish([])
    assert "run.files-let-go" in {finding.code for finding in report.findings}
    assert len(report.artifacts) == 2 and report.ok
