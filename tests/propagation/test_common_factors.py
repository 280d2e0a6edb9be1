import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.propagation.fbbt import propagate
from tests.programs import make_program, with_products


def test_the_power_of_a_heat_pump_is_bounded_by_its_worst_efficiency():
    heat_is = [[-1, 5.6, 0, -0.032]]
    program = make_program([0, 0, 65], [8000, np.inf, 110], [(1, 2)], heat_is, [0], [0])
    assert propagate(program, Box.of(program)).upper[1] == pytest.approx(8000 / 2.08)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_no_feasible_point_is_lost(seed):
    random, pairs = np.random.default_rng(seed), np.array([(0, 2), (0, 3), (1, 2), (0, 1)])
    lower, upper = np.array([0, 1, -2, 3]), np.array([np.inf, np.inf, 1, 4])
    point = np.append(1 + 10 ** random.uniform(-1, 4, 2), random.choice([[-2, 3], [1, 4], [1, 3]]))
    matrix = random.normal(size=(2, 8)) * (random.random((2, 8)) < 0.6)
    sides = matrix @ with_products(point, pairs)
    program = make_program(lower, upper, pairs, matrix, sides, [sides[0], np.inf])
    box = propagate(program, Box.of(program))
    assert (
        (box.lower <= point + 1e-7 * abs(point)) & (point - 1e-7 * abs(point) <= box.upper)
    ).all()
