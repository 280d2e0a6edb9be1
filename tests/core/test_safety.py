import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core import safety
from tests.core.exact import exact, holds, rows_of, signed_sizes, tight_rows

INF = np.inf
numbers = st.floats(-1e12, 1e12) | st.builds(
    lambda digits, power, step: np.nextafter(digits * 10.0**power, step * INF),
    st.integers(-(10**6), 10**6),
    st.integers(-8, 3),
    st.sampled_from([-1, 1]),
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(numbers)
def test_a_rounded_bound_is_lower_near_and_short(value):
    rounded = float(safety.rounded_down(np.array(value)))
    assert value - 2e-5 * abs(value) - 1e-4 <= rounded <= value
    assert float(f"{rounded:.6g}") == pytest.approx(rounded, rel=1e-15)
    assert not 0 < abs(rounded) < 1e-4


@pytest.mark.parametrize(
    ("own", "derived", "safe"),
    [
        ((0, 1), (1e-9, 1 - 2e-9), (0, 1)),
        ((5, 9), (5.00002, 8.99998), (5, 9)),
        ((0, 1), (0.25 - 1e-10, 0.75 + 1e-10), (0.249999, 0.750001)),
        ((-1, 1), (-1e-9, 0.5), (-1e-4, 0.5)),
        ((0, 1), (0.5, 0.5), (0.4998, 0.5002)),
        ((-INF, INF), (-3e11, 2.0), (-INF, 2)),
    ],
)
def test_a_derived_bound_is_plain_or_is_left_out(own, derived, safe):
    own, derived = (tuple(np.array(ends, float)[:, None]) for ends in (own, derived))
    found = np.concatenate(safety.safe_bounds(own, derived, np.array([False])))
    assert found.tolist() == pytest.approx(safe, rel=1e-12)


def test_an_integer_may_be_fixed():
    own, derived = (np.zeros(1), np.full(1, 9.0)), (np.full(1, 3.0), np.full(1, 3.0))
    assert np.concatenate(safety.safe_bounds(own, derived, np.array([True]))).tolist() == [3, 3]


def test_a_safe_row_keeps_its_points_and_has_no_number_near_epsilon():
    kept = 0
    for seed in range(200):
        random = np.random.default_rng(seed)
        point = signed_sizes(random, 2, 3) * random.choice([1, 1e-12])
        rows = tight_rows(signed_sizes(random, 7, (2, 3)), exact(point))
        rows, is_safe = safety.safe_rows(rows, np.ones(3))
        assert holds(rows, exact(point)), seed
        rows = rows.take(is_safe)
        sides = np.abs([rows.lower, rows.upper])
        assert ((np.abs(rows.values) >= 1e-6) & (np.abs(rows.values) <= 1e4)).all(), seed
        assert ((sides == 0) | (sides >= 1e-5)).all(), seed
        kept += len(rows)
    assert 200 < kept < 400


def test_a_row_whose_terms_cancel_past_a_solvers_digits_is_not_safe():
    rows = rows_of([[1, -1]], [1])
    verdicts = [safety.safe_rows(rows, np.full(2, reach))[1][0] for reach in (1e6, 1e10)]
    assert verdicts == [True, False]


def test_a_side_of_an_implied_equality_gets_slack():
    rows, _ = safety.safe_rows(rows_of([[1, -1]], [0], [INF]), np.ones(2), slack=1e-5)
    assert rows.lower.tolist() == [-1e-5]


@pytest.mark.parametrize(("side", "slack"), [(0.0, 1e-5), (-1e-8, 0.0), (3e-9, 0.0)])
def test_a_row_that_is_scaled_up_leaves_its_variables_no_range_near_epsilon(side, slack):
    rows, _ = safety.safe_rows(rows_of([[1, -1]], [side], [INF]), np.full(2, 1e-9), slack)
    room = -rows.lower[0] / rows.values[0]
    assert rows.values[0] > 1000 and (room == 0 or room >= 0.99e-5)
