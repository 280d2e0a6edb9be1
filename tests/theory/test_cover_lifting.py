import math

import numpy as np
import pytest
from hypothesis import given

from pyomo_bilincut import BilincutError, theory
from tests.theory.judges import examples, feasible_products, minimal_covers


@examples(60)
@given(minimal_covers(max_size=5))
def test_phi_is_the_largest_violation_that_brute_force_finds(cover):
    a, rhs, excess = cover
    weights = np.sqrt(a) / (np.sqrt(a) - np.sqrt(np.array(a) - excess))
    deltas = np.linspace(-excess, rhs + 1, 17)
    rng = np.random.default_rng(0)
    products = [feasible_products(a, rhs - delta, rng) for delta in deltas]
    expected = [max((1 - np.sqrt(p)) @ weights) - 1 for p in products]
    assert theory.lifting_function(a, rhs, deltas) == pytest.approx(expected, abs=1e-7)


def test_phi_agrees_with_a_grid_that_knows_nothing_of_extreme_points():
    p, q = np.meshgrid(*[np.linspace(0, 1, 1001)] * 2)
    violation = 3 * (1 - p) + 5 / (5 - math.sqrt(20)) * (1 - q) - 1
    for delta in np.linspace(-5, 30, 15):
        gridded = violation[9 * p**2 + 25 * q**2 >= 29 - delta].max()
        assert -1e-12 <= theory.lifting_function([9, 25], 29, delta) - gridded <= 0.013


@examples(60)
@given(minimal_covers())
def test_lemma_8_holds_as_printed(cover):
    a, rhs, excess = cover
    deltas, rest = np.linspace(-excess, 0, 9), max(a) - excess
    printed = (rest**0.5 - np.sqrt(rest - deltas)) / (max(a) ** 0.5 - rest**0.5)
    assert theory.lifting_function(a, rhs, deltas) == pytest.approx(printed, abs=1e-7)
    assert theory.lifting_function(a, rhs, -1.001 * excess) == -math.inf


@examples(100)
@given(minimal_covers(max_size=5))
def test_psi_is_above_phi_and_subadditive(cover):
    a, rhs, excess = cover
    kinks = [0, -excess, *(a_i - excess for a_i in a)]
    deltas = np.concatenate([np.linspace(-2 * sum(a), 2 * sum(a), 25), kinks])
    psi = theory.lifting_bound(a, rhs, deltas)
    assert np.all(psi >= theory.lifting_function(a, rhs, deltas) - 1e-7)
    of_sums = theory.lifting_bound(a, rhs, deltas[:, None] + deltas)
    assert np.all(psi[:, None] + psi >= of_sums - 1e-12 * abs(psi).max())


def test_psi_by_hand_and_where_it_meets_phi():
    assert theory.lifting_bound([9, 25], 29, [-7, -5, -2, 0, 4]) == pytest.approx(
        [-2, -1, -0.4, 0, 2]
    )
    assert theory.lifting_function([9, 25], 29, [-5, 0, 4]) == pytest.approx([-1, 0, 2])
    assert isinstance(theory.lifting_bound([9, 25], 29, 4), float)


def test_long_covers_work_while_their_sums_are_few():
    assert theory.lifting_function([1] * 200, 199, 50.75) == pytest.approx(50.5)
    a = np.random.default_rng(0).uniform(1, 2, 200)
    assert theory.lifting_function(a, a.sum() - 0.5, 0) == pytest.approx(0, abs=1e-9)


def test_a_knapsack_too_large_is_refused():
    a = np.random.default_rng(0).uniform(1, 2, 60)
    with pytest.raises(BilincutError, match="shorter cover"):
        theory.lifting_function(a, a.sum() - 1e-6, 45)


@pytest.mark.parametrize("function", [theory.lifting_function, theory.lifting_bound])
@pytest.mark.parametrize("delta", [math.nan, "wide", None, [[1], [1, 2]]])
def test_a_delta_that_is_no_number_is_refused(function, delta):
    with pytest.raises(BilincutError, match="delta"):
        function([2, 2], 3, delta)
