"""The tree loses no feasible point, wherever it pauses, and it proves the minimum."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.operators import OPERATORS
from pyomo_bilincut.core.univariate import UnivariateConstraints
from tests.programs import global_minimum, make_program
from tests.search.test_validity import planted_program
from tests.search.trees import (
    assert_keeps,
    bare_tree,
    feasible_among,
    grown,
    pauses,
    sampled_program,
    values_of,
)

INF, SEEDS = np.inf, st.integers(0, 10**9)


def some_cutoff(values, seed):
    """None, or one that few of the values beat, or many."""
    share = [None, 0.002, 0.05, 0.5][seed % 4]
    return None if share is None or not len(values) else float(np.quantile(values, share))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(SEEDS, st.sampled_from([0, 2, 6]), st.integers(0, 3))
def test_sampled_points_survive(seed, decades, integers):
    program, points = sampled_program(seed, decades, integers=integers)
    tree, _ = bare_tree(program, some_cutoff(values_of(program, points), seed))
    for paused in pauses(tree, 7):
        assert_keeps(paused, program, points)


@settings(derandomize=True, deadline=None, max_examples=250)
@given(SEEDS, st.sampled_from([0, 2, 6]), st.sampled_from([None, 1e-4, 1.0]))
def test_a_planted_point_survives(seed, decades, room):
    """It lies on equations, on the sides of rows and on bounds, some of which are missing."""
    program, point = planted_program(seed, decades)
    value = program.objective_at(point)
    tree, _ = bare_tree(program, room and value + room * (abs(value) + 0.1))
    for paused in pauses(tree, 8):
        assert_keeps(paused, program, point[None])


@settings(derandomize=True, deadline=None, max_examples=50)
@given(SEEDS, st.sampled_from([0, 3]))
# In these, reduced costs fix the last free integer after a node's LP.
@example(75, 3)
@example(443, 0)
@example(1300, 3)
def test_integer_programs_get_the_minimum_of_enumeration(seed, decades):
    program, _ = sampled_program(seed, decades, size=6, integers=6)
    ranges = map(np.arange, program.lower, program.upper + 1)
    points = feasible_among(program, np.array(list(itertools.product(*ranges))))
    least = values_of(program, points).min(initial=INF)
    tree, best = bare_tree(program, for_solve=True)
    assert not grown(tree, 5.0).can_grow and tree.bound <= least
    assert (tree.bound, best.value) == pytest.approx((least, least), rel=1e-5, abs=1e-4)


def assert_proves_scips_minimum(program):
    least = global_minimum(program)
    least = INF if least is None else least
    tree, best = bare_tree(program, for_solve=True, gap=1e-5)
    assert grown(tree, 5.0).bound <= least + 1e-5 * max(abs(least), 1)
    assert (tree.bound, best.value) == pytest.approx((least, least), rel=1e-4, abs=1e-4)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(SEEDS, st.integers(0, 2))
def test_the_minimum_is_scips(seed, integers):
    assert_proves_scips_minimum(sampled_program(seed, size=4, integers=integers)[0])


@settings(derandomize=True, deadline=None, max_examples=20)
@given(SEEDS)
def test_dominance_in_lone_pairs_keeps_the_minimum(seed):
    random, pairs = np.random.default_rng(seed), [(0, 1), (2, 3), (4, 5)]
    lower = random.choice([0, 0, 0.2, 1], 6) * random.uniform(0.5, 2, 6)
    upper = lower + random.uniform(0.3, 5, 6)
    weights = random.uniform(-0.5, 1, (2, 3))
    sides = weights @ random.uniform(lower, upper)[pairs].prod(axis=1)
    rows, cost = np.pad(weights, ((0, 0), (6, 0))), np.pad(random.uniform(0.1, 3, 6), (0, 3))
    tops = [INF, random.choice([sides[1], INF])]
    assert_proves_scips_minimum(make_program(lower, upper, pairs, rows, sides, tops, cost))


# Each kind's exponents, or its formula, and then the range that its arguments come from.
WHOLE_LINE = (-6, 6)
KINDS = {
    "even power": ([2, 4, 10], WHOLE_LINE),
    "odd power": ([3, 5, 9], WHOLE_LINE),
    "negative even power": ([-2, -4], WHOLE_LINE),
    "negative odd power": ([-1, -3], WHOLE_LINE),
    "root": ([0.1, 0.5, 0.9], (-1, 6)),
    "convex power": ([-1.5, -0.5, 1.2, 2.5], (-1, 6)),
    "abs": (np.abs, WHOLE_LINE),
    "cosh": (np.cosh, WHOLE_LINE),
    "exp": (np.exp, WHOLE_LINE),
    "log": (np.log, (-1, 6)),
    "sin": (np.sin, (-12, 12)),
    "cos": (np.cos, (-12, 12)),
    "tan": (np.tan, WHOLE_LINE),
    "floor": (np.floor, WHOLE_LINE),
    "ceil": (np.ceil, WHOLE_LINE),
    "sinh": (np.sinh, WHOLE_LINE),
    "tanh": (np.tanh, WHOLE_LINE),
    "atan": (np.arctan, WHOLE_LINE),
    "asinh": (np.arcsinh, WHOLE_LINE),
    "asin": (np.arcsin, (-1.2, 1.2)),
    "acos": (np.arccos, (-1.2, 1.2)),
    "atanh": (np.arctanh, (-1.2, 1.2)),
    "acosh": (np.arccosh, (0.5, 6)),
}


def curved(kind, seed, stretch):
    """`w = f(x)` with a row in `x` and `w`, and a fine grid of its points."""
    random, (formula, span) = np.random.default_rng(seed), KINDS[kind]
    exponent = 0.0 if callable(formula) else float(random.choice(formula))
    ends = random.uniform(*span, 2) * stretch
    if random.random() < 0.3:
        ends[0] = random.choice([0.0, 0.0, 1.0, -1.0])
    low, high = np.sort(ends)
    x = np.append(np.linspace(low, high, 4001), np.clip([-1, 0, 1], low, high))
    with np.errstate(all="ignore"):
        w = formula(x) if callable(formula) else x**exponent
    points = np.column_stack([x, w])[np.abs(w) < 1e12]
    if not len(points):
        return curved(kind, seed + 1, 1.0)
    inner = np.quantile(points, [0.1, 0.9], axis=0)
    cost, row = random.normal(size=(2, 2)) / (inner[1] - inner[0] + 1e-9)
    side = np.quantile(points @ row, random.choice([0, 0.3, 0.7]))
    # Beside a pole, only bounds on the result leave a minimum.
    bottom, top = np.quantile(points[:, 1], [0.02, 0.98]) if random.random() < 0.6 else (-INF, INF)
    points = points[(bottom <= points[:, 1]) & (points[:, 1] <= top)]
    program = make_program([low, bottom], [high, top], [], [row], [side], [INF], cost)
    links = UnivariateConstraints((kind,), np.array([exponent]), np.array([0]), np.array([1]))
    return replace(program, functions=links), feasible_among(program, points)


@pytest.mark.parametrize("kind", OPERATORS)
@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(seed=SEEDS, stretch=st.sampled_from([1.0, 1.0, 1e-3, 30.0]))
def test_the_points_of_a_curve_survive(kind, seed, stretch):
    program, points = curved(kind, seed, stretch)
    tree, _ = bare_tree(program, some_cutoff(values_of(program, points), seed))
    for paused in pauses(tree, 5):
        assert_keeps(paused, program, points)


# At a step, the relaxation keeps every value between the two levels.
@pytest.mark.parametrize("kind", [kind for kind in OPERATORS if kind not in ("floor", "ceil")])
def test_the_bound_on_a_curve_reaches_the_best_of_a_grid(kind):
    cases = (curved(kind, seed, 1.0) for seed in itertools.count())
    bounded = ((p, points) for p, points in cases if p.upper[1] < INF and len(points) > 1000)
    for program, points in itertools.islice(bounded, 4):
        values = values_of(program, points)
        tree, _ = bare_tree(program, values.min(), gap=1e-4)
        spacing = np.sort(values)[10] - values.min()
        assert values.min() - spacing - 1e-3 * abs(values.min()) <= grown(tree, 0.02).bound
