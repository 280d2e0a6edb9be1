"""The rows on which SCIP 10.0 can fail once a model has our cuts. `test_solver_faults` has each."""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import ProductExpression, UnaryFunctionExpression

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.strengthening import Danger, Hazard
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.folding import identify_variables
from pyomo_bilincut.modeling.intake.sides import bounded_bodies, expression_of
from pyomo_bilincut.modeling.switching import range_of

# A miss below this share of the row's numbers comes from rounding.
ROUNDING_MISS = 1e-8
# A step from a bound into the box, as a share of the bound's size.
STEP = 1e-4


def rounding_hazard(extraction: Extraction) -> Hazard | None:
    """Rows such as `y == x**3` with `x >= 0.7` and `y >= 0.343`.

    At its bound, `x` misses the row by a rounding error. Once an integer has fixed `x` there,
    SCIP's propagation allows no such error, and drops a node that is feasible in any tolerance.
    """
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
    pair = [variable for variable in identify_variables(expression_of(row)) if not variable.fixed]
    if len(pair) != 2:
        return False

    def miss(x: float, y: float) -> float:
        """Positive above the row's range, and negative below it."""
        ((body, lower, upper),) = bounded_bodies(row)  # One of several rows is passed over.
        level = folding.evaluate(body, lambda variable: x if variable is pair[0] else y)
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


def entropy_hazard(extraction: Extraction, is_newly_fixed: Bools) -> Hazard | None:
    """Products such as `x*log(x/n)`, which crash SCIP at `x = 0` once a bound of ours fixes `n`."""
    if not is_newly_fixed.any():
        return None
    owners = ComponentSet([*extraction.nonlinear, *extraction.factorised, *extraction.objectives])
    names = [owner.name for owner in owners if _has_entropy(expression_of(owner))]
    return Hazard(Danger.ENTROPY, names) if names else None


def _has_entropy(expression: Any) -> bool:
    """Whether a variable multiplies a logarithm of itself, whose argument can be 0."""
    if not _logarithms(expression):
        return False
    products = (n for n in folding.new_nodes([expression], {}) if isinstance(n, ProductExpression))
    for factor, other in (pair for node in products for pair in (node.args, node.args[::-1])):
        for argument in (logarithm.arg(0) for logarithm in _logarithms(factor)):
            shared = ComponentSet(identify_variables(argument)) & identify_variables(other)
            if shared and range_of(argument)[0] <= 0:
                return True
    return False


def _logarithms(expression: Any) -> list[Any]:
    calls = (n for n in folding.new_nodes([expression], {}) if type(n) is UnaryFunctionExpression)
    return [call for call in calls if call.getname() in ("log", "log10")]
