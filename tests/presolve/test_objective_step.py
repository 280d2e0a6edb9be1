"""Rounding a bound up to the objective's next value, against enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.presolve.objective_step import ObjectiveStep
from tests.heuristics.searching import program_of


def counted(seed, form):
    """The model, and each value of its objective."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.total = pyo.Var(range(3), domain=pyo.Integers, bounds=(-1, 2)), pyo.Var()
    a, b, c = (random.choice([-3, -2, 1, 2, 5], 3) * random.integers(1, 4)).tolist()
    constant = random.uniform(-9, 9)

    def cost(x):
        return a * x[0] * x[1] + b * x[2] ** 2 + c * x[1] + constant

    if form != "itself":
        m.row = pyo.Constraint(
            expr=m.total >= cost(m.x) if form == "above" else m.total == cost(m.x)
        )
    m.goal = pyo.Objective(expr=cost(m.x) if form == "itself" else m.total)
    return m, sorted(map(cost, itertools.product(range(-1, 3), repeat=3)))


@pytest.mark.parametrize("form", ["itself", "equal", "above"])
@pytest.mark.parametrize("seed", range(5))
def test_a_bound_rises_to_the_next_value_and_never_past_one(seed, form):
    m, values = counted(seed, form)
    step = ObjectiveStep.of(program_of(m))
    for value in values:
        assert step.rounded_up(value - 0.9) == pytest.approx(value)
        assert step.rounded_up(value + 1e-9) == pytest.approx(value)


@pytest.mark.parametrize(
    "more", [lambda m: m.y, lambda m: m.y * m.x[0], lambda m: m.x[0] / 2, lambda m: pyo.exp(m.x[0])]
)
def test_any_other_term_leaves_no_step(more):
    m, _ = counted(0, "itself")
    m.y = pyo.Var(bounds=(0, 1))
    m.goal.expr += more(m)
    assert ObjectiveStep.of(program_of(m)) is None


def test_a_total_that_its_own_bound_may_hold_up_has_no_step():
    m, values = counted(0, "above")
    m.total.setlb(values[0] + 0.5)
    assert ObjectiveStep.of(program_of(m)) is None
