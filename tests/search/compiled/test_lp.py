"""The simplex method and the proof of its bound, against HiGHS."""

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.programs import SHAPES, make_program, products_of_shape, with_products
from tests.search.trees import ONE_NODE, bare_tree, grown

INF, SEEDS = np.inf, st.integers(0, 10**9)
Status = highspy.HighsModelStatus


def by_highs(lower, upper, matrix, row_lower, row_upper, cost):
    """The least cost: infinite with no point, and minus that with no end."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(cost), lower, upper)
    for row, low, high in zip(matrix, row_lower, row_upper, strict=True):
        highs.addRow(low, high, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    highs.run()
    if highs.getModelStatus() == Status.kInfeasible:
        return INF
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus() == Status.kOptimal else -INF


def linear(seed, is_degenerate, missing=0.0, shift=0.0):
    """Its rows pass through one point, or near it. `shift` moves them, which may leave no point."""
    random = np.random.default_rng(seed)
    size, height = random.integers(1, 30, 2)

    def numbers(*shape):
        return random.integers(-2, 3, shape) * 1.0 if is_degenerate else random.normal(size=shape)

    point, cost = numbers(size), numbers(size)
    lower, upper = point - np.abs(numbers(size)), point + np.abs(numbers(size))
    matrix = numbers(height, size) * (random.random((height, size)) < random.uniform(0.15, 1))
    matrix[~matrix.any(axis=1), 0] = 1.0
    if is_degenerate:
        # Some rows repeat others, or are sums of them.
        matrix = np.vstack([matrix, matrix[:2], 3 * matrix[:1] + 7 * matrix[-1:]])
    activity = matrix @ point + shift * numbers(len(matrix))
    below, above = random.choice([0, 0, 1, INF, INF], (2, len(matrix)))
    lower[random.random(size) < missing], upper[random.random(size) < missing] = -INF, INF
    return lower, upper, matrix, activity - below, activity + above, cost


def tree_bound(lower, upper, matrix, row_lower, row_upper, cost):
    tree, _ = bare_tree(make_program(lower, upper, [], matrix, row_lower, row_upper, cost))
    assert not grown(tree, 1.0).can_grow
    return tree.bound


def assert_reaches(bound, least):
    assert bound <= least + 1e-7 * max(abs(least), 1)
    assert bound == pytest.approx(least, rel=1e-4, abs=1e-4)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(SEEDS, st.booleans(), st.sampled_from([0.0, 0.0, 0.25, 1.0]))
def test_the_bound_is_the_optimum_or_proves_that_there_is_none(seed, is_degenerate, shift):
    lp = linear(seed, is_degenerate, shift=shift)
    assert_reaches(tree_bound(*lp), by_highs(*lp))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(SEEDS, st.booleans(), st.sampled_from([0.0, 0.25]))
def test_units_do_not_matter(seed, is_degenerate, shift):
    """HiGHS gets the program in its plain units."""
    lower, upper, matrix, low, high, cost = lp = linear(seed, is_degenerate, shift=shift)
    random = np.random.default_rng(seed)
    units, weights, price = (10.0 ** random.uniform(-7, 7, n) for n in (len(cost), len(low), None))
    rows = weights[:, None] * matrix / units, low * weights, high * weights
    bound = tree_bound(lower * units, upper * units, *rows, price * cost / units)
    assert_reaches(bound / price, by_highs(*lp))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(SEEDS, st.booleans(), st.sampled_from([0.1, 0.5, 1.0]), st.sampled_from([0.0, 0.25]))
def test_with_bounds_missing_the_bound_is_still_true(seed, is_degenerate, missing, shift):
    lp = linear(seed, is_degenerate, missing, shift)
    least = by_highs(*lp)
    assert tree_bound(*lp) <= (least + 1e-7 * max(abs(least), 1) if least > -INF else least)


def test_a_column_that_lacks_one_bound_seldom_costs_the_proof():
    reached = []
    for seed in range(60):
        lower, upper, *rest = linear(seed, False)
        upper[::3] = INF
        if (least := by_highs(lower, upper, *rest)) > -INF:
            reached.append(tree_bound(lower, upper, *rest) > least - 1e-4 * max(abs(least), 1))
    assert len(reached) > 30 and np.mean(reached) > 0.9


def test_an_optimum_far_out_is_not_cut_off_by_a_stand_in_for_a_missing_bound():
    rows = np.array([[1.0, -1.0], [-1.0, 1.0 + 2.0**-30]]), [-INF] * 2, [0.0, 1.0]
    assert tree_bound([0, 0], [INF, INF], *rows, [-1.0, 0.0]) <= -(2.0**30)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(SEEDS, st.booleans())
def test_the_first_node_has_mccormicks_bound(seed, is_degenerate):
    """It may have more, from propagation and its first split."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 12))
    pairs = products_of_shape(random.choice(SHAPES[:-1]), size, random)
    point, below, above = np.abs(random.normal(size=(3, size))) * [[2], [-1], [1]]
    cost, *rows = random.normal(size=(6, size + len(pairs)))
    if is_degenerate:
        point, below, above, cost, rows = map(np.round, (point, below, above, cost, rows))
    lower, upper, columns = point - 1 + below, point - 1 + above, with_products(point - 1, pairs)
    sides = rows @ columns - random.choice([0, 1], 5), rows @ columns + random.choice([0, INF], 5)

    planes, levels = [], []
    for column, (x, y) in enumerate(pairs, size):
        for x_sign, x_end in ((1, lower[x]), (-1, upper[x])):
            for y_sign, y_end in ((1, lower[y]), (-1, upper[y])):
                # The two distances from a corner have a product that is not negative.
                plane = np.zeros(len(cost))
                plane[[column, x, y]] = 1, -y_end, -x_end
                planes.append(x_sign * y_sign * plane)
                levels.append(-x_sign * y_sign * x_end * y_end)
    free = np.full(len(pairs), INF)
    envelope = by_highs(
        np.append(lower, -free),
        np.append(upper, free),
        np.vstack([rows, planes]),
        np.append(sides[0], levels),
        np.append(sides[1], np.full(len(levels), INF)),
        cost,
    )
    tree, _ = bare_tree(make_program(lower, upper, pairs, rows, *sides, cost))
    bound = grown(tree, ONE_NODE).bound
    assert tree.nodes <= 2
    assert envelope - 1e-4 * max(abs(envelope), 1) <= bound <= cost @ columns + 1e-9
