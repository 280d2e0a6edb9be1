"""Tell whether a quadratic row is convex, and write it as a second-order cone."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.operators import CONCAVE, CONVEX, OPERATORS
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow

# An eigenvalue this small, relative to a unit diagonal, is a rounded zero.
RANK_TOLERANCE = 1e-12
# Up to this many variables, a form is judged by its eigenvalues.
SMALL_FORM = 150
# A larger one may still need them, for the axis of a cone. With more variables it is no known cone.
LARGEST_AXIS = 600
# The multiplications that the test of a form may take, for each term and at most: about 0.4 s.
TEST_COST_PER_TERM, MOST_TEST_COST = 3e5, 1e10


class Affine(NamedTuple):
    """`values . x[columns] + constant`."""

    columns: Ints
    values: Floats
    constant: float = 0.0

    def scaled(self, factor: float, shift: float = 0.0) -> Affine:
        return Affine(self.columns, factor * self.values, factor * self.constant + shift)


class Shape(IntEnum):
    """Each takes in those before it. A caller asks for as much as its solver recognises."""

    CONVEX = 0
    # Squares that add up to at most `t*t` or `p*q`, in other variables that are non-negative.
    STANDARD_CONE = 1
    # Any set that `second_order_cone` can write, such as `v*v + 1 <= x*y`.
    CONE = 2
    NONCONVEX = 3


def is_convex(pairs: Ints, weights: Floats) -> bool:
    """Whether `sum weights[k] * x[pairs[k, 0]] * x[pairs[k, 1]]` is convex.

    A large form that would take too long to factorise is not known to be, and counts as nonconvex.
    """
    is_square = pairs[:, 0] == pairs[:, 1]
    if (weights[is_square] < 0).any() or is_square.sum() < len(np.unique(pairs)):
        return False
    if is_square.all():
        return True
    form = _Form.of(pairs, weights)
    if len(form.variables) <= SMALL_FORM:
        return bool(np.linalg.eigvalsh(form.dense())[0] >= -RANK_TOLERANCE)
    if abs(form.entries).max() > 1 + RANK_TOLERANCE:  # A minor of two variables is negative.
        return False
    return form.is_diagonally_dominant or form.factor(form.test_cost) is not None


def row_shape(program: QuadraticProgram, row: SparseRow) -> Shape:
    """That of the row's worse side."""
    columns, values, lower, upper = row
    return max(
        _side_shape(program, columns, *side) for side in ((values, upper), (-values, -lower))
    )


def _side_shape(program: QuadraticProgram, columns: Ints, values: Floats, side: float) -> Shape:
    pairs, weights = program.quadratic_part(columns, values)
    if side == math.inf or not len(pairs) or is_convex(pairs, weights):
        return Shape.CONVEX
    has_square = np.isin(pairs[:, 0], pairs[(pairs[:, 0] == pairs[:, 1]) & (weights > 0), 0])
    # Two products with no square curve down twice. That spares long rows their eigenvalues.
    is_apart = len(np.unique(pairs)) == pairs.size and len(pairs) > 1
    if len(pairs) < len(columns) or side > 0 or is_apart:
        return Shape.NONCONVEX
    if second_order_cone(program, columns, values, side) is None:
        return Shape.NONCONVEX
    is_axis = (weights < 0) & ~has_square
    axis, rest = pairs[is_axis], pairs[~is_axis]
    is_standard = side == 0 and len(axis) == 1 and len(rest) > 0 and not np.isin(axis, rest).any()
    return Shape.STANDARD_CONE if is_standard and (program.lower[axis] >= 0).all() else Shape.CONE


def second_order_cone(
    program: QuadraticProgram, columns: Ints, values: Floats, side: float
) -> list[Affine] | None:
    """`[t, *u]` such that `|u| <= t` within the bounds just where `values . c[columns] <= side`.

    Write the quadratic part as `|F x|^2 - |G x|^2` and the row's remainder as `r = side - l.x`.
    With no `G`, `|F x|^2 <= r` is `|(2 F x, r/k - k)| <= r/k + k` for any `k > 0`. With one row
    `g` in `G`, no `l`, and `side <= 0`, the row is `|(F x, sqrt(-side))| <= |g.x|`: a cone if the
    bounds give `g.x` one sign. That covers `v*v <= p*q`. Any other row yields `None`.
    """
    plain = columns < program.size
    if (squares := _squares(*program.quadratic_part(columns, values))) is None:
        return None
    plus, minus = ([row for sign, row in squares if sign * wanted > 0] for wanted in (1, -1))
    if not minus:
        # A k near the root of r keeps the two ends of the cone from cancelling.
        k = math.sqrt(max(abs(side), abs(values[plain]).max(initial=0.0))) or 1.0
        rest = Affine(columns[plain], -values[plain], side)
        return [rest.scaled(1 / k, k), rest.scaled(1 / k, -k), *(row.scaled(2) for row in plus)]
    if len(minus) > 1 or plain.any() or side > 0:
        return None
    for axis in (minus[0], minus[0].scaled(-1)):
        ends = np.where(axis.values > 0, program.lower[axis.columns], program.upper[axis.columns])
        if axis.values @ ends >= 0:
            return [axis, *plus, Affine(columns[:0], values[:0], math.sqrt(-side))]
    return None


def _squares(pairs: Ints, weights: Floats) -> list[tuple[float, Affine]] | None:
    """The rows of `F` and of `G`, each after its sign. None if they would take too long to find."""
    alone = pairs[:, 0] == pairs[:, 1]
    if not alone.all():
        alone &= ~np.isin(pairs[:, 0], pairs[~alone])
    found = [
        (weight, Affine(pair[:1], np.sqrt([abs(weight)])))
        for pair, weight in zip(pairs[alone], weights[alone], strict=True)
    ]
    pairs, weights = pairs[~alone], weights[~alone]
    if not len(pairs):
        return found
    form = _Form.of(pairs, weights)
    if len(form.variables) > SMALL_FORM and not (is_axis := form.beside_a_bend).all():
        rest = _Form.of(pairs[~is_axis], weights[~is_axis])
        # What passes for convex must have its cone, whatever that costs.
        is_owed = not is_axis.any() and is_convex(pairs, weights)
        if (factor := rest.factor(math.inf if is_owed else rest.test_cost)) is not None:
            ends = factor.indptr[1:-1]
            rows = zip(np.split(factor.indices, ends), np.split(factor.data, ends), strict=True)
            found += [(1.0, rest.unscaled(*row)) for row in rows]
            if not is_axis.any():
                return found
            form = _Form.of(pairs[is_axis], weights[is_axis])
    if len(form.variables) > LARGEST_AXIS:
        return None
    eigenvalues, vectors = np.linalg.eigh(form.dense())
    for eigenvalue, vector in zip(eigenvalues, vectors.T, strict=True):
        if abs(eigenvalue) > RANK_TOLERANCE:
            used = np.flatnonzero(vector)
            found.append((eigenvalue, form.unscaled(used, abs(eigenvalue) ** 0.5 * vector[used])))
    return found


class _Form(NamedTuple):
    """A quadratic form as a symmetric matrix, scaled to a unit diagonal where it has one."""

    variables: Ints
    scale: Floats
    # For each term, its row and column, and the entry there and in the mirrored place.
    places: Ints
    entries: Floats

    @classmethod
    def of(cls, pairs: Ints, weights: Floats) -> _Form:
        variables, local = np.unique(pairs.ravel(), return_inverse=True)
        places = local.reshape(-1, 2)
        is_square = places[:, 0] == places[:, 1]
        entries, sizes = np.where(is_square, weights, weights / 2), np.zeros(len(variables))
        np.maximum.at(sizes, places, abs(entries)[:, None])
        has_size = is_square & (entries != 0)
        sizes[places[has_size, 0]] = abs(entries[has_size])
        scale = np.sqrt(sizes)
        return cls(variables, scale, places, entries / scale[places].prod(axis=1))

    def unscaled(self, used: Ints, values: Floats) -> Affine:
        return Affine(self.variables[used], values * self.scale[used])

    def dense(self) -> Floats:
        matrix, (first, second) = np.zeros((len(self.variables),) * 2), self.places.T
        matrix[first, second] = matrix[second, first] = self.entries
        return matrix

    def _sparse(self) -> Any:
        from scipy import sparse

        size = len(self.variables)
        half = sparse.csr_matrix((self.entries, tuple(self.places.T)), shape=(size, size))
        return (half + half.T - sparse.diags(half.diagonal() - RANK_TOLERANCE)).tocsr()

    @property
    def is_diagonally_dominant(self) -> bool:
        """In the variables' own units, as a sum of squared differences is."""
        first, second = self.places[is_mixed := np.not_equal(*self.places.T)].T
        sizes, ratios = abs(self.entries[is_mixed]), self.scale[second] / self.scale[first]
        beside = np.bincount(np.append(first, second), np.append(sizes * ratios, sizes / ratios))
        return bool(beside.max() <= 1 + RANK_TOLERANCE / 2)

    @property
    def test_cost(self) -> float:
        return min(TEST_COST_PER_TERM * len(self.entries), MOST_TEST_COST)

    def factor(self, most_multiplications: float) -> Any:
        from pyomo_bilincut.core.cholesky import cholesky

        return cholesky(self._sparse(), most_multiplications)

    @property
    def beside_a_bend(self) -> Bools:
        """The terms that products link to a variable with no positive square."""
        from scipy.sparse.csgraph import connected_components

        _, parts = connected_components(matrix := self._sparse(), directed=False)
        return np.isin(parts[self.places[:, 0]], parts[matrix.diagonal() < 0.5])


def pressed_rows(program: QuadraticProgram) -> Rows:
    """The rows, and last the objective, with only the sides that an optimum can press against.

    In `t == f(x)`, with `t` minimised and in no other row, that is the side `t >= f(x)`.
    """
    rows, priced = program.rows, np.flatnonzero(program.cost)
    is_alone = np.bincount(rows.columns, minlength=len(program.cost)) == 1
    is_alone[program.size :] = is_alone[program.products] = False
    is_alone[program.functions.arguments] = is_alone[program.functions.results] = False
    push = rows.values * (program.cost * is_alone)[rows.columns]
    falls, rises = rows.sum_by_row(push > 0) > 0, rows.sum_by_row(push < 0) > 0
    is_equality = rows.lower == rows.upper
    lower = np.where(is_equality & rises & ~falls, -math.inf, rows.lower)
    upper = np.where(is_equality & falls & ~rises, math.inf, rows.upper)
    # Any positive side will do: it keeps the objective from passing for a cone.
    objective = Rows.of([(priced, program.cost[priced], -math.inf, 1.0)])
    return Rows.stack([rows.between(lower, upper), objective])


def nonconvex_holders(program: QuadraticProgram, labels: Ints) -> dict[int, tuple[int, ...]]:
    """For each label on a product, a targeted nonconvex row with such a product, if there is one.

    The objective is no row, so it gives `()`. The label -1 is passed over. Cuts keep to these
    products: among others, they would make a convex part look nonconvex to a solver.
    """
    rows = pressed_rows(program)
    holders: dict[int, tuple[int, ...]] = {}
    of_column = np.append(np.full(program.size, -1), labels)
    is_targeted = np.append(program.targeted, program.targeted.all())
    has_label = rows.sum_by_row(of_column[rows.columns] >= 0) > 0
    for row in np.flatnonzero(is_targeted & has_label).tolist():
        new = [k for k in set(of_column[rows[row][0]].tolist()) if k >= 0 and k not in holders]
        if new and row_shape(program, rows[row]) > Shape.STANDARD_CONE:
            holders.update(dict.fromkeys(new, (row,) if row < len(program.rows) else ()))
    return holders


def has_spatial_gap(program: QuadraticProgram) -> bool:
    """Whether a function is nonconvex, or a nonconvex row has a product with no binary factor.

    Otherwise each term is convex or has an exact linear form, and a solver needs to branch on
    integers alone. The answer only steers the effort, and proves nothing.
    """
    is_binary = program.integer & (program.upper - program.lower <= 1)
    labels = np.where(is_binary[program.products].any(axis=1), -1, 0)
    return _has_nonconvex_function(program) or bool(nonconvex_holders(program, labels))


def _has_nonconvex_function(program: QuadraticProgram) -> bool:
    """Whether some row presses a function's value to the side on which it has no tangents."""
    functions, rows = program.functions, pressed_rows(program)
    sides = np.isfinite([rows.upper, rows.lower])[:, rows.row_of_entry]
    down, up = (
        set(rows.columns[has].tolist()) for has in np.where(rows.values > 0, sides, sides[::-1])
    )
    for kind, x, result in zip(
        functions.kinds, functions.arguments, functions.results, strict=True
    ):
        operator = OPERATORS[kind]
        bends = {operator.left} if max(program.lower[x], operator.domain[0]) < 0 else set()
        bends |= {operator.right} if program.upper[x] > 0 else set()
        is_wrong = (result in down and bends - {CONVEX}) or (result in up and bends - {CONCAVE})
        if is_wrong or not math.isnan(operator.phase):
            return True
    return False
