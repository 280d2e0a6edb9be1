import numpy as np
import pytest

from pyomo_bilincut.core.box import affine
from tests.core.exact import exact, holds, rows_of, signed_sizes, tight_rows

NO_PRODUCTS = np.empty((0, 2), np.int64)


def test_dropped_entries_move_each_side_by_their_extreme():
    rows = rows_of([[1, 2, -3, 4]], [1], [5])
    lower, upper = np.array([0, -1, 1, 0.0]), np.array([1, 2, 3, np.inf])
    columns, _, low, high = rows.without(np.arange(4) > 0, lower, upper)[0]
    assert columns.tolist() == [0, 3], "an entry with no limit has to stay"
    assert (low, high) == pytest.approx((1 - (4 - 3), 5 - (-2 - 9)), abs=1e-11)


def test_no_point_is_lost_to_dropping_or_scaling():
    for seed in range(200):
        random = np.random.default_rng(seed)
        lower = signed_sizes(random, 3, 5)
        upper = lower + random.choice([0, 1e-9, 1], 5)
        point = exact(np.where(random.random(5) < 0.5, lower, upper))
        rows = tight_rows(signed_sizes(random, 6, (3, 5)), point)
        assert holds(rows.without(random.random(15) < 0.4, lower, upper), point), seed
        for changed in (rows.without_residue(lower, upper), rows.centred(), rows.one_sided()):
            assert holds(changed, point), seed


def test_no_point_is_lost_to_a_change_of_variables():
    products = np.array([(0, 1), (1, 2), (2, 2)])
    for seed in range(100):
        random = np.random.default_rng(seed)
        shift, scale = signed_sizes(random, 6, (2, 3))
        new = exact(random.random(3))
        old = exact(shift) + exact(scale) * new
        old, new = (np.append(z, z[products].prod(axis=1)) for z in (old, new))
        rows = tight_rows(signed_sizes(random, 4, (2, 6)), old)
        changed = affine(shift, scale, products, np.ones(6)).apply(rows)
        assert holds(changed, new), seed
        assert (changed.upper - changed.lower < 1e-13 * rows.magnitude(sizes(shift, scale))).all()


def sizes(shift, scale):
    x, y, z = np.abs(shift) + np.abs(scale)
    return np.array([x, y, z, x * y, y * z, z * z])


def test_a_long_row_keeps_its_point_though_its_roundings_add_up():
    size = 10_000
    shift, new = np.full(size, 0.1), exact(np.zeros(size))
    rows = tight_rows(np.ones((1, size)), exact(shift))
    assert holds(affine(shift, np.full(size, 1e-3), NO_PRODUCTS, np.ones(size)).apply(rows), new)
