import numpy as np
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.separation.orthant.covering import CoveringRows
from tests.core.exact import exact, holds, rows_of
from tests.programs import SHAPES, products_of_shape, with_products


def on_the_row(row, demand, products, rays):
    """Where each ray from the origin first meets the demand, if it does."""
    size = rays.shape[1]
    linear, square = rays @ row[:size], rays[:, products].prod(axis=2) @ row[size:]
    with np.errstate(all="ignore"):
        steps = 2 * demand / (linear + np.sqrt(linear**2 + 4 * square * demand))
    meets = (steps > 0) & (steps < 1e6)
    return steps[meets, None] * rays[meets]


@pytest.mark.parametrize("shape", SHAPES)
def test_no_feasible_point_is_cut_off(shape):
    cuts = 0
    for seed in range(30):
        random = np.random.default_rng(seed)
        size = int(random.integers(2, 7))
        products = products_of_shape(shape, size, random)
        row = random.uniform(-0.4, 1, size + len(products))
        row[:size] *= random.random(size) < 0.4
        # Some variables run down from zero, and the row may be written as an upper limit.
        turn, side, demand = random.choice([1, 1, -1], size), (-1) ** seed, random.uniform(1, 50)
        lower, upper = np.sort([0 * turn, turn * random.choice([1e7, np.inf], size)], axis=0)
        box = Box(lower, upper, products, typical=np.full(size, 3.0))
        sides = np.sort([[side * demand], [side * np.inf]], axis=0)
        rows = rows_of([side * row * with_products(turn, products)], *sides)
        at = with_products(0.02 * random.random(size) * random.integers(0, 2, size), products)
        found, _ = CoveringRows(rows, box).separate(at)
        rays = random.random((500, size)) ** 3 * (random.random((500, size)) < 0.6)
        points = turn * on_the_row(row, demand, products, rays) / box.scale
        for cut, rhs in zip(found.dense(len(row)), found.lower, strict=True):
            cuts += 1
            assert cut @ at < rhs
            assert (with_products(points, products) @ cut >= rhs - 1e-9).all(), seed
    assert cuts >= 15


def one_row(lower, row=(0, 0, 0, 1), demand=4):
    box = Box(np.array(lower, float), np.full(3, np.inf), np.array([(0, 1)]))
    return CoveringRows(rows_of([row], [demand]), box)


def test_the_cut_of_one_product_is_its_tangent_and_keeps_the_point_of_contact():
    for root in range(2, 30):
        cuts, _ = one_row([0, 0, 0], demand=root**2).separate(np.zeros(4))
        assert cuts.dense(4)[0] * 2 * root == pytest.approx([1, 1, 0, 0])
        assert holds(cuts, exact([root, root, 0, root**2]))


@pytest.mark.parametrize(
    "rows",
    [
        one_row([-np.inf, 0, 0]),
        one_row([0, 0, -np.inf], row=(0, 0, -1, 1)),
        one_row([0, 0, 0], demand=-4),
    ],
)
def test_a_free_variable_or_a_demand_that_is_met_gives_no_cut(rows):
    assert not len(rows.origin)
