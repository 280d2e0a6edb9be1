from dataclasses import replace

import pytest

from tests.heuristics.networks import water
from tests.heuristics.searching import assert_holds_in_pyomo, context_of, program_of, searched
from tests.models import separable
from tests.programs import global_minimum


def cheaply_searched(program, patience):
    return searched(replace(context_of(program), patience=patience, work=0.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_few_starts_find_the_minimum_of_separable_rows(seed):
    program = program_of(separable(8, 4, seed, mixed=True))
    assert cheaply_searched(program, 30).value == pytest.approx(global_minimum(program), rel=1e-4)


def test_a_few_starts_find_a_point_within_loose_bounds_and_the_same_each_time():
    model = water(0)
    program = program_of(model)
    point = cheaply_searched(program, 4).point
    assert_holds_in_pyomo(model, program, point)
    assert (cheaply_searched(program, 4).point == point).all()
