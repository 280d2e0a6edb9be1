import numpy as np
import pyscipopt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_bilincut import BilincutError, theory
from tests.theory.judges import examples, feasible_points, minimal_covers


def scip_minimum(p, q, constrain):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/gap", 1e-5)
    x, y = ([model.addVar(lb=0, ub=1) for _ in p] for _ in "xy")
    constrain(model, x, y)
    model.setObjective(sum(p[i] * x[i] + q[i] * y[i] for i in range(len(p))))
    model.optimize()
    return model.getObjVal()


@examples(150)
@given(minimal_covers(), st.data())
def test_the_optimum_is_feasible_and_no_sampled_point_is_cheaper(cover, data):
    a, rhs, _ = cover
    costs = st.lists(st.integers(-3, 9), min_size=len(a), max_size=len(a))
    p, q = data.draw(costs), data.draw(costs)
    value, x, y = theory.minimize_over_cover(a, rhs, p, q)
    assert x * y @ a >= rhs - 1e-12
    assert 0 <= min(*x, *y) <= max(*x, *y) <= 1
    assert value == pytest.approx(x @ p + y @ q)
    x, y = feasible_points(a, rhs, np.random.default_rng(0))
    assert value <= min(x @ p + y @ q) + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_scip_finds_the_same_optimum_and_theorem_4_holds(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 3
    a = 1 + rng.choice([0, 0.25, 1, 4], size) + (size == 1)
    rhs = a.sum() - 1
    p, q = rng.random((2, size)) ** 2
    cut = theory.cover_inequality(a, rhs)

    def row(model, x, y):
        model.addCons(sum(a[i] * x[i] * y[i] for i in range(size)) >= rhs)

    def cover(model, x, y):
        roots = [model.addVar(lb=0, ub=1) for _ in a]
        for i, root in enumerate(roots):
            model.addCons(root * root <= x[i] * y[i])
        terms = zip(cut.terms, roots, strict=True)
        model.addCons(sum(piece[0] + piece[4] * root for [piece], root in terms) >= cut.rhs)

    exact, relaxed = theory.minimize_over_cover(a, rhs, p, q).value, scip_minimum(p, q, cover)
    assert exact == pytest.approx(scip_minimum(p, q, row), abs=1e-4)
    assert relaxed - 1e-4 <= exact <= 4 * relaxed


def test_costs_must_match_the_row():
    with pytest.raises(BilincutError, match="costs of y as 2 numbers"):
        theory.minimize_over_cover([2, 2], 3, [1, 1], [1])
