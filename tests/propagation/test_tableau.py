import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.propagation.simplex.bounds import proposals, proposals_on_threads
from pyomo_bilincut.relaxation.lp import LinearProgram


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("threads", [1, 3])
def test_each_bound_is_that_of_another_lp_solver(seed, threads):
    random, size = np.random.default_rng(seed), 12
    matrix = random.uniform(-1, 1, (30, size)) * (random.random((30, size)) < 0.4)
    sides = matrix @ random.uniform(0.3, 0.7, size) - random.choice([0, 0.2], 30)
    rows = Rows.summed(*matrix.nonzero(), matrix[matrix != 0], sides)
    lp = LinearProgram(rows, np.zeros(size), np.ones(size))
    vertex = lp.solve(random.random(size), Budget()).point

    goals, costs = np.repeat([0.01, -0.99], size), np.vstack([np.eye(size), -np.eye(size)])
    least = [linprog(cost, -matrix, -sides, bounds=(0, 1)).fun for cost in costs]
    expected = {goal: value for goal, value in enumerate(least) if value > goals[goal]}
    start = np.array([lp.lower, lp.upper]), vertex, lp.basic_variables()
    found = proposals_on_threads(
        lambda share, budget: proposals(rows, *start, share, np.ones(2 * size), budget),
        goals,
        threads,
        Budget(),
    )
    proved = {goal: lp.proved_bound(costs[goal], duals) for goal, duals in found}
    assert expected and proved == pytest.approx(expected, abs=1e-4)
    assert np.isnan(goals).all()
