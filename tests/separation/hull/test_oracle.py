import numba
import numpy as np
import pytest

from pyomo_bilincut.kernels.compiling import OPTIONS
from pyomo_bilincut.separation.hull.cuts import WORKSPACE
from pyomo_bilincut.separation.hull.local_row import MAX_TERMS, build_local_row
from pyomo_bilincut.separation.hull.oracle import minimise, prepare, write_minimiser
from tests.programs import global_minimum, products_of_shape, term_rows, unit_row

ONE_PRODUCT = np.array([[0, 1]])


@numba.njit(**OPTIONS)
def _minimise(spaces, terms, priority, ones, binary, costs, limit):
    space = spaces[0]
    row = space.row
    build_local_row(row, space.draft, terms, priority, limit, ones, ones, binary)
    for at in range(row.size + row.products):
        space.direction[at] = costs[row.owner[at]]
    prepare(row, space.search)
    value = minimise(row, space.search, space.direction, np.inf, -np.inf)
    write_minimiser(row, space.search, row.target)
    return value


def oracle(row, lower, upper, products, cost, binary=None):
    """The least cost, checked against the oracle's own point. No variable may need a copy."""
    size = len(row) - len(products)
    terms = term_rows(row, lower, upper, products).terms
    costs = np.array(cost, float)[np.column_stack([terms["x"], terms["y"], terms["w"]]).ravel()]
    spaces = np.zeros(1, WORKSPACE)
    # The cut loop widens every row in the same way.
    spaces["row"]["lower"], spaces["row"]["upper"] = lower - 1e-12, upper + 1e-12
    binary = np.zeros(size, bool) if binary is None else binary
    scratch, ones = np.empty(len(terms)), np.ones(len(row))
    value = _minimise(spaces, terms, scratch, ones, binary, costs, MAX_TERMS)
    local = spaces["row"][0]
    assert local["size"] == size
    assert not spaces["search"]["overflowed"][0]
    if value == np.inf:
        return None
    point = local["target"]
    assert local["lower"] - 1e-9 <= local["coefficient"] @ point <= local["upper"] + 1e-9
    assert spaces["direction"][0] @ point == pytest.approx(value, abs=1e-9)
    return value


def random_case(seed, shape, size):
    random = np.random.default_rng(seed)
    products = products_of_shape(shape, size, random)
    width = size + len(products)
    if seed % 2:
        # Small integers make ties, zeros, and sides that only touch corners.
        row, cost = random.integers(-2, 3, (2, width)).astype(float)
        side = float(random.integers(-2, 4))
    else:
        row, cost = random.uniform(-1, 1, (2, width))
        cost[:size] = np.abs(cost[:size])
        side = random.uniform(-0.2, 1.0) * np.maximum(row, 0).sum() / 2
    row[:size] *= random.random(size) < 0.5
    row[size:][row[size:] == 0] = 1.0
    row[:size][(row[:size] == 0) & ~np.isin(np.arange(size), products)] = 1.0
    lower, upper = [(side, np.inf), (-np.inf, side - 1), (side, side), (side, side + 0.25)][
        seed // 2 % 4
    ]
    binary = random.random(size) < (0.4 if seed % 3 == 0 else 0.0)
    return row, lower, upper, products, cost, binary


@pytest.mark.parametrize("shape", ["separable", "star", "bipartite", "cycle"])
def test_the_oracle_agrees_with_a_global_solver(shape):
    empty = 0
    for seed in range(96):
        row, lower, upper, products, cost, binary = random_case(seed, shape, 2 + seed % 5)
        expected = global_minimum(unit_row(row, lower, upper, products, binary), cost)
        found = oracle(row, lower, upper, products, cost, binary)
        assert found == (None if expected is None else pytest.approx(expected, abs=2e-5)), seed
        empty += expected is None
    assert 0 < empty < 40


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 8, 10])
def test_separable_rows_far_past_plain_enumeration(seed):
    row, lower, upper, products, cost, binary = random_case(seed, "separable", 2 * MAX_TERMS)
    expected = global_minimum(unit_row(row, lower, upper, products, binary), cost)
    assert oracle(row, lower, upper, products, cost, binary) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(
    ("lower", "upper", "cost", "expected"),
    [
        (0.25, np.inf, [1, 1, 0], 1.0),  # At (1/2, 1/2), inside the square.
        (0.25, np.inf, [1, 16, 0], 5.0),  # At (1, 1/4), on an edge.
        (0.25, 0.25, [-1, -1, 4], -0.25),
        (1.0, np.inf, [1, 2, 3], 6.0),  # The row touches one corner.
        (-np.inf, 0.0, [-1, -2, -9], -2.0),  # The row is two edges.
        (0.25, np.inf, [0, 0, 0], 0.0),
        (1.5, np.inf, [1, 1, 0], None),
    ],
)
def test_values_of_one_product_that_follow_by_hand(lower, upper, cost, expected):
    found = oracle(np.array([0.0, 0.0, 1.0]), lower, upper, ONE_PRODUCT, cost)
    assert found == (None if expected is None else pytest.approx(expected))
