"""Bounds on the variables, and the change of variables that makes them [0, 1] (Remark 1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.matrices import sparse
from pyomo_bilincut.relaxation.system import Substitution

# Scaling by a larger bound would leave the rest of a row below the LP's tolerance. Such a bound
# counts as absent.
LARGEST_BOUND = 1e9
# The inverse of a smaller width, squared, would overflow.
SMALLEST_WIDTH = 1e-100


def product_ranges(lower: Floats, upper: Floats, products: Ints) -> tuple[Floats, Floats]:
    """The least and the most of each product."""
    x, y = products.T
    with np.errstate(invalid="ignore", over="ignore"):
        corners = np.array([a[x] * b[y] for a in (lower, upper) for b in (lower, upper)])
    corners[np.isnan(corners)] = 0.0
    least = corners.min(axis=0)
    return np.where(x == y, np.maximum(least, 0.0), least), corners.max(axis=0)


def column_ranges(lower: Floats, upper: Floats, products: Ints) -> tuple[Floats, Floats]:
    least, most = product_ranges(lower, upper, products)
    return np.concatenate([lower, least]), np.concatenate([upper, most])


def _reach(lower: Floats, upper: Floats) -> Floats:
    """The size of each column, taken as 1 towards a side with no bound."""
    sizes = np.abs([lower, upper])
    return np.where(sizes < np.inf, sizes, 1.0).max(axis=0)


def _affine(shift: Floats, scale: Floats, products: Ints, reach: Floats) -> Substitution:
    """`old = shift + scale*new` for the variables, and what follows for their products."""
    x, y = products.T
    variables, columns = np.arange(len(shift)), len(shift) + np.arange(len(products))
    values = np.concatenate([scale, scale[x] * scale[y], scale[x] * shift[y], shift[x] * scale[y]])
    places = np.concatenate([variables, *[columns] * 3]), np.concatenate([variables, columns, x, y])
    matrix = sparse.csr_array((values, places), shape=(len(reach), len(reach)))
    matrix.eliminate_zeros()
    return Substitution(matrix, np.concatenate([shift, shift[x] * shift[y]]), reach)


@dataclass(frozen=True, eq=False)
class Box:
    """`x = shift + scale*z`, where `z` is in [0, 1], or is only at least 0, or is free.

    The unit columns are `z` and its products. A variable of no width has `z = 0`.
    """

    lower: Floats
    upper: Floats
    products: Ints

    @cached_property
    def has_lower(self) -> Bools:
        return np.abs(self.lower) <= LARGEST_BOUND

    @cached_property
    def has_upper(self) -> Bools:
        return np.abs(self.upper) <= LARGEST_BOUND

    @cached_property
    def bounded(self) -> Bools:
        return self.has_lower & self.has_upper

    @cached_property
    def shift(self) -> Floats:
        return np.where(self.has_lower, self.lower, np.where(self.has_upper, self.upper, 0.0))

    @cached_property
    def scale(self) -> Floats:
        width = np.where(self.bounded, self.upper, 0.0) - self.shift
        width = np.where(width > 0, np.maximum(width, SMALLEST_WIDTH), 0.0)
        return np.where(self.bounded, width, np.where(self.has_upper, -1.0, 1.0))

    @cached_property
    def _inverse(self) -> Floats:
        return 1.0 / np.where(self.scale == 0, np.inf, self.scale)

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """Bounds on the model's columns."""
        return column_ranges(self.lower, self.upper, self.products)

    @cached_property
    def reach(self) -> Floats:
        return _reach(*self.ranges)

    @cached_property
    def unit_ranges(self) -> tuple[Floats, Floats]:
        """Bounds on the unit columns."""
        lower = np.where(self.has_lower | self.has_upper, 0.0, -np.inf)
        return column_ranges(lower, np.where(self.bounded, 1.0, np.inf), self.products)

    @cached_property
    def to_unit(self) -> Substitution:
        return _affine(self.shift, self.scale, self.products, np.ones(len(self.reach)))

    @cached_property
    def to_model(self) -> Substitution:
        return _affine(-self.shift * self._inverse, self._inverse, self.products, self.reach)

    def within(self, outer: Box) -> Substitution:
        """From the unit columns of a box around this one to this one's."""
        shift, scale = (self.shift - outer.shift) * outer._inverse, self.scale * outer._inverse
        return _affine(shift, scale, self.products, self.to_unit.reach)

    def filled_from(self, inner: Box) -> Box:
        """This box, with the bounds that it lacks taken from a box inside it."""
        lower = np.where(self.has_lower, self.lower, inner.lower)
        upper = np.where(self.has_upper, self.upper, inner.upper)
        if np.array_equal(lower, self.lower) and np.array_equal(upper, self.upper):
            return self
        return Box(lower, upper, self.products)

    def product_errors(self, unit_point: Floats) -> Floats:
        """How far each product's column is from the product of its factors."""
        return np.abs(unit_point[len(self.lower) :] - unit_point[self.products].prod(axis=1))

    def unit_point(self, point: Floats) -> Floats:
        return (np.clip(point, self.lower, self.upper) - self.shift) * self._inverse

    def model_point(self, unit_point: Floats) -> Floats:
        point = self.shift + self.scale * unit_point[: len(self.shift)]
        return np.clip(point, self.lower, self.upper)
