"""A large neighbourhood: hold most integers at the base, and branch on the rest for a moment."""

from __future__ import annotations

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.trial import Trial

# For the nodes of one try. A unit is a term.
NODES = Work("tree", 0.05, 1e-4)
# The share of the integers that may change at first. It grows by a factor after each tree that
# ends, and falls after each that does not.
FIRST_SHARE, GROWTH = 0.4, 1.25
# This often they are scattered over the model, and otherwise near one another.
SCATTERED = 0.3
# Of the nodes with whole integers, so many are followed down to a local minimum.
MOST_DESCENTS = 3
# A node has a larger error only if an integer is fractional.
WHOLE = 1.5


def branch_in_region(trial: Trial) -> Resumable[Floats | None]:
    problem, pool, random = trial.problem, trial.context.pool, trial.random
    integer, share = problem.program.integer, pool.memory.get("free share", FIRST_SHARE)
    is_scattered = random.random() < SCATTERED
    free = random.random(len(integer)) < share if is_scattered else trial.region(integer, share)
    bounds = problem.fixing(integer & ~free, problem.rounded(trial.base))
    if (tree := trial.context.subtree(*bounds, trial.allowance.budget)) is None:
        return None
    work = NODES.of(len(pool.program.cost))
    found: list[Floats | None] = []
    while work > 0 and tree.width and len(found) < MOST_DESCENTS:
        budget = (yield from trial.allowance.wait()).step(work)
        point = tree.next_point(pool.pruning_bound, WHOLE, budget)
        work -= budget.spent
        if point is not None and trial.is_new(problem.rounded(problem.inside(point)), "node"):
            found.append((yield from trial.polished(point)))
            pool.offer(found[-1])
    pool.memory["free share"] = min(share / GROWTH if tree.width else share * GROWTH, 1.0)
    points = (point for point in found if point is not None)
    return min(points, key=problem.program.objective_at, default=None)
