import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from pyomo_bilincut.core.convexity import has_spatial_gap, is_convex, second_order_cone
from pyomo_bilincut.modeling.problem import Problem


def cone_of(function, side):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=lambda m, i: [(-2, 2), (-2, 2), (0, 3), (0, None)][i])
    m.row = pyo.Constraint(expr=function(*m.x.values()) <= side)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    program = Problem(m).program
    columns, values, _, upper = program.rows[0]
    return second_order_cone(program, columns, values, upper)


@pytest.mark.parametrize(
    ("function", "side"),
    [
        (lambda u, v, p, q: u * u + 3 * v * v, 4),
        (lambda u, v, p, q: (u - 2 * v + 1) ** 2 + p * p - 5 * q, 0),
        (lambda u, v, p, q: (1e3 * u + 1e-3 * v) ** 2 + v * v, 1e6),
        (lambda u, v, p, q: u * u + v * v - 2 * p * p, 0),
        (lambda u, v, p, q: (u + v) ** 2 + u * u - 7 * p * q, 0),
        (lambda u, v, p, q: u * u - 1e-3 * p * q, 0),
        (lambda u, v, p, q: -p * q, -1),
    ],
)
def test_the_cone_holds_just_the_points_of_the_row(function, side):
    head, *rest = cone_of(function, side)
    seen = set()
    for point in np.random.default_rng(0).uniform([-2, -2, 0, 0], [2, 2, 3, 3], (1000, 4)):
        t, *u = (row.values @ point[row.columns] + row.constant for row in (head, *rest))
        seen.add(holds := bool(function(*point) <= side))
        assert (np.linalg.norm(u) <= t) == holds
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("function", "side"),
    [
        (lambda u, v, p, q: p * q, 1),
        (lambda u, v, p, q: p * p - u * u, 0),
        (lambda u, v, p, q: p * p - u * v, 0),
        (lambda u, v, p, q: u * u - p * q, 1),
        (lambda u, v, p, q: u * u - p * q + v, 0),
        (lambda u, v, p, q: u * u - p * p - q * q, 0),
    ],
)
def test_a_nonconvex_row_has_no_cone(function, side):
    assert cone_of(function, side) is None


def form_of(matrix):
    upper = sparse.triu(matrix).tocoo()
    return np.column_stack([upper.row, upper.col]), upper.data * (1 + (upper.row != upper.col))


def squares_of_sums(random, size, reach):
    """`B' B` for a sparse `B` with fewer rows than columns, in units of many sizes."""
    rows = np.repeat(np.arange(size - 1), 3)
    columns = (rows + np.tile([0, 1, 0], size - 1)) % size
    columns[2::3] = (rows[2::3] + random.integers(2, reach, size - 1)) % size
    factor = sparse.csr_matrix((random.normal(size=len(rows)), (rows, columns)))
    units = sparse.diags(10 ** random.uniform(-3, 3, size))
    return (units @ factor.T @ factor @ units).tocsr()


@pytest.mark.parametrize(("size", "reach"), [(40, 9), (400, 9), (400, 400), (20_000, 30)])
def test_a_sum_of_squares_is_convex_and_is_not_with_a_little_less_on_its_diagonal(size, reach):
    matrix = squares_of_sums(np.random.default_rng(size), size, reach)
    assert is_convex(*form_of(matrix))
    assert not is_convex(*form_of(matrix - 1e-8 * sparse.diags(matrix.diagonal())))


def test_a_large_form_needs_no_factor_if_its_diagonal_dominates():
    random, size = np.random.default_rng(0), 20_000
    ends = random.permuted(np.tile(np.arange(size), (2, 3)), axis=1)
    links = sparse.csr_matrix((random.random(3 * size), tuple(ends)))
    matrix = sparse.csgraph.laplacian(links + links.T)
    assert is_convex(*form_of(matrix))


@pytest.mark.parametrize("reach", [9, 700])
@pytest.mark.parametrize("has_axis", [False, True])
def test_the_cone_of_a_large_row_has_the_rows_value_and_is_sparse_like_it(reach, has_axis):
    random, size = np.random.default_rng(1), 700
    matrix = squares_of_sums(random, size, reach)
    m = pyo.ConcreteModel()
    m.x, m.axis = pyo.Var(range(size)), pyo.Var(range(2), bounds=(0, None))
    body = sum(w * m.x[i] * m.x[j] for (i, j), w in zip(*form_of(matrix), strict=True))
    m.row = pyo.Constraint(expr=body <= (m.axis[0] * m.axis[1] if has_axis else 5))
    problem = Problem(m)
    columns, values, _, upper = problem.program.rows[0]
    cone = second_order_cone(problem.program, columns, values, upper)
    point = random.random(problem.program.size)
    problem.load(point)
    t, *u = (row.values @ point[row.columns] + row.constant for row in cone)
    excess = (1 if has_axis else 4) * -m.row.uslack()
    assert np.dot(u, u) - t * t == pytest.approx(excess, rel=1e-9)
    assert reach == size or sum(len(row.columns) for row in cone) < 30 * size


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (lambda x, y, on: x * x + x * y + y * y <= 3, False),
        (lambda x, y, on: x * x + x * y + y * y >= 3, True),
        (lambda x, y, on: x * on + y * on >= 3, False),
        (lambda x, y, on: x * on + x * y >= 3, True),
        (lambda x, y, on: pyo.exp(x) - pyo.log(y) <= 3, False),
        (lambda x, y, on: pyo.exp(x) + pyo.log(y) <= 3, True),
        (lambda x, y, on: pyo.exp(x) + y == 3, True),
        (lambda x, y, on: pyo.sin(x) + y <= 3, True),
    ],
)
def test_a_spatial_gap_needs_a_nonconvex_term_of_continuous_variables(row, expected):
    m = pyo.ConcreteModel()
    m.x, m.y, m.on = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(1, 3)), pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=row(m.x, m.y, m.on))
    m.cost = pyo.Objective(expr=m.x + m.y + m.on)
    assert has_spatial_gap(Problem(m).extraction.in_factorable_form().program) is expected
