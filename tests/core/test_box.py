"""Boxes of every kind: narrow, wide, mirrored, centred and open."""

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.mccormick import CEILINGS, FLOORS, envelope
from pyomo_bilincut.relaxation.envelopes import far_tangents, mccormick, square_tangents
from tests.core.exact import exact, holds

PRODUCTS = np.array([(0, 0), (0, 1), (1, 2)])


def boxes_and_points(count):
    """Each point is in fractions, with its products, and is often at a bound."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        ends = [-np.inf, -1e20, -1e7 / 3, -2.0, 0.0, 0.5, 3.0, 1e5 / 7, 1e9, 1e17, np.inf]
        lower, upper = np.sort([random.choice(ends, 2, replace=False) for _ in range(3)]).T
        lower, upper = lower.clip(max=1e9), upper.clip(min=-1e7 / 3)
        typical = 10.0 ** random.uniform(-1, 2, 3) if seed % 4 else None
        point = random.choice([-1e12, -1.7, 0.7, 40.0, 1e12], 3).clip(lower, upper)
        yield Box(lower, upper, PRODUCTS, typical), exact(point)


def with_products(point):
    return np.append(point, point[PRODUCTS].prod(axis=1))


def in_unit_columns(box, point):
    scale = np.where(box.scale == 0, 1.0, box.scale)
    z = (point - exact(box.shift)) / exact(scale)
    # The width of a variable that is not wide is rounded, which the rows' margins pay for.
    return with_products(np.where(box.bounded & ~box.wide & (z < 1 + 1e-15), z.clip(max=1), z))


def test_every_point_of_a_box_is_within_its_unit_ranges_and_envelopes():
    wide = mirrored = 0
    for box, point in boxes_and_points(400):
        unit = in_unit_columns(box, point)
        lower, upper = box.unit_ranges
        assert all(
            a <= z <= b for a, z, b in zip(lower.tolist(), unit, upper.tolist(), strict=True)
        )
        assert holds(mccormick(box), unit)
        assert holds(far_tangents(box), unit)
        wide, mirrored = wide + box.wide.any(), mirrored + (box.scale < 0).any()
    assert wide > 100 and mirrored > 100


def test_a_squares_tangent_holds_where_it_touches():
    box = Box(np.zeros(3), np.ones(3), PRODUCTS)
    for x in np.random.default_rng(0).uniform(0.1, 1, 30):
        tangents = square_tangents(box, np.array([x, 0, 0, 0, 0, 0]))
        assert len(tangents) == 1 and holds(tangents, with_products(exact([x, 0, 0])))


def test_the_four_planes_hold_on_the_box_and_pin_the_product_at_its_corners():
    ends, products = np.array([[-1.0, 2.0], [3.0, 5.0]]), np.array([(0, 1)])
    planes = [envelope(ends, products, np.array([0]), corner) for corner in (*FLOORS, *CEILINGS)]

    def fits(x, y, w):
        return all(holds(plane, exact([x, y, w])) for plane in planes)

    assert all(fits(x, y, x * y) for x in range(-1, 4) for y in range(2, 6))
    assert not any(fits(x, y, x * y + e) for x in (-1, 3) for y in (2, 5) for e in (-0.01, 0.01))


def test_a_plane_through_a_missing_bound_has_no_side():
    ends, products = np.array([[-np.inf, 2.0], [3.0, 5.0]]), np.array([(0, 1)])
    assert envelope(ends, products, np.array([0]), (0, 0)).lower.tolist() == [-np.inf]


def test_a_products_range_with_a_zero_beside_a_missing_bound():
    box = Box(np.array([-2.0, 0.0, -np.inf]), np.array([3.0, 1.0, -1.0]), PRODUCTS)
    assert np.array(box.ranges)[:, 3:].T.tolist() == [[0, 9], [-2, 3], [-np.inf, 0]]
