from dataclasses import replace

import numpy as np
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.propagation.fbbt import Infeasible, propagate
from tests.core.exact import exact, signed_sizes, tight_rows
from tests.programs import make_program

INF = np.inf


def bounds_of(*arguments, **options):
    program = make_program(*arguments, **options)
    box = propagate(program, Box.of(program), Budget())
    return np.column_stack([box.lower, box.upper])


def test_a_point_with_nothing_to_spare_survives():
    products, moved = np.array([(0, 1), (1, 2), (2, 2)]), 0
    for seed in range(300):
        random = np.random.default_rng(seed)
        point = signed_sizes(random, 2, 3)
        below, above = random.choice([0, 0, 0.5, 30, INF], (2, 3))
        program = make_program(point - below, point + above, products, [], [], [])
        matrix = signed_sizes(random, 3, (2, 6)) * (random.random((2, 6)) < 0.35)
        columns = np.append(exact(point), exact(point)[products].prod(axis=1))
        given = Box.of(program)
        box = propagate(replace(program, rows=tight_rows(matrix, columns)), given, Budget())
        assert ((box.lower <= point) & (point <= box.upper)).all(), seed
        moved += box is not given
    assert moved > 100


@pytest.mark.parametrize(
    ("x", "y", "sides", "expected"),
    [
        ((-9, 9), (1, 2), (2, 6), (1, 6)),
        ((-9, 9), (-2, -1), (2, 6), (-6, -1)),
        ((-9, 9), (0, 2), (-6, -2), (-9, -1)),
        ((-9, 9), (-1, 2), (2, 6), (-9, 9)),
    ],
)
def test_a_product_bounds_its_factor(x, y, sides, expected):
    found = bounds_of(*zip(x, y, strict=True), [(0, 1)], [[0, 0, 1]], sides[:1], sides[1:])
    assert found[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("x", "expected"), [((-9, 9), (-3, 3)), ((-1, 9), (2, 3)), ((-2, 9), (-2, 3))]
)
def test_a_square_keeps_both_of_its_branches(x, expected):
    assert bounds_of(x[:1], x[1:], [(0, 0)], [[0, 1]], [4], [9])[0] == pytest.approx(expected)


def test_an_integer_is_rounded_inwards_but_for_a_solvers_tolerance():
    for sides, expected in (((1.5, 4.5), [2, 4]), ((2 + 1e-7, 4 - 1e-7), [2, 4])):
        found = bounds_of([0], [9], [], [[1]], sides[:1], sides[1:], integer=[True])
        assert found[0].tolist() == expected


def test_only_a_plain_breach_is_a_conflict():
    assert bounds_of([0, 0], [1, 1], [], [[1, 1]], [2 + 1e-9], [INF])[:, 1].tolist() == [1, 1]
    with pytest.raises(Infeasible):
        bounds_of([0, 0], [1, 1], [], [[1, 1]], [2.001], [INF])
