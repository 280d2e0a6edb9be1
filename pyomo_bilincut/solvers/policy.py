"""When to cut, and what the solver is given. `Attempt` checks every answer."""

from __future__ import annotations

import sys

from pyomo_bilincut.relaxation.program import QuadraticProgram
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.attempt import Attempt
from pyomo_bilincut.solvers.result import Status

# The solver goes first, for about as long as the cut loop costs at the least, so that an easy
# model pays nothing. That is mostly imports until the loop has run once in this process.
QUICK_TRY_SECONDS = 0.05
FIRST_QUICK_TRY_SECONDS = 1.0
# The part of the remaining time that the cut loop may take.
LOOP_SHARE = 0.4


def drive(attempt: Attempt) -> Status:
    """Solve, with cuts where they are asked for and may pay."""
    cuts, program = attempt.options.cuts, attempt.problem.program
    if cuts is None or not len(program.products):
        return attempt.run()

    least_cost = QUICK_TRY_SECONDS if "numba" in sys.modules else FIRST_QUICK_TRY_SECONDS
    if attempt.remaining <= 2 * least_cost:
        return attempt.run()
    if attempt.search.resumable:
        status = attempt.run(least_cost)
        if status == "error":
            attempt.restart()
        elif status != "time_limit":
            return status

    found = attempt.strengthen(cuts, LOOP_SHARE)
    if not attempt.accept(found):
        return attempt.run()
    if attempt.findings.gap_is_within(attempt.options.gap):
        return "optimal"
    if not _is_worth_a_restart(found, program):
        return attempt.run()

    attempt.hand_over(found)
    status = attempt.run()
    # On a badly scaled model, tight bounds and cuts can make a solver miss every point.
    if status in ("error", "infeasible") and attempt.remaining > 0:
        attempt.findings.notes.append(f"With cuts the status was {status}, so it was run without.")
        attempt.restart()
        status = attempt.run()
    return status


def _is_worth_a_restart(found: Strengthening, program: QuadraticProgram) -> bool:
    is_tighter = (found.lower > program.lower).any() or (found.upper < program.upper).any()
    return bool(found.linear_cuts or is_tighter)
