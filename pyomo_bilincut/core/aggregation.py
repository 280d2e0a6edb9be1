"""Variables that equalities of two entries tie together, such as `c_out == 0.1*c_in`."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.core.program import QuadraticProgram

# Past this, a slope's rounding and the solver's tolerances would both grow too much.
STEEPEST = 1e6


class Alias(NamedTuple):
    """The variable is `slope*x[root] + offset`, by these rows."""

    root: int
    slope: float = 1.0
    offset: float = 0.0
    rows: tuple[int, ...] = ()


def aliases(program: QuadraticProgram) -> list[Alias]:
    """One for each variable. A group that holds a factor has a factor for its root."""
    rows, found = program.rows, [Alias(variable) for variable in range(program.size)]
    is_linear = rows.sum_by_row(rows.columns >= program.size) == 0
    ties = defaultdict(list)
    for row in np.flatnonzero(
        is_linear & (rows.lengths == 2) & (rows.lower == rows.upper)
    ).tolist():
        columns, values, side, _ = rows[row]
        for (old, new), (a, b) in zip(
            *((p.tolist(), p[::-1].tolist()) for p in (columns, values)), strict=True
        ):
            ties[old].append((new, -a / b, side / b, row))
    seen: set[int] = set()
    for root in np.intersect1d(program.products, list(ties)).astype(int).tolist():
        queue = [] if root in seen else [root]
        seen.add(root)
        for old in queue:
            known = found[old]
            for new, slope, offset, row in ties[old]:
                if new not in seen and 1 / STEEPEST <= abs(slope * known.slope) <= STEEPEST:
                    seen.add(new)
                    queue.append(new)
                    shift = slope * known.offset + offset
                    found[new] = Alias(root, slope * known.slope, shift, (*known.rows, row))
    return found
