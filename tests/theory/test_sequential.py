"""Lifted inequalities of random rows, judged by dense sampling and by a global solver."""

import itertools
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc

# Dense, and denser at the bounds, where a supremum may only be approached.
NEAR = np.geomspace(1e-6, 1e-2, 30)
STEPS = np.concatenate([NEAR, np.linspace(0, 1, 401), 1 - NEAR])


def random_row(rng, whole):
    """Small whole numbers give ties, zero coefficients and rows through corners."""
    size = rng.integers(3, 6)

    def draw(*shape):
        return rng.integers(-2, 3, shape).astype(float) if whole else rng.normal(size=shape)

    side = rng.permutation(np.arange(size) % 2)
    products = np.triu(draw(size, size) * (side[:, None] != side))
    low = draw(size) * rng.integers(0, 2, size)
    high = low + 0.5 + abs(draw(size))
    free = rng.integers(1, size)
    point = np.where(rng.random(size) < 0.5, low, high)
    point[:free] += (rng.integers(0, 3, free) / 2) * ((low + high) / 2 - point)[:free]
    linear = draw(size)
    level = point @ products @ point + linear @ point
    limits = [
        (level, np.inf),
        (level, np.inf),
        (-np.inf, level),
        (level, level),
        (level, level + 1),
    ]
    lower, upper = limits[rng.integers(5)]
    return SimpleNamespace(**locals())


def sample(row, moving):
    """Feasible points at which only the first `moving` variables leave the planted point."""
    rng = np.random.default_rng(0)
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=moving)))
    shares = [corners, rng.random((2000, moving))]
    for i in range(moving):
        shares.append(np.repeat(corners[corners[:, i] == 0], len(STEPS), axis=0))
        shares[-1][:, i] = np.resize(STEPS, len(shares[-1]))
    z = np.tile(row.point, (sum(map(len, shares)), 1))
    z[:, :moving] = row.low[:moving] + np.concatenate(shares) * (row.high - row.low)[:moving]
    values = (z @ row.products * z).sum(axis=1) + z @ row.linear
    found = [z[(row.lower - 1e-14 <= values) & (values <= row.upper + 1e-14)], row.point[None]]
    for j, level in itertools.product(range(moving), {row.lower, row.upper} - {np.inf, -np.inf}):
        slopes = z @ (row.products + row.products.T)[j] + row.linear[j]
        steep = abs(slopes) > 1e-4
        moved = z[steep]
        moved[:, j] += (level - values[steep]) / slopes[steep]
        found.append(moved[(row.low[j] <= moved[:, j]) & (moved[:, j] <= row.high[j])])
    return np.concatenate(found).clip(row.low, row.high)


def lift_random_row(seed):
    """A row, its model, the lifted inequality, and the seed's surplus as a function of points."""
    rng = np.random.default_rng(seed)
    row = random_row(rng, whole=seed % 2)
    costs = rng.integers(-2, 3, row.free) + (np.arange(row.free) == 0) * 0.5
    roots = [(rng.integers(1, 4), *rng.integers(0, row.free, 2)) for _ in range(rng.integers(3))]
    mirrored = rng.random(row.size) < 0.3

    def left(z, sqrt):
        factors = [
            row.high[i] - z[i] if mirrored[i] else z[i] - row.low[i] for i in range(row.free)
        ]
        affine = sum(cost * z[i] for i, cost in enumerate(costs))
        return affine + sum(weight * sqrt(factors[i] * factors[j]) for weight, i, j in roots)

    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(row.size), bounds=lambda _, i: (row.low[i], row.high[i]))
    z = list(m.z.values())
    body = sum(q * z[i] * z[j] for (i, j), q in np.ndenumerate(row.products))
    body += sum(weight * z[i] for i, weight in enumerate(row.linear))
    m.row = pyo.Constraint(expr=(row.lower, body, row.upper))
    fixed = [(z[i], row.point[i]) for i in range(row.free, row.size)]
    least = left(sample(row, row.free).T, np.sqrt).min()
    with pytest.raises(bc.BilincutError, match="not valid"):
        bc.lift(m.row, left(z, pyo.sqrt) >= least + 1e-6, fixed)
    try:
        lifted = bc.lift(m.row, left(z, pyo.sqrt) >= least, fixed)
    except bc.BilincutError:  # The true minimum lies between two samples.
        least -= 1e-3
        lifted = bc.lift(m.row, left(z, pyo.sqrt) >= least, fixed)
    return row, m, lifted, lambda points: left(points.T, np.sqrt) - pyo.value(lifted.args[0])


def larger_side(m, lifted, point):
    m.z.set_values(dict(enumerate(point)), skip_validation=True)
    return pyo.value(lifted.args[1])


# The last four rows pass through a corner up to rounding, and have more to lift after it.
@pytest.mark.parametrize("seed", [*range(150), 304, 1176, 1598, 1690])
def test_each_coefficient_is_valid_and_no_weaker_one_is_needed(seed):
    row, m, lifted, seed_surplus = lift_random_row(seed)
    slopes = np.zeros(row.size)
    for k in range(row.free, row.size):
        step = (row.low + row.high - 2 * row.point) * (np.arange(row.size) == k)
        rise = larger_side(m, lifted, row.point + step) - larger_side(m, lifted, row.point)
        slopes[k] = rise / step[k]
        points = sample(row, k + 1)
        surplus = seed_surplus(points) + (points - row.point) @ slopes
        scale = 1 + abs(slopes).sum()
        assert surplus.min() >= -1e-9 * scale
        distance = (points[:, k] - row.point[k]) / step[k]
        moved = distance > 1e-7
        if moved.any():
            assert min(surplus[moved] / distance[moved]) <= 1e-3 * scale
        else:
            assert rise == 0


@pytest.mark.parametrize("seed", range(1000, 1020))
def test_a_global_solver_finds_no_feasible_point_that_is_cut_off(seed):
    _, m, lifted, _ = lift_random_row(seed)
    m.surplus = pyo.Objective(expr=lifted.args[1] - lifted.args[0])
    options = {"limits/absgap": 1e-4, "limits/time": 5}
    result = pyo.SolverFactory("scip_direct").solve(m, options=options, load_solutions=False)
    # A row met to 1e-6 moves a square root by 1e-3.
    assert result.problem.lower_bound >= -5e-3
