"""The program as the local methods see it: its true costs, its sizes, and its bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.heuristics.graph import Graph
from pyomo_bilincut.heuristics.parts import Parts, factors_of
from pyomo_bilincut.heuristics.smooth import SmoothProgram
from pyomo_bilincut.propagation.fbbt import Conflict, propagate

# A range tells a variable's size unless it is this many times what the rows suggest.
WIDE = 10.0
# A range below this share of that tells nothing either: propagation has all but fixed the variable.
SLIVER = 1e-4
# Sizes spread this many rows away from the rows that have a side.
SIZE_PASSES = 8
SAMPLES = 9
# A unit is an entry of a row.
SMOOTHING = Work("interior point", 1e-3, 5e-7)

Bounds = tuple[Floats, Floats]


def _with_true_costs(program: QuadraticProgram) -> tuple[QuadraticProgram, Ints, Ints]:
    """Move the cost of each variable that one row defines to the rest of that row.

    Otherwise breaking that row would be the cheapest way down. Also returns those variables and
    their rows, which are now equalities.
    """
    rows, size = program.rows, program.size
    used = rows.columns, program.products.ravel(), program.functions.pattern.columns
    uses = np.bincount(np.concatenate(used), minlength=len(program.cost))
    is_free = np.isinf(program.lower) & np.isinf(program.upper)
    is_lone = np.zeros(len(uses), bool)
    is_lone[:size] = ((uses == 1) & (program.cost != 0))[:size] & ~program.integer
    entries = np.flatnonzero(is_lone[rows.columns])
    row, variable = rows.row_of_entry[entries], rows.columns[entries]
    price = program.cost[variable] / rows.values[entries]
    side = np.where(price > 0, rows.lower[row], rows.upper[row])
    is_only_cost = np.count_nonzero(program.cost) == 1
    binds = (is_free[variable] & np.isfinite(side)) | (
        (rows.lower[row] == rows.upper[row]) & is_only_cost
    )
    binds &= np.bincount(row, minlength=len(rows))[row] == 1
    row, variable, price, side = row[binds], variable[binds], price[binds], side[binds]

    prices, lower, upper = np.zeros(len(rows)), rows.lower.copy(), rows.upper.copy()
    prices[row], lower[row], upper[row] = price, side, side
    moved = np.bincount(rows.columns, prices[rows.row_of_entry] * rows.values, len(uses))
    cost = program.cost - moved
    cost[variable] = 0.0
    offset = program.offset + float(price @ side)
    program = replace(program, rows=rows.between(lower, upper), cost=cost, offset=offset)
    return program, variable, row


def _sizes(program: QuadraticProgram, box: Box, formulas: Ints) -> Floats:
    """How far each variable must move to matter. Bounds of 1e6 say nothing about flows of 100.

    A row is as large as its side or its largest term of known size, and a variable is as large as
    it must be to fill its rows, in the geometric mean.
    """
    rows, size, width = program.rows, program.size, box.upper - box.lower
    first, second = factors_of(program)[rows.columns].T
    row, weight = rows.row_of_entry, np.abs(rows.values)
    sides = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0).max(axis=0)
    # The constant in a part such as `x + 0.001` says nothing about `x`.
    sides[formulas] = 0.0
    is_share = (width <= 1.001) & ((width > SLIVER) | (width == program.upper - program.lower))
    sizes = np.where(is_share & (width > 0), width, np.nan)
    sizes = np.append(np.where(program.integer, 1.0, sizes), 1.0)
    for _ in range(SIZE_PASSES):
        row_sizes = sides.copy()
        # An integer's coefficient may be a big M.
        terms = weight * sizes[first] * sizes[second] * ~program.integer[first]
        np.fmax.at(row_sizes, row, terms)
        with np.errstate(all="ignore"):
            fill = row_sizes[row] / weight
            roots = np.where(first == second, np.sqrt(fill), fill / sizes[second])
            needs = np.log(np.append(roots, fill / sizes[first]))
        owner = np.append(first, second)
        told = np.isfinite(needs) & np.isnan(sizes[owner])
        if not told.any():
            break
        count = np.bincount(owner[told], minlength=size)
        found = np.exp(np.bincount(owner[told], needs[told], size) / np.maximum(count, 1))
        sizes[:size][count > 0] = found[count > 0]
        sizes[:size] = np.where(
            width > SLIVER * found, np.minimum(sizes[:size], width), sizes[:size]
        )
    sizes = sizes[:size]
    has_range = box.bounded & (width > SLIVER * np.nan_to_num(sizes, nan=1.0))
    sizes = np.where(has_range & ~(width > WIDE * sizes), width, np.nan_to_num(sizes, nan=1.0))
    # A variable that is all but fixed still weighs in its rows.
    sizes = np.maximum(sizes, 0.1 * np.abs(np.clip(0.0, box.lower, box.upper)))
    return np.where(program.integer, 1.0, sizes)


class LocalProblem:
    def __init__(self, program: QuadraticProgram, box: Box) -> None:
        self.program, self._defined, defining = _with_true_costs(program)
        self._definitions, self.parts = self.program.rows.take(defining), Parts(self.program)
        self.is_cost = np.isin(np.arange(program.size), self._defined)
        self.is_factor = np.isin(np.arange(program.size), program.products)
        self.is_factor[program.functions.arguments] = True
        self.has_integer_factors = bool(program.integer[self.is_factor].any())
        self.move_to(box)
        self.sizes = _sizes(
            self.program, Box(self.lower, self.upper, program.products), self.parts.rows
        )
        if self.parts.is_part.any():
            self.sizes = self._with_sizes_of_parts()
        is_restriction = ~np.isin(np.arange(len(program.rows)), defining)
        self.restrictions = self.program.rows.take(is_restriction)
        # The row of a free variable holds back nothing, and `completed` meets it.
        is_restriction[defining] = (np.isfinite(self.lower) | np.isfinite(self.upper))[
            self._defined
        ]
        self.own_rows = np.flatnonzero(is_restriction)
        self._restricted = replace(self.program, rows=self.program.rows.take(self.own_rows))
        # The last rows only say which variables each function links.
        self.rows = Rows.stack([self._restricted.rows, program.functions.pattern])
        self.graph = Graph(self.program, self.rows, self.is_factor)

    def _with_sizes_of_parts(self) -> Floats:
        """A part is as large as its formula usually makes it."""
        random = np.random.default_rng(0)
        points = [self.evaluated(random.uniform(*self.usual_range)) for _ in range(SAMPLES)]
        usual = np.quantile(np.abs(points), 0.7, axis=0)
        return np.where(self.parts.is_part & (usual > SLIVER**2), usual, self.sizes)

    def evaluated(self, point: Floats) -> Floats:
        return self.parts.evaluated(point, self.lower, self.upper)

    def propagated(self, bounds: Bounds, budget: Budget) -> Bounds | None:
        """None if the rows show that the bounds hold no point."""
        try:
            box = propagate(self._restricted, Box(*bounds, self.program.products), budget)
        except Conflict:
            return None
        return box.lower, box.upper

    def smooth(self, bounds: Bounds, budget: Budget) -> SmoothProgram | None:
        """For a second-order solver. None if the bounds plainly hold no point."""
        if (narrowed := self.propagated(bounds, budget)) is None:
            return None
        budget.charge(SMOOTHING, len(self.rows.values))
        return SmoothProgram(self._restricted, *narrowed, self.sizes)

    def move_to(self, box: Box) -> None:
        """Search within these bounds from now on."""
        program, own = self.program, Box.of(self.program)
        lower, upper = (
            np.clip(end[: program.size], own.lower, own.upper) for end in (box.lower, box.upper)
        )
        # A cutoff on the objective would bar the way through worse points.
        lower[self._defined], upper[self._defined] = (
            own.lower[self._defined],
            own.upper[self._defined],
        )
        self.lower = np.where(program.integer, np.ceil(lower - 1e-9), lower)
        self.upper = np.where(program.integer, np.floor(upper + 1e-9), upper)

    def inside(self, point: Floats) -> Floats:
        return np.clip(point[: self.program.size], self.lower, self.upper)

    @property
    def usual_range(self) -> tuple[Floats, Floats]:
        """The bounds, cut down to each variable's size around zero or its nearest bound."""
        origin = self.inside(np.zeros(self.program.size))
        return self.inside(origin - self.sizes), self.inside(origin + self.sizes)

    def rounded(self, point: Floats) -> Floats:
        return np.where(self.program.integer, np.round(point), point)

    def fixing(self, fixed: Bools, point: Floats) -> tuple[Floats, Floats]:
        """The bounds, with some variables held at the point."""
        return np.where(fixed, point, self.lower), np.where(fixed, point, self.upper)

    def completed(self, point: Floats) -> Floats:
        """The point, with the variables that stand for costs at the values of their rows."""
        if not len(self._defined):
            return point
        rows, point = self._definitions, point.copy()
        point[self._defined] = 0.0
        own = np.isin(rows.columns, self._defined)
        rest = rows.activity(self.program.columns_at(point))
        point[self._defined] = (rows.lower - rest) / rows.values[own]
        return np.clip(point, self.program.lower, self.program.upper)
