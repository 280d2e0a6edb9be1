import numpy as np
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.separation.hull.cuts import separate_hulls
from tests.programs import (
    SHAPES,
    global_minimum,
    mccormick_point,
    products_of_shape,
    term_rows,
    unit_row,
    with_products,
)


def separate(rows, point, size, binary=None, **options):
    binary = np.zeros(size, bool) if binary is None else binary
    chosen, metric = np.arange(len(rows)), np.ones(len(point))
    return separate_hulls(rows, chosen, point, metric, binary, least_depth=1e-4, **options)[0]


@pytest.mark.parametrize("most_terms", [2, 24])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_global_solver_finds_no_point_past_a_cut(shape, most_terms):
    """Two terms force folding; twelve variables force copies in all but separable rows."""
    cuts = 0
    for seed in range(24):
        random = np.random.default_rng(seed)
        size = 12 if seed % 4 == 0 and shape in ("separable", "star", "cycle") else 3 + seed % 4
        products = products_of_shape(shape, size, random)
        row = random.uniform(-0.5, 1, size + len(products))
        row[:size] *= random.random(size) < 0.4
        point = mccormick_point(row, products, random)
        side, sign = row @ point, (-1) ** seed
        lower, upper = sorted([sign * side, sign * (side if seed % 5 == 0 else np.inf)])
        binary = random.random(size) < (0.3 if seed % 3 == 0 else 0)
        rows = term_rows(sign * row, lower - 1e-9, upper + 1e-9, products)
        found = separate(rows, point, size, binary, most_terms=most_terms)
        for cut, rhs in zip(found.dense(len(point)), found.lower, strict=True):
            least = global_minimum(unit_row(sign * row, lower, upper, products, binary), cut)
            if least is None:  # The row has no point with whole binaries, so it tests no cut.
                continue
            cuts += 1
            assert cut @ point < rhs
            assert least >= rhs - 1e-6, seed
    assert cuts >= 4


def test_the_cut_of_one_product_is_its_tangent():
    rows = term_rows([0.0, 0.0, 1.0], 0.25, np.inf, np.array([[0, 1]]))
    found = separate(rows, np.full(3, 0.25), 2)
    (cut,), (rhs,) = found.dense(3), found.lower
    deepest = (1.0 - 0.5) / np.sqrt(2)  # From x + y >= 1.
    assert (rhs - cut.sum() / 4) / np.linalg.norm(cut) >= 0.9 * deepest


def test_a_mean_of_feasible_points_is_not_cut():
    random = np.random.default_rng(0)
    products = products_of_shape("bipartite", 6, random)
    row = random.uniform(-1, 1, 6 + len(products))
    points = with_products(random.integers(0, 3, (200, 6)) / 2, products)
    side = np.median(points @ row)
    mean = points[points @ row >= side][:3].mean(axis=0)
    assert len(separate(term_rows(row, side - 1e-9, np.inf, products), mean, 6)) == 0


def test_a_binary_factor_deepens_the_cut():
    rows, point = (
        term_rows([0, 0, 1.0], 0.25, np.inf, np.array([[0, 1]])),
        np.array([0.6, 0.6, 0.36]),
    )
    assert len(separate(rows, point, 2)) == 0
    assert len(separate(rows, point, 2, np.array([True, False]))) == 1


def test_a_row_of_a_thousand_terms_is_cut():
    random = np.random.default_rng(0)
    products = products_of_shape("separable", 2000, random)
    row = np.append(np.zeros(2000), random.uniform(0.5, 1, 1000))
    level = random.integers(0, 2, 1000).astype(float)
    level[:2] = 0.2
    point = np.tile(level, 3)
    found = separate(term_rows(row, row @ point, np.inf, products), point, 2000)
    (cut,), (rhs,) = found.dense(len(point)), found.lower
    assert cut @ point < rhs - 0.01
    # Feasible points near the LP's: round it down, then meet the side with one more term.
    for term in np.flatnonzero(level < 1):
        near = np.floor(level)
        near[term] = np.sqrt((row @ point - row[2000:] @ near) / row[2000 + term])
        assert cut @ with_products(np.tile(near, 2), products) >= rhs


def test_threads_change_nothing_and_a_passed_time_limit_stops_all():
    random = np.random.default_rng(1)
    products = products_of_shape("separable", 16, random)
    matrix = np.hstack([np.zeros((100, 16)), random.uniform(-0.3, 1, (100, 8))])
    point = np.tile(random.random(8), 3)
    rows = term_rows(matrix, matrix @ point, np.full(100, np.inf), products)
    one, four = (separate(rows, point, 16, threads=threads) for threads in (1, 4))
    assert len(one) > 50
    assert np.array_equal(one.dense(24), four.dense(24))
    assert np.array_equal(one.lower, four.lower)
    assert len(separate(rows, point, 16, budget=Budget(time_limit=0.0))) == 0
