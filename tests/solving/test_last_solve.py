import gc
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_bilincut as bc
from pyomo_bilincut.solving.last_solve import NOTE
from tests.solving.problems import DIRECT

DATA = {"duty": 400, "most": 40, "weight": 1, "price": 4, "rent": 0, "rate": 0.1, "heat": 300}


def exchanger(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(list(DATA), initialize=DATA, mutable=True)
    m.x, m.y = pyo.Var(bounds=(1, m.p["most"])), pyo.Var(bounds=(5, 60))
    m.duty = pyo.Constraint(expr=m.p["weight"] * m.x * m.y >= m.p["duty"])
    m.heat = pyo.Constraint(expr=pyo.exp(m.p["rate"] * m.y) <= m.p["heat"])
    cost = m.p["price"] * m.x + m.y + m.p["rent"]
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m


def least_cost(m):
    p = m.p.extract_values()
    y = np.linspace(5, min(60, np.log(p["heat"]) / p["rate"]), 200_001)
    x = np.maximum(p["duty"] / p["weight"] / y, 1)
    return (p["price"] * x + y + p["rent"])[x <= p["most"]].min(initial=np.inf)


@pytest.mark.parametrize("solver", DIRECT)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("name, values", [("most", (30, 20)), ("heat", (200, 100))])
def test_a_tighter_limit_that_does_not_bind_needs_no_search(name, values, sense, solver):
    first = bc.solve(m := exchanger(sense), solver)
    for value in values:
        m.p[name] = value
        again = bc.solve(m, solver)
        assert (again.status, again.work, again.message) == ("optimal", 0, NOTE)
        assert (again.bound, again.bound_by) == (first.bound, first.bound_by)


def test_the_pyomo_solver_keeps_the_bound_and_a_comparison_does_not():
    solver = pyo.SolverFactory("bilincut")
    solver.solve(m := exchanger())
    m.p["most"] = 30
    assert bc.compare(m).strengthened.work > 0
    assert bc.solve(m).work == 0


@pytest.mark.parametrize(
    "most, options",
    [
        (40, {}),
        (50, {}),
        (30, {"solver": "gurobi"}),
        (30, {"cuts": None}),
        (30, {"solutions": 2}),
        (30, {"solver_options": {"limits/nodes": 1000}}),
    ],
)
def test_any_other_call_solves_anew(most, options):
    bc.solve(m := exchanger(), "scip")
    m.p["most"] = most
    again = bc.solve(m, **{"solver": "scip"} | options)
    assert again.work > 0 and NOTE not in again.message


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(DIRECT),
    st.lists(
        st.dictionaries(
            st.sampled_from(list(DATA)), st.sampled_from([0.2, 0.8, 1.5]), min_size=1, max_size=2
        ),
        min_size=3,
        max_size=3,
    ),
)
def test_after_any_changes_the_answer_is_that_of_the_new_data(solver, changes):
    bc.solve(m := exchanger(), solver)
    for change in changes:
        for name, factor in change.items():
            m.p[name] = factor * m.p[name].value - (name == "rent")
        if np.log(m.p["heat"].value) / m.p["rate"].value < 5:
            return
        result, least = bc.solve(m, solver), least_cost(m)
        assert result.status == ("optimal" if least < np.inf else "infeasible")
        if least < np.inf:
            assert [result.objective, result.bound] == pytest.approx([least] * 2, rel=3e-4)


@pytest.mark.parametrize("name, value", [("rate", 0.1), ("weight", 2), ("price", 2), ("rent", -9)])
def test_a_tighter_limit_beside_another_change_keeps_nothing(name, value):
    m = exchanger()
    m.p["rate"] = 0.2
    bc.solve(m)
    m.p["most"], m.p[name] = 30, value
    assert bc.solve(m).objective == pytest.approx(least_cost(m), rel=3e-4)


def test_a_solved_model_is_not_kept_alive():
    bc.solve(m := exchanger(), "scip")
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_constraint_that_becomes_the_objective_keeps_no_bound(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 3))
    body = -int(sense) * m.x**3
    m.row = pyo.Constraint(expr=int(sense) * body <= 9)
    bc.solve(m, "scip")
    m.row.deactivate()
    m.goal = pyo.Objective(expr=int(sense) * body if sense == 1 else body, sense=sense)
    m.x.value = 1
    assert bc.solve(m, "scip").objective == pytest.approx(-27 * int(sense), rel=1e-4)


def test_two_variables_of_one_name_are_told_apart():
    m, other = pyo.ConcreteModel(), pyo.ConcreteModel()
    m.x, other.x = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 5))
    m.row = pyo.Constraint(expr=m.x + other.x <= 9)
    m.cost = pyo.Objective(expr=-(m.x**3))
    bc.solve(m, "scip")
    m.cost.expr = -(other.x**3)
    other.x.setub(4)
    assert bc.solve(m, "scip").objective == pytest.approx(-64, rel=1e-4)
