"""When to cut, and what the solver is given. `Attempt` checks every answer."""

from __future__ import annotations

import sys

from pyomo_bilincut.solvers.attempt import Attempt
from pyomo_bilincut.solvers.result import Status

# The solver goes first, for about as long as the cut loop costs at the least, so that an easy
# model pays nothing. That is mostly imports until the loop has run once in this process.
QUICK_TRY_SECONDS = 0.05
FIRST_QUICK_TRY_SECONDS = 0.7
# SCIP's root node takes several times as long as Gurobi's, and a restart repeats it.
SCIP_QUICK_TRY_FACTOR = 5.0
# The try takes no more than this share of the time.
MOST_TRY_SHARE = 0.15
# The part of the remaining time that our own search may take at first.
SEARCH_SHARE = 0.45
# The shares of the time for the solver's first turn, and for the thorough search for points.
TURN_SHARE, SECOND_SEARCH_SHARE = 0.1, 0.2
# Those shares are of at most this many seconds.
LONGEST_PLAN = 100.0
# A restart loses the search so far, so the cuts must close this share of the solver's gap.
LEAST_GAIN = 0.15


def drive(attempt: Attempt) -> Status:
    """Solve, with cuts where they are asked for and may pay."""
    cuts = attempt.options.cuts
    if cuts is None or not len(attempt.searched.extraction.program.products):
        return attempt.run()

    least_cost = FIRST_QUICK_TRY_SECONDS * ("numba" not in sys.modules)
    plan = min(attempt.remaining, LONGEST_PLAN)
    if plan <= 2 * least_cost:
        return attempt.run()
    if attempt.backend.resumable:
        factor = SCIP_QUICK_TRY_FACTOR if attempt.backend.name == "scip" else 1.0
        status = attempt.run(
            min(max(factor * QUICK_TRY_SECONDS, least_cost), MOST_TRY_SHARE * plan)
        )
        if status not in ("time_limit", "error"):
            return status

    found = attempt.strengthen(cuts, SEARCH_SHARE)
    is_accepted = attempt.accept(found)
    if is_accepted and attempt.findings.gap_is_within(attempt.options.gap):
        return "optimal"
    # The try may have stopped inside the root node, from which SCIP does not recover.
    if is_accepted:
        attempt.hand_over(found)
    else:
        attempt.restart()
    status = _take_turns(attempt, plan)
    # On a badly scaled model, tight bounds and cuts can make a solver miss every point.
    if status == "error" and is_accepted and attempt.remaining > 0:
        attempt.findings.notes.append(f"With cuts the status was {status}, so it was run without.")
        attempt.restart()
        status = attempt.run()
    return status


def _take_turns(attempt: Attempt, plan: float) -> Status:
    """The solver, then a thorough search for points, and then the solver to the end."""
    if not (attempt.backend.resumable and attempt.can_strengthen_again):
        return attempt.run()
    findings = attempt.findings
    status = attempt.run(turn=TURN_SHARE * plan)
    if status != "time_limit" or attempt.remaining <= 0 or not attempt.can_strengthen_again:
        return status
    bound = findings.bound
    found = attempt.strengthen_again(min(SECOND_SEARCH_SHARE * plan, attempt.remaining / 2))
    if not attempt.accept(found):
        attempt.restart()
    elif findings.gap_is_within(attempt.options.gap):
        return "optimal"
    elif findings.bound - bound > LEAST_GAIN * (findings.objective - bound):
        attempt.hand_over(found)
    else:
        attempt.give_best_point()
    return attempt.run()
