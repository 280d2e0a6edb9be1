"""When to cut, and what the solver is given. `Attempt` checks every answer."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.attempt import Attempt
from pyomo_bilincut.solvers.result import Status

# The solver goes first, for about as long as the cut loop costs at the least, so that an easy
# model pays nothing. That is mostly imports until the loop has run once in this process.
QUICK_TRY_SECONDS = 0.1
FIRST_QUICK_TRY_SECONDS = 0.7
# SCIP's root node takes several times as long as Gurobi's, and a restart repeats it.
SCIP_QUICK_TRY_FACTOR = 5.0
# The try doubles in length while its last half closed this share of the gap.
GOOD_PROGRESS = 0.25
# It ends by a share of the time limit, and by what the loop costs on a small, hard model.
MOST_TRY_SHARE, MOST_TRY_SECONDS = 0.2, 2.0
# A restart loses the search so far, so the cuts must close this share of the solver's gap.
LEAST_GAIN = 0.15
# The part of the remaining time that the cut loop may take.
LOOP_SHARE = 0.4


def drive(attempt: Attempt) -> Status:
    """Solve, with cuts where they are asked for and may pay."""
    cuts, program = attempt.options.cuts, attempt.problem.program
    if cuts is None or not len(program.products):
        return attempt.run()

    least_cost = FIRST_QUICK_TRY_SECONDS * ("numba" not in sys.modules)
    if attempt.remaining <= 2 * least_cost:
        return attempt.run()
    if attempt.search.resumable:
        factor = SCIP_QUICK_TRY_FACTOR if attempt.search.name == "scip" else 1.0
        status = _try_alone(attempt, max(least_cost, factor * QUICK_TRY_SECONDS))
        if status == "error":
            attempt.restart()
        elif status != "time_limit":
            return status

    own_bound = attempt.findings.bound
    found = attempt.strengthen(cuts, LOOP_SHARE)
    if not attempt.accept(found):
        return attempt.run()
    if attempt.findings.gap_is_within(attempt.options.gap):
        return "optimal"
    if not _is_worth_a_restart(attempt, found, own_bound):
        if found.linear_cuts and (report := attempt.findings.report):
            note = "The solver went on without the cuts: its own bound was about as good."
            attempt.findings.report = replace(report, notes=(*report.notes, note))
        return attempt.run()

    attempt.hand_over(found)
    status = attempt.run()
    # On a badly scaled model, tight bounds and cuts can make a solver miss every point.
    if status in ("error", "infeasible") and attempt.remaining > 0:
        attempt.findings.notes.append(f"With cuts the status was {status}, so it was run without.")
        attempt.restart()
        status = attempt.run()
    return status


def _closes(attempt: Attempt, before: float, share: float) -> bool:
    """Whether the bound has closed this share of the gap that was left at the bound `before`."""
    bound, objective = attempt.findings.bound, attempt.findings.objective
    if before == -math.inf:
        return bound > before
    # With no point yet, a gap of a tenth of the bound stands in.
    gap = objective - before if objective < math.inf else 0.1 * abs(before)
    return bound - before > share * gap


def _try_alone(attempt: Attempt, seconds: float) -> Status:
    most = min(MOST_TRY_SHARE * attempt.remaining, MOST_TRY_SECONDS)
    spent = min(seconds, most) / 2
    status = attempt.run(spent)
    while status == "time_limit" and 0 < 2 * spent <= most:
        before = attempt.findings.bound
        status = attempt.run(spent)
        spent *= 2
        if not _closes(attempt, before, GOOD_PROGRESS):
            break
    return status


def _is_worth_a_restart(attempt: Attempt, found: Strengthening, own_bound: float) -> bool:
    program = attempt.problem.program
    is_tighter = (found.lower > program.lower).any() or (found.upper < program.upper).any()
    if not (found.linear_cuts or is_tighter):
        return False
    return own_bound == -math.inf or _closes(attempt, own_bound, LEAST_GAIN)
