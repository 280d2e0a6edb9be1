"""The proved bound against rational arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

from pyomo_bilincut.relaxation.proof import proved_bound
from tests.core.exact import exact, rows_of, signed_sizes

INF = math.inf


def exact_bound(matrix, sides, lower, upper, cost, duals):
    """The Lagrangian's least value over the box."""
    duals = exact(duals)
    reduced = exact(cost) - duals @ exact(matrix)
    levels = np.where(duals > 0, *exact(sides))
    return duals @ levels + reduced @ np.where(reduced > 0, exact(lower), exact(upper))


@pytest.mark.parametrize("cancels", ["nothing", "the reduced costs", "the sides"])
def test_the_bound_is_just_below_what_the_same_duals_prove_exactly(cancels):
    for seed in range(60):
        random = np.random.default_rng(seed)
        matrix, duals = signed_sizes(random, 3, (4, 5)), signed_sizes(random, 3, 4)
        sides = np.sort(signed_sizes(random, 3, (2, 4)), axis=0)
        # No column is wider than 1, so the duals are used as they are.
        lower = signed_sizes(random, 3, 5)
        upper = lower + 0.5 * random.random(5)
        cost = signed_sizes(random, 3, 5)
        if cancels == "the reduced costs":
            cost, sides = duals @ matrix, 0 * sides
        elif cancels == "the sides":
            lower, upper = 0 * lower, 0 * upper
        true = exact_bound(matrix, sides, lower, upper, cost, duals)
        size = np.abs(duals) @ (np.abs(matrix) @ (np.abs(lower) + 1) + np.abs(sides).max(axis=0))
        size += np.abs(cost) @ (np.abs(lower) + 1)
        found = proved_bound(rows_of(matrix, *sides), lower, upper, cost, duals)
        assert true - Fraction(1e-12 * size) <= found <= true, seed


def test_a_column_in_many_rows_has_all_its_roundings_counted():
    count = 10_000
    matrix, duals, sides = np.ones((count, 1)), np.full(count, 0.1), np.zeros((2, count))
    box, cost = (np.array([-1.0]), np.array([-1.0])), np.array([1000.0])
    found = proved_bound(rows_of(matrix, *sides), *box, cost, duals)
    assert -1e-8 < found <= exact_bound(matrix, sides, *box, cost, duals)


@pytest.mark.parametrize("noise", [0, 1e-9])
@pytest.mark.parametrize("far", [1e12, INF])
def test_with_far_or_missing_bounds_it_is_just_below_the_exact_optimum(far, noise):
    """With positive duals, the optimum of `A z >= b` is where all rows bind."""
    for seed in range(15):
        random = np.random.default_rng(seed)
        matrix = random.uniform(-1, 1, (4, 4)) + 3 * np.eye(4)
        sides, duals = random.uniform(-5, 5, 4), random.uniform(0.5, 2, 4)
        cost = duals @ matrix
        vertex = sympy.Matrix(exact(matrix)).LUsolve(sympy.Matrix(exact(sides)))
        optimum = sum(c * Fraction(z.p, z.q) for c, z in zip(exact(cost), vertex, strict=True))
        lower, upper = random.choice([-far, -50], 4), random.choice([far, far, 50], 4)
        rough = duals * (1 + noise * random.normal(size=4))
        found = proved_bound(rows_of(matrix, sides), lower, upper, cost, rough)
        assert optimum - Fraction(1e-5) <= found <= optimum, seed


@pytest.mark.parametrize(
    ("matrix", "cost", "duals"),
    [
        # A small gain beside a penalty, on a column in no row.
        ([[1, 0]], [1e9, -1e-9], [1e9]),
        # Two columns ask for duals that differ by a rounding.
        ([[1, 1]], [1, 1 + 2e-16], [1]),
        # The only duals that leave no reduced cost have a sign for which there is no side.
        ([[1, 1], [1, 2]], [1, 1 - 1e-9], [1, 1e-9]),
    ],
)
def test_an_unbounded_program_has_no_bound(matrix, cost, duals):
    rows, free = rows_of(matrix, np.ones(len(matrix))), np.full(2, INF)
    assert proved_bound(rows, -free, free, np.array(cost, float), np.array(duals, float)) == -INF


@pytest.mark.parametrize("dual", [-1.0, math.nan, INF, 1e308])
def test_a_useless_dual_leaves_the_bound_of_the_box(dual):
    rows, box = rows_of([[10, -10]], [0]), (np.zeros(2), np.ones(2))
    found = proved_bound(rows, *box, np.array([-1.0, -1.0]), np.array([dual]))
    assert found == pytest.approx(-2)
