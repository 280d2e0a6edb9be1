"""Branching by local solves, judged by trying each value of the integers."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.convex_tree import ConvexTree
from tests.heuristics.searching import program_of

ITEMS, MOST = 4, 5


def replenishment(seed):
    """Each item is ordered every so many cycles. It is convex in the variables' logarithms."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    fees, holding = random.uniform(1, 60, ITEMS).tolist(), (10 ** random.uniform(1, 3, 4)).tolist()

    def cost(every, cycle):
        ordering = 5 + sum(fee / every[i] for i, fee in enumerate(fees))
        return ordering / cycle + cycle * sum(rate * every[i] for i, rate in enumerate(holding))

    m.every = pyo.Var(range(ITEMS), domain=pyo.Integers, bounds=(1, MOST))
    m.cycle, m.room = pyo.Var(bounds=(0.01, 2)), pyo.Constraint(expr=sum(m.every.values()) <= 9)
    m.cost = pyo.Objective(expr=cost(m.every, m.cycle))
    choices = (each for each in product(range(1, MOST + 1), repeat=ITEMS) if sum(each) <= 9)
    least = min(
        minimize_scalar(lambda cycle, each=each: cost(each, cycle), bounds=(0.01, 2)).fun
        for each in choices
    )
    return m, least


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_at_each_pause_and_ends_at_the_optimum(seed):
    model, least = replenishment(seed)
    tree, can_go_on = ConvexTree(program_of(model), 1e-4, -math.inf), True
    while can_go_on:
        can_go_on = tree.go_on(math.inf, Budget(0.01))
        assert tree.bound <= least * (1 + 1e-7)
    assert [tree.bound, tree.pool.value] == pytest.approx([least, least], rel=1.1e-4)


def test_a_cutoff_below_the_optimum_lifts_no_bound_above_that():
    model, least = replenishment(0)
    tree = ConvexTree(program_of(model), 1e-4, -math.inf)
    assert not tree.go_on(0.9 * least, Budget()) and 0.899 * least < tree.bound <= least


def test_a_solve_proves_the_best_features_of_a_logistic_regression():
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    data = random.normal(size=(25, 5))
    signs = np.sign(data[:, 0] - data[:, 3] + random.normal(size=25))
    m.weight, m.uses = pyo.Var(range(5), bounds=(-9, 9)), pyo.Var(range(5), domain=pyo.Binary)
    m.off = pyo.Constraint(range(5), [-1, 1], rule=lambda m, i, s: s * m.weight[i] <= 9 * m.uses[i])
    m.few = pyo.Constraint(expr=sum(m.uses.values()) <= 1)
    margins = (signs[:, None] * data).tolist()
    scores = (sum(a * m.weight[i] for i, a in enumerate(row)) for row in margins)
    m.loss = pyo.Objective(expr=sum(pyo.log(1 + pyo.exp(-score)) for score in scores))
    least = min(
        minimize_scalar(lambda w, a=a: np.logaddexp(0, -w * a).sum(), bounds=(-9, 9)).fun
        for a in np.transpose(margins)
    )
    result = bc.solve(m, "scip", work_limit=10, threads=1)
    assert result.status == "optimal" and result.bound <= least + 1e-6
    assert result.objective == pytest.approx(least, rel=2e-4)
