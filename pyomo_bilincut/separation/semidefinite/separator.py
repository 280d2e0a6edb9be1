"""The semidefinite separator. It solves a relaxation of its own, so it runs once for a box.

It hurts where it gains little: its cut is one long row with many products. So that row is added
only if it moves the bound plainly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.blas import one_blas_thread
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.cuts import Origin
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.relaxation.lp import Solution
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.separation.semidefinite import admm, interior
from pyomo_bilincut.separation.semidefinite.cuts import aggregate, floor_of
from pyomo_bilincut.separation.semidefinite.lifted import Iterate, Lifted
from pyomo_bilincut.separation.semidefinite.plan import Plan, binaries

NAME = "semidefinite"
# For each entry of the lifted LP.
LIFTING = Work(NAME, 1e-2, 1e-6)
# It may spend this share of what is left, and this many times the predicted work, within limits.
SHARE, PREDICTIONS, LEAST_WORK, MOST_WORK = 0.7, 5.0, 1.0, 6.0
# The bound has stalled if so many rounds gain less than a share of its size. That share is the
# first where the point's products are true, which may solve the model, and at most the second.
STALL_ROUNDS, FINE_STALL, ROUGH_STALL = 4, 1e-5, 1e-3
# The cuts must move the bound by this share of its size.
LEAST_GAIN = 2e-3
# Beyond the first work, it goes on in proportion to the share that it promises to gain.
FIRST_WORK, WORK_PER_GAIN = 0.4, 15.0


def separate_semidefinite(
    relaxation: Relaxation, plan: Plan, bound: float, budget: Budget, statistics: Statistics
) -> Solution | None:
    """Add cuts that raise `bound`, if there are any, and give duals with which the LP proves it."""
    allowed = min(max(PREDICTIONS * plan.work, LEAST_WORK), max(MOST_WORK, 2.0 * plan.work))
    budget = budget.step(min(allowed, SHARE * budget.left))
    if budget.left < plan.work / 2:
        return None
    with statistics.call("separator", NAME) as tally, one_blas_thread(), np.errstate(all="ignore"):
        lifted = Lifted.of(relaxation, plan.cliques, binaries(relaxation.program, relaxation.box))
        budget.charge(LIFTING, len(lifted.rows.values))
        method = interior if plan.by_interior_point else admm
        best, reached = _best(method.iterates(lifted, budget), relaxation, lifted, bound, budget)
        if best is None or not _share_gained(bound, reached) > LEAST_GAIN:
            return None
        width = len(relaxation.cost)
        cuts, parts, duals = aggregate(lifted, best, plan.parts, width)
        is_usable = (cuts.sum_by_row(cuts.columns >= width) == 0) & (cuts.lengths > 0)
        is_usable &= np.isfinite(cuts.lower)
        cuts, origins = cuts.take(is_usable), _origins(relaxation, plan, parts[is_usable])
        relaxation.add_cuts(cuts, origins)
        relaxation.floor = floor_of(relaxation, lifted, best)
        tally.finds += sum(origin is not None for origin in origins)
    # The pool has scaled each cut by a power of two.
    scales = cuts.extreme_sizes()[1] / cuts.normalised().extreme_sizes()[1]
    point = np.clip(best.point[:width], *relaxation.box.unit_ranges)
    return Solution(point, np.append(duals, scales))


def _share_gained(before: float, after: float) -> float:
    if before == -math.inf:
        return float(after > before)
    return (after - before) / max(abs(after), abs(before), 1e-3)


def _best(
    iterates: Iterator[Iterate],
    relaxation: Relaxation,
    lifted: Lifted,
    known: float,
    budget: Budget,
) -> tuple[Iterate | None, float]:
    """The iterate that proves the most before the bound stalls, and that bound."""
    best, bounds = None, [-math.inf]
    try:
        for iterate in iterates:
            bound = relaxation.in_model_units(lifted.proved_bound(iterate))
            best = iterate if bound > bounds[-1] else best
            bounds.append(max(bounds[-1], bound))
            value = relaxation.in_model_units(float(lifted.cost @ iterate.point))
            share = FINE_STALL + ROUGH_STALL * lifted.looseness(iterate.point)
            least = share * max(abs(value), 0.1 * abs(value - known) if known > -math.inf else 0.0)
            gain = bounds[-1] - bounds[max(len(bounds) - 1 - STALL_ROUNDS, 0)]
            is_futile = iterate.is_exact and _share_gained(known, bound) <= LEAST_GAIN
            is_futile |= budget.spent > FIRST_WORK + WORK_PER_GAIN * abs(
                _share_gained(known, value)
            )
            if budget.is_spent or is_futile or max(gain, abs(value - bounds[-1]) / 3) <= least:
                break
    except (np.linalg.LinAlgError, RuntimeError):  # An infeasible relaxation's duals overflow.
        pass
    return best, bounds[-1]


def _origins(relaxation: Relaxation, plan: Plan, parts: Ints) -> list[Origin | None]:
    """A cut serves the rows with a product or a variable of its part. Easy parts give tangents."""
    program, hard = relaxation.program, set(plan.parts[plan.is_hard].tolist())
    rows = program.rows
    labels = np.append(plan.parts, plan.parts[program.products[:, 0]])[rows.columns]
    is_within = rows.sum_by_row(labels < 0) == 0
    counts = (rows.columns >= program.size) | is_within[rows.row_of_entry]
    counts &= program.targeted[rows.row_of_entry]
    return [
        Origin(NAME, tuple(np.unique(rows.row_of_entry[counts & (labels == part)]).tolist()))
        if part in hard
        else None
        for part in parts.tolist()
    ]
