"""When to cut, and what the solver is given. `Attempt` checks every answer."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

from pyomo_bilincut.core.settings import CutKind
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.solvers.attempt import Attempt
from pyomo_bilincut.solvers.result import Status

# The solver goes first, for about as long as the cut loop costs at the least, so that an easy
# model pays nothing. That is mostly imports until the loop has run once in this process.
QUICK_TRY_SECONDS = 0.05
FIRST_QUICK_TRY_SECONDS = 0.7
# SCIP's root node takes several times as long as Gurobi's, and a restart repeats it.
SCIP_QUICK_TRY_FACTOR = 5.0
# If this many rounds of cuts do not pass the solver's bound, its try goes on for longer: for what
# the loop costs on a small, hard model.
FORETASTE_ROUNDS, LONG_TRY_FACTOR = 4, 8.0
# No part of the try takes more than this share of the time that is left.
MOST_TRY_SHARE = 0.15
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
    if attempt.backend.resumable:
        status = _try_alone(attempt, cuts, least_cost)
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
    if status == "error" and attempt.remaining > 0:
        attempt.findings.notes.append(f"With cuts the status was {status}, so it was run without.")
        attempt.restart()
        status = attempt.run()
    return status


def _try_alone(attempt: Attempt, cuts: CutKind, least_seconds: float) -> Status:
    def run(seconds: float) -> Status:
        return attempt.run(min(seconds, MOST_TRY_SHARE * attempt.remaining))

    seconds = QUICK_TRY_SECONDS * (SCIP_QUICK_TRY_FACTOR if attempt.backend.name == "scip" else 1.0)
    status = run(max(seconds, least_seconds))
    own_bound = attempt.findings.bound
    if status != "time_limit" or own_bound == -math.inf:
        return status
    if attempt.foretaste(cuts, FORETASTE_ROUNDS, MOST_TRY_SHARE) > own_bound:
        return status
    return run(LONG_TRY_FACTOR * seconds)


def _is_worth_a_restart(attempt: Attempt, found: Strengthening, own_bound: float) -> bool:
    program, findings = attempt.problem.program, attempt.findings
    is_tighter = (found.lower > program.lower).any() or (found.upper < program.upper).any()
    if not (found.linear_cuts or is_tighter) or own_bound == -math.inf:
        return bool(found.linear_cuts or is_tighter)
    # With no point yet, a gap of a tenth of the bound stands in.
    gap = 0.1 * abs(own_bound) if findings.point is None else findings.objective - own_bound
    return findings.bound - own_bound > LEAST_GAIN * gap
