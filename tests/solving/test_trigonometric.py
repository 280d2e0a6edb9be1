"""Models with trigonometric functions, proved by our own bound and judged by SCIP."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import cos, sin, tan

import pyomo_bilincut as bc


def model(bounds, cost, rows=lambda *_: [], integers=()):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    for place in integers:
        m.x[place].domain = pyo.Integers
    m.rows = pyo.ConstraintList(rule=rows(*m.x.values()))
    m.cost = pyo.Objective(expr=cost(*m.x.values()))
    return m


def shubert(x):
    return sum(k * cos((k + 1) * x + k) for k in range(1, 6))


def arm(a, b, c):
    links = (3, a), (2, a + b), (1, a + b + c)
    return [sum(n * f(t) for n, t in links) == goal for f, goal in ((cos, 1.5), (sin, 3.5))]


TURN, FREE = (-math.pi, math.pi), (None, None)
MODELS = {
    "many periods": ([(-40, 60)], lambda x: sin(x) + sin(10 * x / 3) + x / 100),
    "Rastrigin": (
        [(-4, 5.12)] * 3,
        lambda *x: sum((t - 0.3) ** 2 - 10 * cos(2 * math.pi * t) for t in x),
    ),
    "Shubert": ([(-4, 2)] * 2, lambda x, y: shubert(x) * shubert(y)),
    "Schwefel": ([(1, 500)] * 2, lambda *x: -sum(t * sin(pyo.sqrt(t)) for t in x)),
    "no bounds": ([FREE] * 2, lambda x, y: x * x / 20 + y * y / 10 + sin(x + 2 * y) + cos(3 * x)),
    "robot arm": ([TURN] * 3, lambda a, b, c: a * a + 2 * b * b + (c - 1) ** 2, arm),
    "throw": (
        [(0.1, 1.5), (1, 40)],
        lambda a, v: v,
        lambda a, v: [(20 * tan(a) - 5) * v * v * cos(a) ** 2 >= 1962],
    ),
    "past a pole": (
        [(0.5, 7), (-3, 3)],
        lambda a, y: (a - 2) ** 2 + (y - 2) ** 2,
        lambda a, y: [tan(a) == y],
    ),
    "whole steps": (
        [(1, 60), (0, 2)],
        lambda n, x: x * sin(n) + cos(n / 3 + x) + n / 200,
        lambda n, x: [n * x >= 5],
        [0],
    ),
    "a sine of a product": (
        [(0, 4), (0, 4)],
        lambda x, y: sin(x * y) + cos(x + sin(y)) + 0.1 * x,
        lambda x, y: [cos(x) + sin(2 * y) >= 0.3],
    ),
}


def least(m):
    """The best that SCIP finds. It cannot prove all of them."""
    pyo.SolverFactory("scip_direct").solve(m, options={"limits/totalnodes": 300})
    return pyo.value(m.cost)


@pytest.mark.parametrize("name", MODELS)
def test_a_solve_proves_the_optimum_by_our_own_bound(name):
    # HiGHS refuses these models, so all that is proved is ours.
    m, best = model(*MODELS[name]), least(model(*MODELS[name]))
    result = bc.solve(m, "highs", work_limit=3, threads=1)
    assert (result.status, result.bound_by) == ("optimal", "bilincut")
    assert pyo.value(m.cost) == pytest.approx(best, rel=2e-4)
    assert best - 2e-4 * abs(best) <= result.bound <= best + 1e-5 * abs(best)
