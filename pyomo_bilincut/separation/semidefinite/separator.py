"""The semidefinite separator. It solves a relaxation of its own, so it runs once for a box.

It hurts where it gains little: its cut is one long row with many products. So that row is added
only if it moves the bound plainly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.blas import one_blas_thread
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.cuts import Origin
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.relaxation.lp import LpSolution
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.separation.phasors.relaxation import NetworkRelaxation
from pyomo_bilincut.separation.semidefinite import admm, interior
from pyomo_bilincut.separation.semidefinite.cuts import aggregate
from pyomo_bilincut.separation.semidefinite.lifted import Lifted, Restart, SdpIterate
from pyomo_bilincut.separation.semidefinite.plan import Plan, binaries

NAME = "semidefinite"
# For each entry of the lifted LP.
LIFTING = Work(NAME, 1e-2, 1e-6)
# It may spend this share of what is left, and no more than this or twice the predicted work.
SHARE, MOST_WORK = 0.7, 6.0
# A network whose cliques need more gets a cone for each edge.
MOST_NETWORK_WORK = 4.0
# After this many times the predicted work, it ends if it has gained nothing, or if its bound is
# this near the point's value.
PREDICTIONS, NEAR = 5.0, 3e-3
# The bound has stalled if so many rounds gain less than a share of its size. That share is the
# first where the point's products are true, which may solve the model, and at most the second.
STALL_ROUNDS, FINE_STALL, ROUGH_STALL = 4, 1e-5, 1e-3
# Beyond the first work, it goes on in proportion to the share that it promises to gain.
FIRST_WORK, WORK_PER_GAIN = 0.4, 15.0


@dataclass(frozen=True, eq=False)
class ConicSolution(LpSolution):
    bound: float
    restart: Restart | None


def separate_semidefinite(
    relaxation: Relaxation, plan: Plan, bound: float, budget: Budget, statistics: Statistics
) -> ConicSolution | None:
    """Add cuts that raise `bound`, if there are any, and give the bound that is then proved."""
    if plan.network:
        with (
            statistics.call("separator", NAME) as tally,
            one_blas_thread(),
            np.errstate(all="ignore"),
        ):
            solution = _separate_network(relaxation, plan, bound, budget)
            tally.finds += solution is not None
        return solution
    budget = budget.step(min(max(MOST_WORK, 2.0 * plan.work), SHARE * budget.left))
    # Large overlapping blocks take several times their count, and a point must still be found.
    budget = budget.leaving((1.0 - SHARE) * budget.seconds_left)
    if budget.left < plan.work / 2 or _has_true_products(relaxation):
        return None
    with statistics.call("separator", NAME) as tally, one_blas_thread(), np.errstate(all="ignore"):
        trial = _on_unit_columns(relaxation, plan)
        lifted = Lifted.of(trial, plan.cliques, binaries(trial.program, trial.box))
        budget.charge(LIFTING, len(lifted.rows.values))
        best, reached = _best(trial, lifted, plan, bound, budget)
        # Past the most that the cost can be, the model is infeasible, but maybe by a hair.
        most = trial.in_model_units(np.nansum((lifted.cost * lifted.box.unit_ranges).max(axis=0)))
        if best is None or reached > most or not _share_gained(bound, reached) > plan.least_gain:
            return None
        if trial is not relaxation:
            relaxation.move_to(trial.box)
        width = len(relaxation.cost)
        cuts, parts, duals = aggregate(lifted, best, plan.parts, width)
        is_usable = np.isfinite(cuts.lower) & (cuts.lengths > 0)
        cuts, origins = cuts.take(is_usable), _origins(relaxation, plan, parts[is_usable])
        relaxation.add_cuts(cuts, origins)
        tally.finds += sum(origin is not None for origin in origins)
    # The pool has scaled each cut by a power of two.
    scales = cuts.extreme_sizes()[1] / cuts.normalised().extreme_sizes()[1]
    point = np.clip(best.point[:width], *relaxation.box.unit_ranges)
    duals = np.append(duals, scales)
    return ConicSolution(point, duals, relaxation.bound(LpSolution(point, duals)), best.restart)


def _separate_network(
    relaxation: Relaxation, plan: Plan, known: float, budget: Budget
) -> ConicSolution | None:
    """One cut on all of the network's products. Where its cliques cost too much, nodes use them."""
    assert plan.network is not None
    program, box = relaxation.program, relaxation.box
    is_affordable = plan.work <= min(MOST_NETWORK_WORK, SHARE * budget.left)
    own = NetworkRelaxation(program, box, plan.network, plan.cliques if is_affordable else [])
    if (solution := own.solve(budget)) is None:
        return None
    if not _share_gained(known, bound := own.proved_bound(solution)) > plan.least_gain:
        return None
    rows, cut = program.rows, own.cut(solution)
    is_served = rows.sum_by_row(np.isin(rows.columns, list(plan.network.forms))) > 0
    origin = Origin(NAME, tuple(np.flatnonzero(is_served & program.targeted).tolist()))
    relaxation.add_cuts(box.to_unit.apply(cut), [origin])
    duals = np.append(np.zeros(len(relaxation.lp.rows) - 1), 1.0)
    return ConicSolution(own.unit_point(solution), duals, bound, None)


def _has_true_products(relaxation: Relaxation) -> bool:
    """The LP's point is then the semidefinite relaxation's too."""
    point, box = relaxation.last_point, relaxation.box
    if point is None:
        return False
    fractions = np.minimum(point, 1.0 - point)[: len(box.lower)][binaries(relaxation.program, box)]
    return bool(box.product_errors(point).sum() + fractions.sum() < FINE_STALL)


def _on_unit_columns(relaxation: Relaxation, plan: Plan) -> Relaxation:
    """Inexact duals prove a bound only on columns within [0, 1]. A cost may keep its own scale."""
    box, members = relaxation.box, relaxation.cost[: relaxation.program.size] == 0
    members[np.concatenate(plan.cliques)] = True
    if box.typical is None or not box.wide[members].any():
        return relaxation
    typical, trial = box.typical.copy(), relaxation.twin()
    typical[members] = 0.0
    trial.move_to(replace(box, typical=typical))
    return trial


def _share_gained(before: float, after: float) -> float:
    if before == -math.inf:
        return float(after > before)
    return (after - before) / max(abs(after), abs(before), 1e-3)


def _best(
    relaxation: Relaxation, lifted: Lifted, plan: Plan, known: float, budget: Budget
) -> tuple[SdpIterate | None, float]:
    """The iterate that proves the most before the bound stalls, and that bound."""
    best, bounds, promises = None, [-math.inf], []
    try:
        for iterate in (interior if plan.by_interior_point else admm).iterates(lifted, budget):
            bound = relaxation.in_model_units(lifted.proved_bound(iterate))
            best = iterate if bound > bounds[-1] else best
            bounds.append(max(bounds[-1], bound))
            value = relaxation.in_model_units(float(lifted.cost @ iterate.point))
            share = FINE_STALL + ROUGH_STALL * lifted.looseness(iterate.point)
            least = share * max(abs(value), 0.1 * abs(value - known) if known > -math.inf else 0.0)
            gain = bounds[-1] - bounds[max(len(bounds) - 1 - STALL_ROUNDS, 0)]
            gap = abs(value - bounds[-1])
            # The value may pass through the known bound, but hardly in several rounds running.
            promises.append(abs(_share_gained(known, value)))
            worth = FIRST_WORK + WORK_PER_GAIN * max(promises[-STALL_ROUNDS:])
            if gap <= NEAR * abs(value) or bounds[-1] <= known:
                worth = min(worth, max(PREDICTIONS * plan.work, 2 * FIRST_WORK))
            is_futile = iterate.is_exact and _share_gained(known, bound) <= plan.least_gain
            if budget.is_spent or budget.spent > worth or is_futile or max(gain, gap / 3) <= least:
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
