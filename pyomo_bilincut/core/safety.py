"""The one rule for the numbers that a solver is given.

A valid row can still mislead a solver, which takes numbers within 1e-9 for equal and accepts
errors of 1e-6. So whatever is derived is loosened until it is clear of both, or is left out:

- A bound has six digits. It differs plainly from the user's bound and from zero, and leaves the
  variable a plain width.
- A row has no entry and no side near zero, and no entries too far apart. A side is measured in the
  units of the variables: `4096*x <= 1e-5` gives `x` a range of 2e-9, which presolve rounds wrongly.
- An implied equality is never written as one. Once a solver has substituted the balance that it
  comes from, only rounding is left of it, and that must not bind. So each side gets some slack.
- Where the rows confine a variable to a sliver that matters, nothing is added at all. Any hint can
  lead a solver to find that sliver, take it for a point, and call the model infeasible.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows

DIGITS = 6
# Two bounds differ plainly from here on, relative to their size and at least to 1.
PLAIN_DIFFERENCE = 1e-4
# A narrower range, for its size, is a fixed value. A range matters if it moves a row this far.
FIXED_SHARE, PLAIN_EFFECT = 1e-7, 1e-2
# A larger derived bound helps no solver, and its products are past their infinity.
LARGEST_BOUND = 1e9
# Solvers drop tiny entries without moving the side, which would make a cut invalid.
SMALLEST_ENTRY, LARGEST_ENTRY = 1e-6, 1e4
SMALLEST_SIDE = 1e-5
# For an implied equality, before a plain solve. With a thinner slab, Gurobi more often takes its
# NLP heuristic's first point for the optimum.
WIDE_SLACK = 1e-3
# Beyond this the terms of a row cancel to less than a solver's absolute tolerance.
LARGEST_ACTIVITY = 1e8
# A solver's "optimal" is in doubt where a factor reaches further than the first, or where the costs
# or a row's entries are further apart than the second.
WIDE_FACTOR, WIDE_SPREAD = 1e4, 1e5


def rounded_down(values: Floats) -> Floats:
    """To six digits, or six decimals, and clear of zero."""
    with np.errstate(invalid="ignore"):
        sizes = np.where(np.isfinite(values), np.abs(values), 1.0).clip(0.1, None)
        steps = 10.0 ** (DIGITS - 1 - np.floor(np.log10(sizes)))
        counts = np.floor(values * steps)
        rounded = np.where(counts / steps > values, counts - 1, counts) / steps
    return clear_of_zero(rounded, PLAIN_DIFFERENCE)


def clear_of_zero(lower: Floats, least: Floats | float = SMALLEST_SIDE) -> Floats:
    """Lower limits, each lowered until it is zero or plainly not."""
    return np.where(np.abs(lower) < least, np.where(lower < 0, -least, 0.0), lower) + 0.0


def plain_difference(values: Floats) -> Floats:
    return PLAIN_DIFFERENCE * np.maximum(np.where(np.isfinite(values), np.abs(values), 0.0), 1.0)


def safe_bounds(
    own: tuple[Floats, Floats], derived: tuple[Floats, Floats], integer: Bools
) -> tuple[Floats, Floats]:
    """Bounds between the user's own and the derived ones."""
    lower, upper = derived
    least_width = 2 * np.maximum(plain_difference(lower), plain_difference(upper))
    missing = np.where(integer, 0.0, np.maximum(least_width - (upper - lower), 0.0))
    ends = []
    for sign, given, end in ((1.0, own[0], lower), (-1.0, -own[1], -upper)):
        safe = np.where(integer, end, rounded_down(end - missing))
        is_plain = safe >= given + np.where(integer, 0.0, plain_difference(given))
        ends.append(sign * np.where(is_plain & (np.abs(safe) <= LARGEST_BOUND), safe, given) + 0.0)
    return ends[0], ends[1]


def slivers(program: QuadraticProgram, box: Box) -> Bools:
    """The variables that only the rows make too narrow for a solver, though their range matters."""
    width, size = box.upper - box.lower, np.maximum(np.abs(box.lower), np.abs(box.upper))
    own_width = np.minimum(program.upper - program.lower, LARGEST_BOUND)
    # One that the rows fix keeps the width of propagation's margins.
    is_narrow = (width < PLAIN_DIFFERENCE) & (width > FIXED_SHARE * size)
    is_narrow &= own_width >= PLAIN_DIFFERENCE
    # A wave is flat at its crest, where a plain range of its angle gives it a narrow one.
    is_narrow[program.functions.results[np.isin(program.functions.kinds, ("sin", "cos"))]] = False
    weight = np.zeros(len(program.cost))
    np.maximum.at(weight, program.rows.columns, np.abs(program.rows.values))
    slope = weight[: program.size].copy()
    for x, y in (program.products.T, program.products.T[::-1]):
        np.maximum.at(slope, x, weight[program.size :] * np.minimum(size[y], LARGEST_BOUND))
    return is_narrow & (slope * np.where(is_narrow, width, 0.0) > PLAIN_EFFECT)


def misleads_solvers(program: QuadraticProgram) -> bool:
    """Whether the numbers are of the kind on which solvers give a wrong "optimal"."""
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))[program.products]
    (least, most), cost = program.rows.extreme_sizes(), np.abs(program.cost[program.cost != 0])
    spreads = np.append(most / least, cost.max() / cost.min() if len(cost) else 1.0)
    return bool((spreads > WIDE_SPREAD).any() or (reach > WIDE_FACTOR).any())


def has_safe_entries(rows: Rows) -> Bools:
    smallest, largest = rows.extreme_sizes()
    return (smallest >= SMALLEST_ENTRY) & (largest <= LARGEST_ENTRY) & (rows.lengths > 0)


def safe_rows(rows: Rows, reach: Floats, slack: Floats | float = 0.0) -> tuple[Rows, Bools]:
    """The rows as a solver should get them, and which are safe. `reach` is each column's size."""
    smallest, largest = rows.extreme_sizes()
    activity = rows.magnitude(reach)
    # On small variables a row is scaled up, or the solver's tolerance would swallow it.
    visible = np.minimum(1.0 / np.maximum(activity, 1e-300), LARGEST_ENTRY / 2 / largest)
    rows = rows.scaled(np.max([1.0 / largest, 2.0 * SMALLEST_ENTRY / smallest, visible], axis=0))
    least = SMALLEST_SIDE * np.maximum(rows.extreme_sizes()[1], 1.0)
    rows = rows.widened(np.where(np.greater(slack, 0), np.maximum(slack, least), 0.0))
    rows = rows.between(clear_of_zero(rows.lower, least), -clear_of_zero(-rows.upper, least) + 0.0)
    return rows, has_safe_entries(rows) & (rows.magnitude(reach) <= LARGEST_ACTIVITY)
