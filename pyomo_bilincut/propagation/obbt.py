"""OBBT: minimise and maximise a variable over the relaxation."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.propagation.fbbt import narrowed
from pyomo_bilincut.propagation.request import Request
from pyomo_bilincut.relaxation.lp import LpStatus

# A point of the relaxation this near a bound shows that there is little to gain there.
NEAR = 0.02
# Each bound gives way by this share of the width: a solver's tolerance then never matters.
MARGIN = 1e-6
# No width shrinks below this share of the variable's size, since cuts divide by it.
LEAST_WIDTH = 1e-4


def _priorities(box: Box, point: Floats | None) -> Floats:
    """Missing bounds come first, then the variables whose products the point has most wrong."""
    size = len(box.lower)
    priority = np.where(box.bounded, 0.0, np.inf)
    if point is not None:
        error = box.product_errors(point)
        priority += np.bincount(box.products.ravel(), np.repeat(error, 2), size)
    return priority


class Obbt:
    name = "obbt"

    def tighten(self, box: Box, request: Request) -> Box:
        request.relaxation.set_cutoff(request.cutoff)
        try:
            return _tighten(box, request)
        finally:
            request.relaxation.set_cutoff(np.inf)


def _tighten(known: Box, request: Request) -> Box:
    relaxation, wanted, effort = request.relaxation, request.wanted, request.effort
    box, lp, size = relaxation.box, relaxation.lp, relaxation.program.size
    point = None if request.solution is None else request.solution.point
    if lp.is_first_order:
        # With no basis to start from, each bound would cost a whole solve.
        return known
    least_width = LEAST_WIDTH * box.reach[:size]
    wanted = wanted & (~box.bounded | (box.upper - box.lower > 2 * least_width))
    # Line 0 is for the lower bounds of the unit variables, and line 1 for the upper.
    pending, ends = np.array([wanted, wanted]), np.array([lp.lower[:size], lp.upper[:size]])
    found, priority = ends.copy(), _priorities(box, point)
    near = NEAR * np.maximum(np.nan_to_num(np.abs(ends), posinf=0.0), 1.0)
    work, failures = lp.work + effort.work, 0
    while lp.work < work and failures < effort.patience:
        if point is not None:
            pending &= np.abs(point[:size] - ends) > near
        if not pending.any():
            break
        side, variable = np.unravel_index(np.where(pending, priority, -1.0).argmax(), pending.shape)
        pending[side, variable] = False
        sign, cost = 1.0 - 2.0 * side, np.zeros(len(lp.lower))
        cost[variable] = sign
        solution = lp.solve(cost, request.deadline, new_cost=True, work=work - lp.work)
        if solution is None and lp.status is not LpStatus.UNBOUNDED:
            break
        failures += 1
        if solution is None:
            continue
        point, worthwhile = solution.point, sign * ends[side, variable] + near[side, variable]
        if (
            cost @ point > worthwhile
            and (value := lp.proved_bound(cost, solution.duals)) > worthwhile
        ):
            relaxation.rely_on(solution)
            found[side, variable], failures = sign * (value - MARGIN * max(abs(value), 1.0)), 0

    with np.errstate(invalid="ignore"):
        lower, upper = np.sort(box.shift + box.scale * found, axis=0)
        missing = np.where(box.bounded, np.maximum(least_width - (upper - lower), 0.0), 0.0)
    return narrowed(known, lower - missing, upper + missing, relaxation.program)
