import numpy as np
import pyomo.environ as pyo
import pytest

from tests.modeling.helpers import CONIC_SOLVERS, apply, optimum
from tests.tangled import BOXES, judge, only, tangled


@pytest.mark.parametrize("box", ["unit", "shifted", "wide", "integer"])
def test_minor_cuts_keep_sampled_points(box, monkeypatch):
    only(monkeypatch, "minor")
    model, points = tangled(8, box, seed=1)
    report = apply("hull", model, tighten_bounds=False)
    assert "minor" in {cut.kind for cut in report.inequalities}
    judge(model, report, points)


@pytest.mark.parametrize("solver", CONIC_SOLVERS)
def test_relax_has_the_cone_of_a_minor(solver, monkeypatch):
    """The optimum is the inverse of the row's largest eigenvalue."""
    only(monkeypatch, "minor")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(-9, 9))
    m.row = pyo.Constraint(expr=m.x * m.y - 3 * m.y**2 >= 1)
    m.cost = pyo.Objective(expr=m.x**2 + m.y**2)
    report = apply("relax", m, tighten_bounds=False)
    exact = 1 / np.linalg.eigvalsh([[0, 0.5], [0.5, -3]])[-1]
    assert len(m._bilincut.minors) == 1 and report.bound <= exact
    assert optimum(m, solver, convex=True) == pytest.approx(exact, rel=1e-4)


def convex(box, shape, seed=8, size=5):
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    ends = [BOXES[box](random) for _ in range(size)]
    m.x = pyo.Var(range(size), bounds=lambda m, i: ends[i][:2])
    z = [(m.x[i] - low) / (high - low) - 0.5 for i, (low, high, _) in enumerate(ends)]
    lines = [
        sum(a * v for a, v in zip(line, z, strict=True))
        for line in random.normal(size=(8, size)).tolist()
    ]
    form, slope = sum(line**2 for line in lines[1:]), lines[0]
    if shape == "row":
        m.row = pyo.Constraint(expr=form <= 0.3)
    m.cost = pyo.Objective(expr=slope + form * int(shape == "objective"))
    return m


@pytest.mark.parametrize("shape", ["row", "objective"])
@pytest.mark.parametrize("box", ["unit", "shifted", "wide"])
def test_a_convex_model_gets_nearly_its_optimum_for_a_bound_and_no_cut(box, shape):
    model = convex(box, shape)
    best = optimum(model)
    report = apply("hull", model, tighten_bounds=False)
    assert -1e-5 <= best - report.bound < 0.03 * (best - report.initial_bound)
    assert not report.cuts
    assert any(tally.name == "gradient" and tally.finds for tally in report.statistics)


def test_a_long_cone_is_kept_whole(monkeypatch):
    only(monkeypatch, "gradient")
    m = pyo.ConcreteModel()
    m.u, m.t = pyo.Var(range(4), bounds=(-50, 70)), pyo.Var(bounds=(0, 200))
    m.cone = pyo.Constraint(expr=sum(u**2 for u in m.u.values()) <= m.t**2)
    m.demand = pyo.Constraint(expr=sum(m.u.values()) >= 20)
    m.cost = pyo.Objective(expr=m.t)
    report = apply("hull", m, tighten_bounds=False)
    assert report.initial_bound < 1 and 9.5 < report.bound <= 10


def test_relax_ties_a_convex_row_to_the_products_that_it_shares():
    """The objective is the row's form, at least 0, less a product that is at most 1."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(-1, 1))
    m.row = pyo.Constraint(expr=(x[0] + x[1]) ** 2 <= 1)
    m.cost = pyo.Objective(expr=(x[0] + x[1]) ** 2 - x[2] * x[3])
    apply("relax", m, cuts=None)
    assert optimum(m, "gurobi_direct", convex=True) == pytest.approx(-1, abs=1e-5)
