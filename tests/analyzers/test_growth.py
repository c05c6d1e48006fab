"""Work that must not grow with what came before. Calls are counted, and nothing is timed."""

import cProfile

from tests.analyzers.branchcache.scenes import ORIGIN, Scene
from tests.analyzers.branchcache.test_live import Live
from tests.analyzers.filesync.harness import URL, Bench, noise, saving, zipped
from wirecarve.generate.branchcache.traffic import Publication
from wirecarve.generate.filesync.elements import Document
from wirecarve.model.options import Limits
from wirecarve.model.places import SECOND
from wirecarve.store.folder import Store


def calls(step, *arguments):
    profile = cProfile.Profile()
    profile.runcall(step, *arguments)
    return sum(entry.callcount for entry in profile.getstats())


def version(number):
    return zipped({"logo": noise(0, 300), "text": noise(1 + number, 300)})


def test_a_tick_does_not_visit_idle_documents():
    bench = Bench(live=True)
    costs = []
    for number in range(20):
        bench.send(*saving(Document().revise(version(0)), url=f"{URL}{number}")).analyzer.on_tick(bench.frame * SECOND)
        costs.append(calls(bench.analyzer.on_tick, bench.frame * SECOND))
    assert len(bench.finish().artifacts) == 20
    assert costs[-1] == costs[0]


def test_a_live_save_costs_the_same_however_many_came_before():
    bench = Bench(live=True)
    document = Document()
    costs = []
    for number in range(48):
        bench.send(*saving(document.revise(version(number))))
        costs.append(calls(bench.analyzer.on_tick, bench.frame * SECOND))
    assert len(bench.finish().artifacts) == 48
    assert sum(costs[-8:]) < 1.02 * sum(costs[8:16])


def test_finishing_a_live_download_does_not_visit_the_earlier_ones(tmp_path):
    scene = Scene(tmp_path)
    with Store() as store:
        live = Live(scene, store, Limits())
        costs = []
        for number in range(20):
            file = Publication(noise(number, 1000), f"/{number}.bin")
            scene.talk(ORIGIN, file.hashes(), file.missing_data())
            live.wait(0)
            costs.append(calls(live.run.on_tick, scene.time + 2 * SECOND))
        assert len(live.run.finish([]).artifacts) == 20
    assert costs[-1] <= costs[1]
