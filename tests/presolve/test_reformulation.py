import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.presolve.ratios import find_splits
from pyomo_bilincut.presolve.reformulation import in_ratios
from tests import networks
from tests.modeling.helpers import optimum
from tests.programs import global_minimum
from tests.solving.problems import skip_first_turn


def reformulated(model):
    problem = Problem(model)
    splits = find_splits(problem.program, Box.of(problem.program), Budget())
    return problem, splits, in_ratios(problem.program, splits)


def assert_holds(program, point):
    activity = program.rows.activity(program.columns_at(point))
    assert (program.rows.lower - 1e-9 <= activity).all() and (
        activity <= program.rows.upper + 1e-9
    ).all()
    assert (program.lower <= point).all() and (point <= program.upper).all()


def test_the_ratios_are_those_that_the_rows_allow():
    _, (split,), _ = reformulated(networks.fractions(0))
    ratios = [[least.ratio, most.ratio] for least, most in split.limits]
    assert np.array(ratios) == pytest.approx(np.array([[0.2, 0.95]] * 2), rel=1e-5)


@pytest.mark.parametrize("flow_share", [1.0, 0.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_point_goes_there_and_back_and_the_optimum_stays(seed, flow_share):
    problem, _, changed = reformulated(networks.fractions(seed, flow_share=flow_share))
    there = changed.apply(np.array([v.value for v in problem.variables]))
    assert_holds(changed.program, there)
    assert_holds(problem.program, changed.invert(there))
    assert len(changed.program.products) < len(problem.program.products)
    assert global_minimum(changed.program) == pytest.approx(
        global_minimum(problem.program), abs=1e-4
    )


@pytest.mark.parametrize("use", ["row", "cost", "bound"])
def test_fractions_that_stand_elsewhere_stay(use):
    m = networks.fractions(0)
    if use == "row":
        m.rows.add(m.share[0] <= m.share[1])
    elif use == "cost":
        m.cost.expr += m.share[0]
    else:
        m.share[0].setub(0.5)
    _, splits, changed = reformulated(m)
    assert len(splits) == 1 and changed is None


@pytest.mark.parametrize(("trace", "is_kept"), [(0.0, False), (9e-5, True), (1e-8, True)])
@pytest.mark.parametrize("by_a_variable", [False, True])
def test_fractions_stay_where_a_trace_of_load_needs_no_flow(trace, is_kept, by_a_variable):
    m = pyo.ConcreteModel()
    m.flow, m.mass, m.dose = (pyo.Var(bounds=(0, most)) for most in (1e6, 2e6, 1))
    m.share, m.f, m.l = (pyo.Var(range(3), bounds=(0, most)) for most in (1, 1e6, 2e6))
    m.carried = pyo.Constraint(expr=m.mass == m.flow + trace * (m.dose if by_a_variable else 1))
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.flows = pyo.Constraint(range(3), rule=lambda m, j: m.f[j] == m.share[j] * m.flow)
    m.loads = pyo.Constraint(range(3), rule=lambda m, j: m.l[j] == m.share[j] * m.mass)
    m.cost = pyo.Objective(expr=sum(m.f.values()) + m.l[0])
    assert (reformulated(m)[2] is None) == is_kept


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_a_solve_in_ratios_loads_a_point_of_the_model(solver, monkeypatch):
    skip_first_turn(monkeypatch)
    for seed in range(3):
        model, exact = networks.fractions(seed), optimum(networks.fractions(seed), "scip_direct")
        result = bc.solve(model, solver, threads=1)
        assert result.status == "optimal" and "solved in ratios" in str(result.report)
        assert pyo.value(model.cost) == pytest.approx(exact, abs=2e-3)
        assert min(min(row.lslack(), row.uslack()) for row in model.rows.values()) > -1e-5
