"""The test of whether a model is safe to strengthen for the user's own solver.

On a badly scaled model, even a valid cut can turn a solver's right answer into a wrong one. So we
add none, unless a row is so small that the solver is nearly sure to break it: there a larger copy
does far more good.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.strengthening import Danger, Hazard, Strengthening
from pyomo_bilincut.core.tolerances import HUGE, INFINITY
from pyomo_bilincut.modeling.forms.gurobi_quirks import misjudged_rows, switched_hazard
from pyomo_bilincut.modeling.forms.scip_quirks import entropy_hazard, rounding_hazard
from pyomo_bilincut.modeling.forms.small_rows import smallest_binding_size
from pyomo_bilincut.modeling.intake.extraction import Extraction

# SCIP lets a variable pass its bound by 1e-8. At this cost, for the objective's size, that is 0.1%.
STEEPEST_PENALTY = 1e5
# An LP solver takes a reduced cost of 1e-7 for zero, which is a hundredth of this.
FAINTEST_COST = 1e-5
# For a product, Gurobi's false optima begin at this cost and this many times the objective's size.
FAINTEST_PRODUCT_COST, WIDEST_PRODUCT = 1e-6, 1e5
# Solvers take a smaller coefficient for zero in some steps, and not in others.
FAINTEST_ENTRY = 1e-9
# A term matters from this share of its row, or of the objective.
LEAST_SHARE = 1e-3
# A solver may break a row of the first size wholly, and one of the second by a hundredth.
SWALLOWED, BLURRED = 1e-6, 1e-4


def screened(extraction: Extraction, found: Strengthening) -> Strengthening:
    """`found`, or no cut and no bound where the model's numbers are a hazard."""
    if found.hazard or found.conflict is not None:
        return found
    program, point, smallest = extraction.program, found.relaxed_point, 1.0
    suspects: Iterable[tuple[Danger, Ints, float]] = ()
    if point is not None and found.bound is not None:
        smallest = smallest_binding_size(program, found, point)
        suspects = _suspects(extraction, found, point, found.bound)
    hazards = (
        Hazard(danger, culprits.tolist())
        for danger, culprits, limit in suspects
        if len(culprits) and smallest >= limit
    )
    hazard = next(hazards, None)
    if hazard is None and smallest >= BLURRED:
        hazard = switched_hazard(extraction) or rounding_hazard(extraction)
    is_newly_fixed = (found.lower == found.upper) & (program.lower < program.upper)
    hazard = hazard or entropy_hazard(extraction, is_newly_fixed)
    if hazard is None:
        return found
    return replace(
        found,
        lower=program.lower,
        upper=program.upper,
        linear_cuts=[],
        conic_cuts=[],
        new_products=found.new_products[:0],
        hazard=hazard,
    )


def _suspects(
    extraction: Extraction, found: Strengthening, point: Floats, bound: float
) -> Iterator[tuple[Danger, Ints, float]]:
    """Each with the size of a binding row below which a copy of that row outweighs the danger."""
    program, written = extraction.program, np.arange(len(extraction.quadratic_rows))
    box, rows = found.box(program), program.rows.take(written)
    steep, faint = _extreme_costs(program, point, bound)
    has_faint_entry = _has_faint_entry(rows, box, program.columns_at(point))
    # What a solver leaves of such an equality contradicts its copy, which ends in "infeasible".
    is_mangled = (has_faint_entry & (rows.lower == rows.upper)).any()
    yield Danger.PENALTY, np.flatnonzero(steep), SWALLOWED
    yield Danger.FAINT_ENTRY, np.flatnonzero(has_faint_entry), 0.0 if is_mangled else SWALLOWED
    yield Danger.FAINT_COST, np.flatnonzero(faint), BLURRED
    yield Danger.FAINT_COST, _factors_with_faint_costs(program, found, bound), BLURRED
    yield Danger.HUGE_BOUND, _factors_with_huge_bounds(program, found), BLURRED
    yield Danger.HYPERBOLA, misjudged_rows(program, rows, found, point, bound), BLURRED


def _extreme_costs(program: QuadraticProgram, point: Floats, value: float) -> tuple[Bools, Bools]:
    """The continuous variables that cost too much, and too little, near such an optimum."""
    cost = np.abs(program.cost[: program.size])
    if not cost.any():
        return cost > 0, cost > 0
    # The value alone may be small by cancellation.
    moves = np.minimum(point - program.lower, program.upper - point).clip(max=np.abs(point))
    size = max(abs(value), cost @ moves, cost[cost > 0].min())
    is_steep = cost * np.maximum(np.abs(point), 1.0) >= STEEPEST_PENALTY * size
    is_faint = (cost < FAINTEST_COST) & (cost * moves > LEAST_SHARE * size)
    return is_steep & ~program.integer, is_faint & ~program.integer


def _factors_with_faint_costs(
    program: QuadraticProgram, found: Strengthening, bound: float
) -> Ints:
    """Of products that matter to the objective, or to the row that defines it."""
    rows, cost = program.rows, np.abs(program.cost)
    is_alone = np.bincount(rows.columns, minlength=len(cost)) == 1
    is_alone[program.size :] = False
    prices = rows.sum_by_row((cost * is_alone)[rows.columns] / np.abs(rows.values))
    cost += np.bincount(rows.columns, np.abs(rows.values) * prices[rows.row_of_entry], len(cost))
    cost, reach = cost[program.size :], found.box(program).reach[program.size :]
    size = max(abs(bound), abs(found.initial_bound or 0.0))
    is_faint = (cost < FAINTEST_PRODUCT_COST) & (cost * reach > LEAST_SHARE * size)
    return np.unique(program.products[is_faint & (reach > WIDEST_PRODUCT * abs(bound))])


def _has_faint_entry(rows: Rows, box: Box, columns: Floats) -> Bools:
    """One that matters, and not what cancellation left behind."""
    reach = np.maximum(box.reach, np.abs(columns))
    share = np.abs(rows.values) * reach[rows.columns] / LEAST_SHARE
    matters = share > rows.magnitude(np.abs(columns))[rows.row_of_entry]
    return rows.sum_by_row(matters & (np.abs(rows.values) < FAINTEST_ENTRY)) > 0


def _factors_with_huge_bounds(program: QuadraticProgram, found: Strengthening) -> Ints:
    """Solvers build envelopes on a bound short of their infinity, and cut integers by those."""
    ends = np.abs([found.lower, found.upper])
    is_huge = ((ends > HUGE) & (ends < INFINITY)).any(axis=0) & program.integer.any()
    return np.intersect1d(np.flatnonzero(is_huge), program.products)
