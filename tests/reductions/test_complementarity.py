"""Complementarity as it is written, judged by an LP for each way of meeting the conditions."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError
from tests.modeling.helpers import printed

SIZE = 3


def drawn(seed):
    """`x` is within [0, top], and a sum is of the sign that says where. Also the optimum."""
    random = np.random.default_rng(seed)
    matrix, shift = random.normal(size=(SIZE, SIZE + 1)), random.normal(size=SIZE)
    cost, top = random.normal(size=SIZE + 1), 10.0 ** random.integers(0, 3)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SIZE + 1), bounds=(0, top))
    m.shift = pyo.Param(range(SIZE), initialize=dict(enumerate(top * shift)), mutable=True)

    def condition(m, i):
        level = sum(float(matrix[i, j]) * m.x[j] for j in m.x) + m.shift[i]
        if i == 0:
            return complements(level, pyo.inequality(0, m.x[i], top))
        return (
            complements(m.x[i] >= 0, level >= 0)
            if i == 1
            else complements(-level <= 0, m.x[i] >= 0)
        )

    m.rest = Complementarity(range(SIZE), rule=condition)
    m.cost = pyo.Objective(expr=sum(float(cost[j]) * m.x[j] for j in m.x))
    values = []
    for ways in itertools.product(("low", "inside", "high"), *[("low", "inside")] * (SIZE - 1)):
        bounds = [{"low": (0, 0), "inside": (0, top), "high": (top, top)}[way] for way in ways]
        rows = [(i, -1) for i, way in enumerate(ways) if way != "high"]
        rows += [(i, 1) for i, way in enumerate(ways) if way != "low"]
        sides = [-sign * top * shift[i] for i, sign in rows]
        found = linprog(
            cost, [sign * matrix[i] for i, sign in rows], sides, bounds=[*bounds, (0, top)]
        )
        values.append(found.fun if found.success else np.inf)
    return m, pytest.approx(min(values), rel=2e-4, abs=1e-5 * top), min(values)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("seed", range(12))
def test_a_solve_finds_the_best_of_all_patterns(seed, solver):
    m, optimum, least = drawn(seed)
    result = bc.solve(m, solver, threads=1)
    if least == np.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective, m.cost()) == ("optimal", optimum, optimum)
        assert bc.bound(m).bound <= least + 1e-6 * max(1, abs(least))


@pytest.mark.parametrize("name", ["hull", "presolve"])
@pytest.mark.parametrize("solver", ["scip_direct", "gurobi_direct"])
def test_a_transformation_leaves_a_model_that_a_plain_solver_takes(name, solver):
    m, optimum, _ = next(case for case in map(drawn, range(12)) if case[2] < np.inf)
    before, transformation = printed(m), pyo.TransformationFactory(f"bilincut.{name}")
    report = transformation.apply_to(m)
    pyo.SolverFactory(solver).solve(m)
    assert m.cost() == optimum
    m.shift[0] = (old := m.shift[0].value) + 1
    with pytest.raises(ModelError, match="Apply the transformation again"):
        pyo.SolverFactory(solver).solve(m)
    m.shift[0] = old
    transformation.apply_to(m, reverse=report)
    m.x.set_values(dict.fromkeys(m.x))
    assert m.rest[0].active and m.component("_bilincut") is None and printed(m) == before


def test_a_condition_in_a_disjunct_counts_only_there():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 3))
    m.apart, m.both = Disjunct(), Disjunct()
    m.apart.rule = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.choice = Disjunction(expr=[m.apart, m.both])
    m.fee = pyo.Param(initialize=1, mutable=True)
    m.gain = pyo.Objective(expr=m.x + m.y - m.fee * m.both.binary_indicator_var, sense="maximize")
    assert bc.solve(m, "scip").objective == pytest.approx(4, rel=1e-4)
    m.fee = 4
    assert bc.solve(m, "scip").objective == pytest.approx(3, rel=1e-4)


def test_a_condition_with_three_limits_is_refused_by_name():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.odd = Complementarity(expr=complements(pyo.inequality(0, m.x, 1), m.y >= 0))
    with pytest.raises(ModelError, match="'odd' must have exactly two limits"):
        bc.solve(m, "scip")
