"""Which terms and rows are convex within some bounds, by the rules for composing functions.

Beside that, a term has two orders. Its size `|f|` is convex of order `p` if `|f|**p / p` is convex,
with `log|f|` for `p = 0`, and concave of order `q` likewise. It is then convex of each higher
order, and concave of each lower one. So `x**2` is convex of order 1/2 and `1/y` of order -1, from
which follow `x**2/y`, norms, means, and the logarithm of a sum of exponentials. NaN is no order.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import product_ranges
from pyomo_bilincut.core.convexity import is_convex, pressed_rows
from pyomo_bilincut.core.operators import CONCAVE, CONVEX, OPERATORS, POWERS
from pyomo_bilincut.model.derivatives import Batch
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.model.twin_factors import TwinFactors

# An order this near to 1 is 1, so that exponents of 0.3 and 0.7 add up.
NEAR = 1e-13


class Curvature:
    """A term that the rules do not cover counts as neither convex nor concave."""

    @np.errstate(all="ignore")
    def __init__(
        self, program: NonlinearProgram, lower: Floats, upper: Floats, in_logs: Bools | None = None
    ) -> None:
        """The variables `in_logs` are not negative, and count as functions of their logarithms."""
        self._program, count = program, program.terms.count
        self._least, self._most = ranges = program.column_ranges(lower, upper)
        self._convex, self._concave = np.ones((2, count), bool)
        self._p, self._q = np.full((2, count), np.nan)
        if in_logs is not None:
            logged = np.flatnonzero(in_logs)
            self._concave[logged], self._p[logged], self._q[logged] = False, 0.0, 0.0
        self._conclude(slice(program.size))
        self.is_linear = (np.arange(count) < program.size) & self._concave
        self._twins = TwinFactors(program.terms, self.is_linear, ranges, self._p)
        for batch in program.terms.batches:
            {"sum": self._sums, "product": self._products}.get(batch.kind, self._functions)(batch)
            self._conclude(batch.columns)

    def _conclude(self, at: slice) -> None:
        """Where a term keeps its sign, its curvature and its orders follow from each other."""
        convex, concave = self._convex[at], self._concave[at]
        above, below = self._least[at] >= 0, self._most[at] <= 0
        is_bowl = convex & concave | convex & above | concave & below
        is_dome = concave & above | convex & below
        p, q = self._p[at], self._q[at]
        p[(is_bowl & ~(p < 1)) | (abs(p - 1) < NEAR)] = 1.0
        q[(is_dome & ~(q > 1)) | (abs(q - 1) < NEAR)] = 1.0
        convex |= above & (p <= 1) | below & (q >= 1)
        concave |= above & (q >= 1) | below & (p <= 1)

    def _sums(self, batch: Batch) -> None:
        _, columns, inputs, owners, weights, constants = batch

        def all_of(holds: Bools) -> Bools:
            return np.bincount(owners, ~holds, len(constants)) == 0

        low, high = np.sort(weights * [self._least[inputs], self._most[inputs]], axis=0)
        for found, ends in (self._least, low), (self._most, high):
            found[columns] = np.bincount(owners, ends, len(constants)) + constants
        up, down = self._convex[inputs], self._concave[inputs]
        self._convex[columns], self._concave[columns] = map(
            all_of, np.where(weights > 0, [up, down], [down, up])
        )
        p, q = np.full((2, len(constants)), [[-np.inf], [np.inf]])
        np.maximum.at(p, owners, self._p[inputs])
        np.minimum.at(q, owners, self._q[inputs])
        agree = all_of(low >= 0) & (constants >= 0) | all_of(high <= 0) & (constants <= 0)
        is_multiple = (np.bincount(owners, minlength=len(constants)) == 1) & (constants == 0)
        self._p[columns] = np.where(is_multiple | agree & (p <= 1), p, np.nan)
        self._q[columns] = np.where(is_multiple | agree & (q >= 1), q, np.nan)

        is_product = (self._program.size <= inputs) & (inputs < self._program.quadratic_width)
        has_both = ~all_of(~(is_product & up)) & ~all_of(~(is_product & ~up))
        for at in np.flatnonzero(has_both).tolist():
            own, term = slice(*np.searchsorted(owners, [at, at + 1])), columns.start + at
            self._convex[term] = self.is_convex(inputs[own], weights[own])
            self._concave[term] = self.is_convex(inputs[own], -weights[own])
            if self._convex[term] and is_product[own].all() and constants[at] >= 0:
                self._least[term], self._p[term] = max(self._least[term], constants[at]), 0.5

    def _products(self, batch: Batch) -> None:
        columns, pairs = batch.columns, batch.inputs.reshape(-1, 2)
        self._least[columns], self._most[columns] = product_ranges(self._least, self._most, pairs)
        # The reciprocals of the orders add up, by Hölder's inequality.
        for orders, sign in (self._p, -1), (self._q, 1):
            first, second = orders[pairs].T
            joint = np.where(sign * (first + second) > 0, first * second / (first + second), np.nan)
            joint[(first == 0) & (second == 0)] = 0.0
            orders[columns] = np.where(pairs[:, 0] == pairs[:, 1], first / 2, joint)
        bends = self._twins.bends(columns, pairs)
        self._convex[columns], self._concave[columns] = bends == CONVEX, bends == CONCAVE

    def _functions(self, batch: Batch) -> None:
        kind, columns, inputs, _, _, exponents = batch
        operator, up, down = OPERATORS[kind], self._convex[inputs], self._concave[inputs]
        low, high = ends = np.clip([self._least[inputs], self._most[inputs]], *operator.domain)
        self._least[columns], self._most[columns] = operator.image(low, high, exponents)
        slopes = operator.slope(ends, exponents)
        rises, falls = (slopes >= 0).all(axis=0), (slopes <= 0).all(axis=0)
        is_whole = ~(operator.has_pole & (low < 0) & (high > 0)) & np.isnan(operator.phase)
        for sign, found, same, other in (
            (CONVEX, self._convex, up, down),
            (CONCAVE, self._concave, down, up),
        ):
            bends = (low >= 0) | (operator.left == sign)
            bends &= (high <= 0) | (operator.right == sign)
            found[columns] = is_whole & bends & (up & down | rises & same | falls & other)
        p, q = self._p[inputs], self._q[inputs]
        if kind == "exp":
            self._p[columns], self._q[columns] = np.where([up, down], 0.0, np.nan)
        elif kind == "log":
            self._convex[columns] |= p <= 0
            self._concave[columns] |= q >= 0
        elif kind in (*POWERS, "abs"):
            orders = np.where(exponents > 0, [p, q], [q, p]) / exponents
            self._p[columns], self._q[columns] = np.where(is_whole, orders, np.nan)

    def is_convex(self, columns: Ints, weights: Floats) -> bool:
        """Whether a weighted sum of terms is known to be."""
        program = self._program
        is_product = (program.size <= columns) & (columns < program.quadratic_width)
        fits = np.where(weights > 0, self._convex[columns], self._concave[columns])
        if fits.all() or not fits[~is_product].all():
            return bool(fits.all())
        # A product may be listed twice.
        pairs = program.products[columns[is_product] - program.size]
        pairs, slots = np.unique(pairs, axis=0, return_inverse=True)
        totals = np.bincount(slots.ravel(), weights[is_product]).astype(float)
        return bool(self.is_linear[pairs].all()) and is_convex(pairs, totals)

    def order(self, columns: Ints, weights: Floats, side: float) -> float:
        """For the row `weights . terms <= side`, written as `A <= B` in parts that are positive:
        an order of which `A` is convex and `B` concave. It is 1 for a convex sum, and NaN for none.
        """
        if self.is_convex(columns, weights):
            return 1.0
        if not (self._least[columns] >= 0).all():
            return np.nan
        left, right = self._p[columns[weights > 0]], self._q[columns[weights < 0]]
        p, q = left.max(initial=-np.inf), right.min(initial=np.inf)
        is_left_known = p <= 1 or len(left) + (side < 0) == 1
        is_right_known = q >= 1 or len(right) + (side > 0) == 1
        is_known = is_left_known and is_right_known and p <= q
        return float(np.clip(1.0, p, q)) if is_known else np.nan


def seems_convex(program: NonlinearProgram) -> bool:
    """Whether each side that an optimum can press against is convex. It only steers the effort."""
    curvature, sides = Curvature(program, program.lower, program.upper), pressed_rows(program)
    sides = sides.take(sides.sum_by_row(sides.columns >= program.size) > 0).one_sided()
    each = map(sides.__getitem__, np.flatnonzero(np.isfinite(sides.lower)).tolist())
    return all(curvature.is_convex(columns, -weights) for columns, weights, _, _ in each)
