"""Bounds on the variables, and the change of variables that makes them [0, 1] (Remark 1)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, Substitution
from pyomo_bilincut.core.tolerances import HUGE, ROUNDING

# A variable is wide if its range is this many times its typical size. Its unit is then a few times
# that size.
WIDE, HEADROOM = 256.0, 4.0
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


def affine(shift: Floats, scale: Floats, products: Ints, reach: Floats) -> Substitution:
    """`old = shift + scale*new` for the variables, and what follows for their products."""
    x, y = products.T
    size = len(shift)
    targets, weights = np.zeros((size + len(x), 3), np.int64), np.zeros((size + len(x), 3))
    targets[:, 0], targets[size:, 1:] = np.arange(len(targets)), products
    weights[:size, 0] = scale
    weights[size:].T[:] = scale[x] * scale[y], scale[x] * shift[y], shift[x] * scale[y]
    return Substitution(targets, weights, np.concatenate([shift, shift[x] * shift[y]]), reach)


@dataclass(frozen=True, eq=False)
class Box:
    """`x = shift + scale*z`, where `z` is in [0, 1] unless the variable is wide or lacks a bound.

    The unit columns are `z` and its products. A variable of no width has `z = 0`.
    """

    lower: Floats
    upper: Floats
    products: Ints
    # Each variable's size where it matters. Without them, no variable is wide.
    typical: Floats | None = None

    @classmethod
    def of(cls, program: QuadraticProgram) -> Box:
        lower = np.where(program.lower < -HUGE, -np.inf, program.lower)
        upper = np.where(program.upper > HUGE, np.inf, program.upper)
        return cls(lower, upper, program.products)

    def between(self, lower: Floats, upper: Floats) -> Box:
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def has_lower(self) -> Bools:
        return np.abs(self.lower) <= HUGE

    @cached_property
    def has_upper(self) -> Bools:
        return np.abs(self.upper) <= HUGE

    @cached_property
    def bounded(self) -> Bools:
        return self.has_lower & self.has_upper

    @cached_property
    def _is_centred(self) -> Bools:
        """Whether both bounds are far out, on either side of zero."""
        far = np.inf if self.typical is None else WIDE * self.typical
        return (self.lower <= -far) & (self.upper >= far) & (self.lower < self.upper)

    @cached_property
    def wide(self) -> Bools:
        if self.typical is None:
            return np.zeros(len(self.lower), bool)
        # The envelopes count on factors that start from a bound.
        is_factor = np.isin(np.arange(len(self.lower)), self.products) & self.bounded
        is_wide = (self.upper - self.lower > WIDE * self.typical) & (self.typical > 0)
        return is_wide & ~(is_factor & self._is_centred)

    @cached_property
    def unit(self) -> Box:
        """The same box with every bounded variable in [0, 1], as the kernels need it."""
        return replace(self, typical=None) if self.wide.any() else self

    @cached_property
    def signed(self) -> Bools:
        """Whether `z` starts from 0."""
        return (self.has_lower | self.has_upper) & ~(self.wide & self._is_centred)

    @cached_property
    def _is_mirrored(self) -> Bools:
        is_nearer = self.wide & (np.abs(self.upper) < np.abs(self.lower))
        return self.signed & self.has_upper & (~self.has_lower | is_nearer)

    @cached_property
    def shift(self) -> Floats:
        return np.where(self._is_mirrored, self.upper, np.where(self.signed, self.lower, 0.0))

    @cached_property
    def scale(self) -> Floats:
        width = np.where(self.bounded, self.upper, 1.0) - np.where(self.bounded, self.lower, 0.0)
        scale = np.where(width > 0, np.maximum(width, SMALLEST_WIDTH), 0.0)
        if self.typical is not None:
            # A power of two, so that scaling is exact however far out a point lies.
            size = np.where(self.wide, HEADROOM * self.typical, 1.0).clip(SMALLEST_WIDTH)
            scale = np.where(self.wide, np.exp2(np.round(np.log2(size))), scale)
        return np.where(self._is_mirrored, -scale, scale)

    @cached_property
    def _inverse(self) -> Floats:
        return 1.0 / np.where(self.scale == 0, np.inf, self.scale)

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """Bounds on the model's columns."""
        return column_ranges(self.lower, self.upper, self.products)

    @cached_property
    def reach(self) -> Floats:
        """The size of each of the model's columns, where the unit variables are within 1."""
        sizes = np.maximum(np.abs(self.shift), np.abs(self.shift + self.scale))
        return np.append(sizes, sizes[self.products].prod(axis=1))

    @cached_property
    def unit_ranges(self) -> tuple[Floats, Floats]:
        """Bounds on the unit columns."""
        lower = np.where(self.signed, 0.0, -np.inf)
        upper = np.where(self.bounded, 1.0, np.inf)
        if not self.wide.any():
            return column_ranges(lower, upper, self.products)
        wide = self.wide & self.bounded
        ends = np.array([self.lower[wide], self.upper[wide]]) - self.shift[wide]
        lower[wide], upper[wide] = np.sort(ends / self.scale[wide], axis=0) * (1.0 + ROUNDING)
        return column_ranges(lower, upper, self.products)

    @cached_property
    def to_unit(self) -> Substitution:
        return affine(self.shift, self.scale, self.products, np.ones(len(self.reach)))

    @cached_property
    def to_model(self) -> Substitution:
        return affine(-self.shift * self._inverse, self._inverse, self.products, self.reach)

    def with_numbers_for(self, fixed: Bools) -> Substitution:
        """Replaces these variables by their lower bounds."""
        return affine(
            np.where(fixed, self.lower, 0.0), np.where(fixed, 0.0, 1.0), self.products, self.reach
        )

    def within(self, outer: Box) -> Substitution:
        """From the unit columns of a box around this one to this one's."""
        shift, scale = (self.shift - outer.shift) * outer._inverse, self.scale * outer._inverse
        return affine(shift, scale, self.products, self.to_unit.reach)

    def point_from(self, other: Box, unit_point: Floats) -> Floats:
        """A point in the other box's unit columns, in this one's."""
        if other is self:
            return unit_point
        change = other.within(self)
        return np.clip(change.old_point(unit_point), *self.unit_ranges)

    def rows_from(self, other: Box, rows: Rows) -> Rows:
        """Rows over the unit columns of a box that holds this one, in this one's."""
        return rows if other is self else self.within(other).apply(rows)

    def filled_from(self, inner: Box) -> Box:
        """This box, with the bounds that it lacks taken from a box inside it."""
        lower = np.where(self.has_lower, self.lower, inner.lower)
        upper = np.where(self.has_upper, self.upper, inner.upper)
        if np.array_equal(lower, self.lower) and np.array_equal(upper, self.upper):
            return self
        return self.between(lower, upper)

    def product_errors(self, unit_point: Floats) -> Floats:
        """How far each product's column is from the product of its factors."""
        return np.abs(unit_point[len(self.lower) :] - unit_point[self.products].prod(axis=1))

    def unit_point(self, point: Floats) -> Floats:
        return (np.clip(point, self.lower, self.upper) - self.shift) * self._inverse

    def model_point(self, unit_point: Floats) -> Floats:
        point = self.shift + self.scale * unit_point[: len(self.shift)]
        return np.clip(point, self.lower, self.upper)
