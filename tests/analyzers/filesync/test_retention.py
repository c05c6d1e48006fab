"""A live run frees the chunks that later versions replaced, and says so if one is asked for again."""

import pytest

from tests.analyzers.filesync.harness import OTHER, Bench, downloading, noise, saving, sha256, zipped
from tests.analyzers.filesync.test_element_hashes import information
from wirecarve.analyzers.filesync.documents import retention
from wirecarve.content.ranges import total
from wirecarve.generate.filesync.elements import Document, Packing
from wirecarve.model.options import Options
from wirecarve.model.places import SECOND, Endpoint

SIZE = 300_000  # Too large for a blob to stay in memory.
LAGGARD = Endpoint("192.0.2.21", 49201)


@pytest.fixture(autouse=True)
def spool_counts_as_large(monkeypatch):
    monkeypatch.setattr(retention, "_ALWAYS_KEPT", 0)


def content(number, **more):
    return zipped({"logo": noise(0, SIZE), "text": noise(1 + number, SIZE), **more})


def on_disk(folder):
    return sum(path.stat().st_size for path in folder.rglob("*.part"))


def tick(bench, exchange, wait=1, **options):
    bench.send(*exchange, **options)
    for seconds in (0, wait):
        bench.analyzer.on_tick((bench.frame + seconds) * SECOND)


@pytest.mark.parametrize("transfer", [saving, downloading])
def test_the_spool_does_not_grow_with_versions(tmp_path, transfer):
    bench = Bench(live=True, output=tmp_path)
    document = Document()
    sizes = []
    for number in range(24):
        tick(bench, transfer(document.revise(content(number))))
        assert bench.context.store.spooled >= on_disk(tmp_path) - SIZE
        sizes.append(on_disk(tmp_path))
    assert max(sizes[12:]) < 1.01 * max(sizes[:12]) and max(sizes) < 16 * SIZE
    bench.finish()
    assert (set(bench.statuses), bench.codes) == ({"verified"}, set())
    assert [it.sha256 for it in bench.artifacts] == [sha256(content(number)) for number in range(24)]


def test_a_chunk_that_lives_on_does_not_keep_its_whole_message(tmp_path):
    bench = Bench(live=True, output=tmp_path)
    document = Document()
    pictures = {}
    for number in range(24):
        pictures[f"picture{number}"] = noise(100 + number, 5000)
        tick(bench, saving(document.revise(content(number, **pictures))))
    assert on_disk(tmp_path) < 7 * SIZE
    assert bench.finish().contents[-1] == content(23, **pictures)
    assert (set(bench.statuses), bench.codes) == ({"verified"}, set())


def test_evidence_is_the_same_after_chunks_have_moved(tmp_path):
    bench = Bench(live=True, output=tmp_path)
    bench.context.options = Options(values={"base": (), "evidence": True})
    document = Document()
    for number in range(12):
        tick(bench, saving(document.revise(zipped({"text": noise(number, SIZE), "logo": noise(99, 5000)}))))
    assert on_disk(tmp_path) < 5 * SIZE
    [last] = bench.finish().artifacts[-1:]
    assert {piece.frames for piece in last.provenance} == {(1, 1), (23, 23)}


def test_side_data_does_not_pile_up(tmp_path):
    bench = Bench(live=True, output=tmp_path)
    document = Document()
    for number in range(12):
        tick(bench, saving(document.revise(noise(number, SIZE)), asked={"PartitionID": OTHER}))
    assert 0 < on_disk(tmp_path) < 5 * SIZE
    bench.finish()


def going_back(output, *, laggard_is_known, packing=None):
    """Many saves, and then one from another client that builds on the first."""
    bench = Bench(live=True, output=output)
    document, stale = Document(packing=packing), Document(packing=packing)
    first = document.revise(content(0))
    stale.revise(content(0))
    tick(bench, saving(first))
    if laggard_is_known:
        tick(bench, downloading(first), client=LAGGARD)
    for number in range(1, 12):
        tick(bench, saving(document.revise(content(number))))
    tick(bench, saving(stale.revise(content(0, note=b"late"))), wait=11, client=LAGGARD)
    return bench.finish()


def test_the_version_that_a_client_last_had_is_kept_for_it(tmp_path):
    bench = going_back(tmp_path, laggard_is_known=True)
    assert (bench.contents[-1], bench.statuses[-1], bench.codes) == (content(0, note=b"late"), "verified", set())


def test_going_back_to_freed_chunks_is_partial_and_says_why(tmp_path):
    bench = going_back(tmp_path, laggard_is_known=False)
    bench.assert_true_to(content(0, note=b"late"), *map(content, range(12)))
    assert bench.statuses[-1] == "partial"
    assert "had let go" in bench.said("chunks-let-go")


def test_a_damaged_copy_of_a_freed_chunk_says_why_it_is_not_mended(tmp_path):
    bench = Bench(live=True, output=tmp_path)
    document = Document()
    first = document.revise(content(0))
    tick(bench, saving(first))
    for number in range(1, 12):
        tick(bench, saving(document.revise(zipped({"text": noise(number, 100)}))))
    tick(bench, saving(first), wait=11, lost=[(SIZE // 2, SIZE // 2 + 100)])
    assert "chunks-let-go" in bench.finish().codes


def test_nothing_is_freed_while_the_spool_is_small(tmp_path, monkeypatch):
    monkeypatch.undo()
    bench = going_back(tmp_path, laggard_is_known=False)
    assert (bench.contents[-1], bench.statuses[-1], bench.codes) == (content(0, note=b"late"), "verified", set())


def test_an_element_hash_does_not_cover_chunks_that_were_freed(tmp_path):
    last = going_back(tmp_path, laggard_is_known=False, packing=Packing(element_hash=information)).artifacts[-1]
    assert last.details["covered_by"]["none"] >= total(last.missing) > SIZE
