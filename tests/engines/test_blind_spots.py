"""Optima that lie where a solver does not look, and ordinary models that only come near there."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from tests.solving.problems import DIRECT, two

pytestmark = pytest.mark.parametrize("solver", DIRECT)


def with_bounds(m, x, y):
    m.x.bounds, m.y.bounds = x, y
    return m


def acidity(rows, goal):
    m = two(lambda h, ph: [ph == -pyo.log10(h), *rows(ph)], lambda h, ph: goal * ph)
    return with_bounds(m, (1e-14, 1), (0, 14))


HIDDEN = {
    "most alkaline": (lambda: acidity(lambda ph: [], -1), -14),
    "at least eleven": (lambda: acidity(lambda ph: [ph >= 11], 1), 11),
    "thin divisor": (
        lambda: with_bounds(two(lambda x, y: [], lambda x, y: -y / x), (1e-10, 1), (1, 2)),
        -2e10,
    ),
    "variable power": (
        lambda: with_bounds(two(lambda x, y: [], lambda x, y: x**y), (1e-12, 1), (0.05, 0.1)),
        1e-12**0.1,
    ),
    "faint coefficient": (
        lambda: with_bounds(
            two(lambda x, y: [x / 1e10 + y >= 1], lambda x, y: y), (0, 5e9), (0, 1)
        ),
        0.5,
    ),
    "fainter coefficient": (
        lambda: with_bounds(
            two(lambda x, y: [x / 1e14 + y >= 1], lambda x, y: y), (0, 5e13), (0, 1)
        ),
        0.5,
    ),
    "faint cost": (
        lambda: with_bounds(
            two(lambda x, y: [y >= 0.5], lambda x, y: y - x / 1e10), (0, 3e9), (0, 1)
        ),
        0.2,
    ),
}
ORDINARY = {
    "entropy": (
        lambda x, y: [x + y == 1],
        lambda x, y: x * pyo.log(x) + y * pyo.log(y),
        -math.log(2),
    ),
    "mixing": (
        lambda x, y: [y == 1],
        lambda x, y: x * pyo.log(x / (x + y)) + x * math.log(3) - x * 2 / 3,
        -1 / 3,
    ),
    "barrier": (lambda x, y: [], lambda x, y: 2 * x - pyo.log(x) + y, 1 + math.log(2)),
    "reciprocal": (lambda x, y: [y == 0.25 / x], lambda x, y: x + y, 1),
    "blend": (lambda x, y: [(3 * x + y) / (x + y) >= 2, x + y >= 1], lambda x, y: 2 * x + y, 1.5),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_hidden_optimum_is_found(solver, name):
    build, optimum = HIDDEN[name]
    result = bc.solve(build(), solver, work_limit=3, threads=1)
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert result.bound is None or result.bound <= optimum + 1e-4 * abs(optimum)


@pytest.mark.parametrize("name", HIDDEN)
def test_the_solver_alone_claims_nothing_false(solver, name):
    build, optimum = HIDDEN[name]
    result = bc.solve(build(), solver, cuts=None, threads=1)
    assert result.status != "infeasible" and (result.status == "optimal" or result.message)
    assert result.bound is None or result.bound <= optimum + 1e-4 * abs(optimum)


@pytest.mark.parametrize("cuts", ["hull", None])
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_model_with_a_pole_is_proved(solver, name, cuts):
    rows, goal, optimum = ORDINARY[name]
    result = bc.solve(two(rows, goal), solver, cuts, work_limit=5, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-3))


@pytest.mark.parametrize(("most", "is_proved"), [(0, True), (1e-9, False)])
def test_a_quotient_of_zero_hides_nothing_and_a_tiny_one_does(solver, most, is_proved):
    m = two(lambda x, y: [y <= most], lambda x, y: (x - 0.5) ** 2 - 3 * y / x + 1)
    result = bc.solve(with_bounds(m, (-1, 1), (0, 1)), solver, cuts=None, threads=1)
    assert result.bound == (pytest.approx(1, rel=1e-3) if is_proved else None)


def test_a_model_with_no_least_value_gets_no_bound(solver):
    m = with_bounds(two(lambda x, y: [], lambda x, y: -y / x), (0, 1), (1, 2))
    result = bc.solve(m, solver, work_limit=1, threads=1)
    assert result.status != "optimal" and result.bound is None


def test_an_optimum_near_zero_shows_no_gap(solver):
    m = two(lambda x, y: [x * y == 0.25], lambda x, y: (x - 0.5001) ** 2 + (y - 0.5001) ** 2)
    result = bc.solve(m, solver, threads=1)
    assert result.status == "optimal" and result.gap <= 1e-3
