import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.separation import members
from pyomo_bilincut.separation.piecewise.separator import PiecewiseSeparator
from tests import networks
from tests.modeling.helpers import apply, worst_breaches


def haverly():
    """Haverly's first pooling problem. The best profit is 400, and the pq bound is 500."""
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 300)), pyo.Var(bounds=(0, 300))
    m.pooled, m.direct = (pyo.Var(range(2), bounds=(0, 200)) for _ in range(2))
    m.sulphur = pyo.Var(bounds=(1, 3))
    m.balance = pyo.Constraint(expr=m.a + m.b == m.pooled[0] + m.pooled[1])
    m.mixing = pyo.Constraint(expr=3 * m.a + m.b == m.sulphur * (m.pooled[0] + m.pooled[1]))
    sold = [m.pooled[j] + m.direct[j] for j in range(2)]
    m.demand = pyo.Constraint(range(2), rule=lambda m, j: sold[j] <= (100, 200)[j])
    m.quality = pyo.Constraint(
        range(2),
        rule=lambda m, j: m.sulphur * m.pooled[j] + 2 * m.direct[j] <= (2.5, 1.5)[j] * sold[j],
    )
    cost = 6 * m.a + 16 * m.b + 10 * sum(m.direct.values())
    m.profit = pyo.Objective(expr=9 * sold[0] + 15 * sold[1] - cost, sense=pyo.maximize)
    return m


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(members, "SEPARATORS", [PiecewiseSeparator()])


def test_one_pool_is_closed_without_a_variable():
    model = haverly()
    report = apply("hull", model, tighten_bounds=False)
    assert report.initial_bound >= 500 and report.bound == pytest.approx(400, rel=1e-4)
    assert any({"mixing", "quality[1]"} <= {*cut.rows} for cut in report.inequalities)
    assert not list(model._bilincut.component_data_objects(pyo.Var))


def test_a_row_outside_the_targets_is_not_used():
    model = haverly()
    report = apply("hull", model, targets=[model.quality, model.demand], tighten_bounds=False)
    assert not {"mixing", "balance"} & {row for cut in report.inequalities for row in cut.rows}


def test_a_hub_with_no_bound_gets_no_cut():
    model = haverly()
    model.sulphur.setub(None)
    report = apply("hull", model, tighten_bounds=False)
    assert "piecewise" not in {cut.kind for cut in report.inequalities}


@pytest.mark.parametrize("network", [networks.pools, networks.splitter, networks.fractions])
def test_no_feasible_point_breaks_a_cut(network):
    breaches = [worst_breaches(lambda s=seed: network(s), "piecewise") for seed in range(5)]
    assert sum(map(bool, breaches)) >= 3
    assert np.concatenate(breaches).max() <= 1e-6
