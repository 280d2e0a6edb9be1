"""Where to split a node: strong branching on the variables that pseudocosts rank first."""

import numpy as np

from pyomo_bilincut.core.tolerances import INTEGRALITY_TOLERANCE
from pyomo_bilincut.kernels.compiling import flag, inlined, inner, non_literal
from pyomo_bilincut.search.compiled.factor import unpack
from pyomo_bilincut.search.compiled.layout import Lp, Nodes
from pyomo_bilincut.search.compiled.pricing import function_error
from pyomo_bilincut.search.compiled.proof import proved_bound
from pyomo_bilincut.search.compiled.propagation import FARTHEST, propagate
from pyomo_bilincut.search.compiled.simplex import INFEASIBLE, PAST_CUTOFF, STOPPED, dual_simplex
from pyomo_bilincut.search.compiled.store import load, new_place, release, save, stack

# A range below this share of its ends, or of its unit, is not split.
LEAST_WIDTH = 1e-8
# A term with a smaller error is no reason to split.
LEAST_ERROR = 1e-7
# A term that the bound does not rest on counts as this share of an average one.
LEAST_WEIGHT = 0.05
# Scores are flattened by these powers, so that pseudocosts decide. An integer's is the larger.
FACTOR_POWER, INTEGER_POWER, INTEGER_SCORE = 0.3, 0.1, 1.5
# A split is this share of the way from the point to the middle of the range.
CENTRING = 0.3
# For that, no end is taken to be farther away than this many times the point's size.
REACH = 10.0
# A trial stops after so many pivots, and so many more for each column.
TRIAL_PIVOTS, PIVOTS_PER_COLUMN = 20, 0.1
# Each side's share of the gap counts as this much more, so that one gain alone is worth something.
LEAST_GAIN = 0.01
# An untried variable is expected to gain this many times what trials have on average.
OPTIMISM = 1.3
# Another variable is tried if it promises this many times the best gain so far.
PROMISE = 2.0
# With each trial of a variable, its earlier ones count this share as much.
MEMORY = 0.95
# The error of a point with a fractional integer. No other is above 1.
FRACTIONAL = 2.0


@inner
def bound_of(lp: Lp, last_step: int, last_pivot: int, may_factor: bool) -> tuple[float, bool]:
    """Propagate, solve and prove. Also tells whether the LP was stopped by a limit."""
    if not propagate(lp):
        return np.inf, False
    cutoff = aim = lp.tally[0].cutoff
    while True:
        status = dual_simplex(lp, aim + 1e-9, last_step, last_pivot, may_factor)
        if status == INFEASIBLE and proved_bound(lp, flag(True)) > 0:
            return np.inf, False
        bound = proved_bound(lp, flag(False))
        if status != PAST_CUTOFF or bound >= cutoff:
            return bound, status == STOPPED
        aim = np.inf  # The proof fell short, so the LP is solved to its end.


@inner
def _relative_width(lp: Lp, nodes: Nodes, column: int) -> float:
    """Its range as a share of the root's, or 0 if that cannot be split."""
    low, high = lp.lower[column], lp.upper[column]
    nearest = max(low, -high, 1.0)
    if nearest > FARTHEST or not high - low > LEAST_WIDTH * nearest:
        return 0.0
    return min((high - low) / nodes.widths[column], 1.0)


@inner
def score(lp: Lp, nodes: Nodes) -> float:
    """Rate each variable by what the point has wrong in it. Returns the largest error."""
    program, scores, weights, point = lp.program, nodes.scores, lp.floats[1], lp.point
    width, products = len(program.cost), len(program.terms) - len(program.functions)
    for column in range(width):
        scores[column], weights[column] = 0.0, 0.0
    for place in range(width):
        constraint = lp.basis.tight[place]
        if constraint.code < width or constraint.code >= len(point):
            start, _ = unpack(program, constraint, place)
            weights[program.rows.entries[start].index] += abs(lp.duals[place])
    mean = largest = worst = 0.0
    for term in program.terms:
        mean += weights[term.result] / len(program.terms)
    for at in range(len(program.terms)):
        term = program.terms[at]
        if at < products:
            error = abs(point[term.x] * point[term.y] - point[term.result])
        else:
            error = abs(function_error(lp, term, program.functions[at - products]))
        worst = max(worst, min(error, 1.0))
        if error > LEAST_ERROR:
            error *= weights[term.result] + LEAST_WEIGHT * mean + 1e-12
            for column in (non_literal(term.x), non_literal(term.y)):
                scores[column] += error * _relative_width(lp, nodes, column)
                largest = max(largest, scores[column])
    for column in range(width):
        scores[column] = (scores[column] / largest) ** FACTOR_POWER if scores[column] else 0.0
        if program.spacing[column] > 0:
            level = point[column] / program.spacing[column]
            fraction = abs(level - np.rint(level))
            if fraction > INTEGRALITY_TOLERANCE:
                worst = FRACTIONAL
                # It may have been fixed since the LP was solved.
                if lp.lower[column] < lp.upper[column]:
                    scores[column] = INTEGER_SCORE * (2 * fraction) ** INTEGER_POWER
    lp.tally[0].steps += 12 * width + 10 * products + 50 * len(program.functions)
    return worst


@inner
def score_by_width(lp: Lp, nodes: Nodes) -> None:
    """Where the point has given no variable a score, each that can be split gets one."""
    program, scores = lp.program, nodes.scores
    for column in range(len(scores)):
        if scores[column] > 0:
            return
    for column in range(len(scores)):
        if program.spacing[column] > 0 and lp.lower[column] < lp.upper[column]:
            scores[column] = 1.0
    for term in program.terms:
        for column in (non_literal(term.x), non_literal(term.y)):
            scores[column] = max(scores[column], _relative_width(lp, nodes, column))


@inner
def _split_point(lp: Lp, column: int, at: float) -> tuple[float, float]:
    """The upper end of the lower child, and the lower end of the upper one."""
    low, high, spacing = lp.lower[column], lp.upper[column], lp.program.spacing[column]
    at = min(max(at if abs(at) < np.inf else 0.0, low), high)
    if spacing > 0:
        below = min(np.floor(at / spacing + INTEGRALITY_TOLERANCE) * spacing, high - spacing)
        return below, below + spacing
    # A far or missing end is taken to be near, so that the point's own side gets narrow soon.
    reach = REACH * max(abs(at), 1.0)
    low, high = max(low, at - reach), min(high, at + reach)
    at += CENTRING * ((low + high) / 2 - at)
    # Signs are what most envelopes and all functions turn on.
    if low < 0 < high and abs(at) < 0.2 * (high - low) and min(-low, high) > 0.1 * (high - low):
        at = 0.0
    return at, at


@inner
def _keep_to_side(lp: Lp, column: int, at: float, is_up: bool) -> None:
    """Of a complementary pair, one side has this variable at 0, and the other its partners."""
    program, lower, upper, has_partner = lp.program, lp.lower, lp.upper, False
    for term in program.terms[: len(program.terms) - len(program.functions)]:
        if (term.x == column or term.y == column) and upper[term.result] <= 0 == lower[column]:
            other = term.y if term.x == column else term.x
            if lower[other] == 0 < upper[other]:
                has_partner = True
                if is_up:
                    upper[other], lp.has_moved[other] = 0.0, True
    below, above = (0.0, 0.0) if has_partner else _split_point(lp, column, at)
    if is_up:
        lower[column] = above
    else:
        upper[column] = below
    lp.has_moved[column] = True


@inlined
def _child(lp: Lp, nodes: Nodes, parent: int, column: int, is_up: bool, last_step: int) -> int:
    """Solve one side of a split, from the parent's factors. -1 if it is cut off."""
    tally = lp.tally[0]
    etas, entries = tally.etas, tally.entries
    load(lp, nodes, parent)
    _keep_to_side(lp, column, nodes.point[column], is_up)
    last_pivot = tally.pivots + TRIAL_PIVOTS + int(PIVOTS_PER_COLUMN * len(nodes.point))
    bound, _ = bound_of(lp, last_step, last_pivot, flag(False))
    tally.etas, tally.entries = etas, entries
    if bound >= tally.cutoff:
        return -1
    child = new_place(nodes, tally)
    save(lp, nodes, child, max(bound, nodes.records[parent].bound))
    return child


@inner
def _best_untried(nodes: Nodes, usual: float) -> tuple[int, float]:
    """The variable that promises the most, and that gain. -1 if none has a score."""
    best, most = -1, 0.0
    for column in range(len(nodes.scores)):
        if nodes.scores[column] > 0:
            learnt = nodes.pseudocosts[column]
            gain = nodes.scores[column] * (learnt.gains + usual) / (learnt.count + 1.0)
            if gain > most:
                best, most = column, gain
    return best, most


@inlined
def branch(lp: Lp, nodes: Nodes, parent: int, last_step: int) -> bool:
    """Put the children of the best split on the stack. False if there is none.

    The LP must hold the parent's factors. A trial that cuts one side off is taken at once.
    """
    tally, records, bound = lp.tally[0], nodes.records, nodes.records[parent].bound
    gap = min(tally.cutoff - bound, max(abs(bound), 1.0))
    best, best_down, best_up, proved = -1.0, -1, -1, bound
    for trial in range(tally.most_trials):
        column, hope = _best_untried(nodes, OPTIMISM * (tally.gains + 1) / (tally.trials + 1))
        if column < 0 or (trial and (hope < PROMISE * best or tally.steps > last_step)):
            break
        down, up, weaker, gain = -1, -1, np.inf, 1.0
        for side in range(2):
            down, up = up, _child(lp, nodes, parent, column, side == 1, last_step)
            own = records[up].bound if up >= 0 else np.inf
            share = (own - bound) / gap if own > bound else 0.0
            weaker, gain = (
                min(weaker, own),
                gain * np.sqrt((share if share < 1 else 1.0) + LEAST_GAIN),
            )
        learnt, proved = nodes.pseudocosts[column], max(proved, weaker)
        learnt.gains, learnt.count = MEMORY * learnt.gains + gain, MEMORY * learnt.count + 1.0
        tally.gains, tally.trials, nodes.scores[column] = tally.gains + gain, tally.trials + 1, 0.0
        is_decided = down < 0 or up < 0
        if gain > best or is_decided:
            best, best_down, down, best_up, up = gain, down, best_down, up, best_up
        release(nodes, tally, down)
        release(nodes, tally, up)
        if is_decided:
            break
    # The better child goes on top.
    if min(best_down, best_up) >= 0 and records[best_down].bound < records[best_up].bound:
        best_down, best_up = best_up, best_down
    for child in (best_down, best_up):
        if child >= 0:
            records[child].bound = max(records[child].bound, proved)
            stack(nodes, tally, child)
    tally.nodes += 2 * (best >= 0)
    return best >= 0
