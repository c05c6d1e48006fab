import pytest

from fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_a_seed_and_its_first_half(name, tmp_path):
    target = TARGETS[name]
    seeds = list(target.seeds(tmp_path))
    assert seeds
    target.run(tmp_path, seeds[-1])
    target.run(tmp_path, seeds[-1][: len(seeds[-1]) // 2])
