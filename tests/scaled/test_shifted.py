"""A sample of what `python -m tests.scaled.shifted` runs by the thousand."""

import pytest

from tests.scaled.paths import NO_ANSWER, RIGHT, SOLVERS
from tests.scaled.shifted import verdict


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_start_far_from_the_origin_gives_a_wrong_answer(solver):
    found = [verdict(seed, solver) for seed in range(7)]
    assert set(found) <= {RIGHT, NO_ANSWER} and found.count(RIGHT) >= 6
