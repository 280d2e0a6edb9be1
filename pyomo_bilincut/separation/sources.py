"""Which rows cuts can come from, on the unit box, and why the other bilinear rows cannot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.convexity import is_convex
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.strengthening import RowUse, Skip
from pyomo_bilincut.separation.orthant.covering import CoveringRows
from pyomo_bilincut.separation.terms import TermRows
from pyomo_bilincut.theory.partitions import has_minimal_cover

# Each side gives way by this share of the row's coefficients. That dwarfs the rounding in the
# kernels, so they never take a feasible point for an infeasible one.
SLACK = 1e-9
# A side that removes less than this share of the row's range removes nothing worth a cut.
REDUNDANCY = 1e-7
# Where rescaling rounds off more than this share of a row, little of it is left.
MOST_ROUNDING = 1e-4
COVER_SEARCH_LIMIT = 200

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Sources:
    """Row `r` of `rows` is the program's row `origin[r]`, in the columns of `box.unit`."""

    program: QuadraticProgram
    box: Box
    rows: Rows
    origin: Ints
    uses: list[RowUse]
    # The rows that need no upper bounds, and for each its place in the program.
    covering: CoveringRows
    covering_origin: Ints
    _derived: dict[Any, Any] = field(default_factory=dict)

    def derived(self, make: Callable[[Sources], T]) -> T:
        """What a separator works out once for each box."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    @cached_property
    def terms(self) -> TermRows:
        return TermRows.of(self.rows, self.program.size, self.program.products)

    @cached_property
    def binary(self) -> Bools:
        box = self.box.unit
        return self.program.integer & (box.scale == 1) & (box.shift == np.round(box.shift))


def _convex_sides(rows: Rows, program: QuadraticProgram) -> tuple[Bools, Bools]:
    """Which rows' lower sides, and which rows' upper sides, are convex constraints."""
    at = np.flatnonzero(rows.columns >= program.size)
    (x, y), owners = program.products[rows.columns[at] - program.size].T, rows.row_of_entry[at]
    # A convex side has a square of its own sign for each factor. With squares alone, that is all.
    keys = owners * program.size + np.array([x, y])
    sides, has_square = np.zeros((2, len(rows)), bool), np.isin(keys, keys[0, x == y]).all(axis=0)
    for side, sign in zip(sides, (-1, 1), strict=True):
        side[owners] = True
        side[owners[~has_square | ((x == y) & (sign * rows.values[at] < 0))]] = False
    for row in np.intersect1d(np.flatnonzero(sides.any(axis=0)), owners[x != y]).tolist():
        pairs, weights = program.quadratic_part(*rows[row][:2])
        sides[:, row] = is_convex(pairs, -weights), is_convex(pairs, weights)
    return sides[0], sides[1]


def _is_polyhedral(rows: Rows, row: int, program: QuadraticProgram) -> bool:
    """Whether Theorem 2 leaves the row nothing beyond McCormick: it is separable, with no cover."""
    columns, values = rows[row][:2]
    if columns.min() < program.size:
        return False
    variables = program.products[columns - program.size]
    if len(np.unique(variables)) < variables.size or program.integer[variables].any():
        return False
    sides = (values, rows.lower[row]), (-values, -rows.upper[row])
    return not any(
        has_minimal_cover(a.tolist(), demand, search_limit=COVER_SEARCH_LIMIT)
        for a, demand in sides
        if demand > -np.inf
    )


def _may_lack_a_cover(rows: Rows) -> Bools:
    """Most rows show a cover at once: on some side, the positive terms alone hold one."""
    values = rows.values
    positive, negative = (rows.sum_by_row(part(values, 0.0)) for part in (np.maximum, np.minimum))
    lower_has = (rows.lower > 0) & (rows.lower < positive)
    return ~(lower_has | ((rows.upper < 0) & (rows.upper > negative)))


def _binds(rows: Rows, side: Floats, least: Floats, size: Floats) -> Bools:
    """Whether a lower side is above the least that its row can be, at the scale of that corner."""
    scale = np.minimum(size, np.abs(side) + rows.sum_by_row(np.abs(least)))
    return side > rows.sum_by_row(least) + REDUNDANCY * scale


def bilinear_rows(
    program: QuadraticProgram, definitions: Definitions, box: Box
) -> tuple[Rows, Ints]:
    """The rows with a product, their own or a defined one, and their places in the program."""
    rows = definitions.in_products(program.rows, box)
    origin = np.flatnonzero(rows.sum_by_row(rows.columns >= program.size))
    return rows.take(origin), origin


def find_sources(program: QuadraticProgram, definitions: Definitions, scaled: Box) -> Sources:
    rows, origin = bilinear_rows(program, definitions, scaled)
    box = scaled.unit
    unit = box.to_unit.apply(rows).without_residue(*box.unit_ranges)
    size = unit.sum_by_row(np.abs(unit.values))
    unit = unit.widened(SLACK * size)
    is_unbounded = box.unit_ranges[1][unit.columns] == np.inf

    # A side that the box already meets, or that is convex, is one that a solver needs no help with.
    least, most = rows.entry_ranges(*box.ranges)
    has_lower, has_upper = (
        _binds(rows, rows.lower, least, size),
        _binds(rows, -rows.upper, -most, size),
    )
    convex_lower, convex_upper = _convex_sides(rows, program)
    needs_lower, needs_upper = has_lower & ~convex_lower, has_upper & ~convex_upper
    is_convex_row = ~(needs_lower | needs_upper)
    is_wanted = program.targeted[origin] & ~is_convex_row
    covering = CoveringRows(rows.take(is_wanted), scaled)
    is_covering = np.isin(origin, origin[is_wanted][covering.origin])

    # The kernels cannot see a side that removes next to nothing of the box.
    unit_least, unit_most = (unit.sum_by_row(part) for part in unit.entry_ranges(*box.unit_ranges))
    needs_lower &= unit.lower > unit_least + REDUNDANCY * size
    needs_upper &= unit.upper < unit_most - REDUNDANCY * size
    is_seen = needs_lower | needs_upper
    unit = unit.between(
        np.where(needs_lower, unit.lower, -np.inf),
        np.where(needs_upper, unit.upper, np.inf),
    ).normalised()

    is_blurred = ~(box.to_unit.rounding(rows) < MOST_ROUNDING * size)
    is_redundant, is_definition = ~(has_lower | has_upper), np.isin(origin, definitions.rows)
    tests = {
        Skip.NOT_TARGETED: ~program.targeted[origin],
        Skip.FIXED: unit.sum_by_row(unit.columns >= program.size) == 0,
        Skip.DEFINITION: is_definition & (is_redundant | ~(is_seen | is_convex_row)),
        Skip.REDUNDANT: is_redundant & ~is_blurred,
        Skip.CONVEX: is_convex_row & ~is_redundant,
        Skip.UNBOUNDED: unit.sum_by_row(is_unbounded) > 0,
        Skip.BADLY_SCALED: is_blurred | ~is_seen,
    }
    reasons = [*tests, None]
    first_failed = np.array([*tests.values(), np.ones(len(rows), bool)]).argmax(axis=0)
    may_lack_a_cover = _may_lack_a_cover(unit)
    uses = []
    for row, (place, failed) in enumerate(zip(origin.tolist(), first_failed.tolist(), strict=True)):
        skip, variable = reasons[failed], None
        if skip is Skip.UNBOUNDED:
            variables = program.variables_in(unit[row][0])
            variable = int(variables[~box.bounded[variables]][0])
        elif skip is None and may_lack_a_cover[row] and _is_polyhedral(unit, row, program):
            skip = Skip.DEFINITION if is_definition[row] else Skip.POLYHEDRAL
        uses.append(RowUse(place, skip, variable))
    used = np.array([use.skip is None for use in uses], bool)
    uses = [
        RowUse(use.row, None) if covers else use
        for use, covers in zip(uses, is_covering, strict=True)
    ]
    return Sources(
        program, scaled, unit.take(used), origin[used], uses, covering, origin[is_wanted]
    )
