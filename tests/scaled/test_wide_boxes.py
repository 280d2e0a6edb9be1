"""Covering rows get their cuts however far out the upper bounds are."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc


def covering(upper, seed, lower=0.0):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(8), bounds=(lower, upper)), pyo.Var(range(8), bounds=(lower, upper))
    m.rows = pyo.ConstraintList()
    for _ in range(6):
        members = random.choice(8, 3, replace=False).tolist()
        supply = sum(random.uniform(0.5, 2) * m.x[i] * m.y[i] for i in members)
        m.rows.add(supply >= random.uniform(20, 100))
    m.cost = pyo.Objective(
        expr=sum(random.uniform(1, 3) * v for v in [*m.x.values(), *m.y.values()])
    )
    return m


def bound_of(model, name):
    return pyo.TransformationFactory(f"bilincut.{name}").apply_to(model).bound


@pytest.mark.parametrize("name", ["hull", "cover"])
@pytest.mark.parametrize(("seed", "lower"), [(0, 0.0), (1, 0.0), (2, 0.5)])
def test_wide_and_missing_bounds_reach_the_bound_of_a_snug_box(name, seed, lower):
    optimum = bc.solve(covering(50, seed, lower), "scip", cuts=None).objective
    snug = bound_of(covering(50, seed, lower), name)
    for upper in (1e3, 1e5, 1e7, 1e20, None):
        assert (
            0.95 * snug <= bound_of(covering(upper, seed, lower), name) <= optimum * (1 + 1e-6)
        ), upper
