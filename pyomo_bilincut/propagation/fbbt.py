"""Bounds that follow from the rows one at a time, by interval arithmetic."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import Infeasible, QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import CROSSING_TOLERANCE, HUGE, INTEGRALITY_TOLERANCE
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.propagation.common_factors import with_factors_out
from pyomo_bilincut.propagation.request import Request

# A unit is an entry of a row. Functions, however many, count as this many.
PASS = Work("propagation", 5e-4, 1e-7)
FUNCTIONS_COST = 6000
MAX_PASSES = 30
# Every derived bound gives way by this share of the numbers that it came from.
MARGIN = 1e-10
# A smaller gain, as a share of the width, is not worth a row in the user's model.
LEAST_GAIN = 1e-3


def _bounds_from_rows(rows: Rows, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """What each row leaves for each of its columns, when the others do their best."""
    row, values, columns = rows.row_of_entry, rows.values, rows.columns
    least, most = rows.entry_ranges(lower, upper)
    limits = []
    for sign, side, best in ((1.0, rows.lower, most), (-1.0, -rows.upper, -least)):
        is_infinite = ~np.isfinite(best)
        finite = np.where(is_infinite, 0.0, best)
        size = rows.sum_by_row(np.abs(finite)) + np.abs(side)
        short, infinities = side - rows.sum_by_row(finite), rows.sum_by_row(is_infinite)
        broken = (infinities == 0) & (short > CROSSING_TOLERANCE * np.maximum(size, 1.0))
        if broken.any():
            raise Infeasible(np.flatnonzero(broken).tolist())
        need = (short - MARGIN * size)[row] + finite
        limits.append(sign * np.where(infinities[row] > is_infinite, -np.inf, need) / values)
    lower, upper = lower.copy(), upper.copy()
    np.maximum.at(lower, columns, np.where(values > 0, *limits))
    np.minimum.at(upper, columns, np.where(values < 0, *limits))
    return lower, upper


def _tighten_factors(lower: Floats, upper: Floats, products: Ints) -> None:
    """Pass the bounds of the product columns, which come last, on to their factors."""
    size = len(lower) - len(products)
    least, most = lower[size:], upper[size:]
    for x, y in (products.T, products.T[::-1]):
        # Turn the other factor positive, where it keeps a sign.
        flipped = upper[y] <= 0
        near, far = np.abs(np.where(flipped, [upper[y], lower[y]], [lower[y], upper[y]]))
        low, high = np.where(flipped, [-most, -least], [least, most])
        usable = ((lower[y] >= 0) | flipped) & (far > 0) & (x != y)
        floor = np.where(low > 0, low / far, np.where(near > 0, low / near, -np.inf))
        ceiling = np.where(high < 0, high / far, np.where(near > 0, high / near, np.inf))
        _narrow(lower, upper, x[usable], floor[usable], ceiling[usable])
    is_square = products[:, 0] == products[:, 1]
    x = products[is_square, 0]
    inner, outer = np.sqrt(np.maximum([least[is_square], most[is_square]], 0.0))
    inner *= 1.0 - MARGIN
    floor, ceiling = (
        np.where(lower[x] > -inner, inner, -outer),
        np.where(upper[x] < inner, -inner, outer),
    )
    _narrow(lower, upper, x, floor, ceiling)


def _tighten_through(functions: UnivariateConstraints, lower: Floats, upper: Floats) -> None:
    if len(functions):
        left, right, bottom, top = functions.ranges(lower, upper)
        _narrow(lower, upper, functions.results, bottom, top)
        _narrow(lower, upper, functions.arguments, left, right)


def _narrow(lower: Floats, upper: Floats, at: Ints, floor: Floats, ceiling: Floats) -> None:
    np.fmax.at(lower, at, floor - MARGIN * np.abs(floor))
    np.fmin.at(upper, at, ceiling + MARGIN * np.abs(ceiling))


def narrowed(box: Box, lower: Floats, upper: Floats, program: QuadraticProgram) -> Box:
    """The box with those of the proved bounds that are worth having. The same object if none is."""
    lower = np.where(program.integer, np.ceil(lower - INTEGRALITY_TOLERANCE), lower)
    upper = np.where(program.integer, np.floor(upper + INTEGRALITY_TOLERANCE), upper)
    size = np.maximum(np.abs(box.shift), 1.0)
    gain = LEAST_GAIN * np.where(box.bounded | box.wide, np.abs(box.scale), size)
    with np.errstate(invalid="ignore"):
        crossed = lower - upper > CROSSING_TOLERANCE * np.maximum(np.abs(lower), size)
    if crossed.any():
        rows = program.rows
        involved = program.columns_at(np.where(crossed, np.nan, 1.0))
        raise Infeasible(np.flatnonzero(np.isnan(rows.activity(involved))).tolist())
    # The far end of a wide variable moves in steps of its own size.
    steps = (
        np.where(box.wide & np.isfinite(end), LEAST_GAIN * np.abs(end - box.shift), 0.0)
        for end in (box.lower, box.upper)
    )
    least_rise, least_fall = (np.maximum(gain, step) for step in steps)
    raised = (lower > box.lower + least_rise) & (np.abs(lower) <= HUGE) & (lower <= upper)
    lowered = (upper < box.upper - least_fall) & (np.abs(upper) <= HUGE) & (lower <= upper)
    if not (raised | lowered).any():
        return box
    lower = np.where(raised, np.minimum(lower, box.upper), box.lower)
    return box.between(lower + 0.0, np.where(lowered, np.maximum(upper, lower), box.upper) + 0.0)


def propagate(program: QuadraticProgram, box: Box, budget: Budget | None = None) -> Box:
    budget = budget or Budget()
    for _ in range(MAX_PASSES):
        if budget.is_out_of_time:
            break
        budget.charge(
            PASS, len(program.rows.values) + FUNCTIONS_COST * bool(len(program.functions))
        )
        with np.errstate(all="ignore"):
            lower, upper = _bounds_from_rows(program.rows, *box.ranges)
            if weaker := with_factors_out(program.rows, box):
                with suppress(Infeasible):  # It would blame rows that are not the program's.
                    lower, upper = _bounds_from_rows(weaker, lower, upper)
            _tighten_factors(lower, upper, program.products)
            _tighten_through(program.functions, lower, upper)
        box, before = narrowed(box, lower[: program.size], upper[: program.size], program), box
        if box is before:
            break
    return box


class Fbbt:
    name = "fbbt"

    def tighten(self, box: Box, request: Request) -> Box:
        # The relaxation's own box has been through this already.
        if box is request.relaxation.box:
            return box
        return propagate(request.relaxation.program, box, request.budget)
