"""The first search, judged by Pyomo's own values, by SCIP, and by optima known in closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from benchmarks.interfaces import plants
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics import interior_point, local_solves
from pyomo_bilincut.heuristics.local_solves import LocalSolves, minima_near
from pyomo_bilincut.heuristics.pool import is_feasible
from tests.heuristics.searching import assert_holds_in_pyomo, program_of


def searched(model, turn=None):
    search = LocalSolves(program_of(model), seed=0)
    while search.go_on(Budget(turn)):
        pass
    return search


def catenary(count):
    """A chain of length 2 between points that are 1 apart. Its mean height is -0.4556."""
    m = pyo.ConcreteModel()
    m.angle = pyo.Var(range(count), bounds=(-1.5, 1.5), initialize=lambda _, i: 2 * i / count - 1)
    m.height = pyo.Var(range(count + 1), initialize=0)
    m.height[0].fix(0), m.height[count].fix(0)
    m.link = pyo.Constraint(
        range(count),
        rule=lambda m, i: m.height[i + 1] == m.height[i] + 2 / count * pyo.sin(m.angle[i]),
    )
    m.span = pyo.Constraint(expr=sum(2 / count * pyo.cos(a) for a in m.angle.values()) == 1)
    m.cost = pyo.Objective(expr=sum(m.height.values()) / count)
    return m


def turbines(hours, seed):
    """One lake, and a turbine that is off or above its least flow."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.on, m.flow = pyo.Var(range(hours), within=pyo.Binary), pyo.Var(range(hours), bounds=(0, 9))
    m.level, m.rows = pyo.Var(range(hours + 1), bounds=(10, 40)), pyo.ConstraintList()
    m.level[0].fix(25)
    for t in range(hours):
        m.rows.add(m.level[t + 1] == m.level[t] + 3 - m.flow[t])
        m.rows.add(m.flow[t] <= 9 * m.on[t])
        m.rows.add(m.flow[t] >= 3 * m.on[t])
    prices = enumerate(random.uniform(1, 3, hours).tolist())
    m.cost = pyo.Objective(expr=sum(m.on[t] - p * m.flow[t] * m.level[t] ** 0.5 for t, p in prices))
    return m


@pytest.mark.parametrize("has_hessian", [True, False])
def test_a_model_with_sines_is_solved_as_it_is_written(has_hessian, monkeypatch, capfd):
    monkeypatch.setattr(interior_point, "MOST_PRODUCTS", math.inf if has_hessian else 0)
    search = searched(catenary(100))
    assert search.pool.value == pytest.approx(-0.4556, abs=2e-4) and search.bound == -math.inf
    assert capfd.readouterr() == ("", "")


def test_a_solve_has_that_solution_too():
    def is_low(event):
        return event.objective is not None and event.objective < -0.455

    assert (
        bc.solve(catenary(150), "scip", threads=1, work_limit=5, callback=is_low).objective < -0.455
    )


def test_integers_are_rounded_to_a_good_schedule_and_the_same_each_time():
    model = turbines(8, 0)
    program, search = program_of(model), searched(model)
    assert_holds_in_pyomo(model, program, search.pool.point)
    least = bc.solve(turbines(8, 0), "scip", cuts=None).objective
    assert pyo.value(model.cost) == pytest.approx(least, rel=0.02)
    assert (
        searched(turbines(8, 0), 0.01).pool.point == searched(turbines(8, 0), 0.01).pool.point
    ).all()


def test_all_off_is_found_with_no_work():
    model = turbines(4, 0)
    model.rows.deactivate()
    search = LocalSolves(program_of(model), seed=0)
    assert search.go_on(Budget(0)) and search.pool.point is not None


@pytest.mark.parametrize("start", [-3.0, 3.0])
def test_the_modellers_values_are_the_first_start(start):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-10, 10), initialize=start)
    model.cost = pyo.Objective(expr=(model.x**2 - 16) ** 2)
    assert searched(model).pool.point[0] == pytest.approx(4 * np.sign(start))


@pytest.mark.parametrize("seed", range(5))
def test_a_convex_model_gets_a_bound_that_meets_the_solvers_optimum(seed):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(0.1, 5))
    m.t, m.rows = pyo.Var(), pyo.ConstraintList()

    def linear():
        return sum(a * x[i] for i, a in enumerate(random.uniform(-1, 1, 4).tolist()))

    m.rows.add(m.t == pyo.exp(linear()) + (linear() - 1) ** 2 + 3 / x[0] + linear())
    m.rows.add(sum(pyo.log(each) for each in x.values()) >= 1)
    m.rows.add(x[1] ** 2 + x[2] ** 2 - x[1] * x[2] <= 3)
    m.rows.add(x[0] + 2 * x[3] == 6)
    m.cost = pyo.Objective(expr=m.t)
    search, least = searched(m), bc.solve(m, "scip", cuts=None, gap=1e-7).objective
    assert search.bound <= search.pool.value
    assert search.bound == pytest.approx(least, rel=1e-5, abs=1e-5)


def test_a_local_minimum_against_a_concave_side_is_no_bound():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-3, 3), initialize=2), pyo.Var(bounds=(-0.5, 0.5), initialize=0)
    m.outside = pyo.Constraint(expr=pyo.cosh(m.x) + m.y**2 >= 2)
    m.cost = pyo.Objective(expr=(m.x + 0.1) ** 2 + 9 * m.y**2)
    search = searched(m)
    assert search.pool.value == pytest.approx((math.acosh(2) + 0.1) ** 2)
    assert search.bound == -math.inf


def test_a_repair_keeps_the_integers():
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var(bounds=(0, 9)), pyo.Var(domain=pyo.Binary)
    model.row = pyo.Constraint(expr=model.x * model.on >= 2)
    program = program_of(model)
    assert not list(minima_near(program, np.zeros(2), Budget()))
    assert is_feasible(program, next(minima_near(program, np.ones(2), Budget())))


def test_a_turn_too_short_to_converge_still_ends_with_a_solution():
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(300), bounds=(0, 10)) for _ in "xy")
    m.rows = pyo.Constraint(
        range(300), rule=lambda m, i: m.x[i] * m.y[i] + m.x[(i + 1) % 300] == 40
    )
    m.cost = pyo.Objective(expr=-sum(random.uniform(1, 2) * (x - 6) ** 2 for x in m.x.values()))
    whole = LocalSolves(program := program_of(m), seed=0)
    whole.go_on(needed := Budget())
    search = LocalSolves(program, seed=0)
    assert search.go_on(Budget().step(0.7 * needed.spent))
    assert_holds_in_pyomo(m, program, search.pool.point)


def test_a_large_model_with_little_work_gets_a_solution_before_a_good_one(monkeypatch):
    monkeypatch.setattr(local_solves, "LARGE", 0)
    monkeypatch.setattr(local_solves, "FEASIBILITY_SHARE", 0.0)
    search = LocalSolves(program := program_of(model := plants(1000)), seed=0)
    assert search.go_on(Budget(0.1).step(0.01))
    assert_holds_in_pyomo(model, program, search.pool.point)
