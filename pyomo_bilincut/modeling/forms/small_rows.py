"""A copy of each row that is so small that a solver's tolerance swallows it, at a size of 1.

Without one, the solver's answer on such a model is luck, and any cut draws that lot again.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core import safety
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow
from pyomo_bilincut.core.strengthening import Strengthening

RESCALED = "rescaled"
# A solver may break a smaller row by a thousandth of its size.
SMALL = 1e-3
# A copy is tilted along a variable that is at most this far from its lower bound.
LONGEST_LEVER = 20.0
# A side binds if the relaxation's point is within this share of its size.
BINDING_SHARE = 1e-2


def with_rescaled_rows(program: QuadraticProgram, found: Strengthening) -> Strengthening:
    if found.relaxed_point is None or found.hazard:
        return found
    small, size, origin = _small_sides(program, found, found.relaxed_point)
    if not len(small):
        return found
    factors = np.maximum(1.0 / size, 2.0 * safety.SMALLEST_ENTRY / small.extreme_sizes()[0])
    copies = small.scaled(factors).widened(safety.SMALLEST_SIDE * factors * size)
    copies = Rows.of(_tilted(copies[at], program, found.relaxed_point) for at in range(len(small)))
    copies = copies.between(safety.clear_of_zero(copies.lower), copies.upper)
    cuts = [
        LinearCut(RESCALED, (int(origin[at]),), *copies[at][:3])
        for at in np.flatnonzero(safety.has_safe_entries(copies)).tolist()
    ]
    return replace(found, linear_cuts=found.linear_cuts + cuts)


def smallest_binding_size(program: QuadraticProgram, found: Strengthening, point: Floats) -> float:
    """The size of the smallest binding side that gets a copy, or 1 if there is none."""
    small, size, _ = _small_sides(program, found, point)
    binds = small.activity(program.columns_at(point)) - small.lower < BINDING_SHARE * size
    return float(size[binds].min(initial=1.0))


def _small_sides(
    program: QuadraticProgram, found: Strengthening, point: Floats
) -> tuple[Rows, Floats, Ints]:
    """With the size of each, and its row."""
    rows, sides = program.rows, program.rows.one_sided()
    # A row counts at the size of its terms near the optimum. With no side, those may just be off.
    near = sides.magnitude(np.abs(program.columns_at(point))) + np.abs(sides.lower)
    size = np.where(sides.lower == 0, sides.magnitude(found.box(program).reach), near)
    is_small = (size < SMALL) & (size > 0) & (sides.extreme_sizes()[1] < 1)
    places = np.flatnonzero(is_small & np.tile(program.targeted & (rows.lengths > 0), 2))
    return sides.take(places), size[places], places % max(len(rows), 1)


def _tilted(row: SparseRow, program: QuadraticProgram, point: Floats) -> SparseRow:
    """Plus a little of `x - lower >= 0`. Of two parallel rows, Gurobi may keep the small one."""
    columns, values, lower, _ = row
    own = program.variables_in(columns)
    variable = own[(lever := (point - program.lower)[own]).argmin()]
    if not lever.min() <= LONGEST_LEVER:
        return row
    tilt = safety.SMALLEST_SIDE
    side = np.array([lower + tilt * program.lower[variable]])
    entries = np.append(columns, variable), np.append(values, tilt)
    return Rows.summed(np.zeros(len(columns) + 1, int), *entries, side)[0]
