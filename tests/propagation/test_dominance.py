"""Lone pairs: judged by a grid on the hyperbola, and by SCIP."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.lone_pairs import LonePairs
from tests.models import separable
from tests.programs import global_minimum, make_program
from tests.search.searching import searched


def lone_program(seed, pairs, decades):
    """Rows of either sign over lone products, around a planted point; and its unit-sized twin."""
    random = np.random.default_rng(seed)
    lower = random.choice([0, 0, 0.2], 2 * pairs)
    upper = lower + random.uniform(0.5, 2, 2 * pairs)
    products = np.arange(2 * pairs).reshape(-1, 2)
    planted = random.uniform(lower, upper)
    entries = random.uniform(-0.6, 1, (pairs, pairs))
    sides = entries @ planted[products].prod(axis=1)
    ceilings = np.where(random.random(pairs) < 0.2, sides, np.inf)
    prices = 10 ** random.uniform(-1, 1, 2 * pairs)
    cost = np.append(prices, random.choice([0, 0, -1, 1], pairs))
    matrix = np.hstack([np.zeros((pairs, 2 * pairs)), entries])

    def scaled(unit):
        units = np.append(unit, unit[products].prod(axis=1))
        box = lower * unit, upper * unit
        return make_program(*box, products, matrix / units, sides, ceilings, cost / units)

    unit = 10 ** random.uniform(-decades, decades, 2 * pairs)
    return scaled(unit), planted * unit, scaled(np.ones(2 * pairs))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, 10**9), st.sampled_from([0, 3]))
def test_no_point_with_the_same_product_is_cheaper(seed, decades):
    program, point, _ = lone_program(seed, 1, decades)
    best = LonePairs.of(program).cheapest(point)
    assert best.prod() == pytest.approx(point.prod(), rel=1e-12)
    assert (program.lower <= best).all() and (best <= program.upper).all()
    x = np.linspace(program.lower[0], program.upper[0], 2000)[1:]
    y = point.prod() / x
    costs = (program.cost[:2] @ [x, y])[(program.lower[1] <= y) & (y <= program.upper[1])]
    assert program.cost[:2] @ best <= costs.min(initial=np.inf) * (1 + 1e-12)


@cache
def least_of_the_twin(seed):
    return global_minimum(lone_program(seed, 5, 0)[2])


@pytest.mark.parametrize("decades", [0, 3])
def test_the_optimum_and_the_best_point_stay_in_the_box(decades):
    finds = 0
    for seed in range(12):
        (program, point, _), least = lone_program(seed, 5, decades), least_of_the_twin(seed)
        found, reduced = searched(program, point), searched(program, point, {"tree"})
        tolerance = 3e-4 * max(abs(least), 1.0)
        assert found.bound <= least + tolerance / 10, seed
        assert program.objective_at(found.incumbent) == pytest.approx(least, abs=tolerance), seed
        assert reduced.bound <= least + tolerance / 10, seed
        for each in (found, reduced):
            assert (each.lower <= each.incumbent).all() and (each.incumbent <= each.upper).all()
        finds += sum(tally.finds for tally in reduced.statistics if tally.name == "dominance")
    assert finds > 20


@pytest.mark.parametrize(
    "change",
    [
        {"lower": np.array([-1.0, 0.0])},
        {"integer": np.array([False, True])},
        {"cost": np.array([1.0, 0.0, 0.0])},
        {"cost": np.array([1.0, -1.0, 0.0])},
        {"products": np.array([[0, 0]])},
        {"rows": make_program([0, 0], [1, 1], [(0, 1)], [[1, 0, 1]], [0.2], [1]).rows},
    ],
)
def test_any_other_use_of_a_factor_leaves_the_pair_alone(change):
    program = make_program([0, 0], [1, 1], [(0, 1)], [[0, 0, 1]], [0.2], [1], [1, 2, 0])
    assert (len(LonePairs.of(program)), len(LonePairs.of(replace(program, **change)))) == (1, 0)


def test_a_transformation_drops_no_dominated_point():
    report = pyo.TransformationFactory("bilincut.hull").apply_to(separable(12, mixed=True))
    assert [tally.finds for tally in report.statistics if tally.name == "dominance"] == [0]
