"""Which terms and rows are convex within some bounds, by the rules for composing functions."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import product_ranges
from pyomo_bilincut.core.convexity import is_convex
from pyomo_bilincut.core.operators import CONCAVE, CONVEX, OPERATORS
from pyomo_bilincut.model.nonlinear import NonlinearProgram


class Curvature:
    """A term that the rules do not cover counts as neither convex nor concave."""

    @np.errstate(all="ignore")
    def __init__(self, program: NonlinearProgram, lower: Floats, upper: Floats) -> None:
        self._program = program
        least, most = program.column_ranges(lower, upper)
        self._convex, self._concave = convex, concave = np.ones((2, len(least)), bool)
        for kind, columns, inputs, owners, weights, numbers in program.terms.batches:
            ends, up, down = (
                np.array([least[inputs], most[inputs]]),
                convex[inputs],
                concave[inputs],
            )
            if kind == "sum":
                ends, count = np.sort(weights * ends, axis=0), len(numbers)
                least[columns], most[columns] = (
                    np.bincount(owners, e, count) + numbers for e in ends
                )
                fits = np.where(weights > 0, [up, down], [down, up])
                convex[columns], concave[columns] = (
                    np.bincount(owners, ~f, count) == 0 for f in fits
                )
            elif kind == "product":
                least[columns], most[columns] = product_ranges(least, most, inputs.reshape(-1, 2))
                convex[columns] = (inputs[::2] == inputs[1::2]) & (up & down)[::2]
                concave[columns] = False
            else:
                operator = OPERATORS[kind]
                low, high = ends = np.clip(ends, *operator.domain)
                least[columns], most[columns] = operator.image(low, high, numbers)
                slopes = operator.slope(ends, numbers)
                rises, falls = (slopes >= 0).all(axis=0), (slopes <= 0).all(axis=0)
                is_whole = ~(operator.has_pole & (low < 0) & (high > 0)) & np.isnan(operator.phase)
                for sign, found, same, other in (
                    (CONVEX, convex, up, down),
                    (CONCAVE, concave, down, up),
                ):
                    bends = (low >= 0) | (operator.left == sign)
                    bends &= (high <= 0) | (operator.right == sign)
                    found[columns] = is_whole & bends & (up & down | rises & same | falls & other)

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
        return is_convex(pairs, np.bincount(slots.ravel(), weights[is_product]).astype(float))
