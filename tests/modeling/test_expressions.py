"""A function keeps its value and its domain on each solver, or is refused by name."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError

each_solver = pytest.mark.parametrize("solver", ["scip", "gurobi"])


def model(bounds, row, cost, other=(1, 3)):
    m = pyo.ConcreteModel()
    m.t = pyo.Var(bounds=bounds)
    m.u = pyo.Var(bounds=other)
    if row is not None:
        m.row = pyo.Constraint(expr=row(m.t, m.u))
    m.cost = pyo.Objective(expr=cost(m.t, m.u))
    return m


def optimum(m, solver):
    result = bc.solve(m, solver, cuts=None, threads=1, time_limit=20)
    assert result.status == "optimal", result
    return pytest.approx(result.objective, rel=2e-4, abs=2e-4)


def least(t, u):
    return t


def most(t, u):
    return -t


@each_solver
@pytest.mark.parametrize("bounds", [(0, 25), (-1, 400), (-400, 2), (-400, 400), (-1e6, 1e6)])
@pytest.mark.parametrize(("up", "along"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_tanh_has_its_value_on_the_whole_box(solver, bounds, up, along):
    slope = along / max(map(abs, bounds))
    m = model(bounds, lambda t, u: pyo.tanh(t) == u, lambda t, u: up * u + slope * t, (-2, 2))
    grid = np.clip(np.r_[bounds, np.linspace(-30, 30, 60_001)], *bounds)
    assert (up * np.tanh(grid) + slope * grid).min() == optimum(m, solver)


WIDE = (-400, 400)
KEPT = {
    "huge cosh": (WIDE, lambda t, u: pyo.cosh(t) >= 2, most, -400),
    "small cosh": (WIDE, lambda t, u: pyo.cosh(t) <= 2, most, -math.acosh(2)),
    "huge sinh": (WIDE, lambda t, u: pyo.sinh(t) <= u, least, -400),
    "small sinh": (WIDE, lambda t, u: pyo.sinh(t) >= u, least, math.asinh(1)),
    "cosh with no bounds": ((None, None), None, lambda t, u: pyo.cosh(t - 3), 1),
    "huge exp": (WIDE, lambda t, u: pyo.exp(t) >= 2, most, -400),
    "huge divisor": ((0, 400), None, lambda t, u: 1 / pyo.cosh(t) - t / 400, -1),
    "divisor past all floats": ((0, 1e4), None, lambda t, u: 3 / (1 + 2**t) - t / 1e4, -1),
    "large divisor": ((0, 35), None, lambda t, u: 1 / pyo.cosh(t) - t / 35, -1),
    "tanh of a huge part": (WIDE, None, lambda t, u: -pyo.tanh(pyo.sinh(t)) - t / 400, -2),
    "tan past a pole": ((0, 4.5), lambda t, u: pyo.tan(t) >= 1, most, -4.5),
    "tan of many periods": ((-100, 100), lambda t, u: pyo.tan(t) >= 1, least, -31.75 * math.pi),
    "log10": ((-5, 1e9), lambda t, u: pyo.log10(t) >= 8, least, 1e8),
    "abs": ((-9, 9), lambda t, u: abs(abs(t) - 3) <= 1, least, -4),
    "max": ((-9, 9), lambda t, u: MaxExpression((2, t, -2 * t, u)) <= 4, least, -2),
    "min": ((-9, 9), lambda t, u: MinExpression((t, u)) <= 0, most, 0),
    "odd power": ((-5, 5), lambda t, u: t**3 >= -8, least, -2),
    "odd power as a float": ((-5, 5), lambda t, u: t**3.0 >= -8, least, -2),
    "negative odd power": ((-5, 5), lambda t, u: t**-1 <= -0.5, least, -2),
    "negative even power": ((-5, 5), lambda t, u: t**-2 >= 0.25, least, -2),
    "fractional power": ((-5, 5), lambda t, u: t**1.5 <= 8, least, 0),
    "steep root": ((-5, 5), None, lambda t, u: t**0.3 + t, 0),
    "negative root": ((-5, 5), lambda t, u: t**-0.5 <= 2, least, 0.25),
    "square of a root": ((-2, 9), lambda t, u: pyo.sqrt(t) ** 2 <= 1, least, 0),
    "root of a square": ((-2, 9), lambda t, u: (t**2) ** 0.5 <= 1, least, -1),
    "power far from 0": ((0, 2000), lambda t, u: (t - 1000) ** 6 <= 1, least, 999),
    "huge power of 2": (WIDE, lambda t, u: 2**t >= 2, most, -400),
    "huge power of 1/2": (WIDE, lambda t, u: 0.5**t >= 2, least, -400),
    "power of 0": ((-5, 5), lambda t, u: 0**u + pyo.exp(t) >= 1, least, 0),
    "base that the row keeps from 0": ((0, 3), lambda t, u: t**u >= 8, least, 2),
}


@each_solver
@pytest.mark.parametrize("name", KEPT)
def test_a_function_keeps_its_optimum(solver, name):
    *parts, expected = KEPT[name]
    assert expected == optimum(model(*parts), solver)


@each_solver
@pytest.mark.parametrize(("degree", "expected"), [(0, -5), (1, -2), (3, -(2 ** (1 / 3)))])
@pytest.mark.parametrize("held_by", ["value", "bounds"])
def test_an_exponent_that_cannot_move_is_a_number(solver, degree, expected, held_by):
    m = model((-5, 5), lambda t, u: pyo.exp(t**u) >= math.exp(-2), least, (degree, degree))
    if held_by == "value":
        m.u.fix(degree)
    assert expected == optimum(m, solver)


@each_solver
@pytest.mark.parametrize(
    ("bounds", "row", "cause"),
    [
        ((-3, 3), lambda t, u: t**u <= 9, "base can be negative"),
        ((0, 3), lambda t, u: t**u <= 9, "base can be zero"),
        ((0, 3), lambda t, u: (-2) ** t <= 9, "base can be negative"),
        ((0, 3), lambda t, u: 0**t <= 0.5, "base can be zero"),
        (WIDE, lambda t, u: pyo.log(pyo.cosh(t)) <= 100 * u, "Tighten the bounds"),
        (WIDE, lambda t, u: 2**t <= 3**t, "Tighten the bounds"),
        (WIDE, lambda t, u: 1e12 * (1 / pyo.cosh(t)) >= u - 1, "Tighten the bounds"),
        ((0, 1), lambda t, u: pyo.Expr_if(t >= 0.5, t, u) <= 1, "Expr_if"),
    ],
)
def test_what_cannot_be_kept_is_refused_by_name(solver, bounds, row, cause):
    with pytest.raises(ModelError, match=f"'row'.*{cause}"):
        bc.solve(model(bounds, row, least), solver)


@each_solver
def test_an_exponent_is_not_capped_under_a_variable_that_has_no_bound(solver):
    m = model((0, 29), lambda t, u: u <= pyo.exp(t), lambda t, u: -u, (None, None))
    assert -math.exp(29) == optimum(m, solver)


@each_solver
@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize(
    "row", [lambda t, u: t**u <= 9, lambda t, u: pyo.log(pyo.cosh(t)) <= 100 * u]
)
def test_tighter_bounds_are_a_remedy(solver, as_row, row):
    m = model(WIDE, row, least)
    if as_row:
        m.tight = pyo.Constraint(expr=(0.5, m.t, 9))
    else:
        m.t.bounds = (0.5, 9)
    assert optimum(m, solver) == 0.5
