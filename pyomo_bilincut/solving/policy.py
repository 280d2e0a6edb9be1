"""Who gets the time: the solver alone, our own search, or the solver with cuts.

`Attempt` checks every answer.
"""

from __future__ import annotations

import math
import sys

from pyomo_bilincut.core.settings import CutKind
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.solving.attempt import Attempt

# The solver goes first, for about as long as our search costs at the least, so that an easy
# model pays nothing. That is mostly imports until the search has run once in this process.
QUICK_TRY_SECONDS = 0.03
FIRST_QUICK_TRY_SECONDS = 0.7
# SCIP's root node takes several times as long as Gurobi's.
SCIP_QUICK_TRY_FACTOR = 3.0
# The try takes no more than this share of the time.
MOST_TRY_SHARE = 0.15
# The part of the remaining time that our own search may take at first.
SEARCH_SHARE = 0.35
# The solver's first turn, as a share of the time. Each later turn is longer by the factor.
TURN_SHARE, TURN_GROWTH = 0.1, 2.5
# Those shares are of at most this many seconds.
LONGEST_PLAN = 60.0
# A restart loses the search so far, so our bound must close this share of the solver's gap.
LEAST_GAIN = 0.3
# A solver whose turn leaves less than this share of the gap is near its end, and goes straight on.
CLOSING_SHARE = 0.1
# The most that it may cost to doubt an answer that the solver gave alone.
SECOND_OPINION_SECONDS = 0.1


def drive(attempt: Attempt) -> Status:
    """Solve, with cuts where they are asked for and may pay."""
    cuts = attempt.options.cuts
    if cuts is None or not attempt.search.has_products:
        return attempt.run()

    least_cost = FIRST_QUICK_TRY_SECONDS * ("numba" not in sys.modules)
    plan = min(attempt.remaining, LONGEST_PLAN)
    if plan <= 2 * least_cost:
        return attempt.run()
    factor = SCIP_QUICK_TRY_FACTOR if attempt.backend.name == "scip" else 1.0
    quick_try = min(max(factor * QUICK_TRY_SECONDS, least_cost), MOST_TRY_SHARE * plan)
    if attempt.can_have_a_companion:
        status = attempt.beside_the_plain_solver(quick_try, lambda: _search(attempt, cuts, plan))
        if attempt.findings.report is not None or status == "time_limit":
            return status
    else:
        status = attempt.run(quick_try) if attempt.backend.can_try_quickly else "time_limit"
    return status if _stands(attempt, status) else _search(attempt, cuts, plan)


def _stands(attempt: Attempt, status: Status) -> bool:
    """Whether the answer that the solver gave alone is the last word."""
    if status in ("optimal", "infeasible"):
        return not attempt.search.refutes_the_solver(min(SECOND_OPINION_SECONDS, attempt.remaining))
    if status == "feasible":
        # It ended at a limit of the user's own, or with a claim that it could not show.
        return attempt.solver_has_stopped
    return status not in ("time_limit", "error")


def _search(attempt: Attempt, cuts: CutKind, plan: float) -> Status:
    found = attempt.strengthen(cuts, SEARCH_SHARE)
    is_accepted = attempt.search.accept(found)
    if is_accepted and attempt.findings.gap_is_within(attempt.options.gap):
        return "optimal"
    # The try may have stopped inside the root node, from which SCIP does not recover.
    if is_accepted:
        attempt.hand_over(found)
    else:
        attempt.restart()
    status = _take_turns(attempt, TURN_SHARE * plan)
    # On a badly scaled model, tight bounds and cuts can make a solver miss every point.
    if status == "error" and is_accepted and attempt.remaining > 0:
        attempt.findings.notes.append(f"With cuts the status was {status}, so it was run without.")
        attempt.restart()
        status = attempt.run()
    return status


def _take_turns(attempt: Attempt, turn: float) -> Status:
    """Our own turns go to points and to our tree, and end early where neither pays."""
    findings = attempt.findings
    while attempt.backend.resumable and attempt.search.can_go_on:
        is_behind = -math.inf < attempt.solver_bound < attempt.search.tree_bound
        gap = findings.objective - findings.bound
        status = attempt.run(turn=turn / TURN_GROWTH**2 if is_behind else turn)
        if status != "time_limit" or attempt.remaining <= 0 or attempt.solver_has_stopped:
            return status
        if not attempt.search.can_go_on:
            break
        bound, value = findings.bound, findings.objective
        if value - bound < CLOSING_SHARE * gap < math.inf:
            continue
        turn *= TURN_GROWTH
        found = attempt.strengthen_again(turn)
        if not attempt.search.accept(found):
            attempt.restart()
        elif findings.gap_is_within(attempt.options.gap):
            return "optimal"
        elif findings.objective < value and findings.bound - bound > LEAST_GAIN * (
            findings.objective - bound
        ):
            attempt.hand_over(found)
        else:
            attempt.give_best_point()
    return attempt.run()
