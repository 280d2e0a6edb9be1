"""The hyperbolas, `a*x*y >= c`, on which Gurobi 14 can err once a model has our cuts.

`test_solver_faults` and `test_hazards` have each kind.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint
from pyomo.gdp import Disjunct

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.hyperbolas import Hyperbolas
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.strengthening import Danger, Hazard, Strengthening
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract_rows
from pyomo_bilincut.modeling.switching import nearest_disjunct
from pyomo_bilincut.propagation.fbbt import Infeasible, propagate

# The relative room that a nearly optimal solution has.
CUTOFF_MARGIN = 1e-6


def misjudged_rows(
    program: QuadraticProgram, rows: Rows, found: Strengthening, point: Floats, bound: float
) -> Ints:
    """The hyperbolas on which Gurobi can err, once it has a point that is nearly optimal."""
    box = found.box(program)
    hyperbolas = Hyperbolas.among(rows, box)
    if (hyperbolas.weight == 1).all() or not _needs_branching(program, found, hyperbolas):
        return np.empty(0, np.int64)
    priced = np.flatnonzero(program.cost)
    most = bound + CUTOFF_MARGIN * abs(bound) - program.offset
    cutoff = Rows.of([(priced, program.cost[priced], -math.inf, most)])
    try:
        cheap = propagate(replace(program, rows=Rows.stack([program.rows, cutoff])), box)
    except Infeasible:  # The box shrinks to nothing on the way to the bound.
        cheap = box.between(point, point)
    return np.unique(hyperbolas.rows[hyperbolas.misjudged(box, cheap)])


def _needs_branching(
    program: QuadraticProgram, found: Strengthening, hyperbolas: Hyperbolas
) -> bool:
    """Gurobi solves a model of hyperbolas alone as a convex one, with no point to start from."""
    rows = Rows.stack([program.rows, Rows.of(cut.row for cut in found.linear_cuts)])
    curved = np.flatnonzero(rows.sum_by_row(rows.columns >= program.size))
    is_convex = np.isin(curved, hyperbolas.rows[hyperbolas.is_convex]).all()
    return bool(program.integer.any() or program.cost[program.size :].any() or not is_convex)


def switched_hazard(extraction: Extraction) -> Hazard | None:
    """Rows such as `0.2*x*y >= 100*on`, which become a hyperbola once Gurobi has fixed `on`.

    We cannot foresee what it will fix, so every such row counts, as does a hyperbola in a Disjunct.
    """
    own = extraction.quadratic_rows
    is_in_disjunct = bool(own) and nearest_disjunct(own[0].parent_block()) is not None
    culprits = [own[row] for row in _at_risk(extraction.program, len(own), is_in_disjunct)]
    # A solver sees a fixed variable as a number, and a Disjunct's rows with a switch.
    apart = _rows_with_fixed_variables(extraction)
    for disjunct in (part for part in extraction.other if part.ctype is Disjunct):
        apart += components.active_members(disjunct, Constraint, (Block, Disjunct))
    with suppress(ModelError):  # A Disjunct need not have its data yet.
        read = extract_rows(apart, [], True)
        at_risk = _at_risk(read.program, len(read.constraints), True)
        culprits += [read.constraints[row] for row in at_risk]
    names = list(dict.fromkeys(row.name for row in culprits))
    return Hazard(Danger.HYPERBOLA, names) if names else None


def _rows_with_fixed_variables(extraction: Extraction) -> list[Any]:
    """Those that have a product, too."""
    program, own = extraction.program, extraction.quadratic_rows
    is_fixed = np.zeros(program.size, bool)
    is_fixed[: len(extraction.variables)] = [variable.fixed for variable in extraction.variables]
    has_fixed = np.append(is_fixed, is_fixed[program.products].any(axis=1))[program.rows.columns]
    is_product = program.rows.columns >= program.size
    both = program.rows.sum_by_row(has_fixed) * program.rows.sum_by_row(is_product)
    return [
        own[row] for row in np.flatnonzero(both[: len(own)])
    ] + extraction.nonlinear_unless_fixed


def _at_risk(program: QuadraticProgram, count: int, is_conditional: bool) -> Ints:
    """Among the first `count` rows."""
    if not len(program.products) or not (is_conditional or program.integer.any()):
        return np.empty(0, np.int64)
    box, places = Box.of(program), np.flatnonzero((program.rows.lower < program.rows.upper)[:count])
    sides = program.rows.take(places).one_sided()
    row, columns = sides.row_of_entry, sides.columns
    is_binary = program.integer & (program.upper - program.lower <= 1)
    is_switch = np.append(program.integer, is_binary[program.products].any(axis=1))[columns]
    is_product = (columns >= program.size) & ~is_switch
    factors = np.full((len(sides), 2), -1)
    factors[row[is_product]] = program.products[columns[is_product] - program.size]
    is_switch &= (columns[:, None] != factors[row]).all(axis=1)
    # Each switch is set so that the row asks the most of its product.
    least = np.where(is_switch, sides.entry_ranges(*box.ranges)[0].clip(-HUGE, HUGE), 0.0)
    fixed = sides.with_values(np.where(is_switch, 0.0, sides.values))
    fixed = fixed.between(sides.lower - sides.sum_by_row(least), sides.upper)
    found = Hyperbolas.among(fixed, box)
    is_misjudged = (found.weight < 1) | ((found.weight > 1) & np.isinf(found.most(box)))
    is_switched = is_conditional | (sides.sum_by_row(is_switch) > 0)[found.rows]
    return np.unique(np.tile(places, 2)[found.rows[is_misjudged & is_switched]])
