import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.separation.cover.cuts import separate_covers
from pyomo_bilincut.separation.cover.separable import ONE, SeparableRows
from pyomo_bilincut.theory import lifted_cover_inequality, minimal_cover_partitions
from tests.programs import (
    SHAPES,
    global_minimum,
    mccormick_point,
    products_of_shape,
    term_rows,
    unit_row,
    with_products,
)


def separate(row, lower, upper, products, point, seed=0):
    rows = SeparableRows.of(term_rows(row, lower - 1e-9, upper + 1e-9, products))
    chosen, random = np.arange(len(rows.demand)), np.random.default_rng(seed)
    return separate_covers(rows, chosen, point, least_depth=1e-6, random=random)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from(SHAPES), st.integers(2, 6))
def test_the_separable_form_is_the_same_row(seed, shape, size):
    random = np.random.default_rng(seed)
    products = products_of_shape(shape, size, random)
    width = size + len(products)
    row = random.integers(-3, 4, width) * random.choice([1.0, 1.0, 0.37, 1e-3], width)
    row[-1] = 1.0
    rows = SeparableRows.of(term_rows(row, -0.5, 2.0, products))
    z = random.integers(0, 4, size) / 3
    factors = (np.append(z, 1.0)[rows.variables] - rows.zero) / (rows.one - rows.zero)
    assert ONE == -1 and ((factors >= 0) & (factors <= 1)).all()
    value = row @ with_products(z, products)
    for side, slack in enumerate([value + 0.5, 2.0 - value]):
        found = (rows.a * factors.prod(axis=1))[rows.span(side)].sum() - rows.demand[side]
        assert slack - 1e-10 <= found <= slack + 1e-5


@pytest.mark.parametrize("shape", SHAPES)
def test_a_global_solver_finds_no_point_past_a_tangent(shape):
    cuts = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        size = 28 if shape == "separable" and seed % 4 == 0 else 2 + seed % 4
        products = products_of_shape(shape, size, random)
        row = random.uniform(-0.5, 1, size + len(products))
        row[:size] *= random.random(size) < 0.3
        point = mccormick_point(row, products, random)
        if size == 28:
            point = np.tile(np.where(np.arange(14) < 2, 0.3, random.integers(0, 2, 14)), 3)
        sign = (-1) ** seed
        lower, upper = sorted([sign * row @ point, sign * np.inf])
        found, _ = separate(sign * row, lower, upper, products, point)
        for cut, rhs in zip(found.dense(len(point)), found.lower, strict=True):
            cuts += 1
            least = global_minimum(unit_row(sign * row, lower, upper, products), cut)
            assert cut @ point < rhs
            assert least >= rhs - 1e-5 * np.abs(cut).max(), seed
    assert cuts >= 4


def test_a_short_row_is_cut_whenever_any_partition_cuts_it():
    violated = 0
    for seed in range(150):
        random = np.random.default_rng(seed)
        terms = 1 + seed % 5
        products = products_of_shape("separable", 2 * terms, random)
        a = random.uniform(-0.6, 1, terms)
        row = np.append(np.zeros(2 * terms), a)
        point = mccormick_point(row, products, random)
        x, y, side = point[:terms], point[terms : 2 * terms], row @ point - 1e-3
        values = [
            lifted_cover_inequality(a, side, partition).value(x, y)
            for partition in minimal_cover_partitions(a, side)
        ]
        _, covers = separate(row, side, np.inf, products, point)
        if min(values, default=0) < -1.02:
            violated += 1
            assert covers[0].inequality().value(x, y) < -1, seed
        elif min(values, default=0) >= -1:
            assert not covers, seed
    assert violated > 20


def test_a_row_of_a_thousand_terms_is_cut_the_same_for_the_same_seed():
    random = np.random.default_rng(0)
    products = products_of_shape("separable", 2000, random)
    row = np.append(np.zeros(2000), random.uniform(-1, 1, 1000))
    level = random.integers(0, 2, 1000).astype(float)
    level[:3], row[2000:2003] = (0.3, 0.05, 0.95), (1.0, 0.8, 0.9)
    point = np.tile(level, 3)
    (first, _), (again, _) = (separate(row, row @ point, np.inf, products, point, 7) for _ in "ab")
    assert (first.activity(point) < first.lower).tolist() == [True]
    assert np.array_equal(first.values, again.values)
