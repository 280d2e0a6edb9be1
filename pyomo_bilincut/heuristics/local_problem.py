"""The program as the local methods search it: with its true costs, its sizes, and its bounds."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics.adjacency import Adjacency
from pyomo_bilincut.heuristics.outputs import Outputs, with_true_costs
from pyomo_bilincut.heuristics.pool import is_feasible
from pyomo_bilincut.heuristics.subproblem import Subproblem
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.propagation.fbbt import Infeasible, propagate

# A range tells a variable's size unless it is this many times what the rows suggest.
WIDE = 10.0
# A range below this share of that tells nothing either: propagation has all but fixed the variable.
SLIVER = 1e-4
# Sizes spread this many rows away from the rows that have a side.
SIZE_PASSES = 8
SAMPLES = 9
# A variable this near to a bound, as a share of its size, is meant to be on it.
TOUCHING = 1e-8

Bounds = tuple[Floats, Floats]


def _sizes(program: NonlinearProgram, box: Box) -> Floats:
    """How far each variable must move to matter. Bounds of 1e6 say nothing about flows of 100.

    A row is as large as its side or its largest term of known size, and a variable is as large as
    it must be to fill its rows, in the geometric mean.
    """
    rows, size, width = program.rows, program.size, box.upper - box.lower
    rows = rows.with_values(rows.values * (rows.columns < program.quadratic_width))
    # A variable is a product with the constant 1, which has the index -1.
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
    return np.where(program.integer, 1.0, np.fmax(sizes, np.minimum(abs(program.start), width)))


class LocalProblem:
    def __init__(self, program: NonlinearProgram, box: Box) -> None:
        """The box may have further variables, which are passed over."""
        self.is_factor = program.is_factor
        self.has_integer_factors = bool(program.integer[self.is_factor].any())
        self.program, costs = with_true_costs(program)
        self.outputs, rows = Outputs(self.program, costs), self.program.rows
        self.is_cost = np.isin(np.arange(program.size), rows.columns[costs])
        self.move_to(box)
        self.sizes = _sizes(self.program, Box(self.lower, self.upper, program.products))
        self.term_sizes = program.columns_at(self.sizes)
        if program.has_functions:
            self._sample_sizes()
        self.is_kept = ~np.isin(np.arange(len(rows)), rows.row_of_entry[costs])
        self.restrictions = rows.take(self.is_kept)
        # The row of a free variable holds back nothing, and `outputs` meets it.
        has_bound = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.is_kept[rows.row_of_entry[costs]] = has_bound[rows.columns[costs]]
        self.rows = rows = rows.take(self.is_kept)
        self._presolved = replace(self.program, rows=rows)
        is_quadratic = rows.sum_by_row(rows.columns >= program.quadratic_width) == 0
        self._quadratic = replace(self.program, rows=rows.take(is_quadratic))

    def _sample_sizes(self) -> None:
        """A function or an output is as large as its formula usually makes it."""
        random, program = np.random.default_rng(0), self.program
        points = [self.evaluated(random.uniform(*self.usual_range)) for _ in range(SAMPLES)]
        values = np.nan_to_num(np.abs(list(map(program.columns_at, points))), posinf=0.0)
        usual = np.quantile(values, 0.7, axis=0)
        own, others = np.split(usual, [program.size, program.quadratic_width])[::2]
        self.sizes = np.where(self.outputs.is_output & (own > SLIVER**2), own, self.sizes)
        quadratic = program.columns_at(self.sizes)[: program.quadratic_width]
        self.term_sizes = np.append(quadratic, np.where(others > SLIVER**2, others, 1.0))

    @cached_property
    def adjacency(self) -> Adjacency:
        return Adjacency(self.program, self.rows, self.is_factor)

    def evaluated(self, point: Floats) -> Floats:
        """With its outputs computed anew. The tangents of a quadratic program need no such help."""
        return self.outputs.computed(point) if self.program.has_functions else point

    def propagated(self, bounds: Bounds, budget: Budget) -> Bounds | None:
        """None if the quadratic rows show that the bounds hold no point."""
        try:
            box = propagate(self._quadratic, Box(*bounds, self.program.products), budget)
        except Infeasible:
            return None
        return box.lower, box.upper

    def within(self, bounds: Bounds, is_scaled: bool) -> Subproblem:
        return Subproblem(self._presolved, *bounds, self.sizes if is_scaled else self.sizes**0)

    def move_to(self, box: Box) -> None:
        """Search within these bounds from now on."""
        program, own = self.program, Box.of(self.program)
        # A cutoff on the objective would bar the way through worse points.
        lower, upper = (
            np.where(self.is_cost, end, np.clip(given[: program.size], own.lower, own.upper))
            for given, end in ((box.lower, own.lower), (box.upper, own.upper))
        )
        self.lower = np.where(program.integer, np.ceil(lower - 1e-9), lower)
        self.upper = np.where(program.integer, np.floor(upper + 1e-9), upper)

    def inside(self, point: Floats) -> Floats:
        return np.clip(point[: self.program.size], self.lower, self.upper)

    @property
    def usual_range(self) -> Bounds:
        """The bounds, cut down to each variable's size around the modeller's value, or else 0."""
        origin = self.inside(np.nan_to_num(self.program.start))
        return self.inside(origin - self.sizes), self.inside(origin + self.sizes)

    def snapped(self, point: Floats) -> Floats:
        """An interior point on the bounds that it all but reaches, if it is then feasible."""
        program, moved = self.program, point
        for bound in program.lower, program.upper:
            moved = np.where(abs(point - bound) < TOUCHING * self.sizes, bound, moved)
        moved = self.outputs.computed(moved)
        return moved if is_feasible(program, moved) else point

    def rounded(self, point: Floats) -> Floats:
        return np.where(self.program.integer, np.round(point), point)

    def fixing(self, fixed: Bools, point: Floats) -> Bounds:
        """The bounds, with some variables held at the point."""
        return np.where(fixed, point, self.lower), np.where(fixed, point, self.upper)
