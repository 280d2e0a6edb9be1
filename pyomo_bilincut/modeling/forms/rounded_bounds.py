"""Rows such as `y == x**3` with `x >= 0.7` and `y >= 0.343`, which SCIP 10 can misjudge.

At its bound, `x` misses the row by a rounding error. Once an integer has fixed `x` there, SCIP's
propagation allows no such error, and drops a node that is feasible within any tolerance.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import replace_expressions

from pyomo_bilincut.core.strengthening import Danger, Hazard
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.polynomials import bounded_body

# A miss below this share of the row's numbers comes from rounding.
ROUNDING_MISS = 1e-8
# A step from a bound into the box, as a share of the bound's size.
STEP = 1e-4


def rounding_hazard(extraction: Extraction) -> Hazard | None:
    program, own = extraction.program, extraction.quadratic_rows
    if not (program.integer.any() or extraction.other):
        return None
    is_square = np.append(np.zeros(program.size, bool), np.equal(*program.products.T))
    has_square = program.rows.sum_by_row(is_square[program.rows.columns]) > 0
    curved = [own[row] for row in np.flatnonzero(has_square[: len(own)])]
    curved += [row for row in extraction.factorised if row is not extraction.objective]
    names = [row.name for row in (*curved, *extraction.nonlinear) if _is_missed_at_a_corner(row)]
    return Hazard(Danger.ROUNDED_BOUND, names) if names else None


def _is_missed_at_a_corner(row: Any) -> bool:
    """Whether it has two variables, and one at its bound leaves the other just no room."""
    pair = identify_variables(row.expr, include_fixed=False)
    if len(pair) != 2:
        return False

    def miss(x: float, y: float) -> float:
        """Positive above the row's range, and negative below it."""
        lower, body, upper = bounded_body(row)
        level = value(replace_expressions(body, {id(pair[0]): x, id(pair[1]): y}))
        return float(level - min(max(level, lower), upper))

    for (x, x_inwards), (y, y_inwards) in product(*map(_ends, pair)):
        with suppress(ModelError, *folding.EVALUATION_ERRORS):
            at_corner = miss(x, y)
            if 0 < abs(at_corner) < ROUNDING_MISS * max(abs(x), abs(y), 1.0):
                inside = miss(x + x_inwards, y), miss(x, y + y_inwards)
                if any(each / at_corner > 1 for each in inside):
                    return True
    return False


def _ends(variable: Any) -> list[tuple[float, float]]:
    """Each finite bound, with a small step from it into the box."""
    signed = zip(variable.bounds, (STEP, -STEP), strict=True)
    return [(end, step * max(abs(end), 1.0)) for end, step in signed if end is not None]
