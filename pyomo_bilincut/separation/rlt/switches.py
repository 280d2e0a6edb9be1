"""Products that a row makes linear: if `f > 0` needs `b = 1`, then `f*b` is `f`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.program import QuadraticProgram

# A longer row with many binary variables would give too many pairs.
LONGEST_ROW = 50


class Switch(NamedTuple):
    """`(x - rest)*(b - on) = 0`, by the row: `x` is at `rest` unless the binary `b` is `on`."""

    rest: float
    on: float
    row: int


def switches(program: QuadraticProgram, wanted: Ints) -> dict[tuple[int, int], Switch]:
    """By `(x, b)`, for the wanted variables `x`."""
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
    if not is_binary.any():
        return {}
    rows = program.rows
    fits = (rows.sum_by_row(rows.columns >= program.size) == 0) & (rows.lengths <= LONGEST_ROW)
    places = np.flatnonzero(fits)
    sides = rows.take(places).one_sided()
    best = np.where(sides.values > 0, program.upper[sides.columns], program.lower[sides.columns])
    row, most = sides.row_of_entry, sides.sum_by_row(sides.values * best)
    # With the binary at its other end, the row holds only where all the others do their best.
    is_switch = is_binary[sides.columns] & (most[row] - np.abs(sides.values) == sides.lower[row])
    is_switch &= np.isfinite(most[row])
    variables, found = set(wanted.ravel().tolist()), {}
    for entry in np.flatnonzero(is_switch).tolist():
        side, binary = int(row[entry]), int(sides.columns[entry])
        for other in range(sides.starts[side], sides.starts[side + 1]):
            if other != entry and (variable := int(sides.columns[other])) in variables:
                source = int(places[side % len(places)])
                found[variable, binary] = Switch(float(best[other]), float(best[entry]), source)
    return found
