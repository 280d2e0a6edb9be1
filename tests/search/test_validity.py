"""No cut and no derived bound may remove a feasible point."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.search.branch_and_cut import strengthen
from tests.programs import SHAPES, global_minimum, make_program, products_of_shape, with_products
from tests.search.searching import searched


def planted_program(seed, decades):
    """A program with coefficients from 10^-decades to 10^decades, and a point that it holds."""
    random = np.random.default_rng(seed)

    def sizes(count):
        return 10.0 ** random.uniform(-decades, decades, count)

    size = int(random.integers(2, 9))
    products = products_of_shape(random.choice(SHAPES), size, random)
    width = np.sqrt(sizes(size))
    lower = width * random.choice([0, 0, 0, -1, -0.3, 0.5, 20], size)
    upper = lower + width
    point = lower + width * np.where(
        random.random(size) < 0.6, random.random(size), random.integers(0, 2, size)
    )
    point = np.minimum(point, upper)
    integer = random.random(size) < random.choice([0, 0.3])
    lower[integer], upper[integer] = 0, random.choice([1, 1, 5], integer.sum())
    point[integer] = random.integers(0, upper[integer] + 1)
    reach = with_products(np.maximum(-lower, upper), products)

    rows, sides = [], []
    loose = np.flatnonzero(~np.isin(np.arange(size), products) & ~integer)
    for variable in loose:
        # A defined product, with a slope and an offset.
        row, product = np.zeros(len(reach)), int(random.integers(size, len(reach)))
        row[variable], row[product] = 1.0, -width[variable] / reach[product]
        rows.append(row)
        sides.append([row @ with_products(point, products)] * 2)
    for _ in range(random.integers(1, 6)):
        row = random.uniform(-0.6, 1, len(reach)) * (random.random(len(reach)) < 0.6)
        row[:size] *= random.random() < 0.6
        # Terms of one size make the deepest cuts, and terms of all sizes the most rounding.
        row *= sizes(len(row)) if random.random() < 0.3 else sizes(1) / reach
        row = np.sign(row) * np.abs(row).clip(10.0**-6, 10.0**6)
        value = row @ with_products(point, products)
        spare = random.choice([0, 0, 0.05]) * np.abs(row) @ reach
        low, high = [(0, np.inf), (-np.inf, 0), (0, 0), (0, spare)][
            random.choice([0, 0, 0, 1, 2, 3])
        ]
        rows.append(row)
        sides.append([value + low, value + high])
    if decades:
        lower[random.random(size) < 0.05], upper[random.random(size) < 0.05] = -np.inf, np.inf
    cost = random.uniform(-0.3, 1, len(reach)) / reach
    cost[size:] *= random.random() < 0.3
    cost = None if decades and random.random() < 0.1 else cost
    return make_program(lower, upper, products, rows, *np.array(sides).T, cost, integer), point


def assert_keeps(found, program, point, tolerance=0.0):
    assert found.conflict is None
    assert (found.lower - tolerance <= point).all() and (point <= found.upper + tolerance).all()
    columns = program.columns_at(point)
    for cut in found.linear_cuts:
        assert cut.values @ columns[cut.columns] >= cut.rhs - tolerance
    for cut in found.conic_cuts:
        pairs = [
            [1.0 if f is None else (point[f.variable] - f.zero) / (f.one - f.zero) for f in pair]
            for pair in cut.factors
        ]
        assert -1e-9 <= np.min(pairs) <= np.max(pairs) <= 1 + 1e-9
        assert cut.inequality.value(*np.clip(pairs, 0, 1).T) >= cut.inequality.rhs - 1e-9
    claims = [bound for bound in (found.initial_bound, found.bound) if bound is not None]
    if np.isfinite([program.lower, program.upper]).all():
        assert len(claims) == 2 * program.has_objective
    assert max(claims, default=-np.inf) <= program.cost @ columns + tolerance


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.integers(0, 10**9),
    st.sampled_from([0, 2, 6]),
    st.sampled_from(["cover", "hull"]),
    st.booleans(),
)
def test_a_planted_point_survives(seed, decades, cuts, tighten_bounds):
    program, point = planted_program(seed, decades)
    found = strengthen(program, Parameters(cuts=cuts, tighten_bounds=tighten_bounds))
    assert_keeps(found, program, point)


@pytest.mark.parametrize("for_solve", [False, True])
@pytest.mark.parametrize("cuts", ["cover", "hull"])
def test_no_bound_passes_the_global_minimum(cuts, for_solve):
    """The minimum is the point that cuts come nearest to."""
    gains = 0
    for seed in range(40):
        program, _ = planted_program(seed, 0)
        least = global_minimum(program)
        found = (
            searched(program, cuts=cuts, work=1.0)
            if for_solve
            else strengthen(program, Parameters(cuts=cuts, tighten_bounds=False))
        )
        assert found.bound <= least + 1e-5, seed
        gains += found.bound > found.initial_bound + 1e-3
        if for_solve:
            smaller = replace(program, lower=found.lower, upper=found.upper)
            assert global_minimum(smaller) == pytest.approx(least, abs=1e-4), seed
    assert gains >= 5
