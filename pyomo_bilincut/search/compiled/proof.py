"""What the duals of a node's basis prove, whatever the simplex method got wrong.

It is the bound of `relaxation.proof`: the rows' sides times their duals, and the least that the
reduced costs give on the box. Each rounding is counted against it.
"""

import numpy as np

from pyomo_bilincut.kernels.compiling import inner
from pyomo_bilincut.search.compiled.factor import solve_transposed, unpack
from pyomo_bilincut.search.compiled.layout import Lp
from pyomo_bilincut.search.compiled.pricing import EPSILON
from pyomo_bilincut.search.compiled.propagation import narrow
from pyomo_bilincut.search.compiled.simplex import FAR, compute_duals

# Smaller duals are noise, and larger ones might overflow.
LEAST_DUAL, LARGEST_DUAL = 1e-14, 1e30
# A correction aims at a reduced cost of this share of its parts.
TILT, MAX_CORRECTIONS = 1e-9, 2
# A smaller loss is not worth one.
LEAST_LOSS = 1e-6


@inner
def proved_bound(lp: Lp, is_ray: bool) -> float:
    """The least that the cost can be in the node. By a ray, either infinity or minus that."""
    width, reduced, errors, changes = len(lp.program.cost), lp.floats[1], lp.floats[2], lp.floats[3]
    if is_ray:
        lp.duals[width] = lp.basis.tight[width].sign
    else:
        compute_duals(lp)
    for correction in range(MAX_CORRECTIONS + 1):
        bound, loss = _bound_by_duals(lp, is_ray)
        if loss < LEAST_LOSS or (is_ray and bound > 0) or correction == MAX_CORRECTIONS:
            break
        # A column that has a far bound needs a reduced cost that is surely of the other sign.
        for column in range(width):
            side = 1.0 * (lp.upper[column] > FAR) - 1.0 * (lp.lower[column] < -FAR)
            shortfall = max(TILT * errors[column] - side * reduced[column], 0.0)
            changes[column] = -side * shortfall
        solve_transposed(lp.basis, lp.tally[0], changes)
        for place in range(width):
            lp.duals[place] += changes[place]
    return (np.inf if bound > 0 else -np.inf) if is_ray else bound


@inner
def _bound_by_duals(lp: Lp, is_ray: bool) -> tuple[float, float]:
    """The bound, and how much of it was lost to far bounds."""
    program, tight, tally, width = lp.program, lp.basis.tight, lp.tally[0], len(lp.program.cost)
    duals, reduced, errors = lp.duals, lp.floats[1], lp.floats[2]
    for column in range(width):
        reduced[column], errors[column] = 0.0 if is_ray else program.cost[column], 0.0
    bound = error = loss = 0.0
    for place in range(width + is_ray):
        constraint, dual = tight[place], duals[place]
        is_usable = constraint.sign * dual >= 0 and LEAST_DUAL < abs(dual) < LARGEST_DUAL
        if is_usable and constraint.code >= width and not constraint.is_artificial:
            bound += dual * constraint.level
            error += abs(bound) + abs(dual * constraint.level)
            start, end = unpack(program, constraint, place)
            tally.steps += 8 + 2 * (end - start)
            for entry in program.rows.entries[start:end]:
                part = dual * entry.value
                reduced[entry.index] -= part
                errors[entry.index] += abs(reduced[entry.index]) + abs(part)
    for column in range(width):
        slope, doubt = reduced[column], 2 * EPSILON * errors[column]
        if slope != 0 or doubt != 0:
            low, high = lp.lower[column], lp.upper[column]
            # Where the sign is sure, only one bound matters, and the other may be missing.
            at_low = low * (slope + doubt if low < 0 else slope - doubt)
            at_high = high * (slope + doubt if high < 0 else slope - doubt)
            least = at_low if slope > doubt else at_high if slope < -doubt else min(at_low, at_high)
            if not abs(least) < np.inf or (abs(slope) <= doubt and high - low == np.inf):
                return -np.inf, np.inf
            bound += least
            error += abs(bound) + 2 * abs(least)
            loss -= min(least, 0.0) if -least > 0.5 * FAR * abs(slope) else 0.0
    tally.steps += 7 * width
    bound -= EPSILON * error
    return bound if bound < np.inf else -np.inf, loss


@inner
def tighten_by_reduced_costs(lp: Lp, bound: float, cutoff: float) -> bool:
    """Just after `bound` was proved: how far each column can go before the cutoff is passed."""
    reduced, errors, room = lp.floats[1], lp.floats[2], (cutoff - bound) * (1.0 + 1e-9)
    for column in range(len(lp.program.cost)):
        slope = abs(reduced[column]) - 4 * EPSILON * errors[column]
        low, high = lp.lower[column], lp.upper[column]
        if slope > 0 and room < slope * (high - low):
            reach = room / slope
            low, high = (low, low + reach) if reduced[column] > 0 else (high - reach, high)
            if not narrow(lp, column, low, high):
                return False
    return True
