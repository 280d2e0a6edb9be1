"""A sample of what `python -m tests.scaled` runs by the thousand."""

import pytest

from tests.scaled.paths import RIGHT, our_faults, verdicts


def test_no_path_is_wrong_and_nearly_all_give_an_answer():
    found = {seed: verdicts(seed) for seed in range(3, 23)}
    assert {seed: faults for seed in found if (faults := our_faults(found[seed]))} == {}
    every = [verdict for paths in found.values() for verdict in paths.values()]
    assert every.count(RIGHT) > 0.9 * len(every)


@pytest.mark.parametrize("seed", [386, 495, 784])
def test_an_implied_equality_does_not_mislead_gurobi(seed):
    assert verdicts(seed)["hull", "gurobi"] == RIGHT
