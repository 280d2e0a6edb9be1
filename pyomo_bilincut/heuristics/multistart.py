"""The cheap search.

It descends by SLP from the relaxation's point, from those for other costs, and from the best.
Integers are only rounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.heuristics import starts
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.resumable import at_once
from pyomo_bilincut.heuristics.slp import POLISH_PENALTY, with_fixed_integers
from pyomo_bilincut.heuristics.trial import Trial

# The work for one start on a model of some hundred rows. Larger models get fewer starts.
WORK_PER_START = 0.03
# A product has no slope where both factors are 0, so a start moves this share of the way inwards.
NUDGE = 0.1
ALL_BUT_FEASIBLE = 1e-5


def multistart(context: HeuristicContext) -> None:
    pool, budget, patience = context.pool, context.budget, context.patience
    if context.relaxed is None or context.work > 0:
        return
    trial = Trial.of(context, context.relaxed)
    problem, start = trial.problem, trial.base
    iterate = with_fixed_integers(trial.elastic, start)
    if trial.elastic.breach(iterate.point).max(initial=0) < ALL_BUT_FEASIBLE:
        pool.offer(at_once(iterate.repaired()))
    if problem.program.integer.any():
        pool.offer(at_once(iterate.descend(pool.value)))
        return
    failures, work = -1, budget.spent + 3 * (patience + 1) * WORK_PER_START
    while True:
        start = start + NUDGE * problem.is_factor * (np.mean(problem.usual_range, axis=0) - start)
        is_gain = pool.offer(at_once(trial.iterate(start, POLISH_PENALTY).descend(pool.value)))
        failures = 0 if is_gain else failures + 1
        if failures >= patience or budget.spent >= work or context.is_over:
            return
        if pool.point is not None and failures % 2:
            start = starts.kicked(replace(trial, base=problem.inside(pool.point)))
        else:
            start = starts.relaxed(trial)
