"""A cone in safe numbers keeps what the cover cut that it stands for keeps."""

import itertools

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.separation.cover.cones import Cone
from pyomo_bilincut.separation.cover.cuts import separate_covers
from pyomo_bilincut.separation.cover.separable import SeparableRows
from tests.programs import make_program, term_rows, with_products

PRODUCTS = np.array([(0, 1), (2, 3), (4, 5)])


def left_side(inequality, pairs):
    """At many points. `pairs` has for each term its two factors' values."""
    total = 0.0
    for pieces, (x, y) in zip(inequality.terms, pairs, strict=True):
        symbols = np.array([np.ones(len(x)), x, y, np.minimum(x, y), np.sqrt(x * y)])
        total = total + (pieces @ symbols).min(axis=0)
    return total


def planted(row, demand, random):
    """Points of the unit box on the row: corners with one variable moved, and others."""
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=6)))
    starts = np.concatenate([corners, np.where(random.random((64, 6)) < 0.3, 0.7, corners)])
    points = []
    for variable in range(6):
        ends = [np.where(np.arange(6) == variable, end, starts) for end in (0.0, 1.0)]
        low, high = (with_products(end, PRODUCTS) @ row - demand for end in ends)
        crosses = low * high < 0
        share = low[crosses] / (low - high)[crosses]
        points.append(ends[0][crosses] + share[:, None] * (ends[1] - ends[0])[crosses])
    return np.concatenate(points)


def cones(count):
    for seed in range(count):
        random = np.random.default_rng(seed)
        row = np.append(
            np.zeros(6), random.uniform(0.2, 1, 3) * random.choice([1, 1, 1, -1, 3e-4], 3)
        )
        row[:6] = random.uniform(-0.3, 0.3, 6) * random.choice([0, 0, 0, 0, 1, 1e-4], 6)
        at = np.repeat(random.choice([0, 1, 0.3, 0.5], 3), 2)
        demand = row @ np.tile(at, 2)[[0, 1, 2, 3, 4, 5, 0, 2, 4]]
        rows = SeparableRows.of(term_rows(row, demand, np.inf, PRODUCTS))
        _, covers = separate_covers(rows, np.array([0]), at, least_depth=1e-4, random=random)
        # Derived bounds: padded, barely off the user's or zero, or with more than six digits.
        lower = random.choice([0, 0, 2e-9, -2e-9, 3e-5, 1 / 3, -7.123456789, 1000 / 7], 6)
        upper = lower + random.choice([1, 1 - 2e-9, 2 / 3, 1e4 / 3], 6)
        own = np.floor(lower), np.ceil(upper)
        program = make_program(*own, PRODUCTS, [row], [demand], [np.inf])
        for cover in covers:
            if cut := Cone(cover, Box(lower, upper, PRODUCTS))(program, (0,)):
                yield cut, lower + (upper - lower) * planted(row, demand, random)


def test_points_on_the_row_survive_and_some_nearly_touch():
    least_slacks = []
    for cut, points in cones(400):
        pairs = np.array(
            [
                [
                    (points[:, f.variable] - f.zero) / (f.one - f.zero)
                    if f
                    else np.ones(len(points))
                    for f in pair
                ]
                for pair in cut.factors
            ]
        )
        assert -1e-11 <= pairs.min() <= pairs.max() <= 1 + 1e-11
        least_slacks.append(
            (left_side(cut.inequality, pairs.clip(0, 1)) - cut.inequality.rhs).min()
        )
        weights = np.abs(np.concatenate(cut.inequality.terms)[:, 1:])
        assert ((weights == 0) | (weights >= 1e-3)).all()
    assert len(least_slacks) > 100 and min(least_slacks) >= 0 and np.median(least_slacks) < 0.01


def test_a_factor_too_narrow_or_too_wide_for_a_solver_gives_no_cone():
    row, products = np.array([0, 0, 1.0]), PRODUCTS[:1]
    rows = SeparableRows.of(term_rows(row, 0.25, np.inf, products))
    random = np.random.default_rng(0)
    _, (cover,) = separate_covers(
        rows, np.array([0]), np.full(2, 0.25), least_depth=0.01, random=random
    )
    made = []
    for width in (5e-4, 1.0, 1e7):
        program = make_program([0, 0], [width, 1], products, [row], [0.25 * width], [np.inf])
        made.append(Cone(cover, Box.of(program))(program, (0,)) is not None)
    assert made == [False, True, False]
