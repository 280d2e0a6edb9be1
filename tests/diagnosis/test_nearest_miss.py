import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.diagnosis.nearest_miss import least_infeasible
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.solution import violations_at


def crowded(count=12):
    """Twelve points of the unit square are at most 0.389 apart, which is hard to prove."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count), bounds=(0, 1)), pyo.Var(range(count), bounds=(0, 1))
    m.apart = pyo.Constraint(
        list(itertools.combinations(range(count), 2)),
        rule=lambda m, i, j: (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= 0.4**2,
    )
    return m


def test_a_solve_with_no_solution_and_no_proof_tells_what_its_nearest_miss_breaks():
    result = bc.solve(m := crowded(), "scip", work_limit=1, threads=1)
    assert (result.status, result.solutions, m.x[0].value) == ("time_limit", (), None)
    miss = pickle.loads(pickle.dumps(result)).nearest_miss
    miss.load(m)
    broken = {row.name: -row.slack() for row in m.apart.values() if row.slack() < -1e-4}
    named = {name: amount for name, amount in miss.violations if amount > 1e-4}
    assert named == pytest.approx(broken, rel=0.01) and 0 < len(miss.violations) <= 12
    assert miss.violations[0][0] in str(result)
    assert result.to_dict()["nearest_miss"] == dict(miss.violations)


def test_only_the_constraint_that_cannot_hold_is_broken_and_by_the_least():
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(20)
    m.pumps, m.speed = pyo.Var(m.T, domain=pyo.Integers, bounds=(0, 3)), pyo.Var(m.T, bounds=(0, 1))
    m.need = pyo.Constraint(
        m.T, rule=lambda m, t: m.pumps[t] * pyo.sin(m.speed[t]) >= (3 if t == 7 else 2)
    )
    problem = Problem(m)
    point = least_infeasible(problem.model, [problem.model.start], Budget(2.0))
    assert violations_at(problem, point) == (("need[7]", pytest.approx(3 - 3 * np.sin(1), 0.01)),)
