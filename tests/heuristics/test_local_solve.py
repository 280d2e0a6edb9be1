from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.local_solve import multipliers_at, solve_locally
from pyomo_bilincut.heuristics.pool import is_feasible
from tests.heuristics.searching import program_of


def tank():
    """Its minimum is no vertex. One row is slack, and one defines the cost."""
    model = pyo.ConcreteModel()
    radius, height = model.radius, model.height = pyo.Var(bounds=(1, 900)), pyo.Var(bounds=(1, 900))
    model.is_lined, model.cost = pyo.Var(domain=pyo.Binary), pyo.Var()
    model.holds = pyo.Constraint(expr=radius * height**1.5 >= 4000)
    model.fits = pyo.Constraint(expr=radius + height <= 500)
    model.price = pyo.Constraint(
        expr=model.cost == 3 * radius**2 + 40 * height + 7 * model.is_lined * radius + 100
    )
    model.goal = pyo.Objective(expr=model.cost)
    return program_of(model)


@pytest.mark.parametrize("is_lined", [0.1, 0.9])
def test_the_integers_stay_and_the_multipliers_predict_a_change_of_each_side(is_lined):
    program = tank()
    found = solve_locally(program, np.where(program.integer, is_lined, 5.0), Budget())
    assert is_feasible(program, found.point)
    assert found.point[program.integer] == round(is_lined)
    assert np.count_nonzero(found.multipliers) >= 2
    for row, multiplier in enumerate(found.multipliers):
        shift = 0.01 * (np.arange(len(program.rows)) == row)
        rows = program.rows.between(program.rows.lower + shift, program.rows.upper + shift)
        moved = solve_locally(replace(program, rows=rows), found.point, Budget())
        change = program.objective_at(moved.point) - program.objective_at(found.point)
        assert change / 0.01 == pytest.approx(multiplier, rel=0.01, abs=2e-3)


def test_a_point_that_is_no_minimum_has_no_multipliers():
    program = tank()
    point = solve_locally(program, np.full(program.size, 5.0), Budget()).point
    other = replace(program, cost=program.cost + 50 * (np.arange(len(program.cost)) == 0))
    assert multipliers_at(other, point, Budget()) is None


def test_integers_that_leave_no_point_give_none():
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var(bounds=(0, 9)), pyo.Var(domain=pyo.Binary)
    model.row = pyo.Constraint(expr=model.x * model.on >= 2)
    program = program_of(model)
    assert solve_locally(program, np.zeros(2), Budget()) is None
    assert is_feasible(program, solve_locally(program, np.ones(2), Budget()).point)
