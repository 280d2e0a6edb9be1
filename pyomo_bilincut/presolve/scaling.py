"""The size that each variable has where it matters, which may be far below its bounds.

On `[0, 1e7]`, a variable near 2 is lost in an LP's tolerances once the box is scaled to [0, 1].
A row's size is that of its side, or of its largest term at a point. A column matters from where
its term reaches the size of one of its rows.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box, affine
from pyomo_bilincut.core.program import QuadraticProgram

# Below this share of its range, an LP's value for a column may be noise.
RESOLUTION = 1e-7
# So is a value below this share of the bound that it is measured from.
CANCELLED = 1e-9
# Sizes spread this many rows away, through rows that have no size of their own.
MAX_PASSES = 8
# A side within this many times what a shift has rounded off is zero. That takes in the padding of a
# bound that was derived from the same row.
ROUNDED_SIDE = 1e6


def typical_sizes(program: QuadraticProgram, box: Box, unit_point: Floats | None) -> Floats:
    """Measured from the box's point nearest to zero. Infinite where nothing tells."""
    origin = np.clip(0.0, box.lower, box.upper)
    centre = program.columns_at(origin)
    shift = affine(origin, np.ones(program.size), program.products, np.zeros(len(centre)))
    rows, plain = shift.apply(program.rows), program.rows
    sides = np.nan_to_num(np.abs([rows.lower, rows.upper]), posinf=0.0).max(axis=0)
    sides[sides <= ROUNDED_SIDE * shift.rounding(plain)] = 0.0

    values = np.zeros(len(centre))
    if unit_point is not None:
        seen = np.where(np.abs(unit_point) > RESOLUTION, unit_point, 0.0)
        back = affine(-origin, np.ones(program.size), program.products, np.zeros(len(centre)))
        values = np.abs(back.old_point(box.to_unit.old_point(seen)))
        values[values < CANCELLED * program.columns_at(np.abs(box.shift - origin))] = 0.0

    row, column, weight = rows.row_of_entry, rows.columns, np.abs(rows.values)
    sizes, known = np.full(program.size, np.inf), values
    for _ in range(MAX_PASSES):
        row_sizes = sides.copy()
        np.maximum.at(row_sizes, row, weight * known[column])
        needs = np.full(len(centre), np.inf)
        np.minimum.at(needs, column, np.where(row_sizes > 0, row_sizes, np.inf)[row] / weight)
        found = np.maximum(_with_factors(program, box, needs), values[: program.size])
        is_new = np.isinf(sizes) & np.isfinite(found)
        if not is_new.any():
            break
        sizes[is_new] = np.minimum(found, box.upper - box.lower)[is_new]
        known = np.maximum(values, program.columns_at(np.nan_to_num(sizes, posinf=0.0)))
    return np.where(program.integer, np.maximum(sizes, 1.0), sizes)


def _with_factors(program: QuadraticProgram, box: Box, needs: Floats) -> Floats:
    """Each product's need is shared so that its factors cost the same, or fill the box alike."""
    has_need = np.isfinite(needs[program.size :])
    (x, y), need = program.products[has_need].T, needs[program.size :][has_need]
    width, cost = np.maximum(box.upper - box.lower, 1e-100), np.abs(program.cost)
    with np.errstate(all="ignore"):
        ratio = np.where(box.bounded[x] & box.bounded[y], width[x] / width[y], 1.0)
        ratio = np.where(cost[x] * cost[y] > 0, cost[y] / cost[x], ratio)
        second = np.minimum(need / np.minimum(np.sqrt(need * ratio), width[x]), width[y])
    sizes = needs[: program.size].copy()
    np.minimum.at(sizes, np.append(x, y), np.append(need / second, second))
    return sizes
