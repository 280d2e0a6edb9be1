"""The program as the local methods see it: its true costs, its sizes, and who neighbours whom."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows

# A range tells a variable's size unless it is this many times what the rows suggest.
WIDE = 10.0
# A range below this share of that tells nothing either: propagation has all but fixed the variable.
SLIVER = 1e-4
# Sizes spread this many rows away from the rows that have a side.
SIZE_PASSES = 8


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


def _sizes(program: QuadraticProgram, box: Box) -> Floats:
    """How far each variable must move to matter. Bounds of 1e6 say nothing about flows of 100.

    A row is as large as its side or its largest term of known size, and a variable is as large as
    it must be to fill its rows, in the geometric mean.
    """
    rows, size, width = program.rows, program.size, box.upper - box.lower
    singles = np.column_stack([np.arange(size), np.full(size, -1)])
    first, second = np.concatenate([singles, program.products])[rows.columns].T
    row, weight = rows.row_of_entry, np.abs(rows.values)
    sides = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0).max(axis=0)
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
        self._definitions = self.program.rows.take(defining)
        self.is_factor = np.isin(np.arange(program.size), program.products)
        self.is_factor[program.functions.arguments] = True
        self.has_integer_factors = bool(program.integer[self.is_factor].any())
        self.move_to(box)
        self.sizes = _sizes(self.program, Box(self.lower, self.upper, program.products))
        # The row of a free variable holds back nothing, and `completed` meets it.
        kept = np.ones(len(program.rows), bool)
        kept[defining] = (np.isfinite(self.lower) | np.isfinite(self.upper))[self._defined]
        # The last rows only say which variables each function links.
        self.rows: Rows = Rows.stack([self.program.rows.take(kept), program.functions.pattern])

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

    @cached_property
    def incidence(self) -> tuple[Ints, Ints]:
        """Pairs of a row and one of its variables."""
        size = self.program.size
        singles = np.repeat(np.arange(size), 2).reshape(-1, 2)
        factors = np.concatenate([singles, self.program.products])[self.rows.columns]
        return np.divmod(np.unique(self.rows.row_of_entry[:, None] * size + factors), size)

    def variables_of(self, rows: Bools) -> Bools:
        row, variable = self.incidence
        return np.bincount(variable[rows[row]], minlength=self.program.size) > 0

    @cached_property
    def _partners(self) -> list[list[int]]:
        partners: list[list[int]] = [[] for _ in range(self.program.size)]
        for x, y in self.program.products.tolist():
            partners[x].append(y)
            partners[y].append(x)
        return partners

    @cached_property
    def colours(self) -> Bools:
        """Two colours, such that the factors of a product differ wherever they can.

        In each connected group the smaller side is True, which for a network is the qualities.
        """
        colours, seen = np.zeros(self.program.size, bool), ~self.is_factor
        for root in np.flatnonzero(self.is_factor).tolist():
            if seen[root]:
                continue
            group, seen[root] = [root], True
            for variable in group:
                for partner in self._partners[variable]:
                    if not seen[partner]:
                        seen[partner], colours[partner] = True, not colours[variable]
                        group.append(partner)
            if 2 * colours[group].sum() > len(group):
                colours[group] = ~colours[group]
        return colours

    def cover(self, colour: bool, random: np.random.Generator) -> Bools:
        """Variables that leave no product when they are fixed, mostly of this colour."""
        fixed, products = self.is_factor & (self.colours == colour), self.program.products
        fixed[self.program.functions.arguments] = True
        for pair in random.permutation(products[~fixed[products].any(axis=1)]):
            if not fixed[pair].any():
                fixed[random.choice(pair)] = True
        return fixed

    def nearness(self, centres: Ints, random: np.random.Generator) -> Floats:
        """Where a random walk over shared rows is likely to be, some steps from the centres."""
        (row, variable), size = self.incidence, self.program.size
        lengths = np.bincount(row, minlength=len(self.rows))
        degrees = np.maximum(np.bincount(variable, minlength=size), 1)
        ease = random.exponential(size=len(self.rows)) / np.maximum(lengths, 1)
        mass = np.bincount(centres, minlength=size) + 1e-12 * random.random(size)
        for _ in range(6):
            in_rows = np.bincount(row, (mass / degrees)[variable], len(self.rows)) * ease
            mass = mass + np.bincount(variable, in_rows[row], size)
        return mass / degrees
