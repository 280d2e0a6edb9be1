import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_bilincut import BilincutError, theory
from pyomo_bilincut.theory import Partition, formulas
from tests.theory.judges import (
    examples,
    feasible_points,
    minimal_covers,
    sizes,
    surplus,
    term_values,
)


@st.composite
def partitioned_rows(draw):
    """A row with terms of every class around a minimal cover, shuffled and scaled."""
    cover, rhs, excess = draw(minimal_covers(max_size=3))
    size = st.one_of(sizes, st.sampled_from([0.0, excess, *cover]))
    others = st.tuples(size, st.sampled_from([1, -1]), st.sampled_from("01"))
    terms = [(a, "I") for a in cover]
    terms += [(a * sign, place) for a, sign, place in draw(st.lists(others, max_size=4))]
    a, places = zip(*draw(st.permutations(terms)), strict=True)
    rhs += sum(a_i for a_i, place in terms if place == "1")
    partition = Partition(*([i for i, p in enumerate(places) if p == kind] for kind in "I1"))
    # Whole numbers, which read the same as decimals and as binary fractions.
    scale = 2.0**30
    return [a_i * scale for a_i in a], rhs * scale, partition


def noise(inequality):
    return 1e-13 * sum(abs(pieces).max() for pieces in inequality.terms)


@examples(600)
@given(partitioned_rows())
def test_no_feasible_point_is_cut_off_and_some_is_tight(row):
    a, rhs, partition = row
    cut = theory.lifted_cover_inequality(a, rhs, partition)
    points = feasible_points(a, rhs, np.random.default_rng(0))
    assert surplus(cut, *points).min() == pytest.approx(0, abs=noise(cut))


@examples(300)
@given(partitioned_rows(), st.integers(0, 1000))
def test_no_feasible_point_is_cut_off_by_a_tangent_plane(row, seed):
    a, rhs, partition = row
    cut = theory.lifted_cover_inequality(a, rhs, partition)
    rng = np.random.default_rng(seed)
    x, y = feasible_points(a, rhs, rng)
    for _ in range(5):
        at = rng.choice([0, 1e-9, 0.5, 1, *rng.random(4)], (len(a), 2))
        planes = [formulas.term_tangent(p, len(p), *at[i]) for i, p in enumerate(cut.terms)]
        constant, p, q = np.transpose(planes)
        assert (constant.sum() + x @ p + y @ q).min() >= -1 - noise(cut)


@examples(100)
@given(partitioned_rows(), st.integers(0, 1000))
def test_tangent_planes_touch_away_from_the_axes(row, seed):
    cut = theory.lifted_cover_inequality(*row)
    x, y = np.random.default_rng(seed).uniform(0.01, 1, (2, len(cut.terms)))
    planes = [formulas.term_tangent(p, len(p), x[i], y[i]) for i, p in enumerate(cut.terms)]
    constant, p, q = np.transpose(planes)
    assert constant.sum() + x @ p + y @ q == pytest.approx(cut.value(x, y), abs=noise(cut))


@pytest.mark.parametrize("scale", [1e-6, 0.1, 1 / 3, 1e6])
def test_rows_in_decimals_stay_valid_in_every_partition(scale):
    a, rhs = np.array([1, 2, 3, -2, 1]), 3
    points = feasible_points(a, rhs, np.random.default_rng(0))
    partitions = list(theory.minimal_cover_partitions(a * scale, rhs * scale))
    assert partitions
    for partition in partitions:
        cut = theory.lifted_cover_inequality(a * scale, rhs * scale, partition)
        # A tie missed by one rounding moves a weight by the root of that.
        assert surplus(cut, *points).min() >= -1e-7 - noise(cut)


# The cover 9, 25 of 29 has Delta = 5, a_i0 = 9 and d_i0 = 4: l- = 1/5, l+ = (3 + 2)/(5*2) = 1/2.
# Pieces are weights of 1, x, y, min(x, y) and sqrt(x*y).
BY_HAND = {
    "J0+": (4, False, [[0, 0, 0, 2, 0]]),
    "J1-": (-4, True, [[4, -2, -2, 0, 0], [2, 0, 0, 0, 0]]),
    "J0-": (-10, False, [[2, -2, -2, 0, 0], [6.5, -5, -5, 0, 0], [0, 0, 0, 0, 0]]),
    "J1+ below a_i0": (8, True, [[-2.5, 0, 0, 4, 0], [-1.6, 0, 0, 1.6, 0]]),
    "J1+ at a_i0, with g and h": (
        9,
        True,
        [[-3, 0, 0, 4.5, 0], [-1.8, 0, 0, 1.8, 0], [-3, 0, 0, 0, 3], [-3, 0, 0, 0, 3]],
    ),
    # sqrt(a) = 5.25 and sqrt(a - 5) = 4.75.
    "J1+ above a_i0, with g and h": (
        27.5625,
        True,
        [
            [-12.28125, 0, 0, 13.78125, 0],
            [-5.5125, 0, 0, 5.5125, 0],
            [-12.28125, 0, 0, 0, 12.46875],
            [-10.5, 0, 0, 0, 10.5],
        ],
    ),
}


def in_order(pieces):
    return sorted(np.round(pieces, 10).tolist())


@pytest.mark.parametrize("case", BY_HAND)
def test_coefficients_derived_by_hand(case):
    a, at_one, pieces = BY_HAND[case]
    partition = Partition([0, 1], [2] if at_one else [])
    cut = theory.lifted_cover_inequality([9, 25, a], 29 + a * at_one, partition)
    second = 5 / (5 - math.sqrt(20))
    assert cut.rhs == -1
    assert in_order(cut.terms[0]) == [[-3, 0, 0, 0, 3]]
    assert in_order(cut.terms[1]) == in_order([[-second, 0, 0, 0, second]])
    assert in_order(cut.terms[2]) == in_order(pieces)


def test_without_a_i0_both_slopes_are_one_over_delta_and_there_is_no_g_or_h():
    cut = theory.lifted_cover_inequality([2, 2, 6, 3], 8, Partition([0, 1], [2]))
    assert in_order(cut.terms[0]) == [[-1, 0, 0, 0, 1]]
    assert in_order(cut.terms[2]) == [[-3, 0, 0, 3, 0]] * 2
    assert in_order(cut.terms[3]) == [[0, 0, 0, 1.5, 0]]


@examples(200)
@given(partitioned_rows())
def test_each_gamma_is_concave_and_at_least_psi(row):
    a, rhs, partition = row
    cut = theory.lifted_cover_inequality(a, rhs, partition)
    cover = [a[i] for i in partition.cover], rhs - sum(a[i] for i in partition.at_one)
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, 15)] * 2))
    other = np.random.default_rng(0).permutation(len(x))
    for i in set(range(len(a))) - set(partition.cover):
        fixed_at = int(i in partition.at_one)
        gamma = term_values(cut.terms[i], x, y)
        assert min(gamma - theory.lifting_bound(*cover, a[i] * (x * y - fixed_at))) >= -noise(cut)
        assert gamma[-fixed_at] == pytest.approx(0, abs=noise(cut))
        between = term_values(cut.terms[i], (x + x[other]) / 2, (y + y[other]) / 2)
        assert min(between - (gamma + gamma[other]) / 2) >= -noise(cut)


@examples(150)
@given(minimal_covers())
def test_the_unlifted_inequalities_are_valid_and_each_dominates_the_next(cover):
    a, rhs, _ = cover
    rng = np.random.default_rng(0)
    chain = [theory.strong_cover_inequality, theory.cover_inequality, theory.orthant_inequality]
    strong, plain, orthant = (make(a, rhs) for make in chain)
    for cut in strong, plain, orthant:
        assert surplus(cut, *feasible_points(a, rhs, rng)).min() >= -1e-9
    x, y = 1 - rng.random((2, 3000, len(a))) ** rng.uniform(0.1, 9, (3000, 1))
    assert np.all(surplus(strong, x, y) <= surplus(plain, x, y) + 1e-12)
    assert surplus(orthant, x, y)[surplus(plain, x, y) >= 0].min() >= -1e-9


def test_a_tie_missed_by_rounding_is_a_tie():
    a = [1 / 3, 1 / 3, 2 / 3]
    for rhs in np.nextafter(1, 0) - 2e-16, np.nextafter(1, 2):
        assert theory.cover_inequality(a, rhs).terms[0].tolist() == [[-1, 0, 0, 0, 1]]


def test_each_dominance_is_strict():
    assert theory.orthant_inequality([2, 2], 3).value([0.7, 0.7], [0.7, 0.7]) > 1
    assert theory.cover_inequality([2, 2], 3).value([0.7, 0.7], [0.7, 0.7]) < -1
    assert theory.cover_inequality([1, 1], 1).value([0.3, 0.3], [1, 1]) > -1
    assert theory.strong_cover_inequality([1, 1], 1).value([0.3, 0.3], [1, 1]) < -1


def test_inequality_4_needs_neither_a_cover_nor_upper_bounds():
    a, cut = np.array([1, 4, 9]), theory.orthant_inequality([1, 4, 9], 4)
    x, y = np.random.default_rng(0).exponential(size=(2, 1000, 3))
    assert surplus(cut, x, y)[x * y @ a >= 4].min() >= 0
    assert str(cut) == "0.5*sqrt(x[0]*y[0]) + sqrt(x[1]*y[1]) + 1.5*sqrt(x[2]*y[2]) >= 1"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.cover_inequality([2, 2, 2], 3), "without its smallest"),
        (lambda: theory.strong_cover_inequality([], 3), "empty"),
        (lambda: theory.orthant_inequality([1, -1], 3), "positive"),
        (lambda: theory.orthant_inequality([1], 0), "positive"),
        (lambda: theory.lifted_cover_inequality([2, 2], 3, Partition([0])), "do not exceed"),
        (lambda: theory.lifted_cover_inequality([2, 2], 3, [0, 1]), r"Partition\(cover"),
    ],
)
def test_rows_outside_a_theorem_are_refused(call, message):
    with pytest.raises(BilincutError, match=message):
        call()
