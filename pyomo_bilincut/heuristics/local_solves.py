"""Local solves of the model as it is written. They need no relaxation, so they come first.

With integers, one solve has those relaxed. They are then rounded and fixed, and the rest is solved.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics import starts
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.diving import dive
from pyomo_bilincut.heuristics.duals import convex_bound
from pyomo_bilincut.heuristics.elastic import Aim
from pyomo_bilincut.heuristics.interior_point import COLD, PLAIN, WARM, Strategy
from pyomo_bilincut.heuristics.local_problem import Bounds
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable, at_once
from pyomo_bilincut.heuristics.slp import Iterate
from pyomo_bilincut.heuristics.trial import Trial
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.relaxation.lp import own_highs_threads

# Integers are rounded up from these fractions: a switch that is a little on must often be on.
THRESHOLDS = (0.5, 0.02)
# The prices of a broken row in the MILPs that choose the integers, until one choice has a solution.
PENALTIES = (10.0, 100.0)
# No further start is tried after this much work.
RETRY_WORK = 0.5
# No other rounding is tried after one that is this near, relative, to the relaxed value.
NEAR_ENOUGH = 0.01
# The most iterations for a point that is only rounded.
ROUGH = 60
BLUR = 0.05
# A turn that ends with no point is followed by this share of its work, for any feasible one.
FEASIBILITY_SHARE = 0.3
# A large model seeks one first, with this work for each variable, unless the call has ample work.
LARGE, FIRST_POINT_WORK, AMPLE_WORK = 20_000, 6e-5, 4e-4


def lone_trial(program: NonlinearProgram, base: Floats, seed: int, budget: Budget) -> Trial:
    pool, random = PointPool(program, 0.0, program), np.random.default_rng(seed)
    return Trial.of(HeuristicContext(pool, Box.of(program), random, budget), base)


def _guess(trial: Trial) -> Floats:
    """The modeller's values, and about the middle of its range for each other variable."""
    middle = starts.blurred(trial, np.mean(trial.problem.usual_range, axis=0), BLUR)
    return np.where(np.isnan(trial.problem.program.start), middle, trial.base)


class LocalSolves:
    """The plain points, and then a solve from one start after another until one succeeds."""

    def __init__(self, program: NonlinearProgram, seed: int) -> None:
        with np.errstate(all="ignore"):
            self._trial = lone_trial(program, np.nan_to_num(program.start), seed, Budget())
        self.pool, self._attempts = self._trial.context.pool, self._attempt_each()
        self._spare, self._feasibility = Allowance(Budget()), self._seek_feasibility(program, seed)
        # It is finite only for a program that is convex, its integers apart.
        self.bound = -math.inf
        self._work = 0.0

    def go_on(self, budget: Budget) -> bool:
        """Returns whether there is more to do."""
        self._trial.allowance.renew(budget)
        with own_highs_threads(), np.errstate(all="ignore"):
            size = self.pool.program.size
            if size > max(LARGE, budget.whole().left / AMPLE_WORK):
                self.pool.offer(self._trial.base)
                if self.pool.point is None and (work := FIRST_POINT_WORK * size - self._work) > 0:
                    self._spare.renew(budget.whole().step(work))
                    next(self._feasibility, None)
            is_paused = next(self._attempts, True) is None
            if is_paused and self.pool.point is None:
                self._spare.renew(budget.whole().step(FEASIBILITY_SHARE * budget.spent))
                next(self._feasibility, None)
        self._work += budget.spent
        return is_paused

    def _seek_feasibility(self, program: NonlinearProgram, seed: int) -> Resumable[None]:
        """With no objective there is no wrong curvature, on which a large model crawls."""
        if not program.integer.any():
            aimless = replace(program, cost=np.zeros_like(program.cost))
            trial = lone_trial(aimless, self._trial.base, seed, self._spare.budget)
            self._spare = trial.allowance
            self.pool.offer((yield from local_solve(trial, _guess(trial))))

    def _attempt_each(self) -> Resumable[None]:
        trial, problem, given = self._trial, self._trial.problem, self._trial.problem.program.start
        for point in trial.base, problem.inside(np.zeros(len(given))), *problem.usual_range:
            self.pool.offer(problem.outputs.computed(problem.rounded(point)))
        guess, low = _guess(trial), starts.blurred(trial, trial.base, BLUR)
        # The modeller's values were chosen for the modeller's units.
        is_guided = np.nan_to_num(given).any() and not problem.program.integer.any()
        first, second = (PLAIN, COLD) if is_guided else (COLD, PLAIN)
        attempts = (
            lambda: local_solve(trial, guess, first),
            lambda: local_solve(trial, np.where(np.isnan(given), low, guess), second),
            lambda: dive(trial, trial.iterate(guess, PENALTIES[0], limit=0.1)),
            lambda: local_solve(trial, starts.blurred(trial, starts.flat(trial), BLUR)),
        )
        for attempt in attempts:
            begun = len(trial.iterates)
            self.pool.offer(found := (yield from attempt()))
            # Its first solve has the integers relaxed.
            for relaxed in trial.iterates[begun : begun + 1]:
                self.bound = max(self.bound, bound_at(trial, relaxed))
            if found is not None:
                last = trial.iterates[-1]
                # Where one strategy crawls, the other often converges, and far below.
                if not (attempt is attempts[0] and last.ending and last.ending.is_cut_short):
                    return
            elif self._work + trial.allowance.budget.spent > RETRY_WORK:
                return


def bound_at(trial: Trial, end: Iterate) -> float:
    """What the end of an interior-point solve proves within its bounds, integers relaxed."""
    problem, budget = trial.problem, trial.allowance.budget
    if end.ending is None or budget.is_out_of_time:
        return -math.inf
    if (bounds := problem.propagated((end.lower, end.upper), budget)) is None:
        return -math.inf
    at = np.clip(end.ending.point, *bounds), end.ending.duals
    return convex_bound(problem.program, problem.rows, *bounds, *at)


def local_solve(
    trial: Trial, start: Floats, strategy: Strategy = COLD, bounds: Bounds | None = None
) -> Resumable[Floats | None]:
    """By the interior-point method. Of several roundings it returns the best, and offers each."""
    problem, program = trial.problem, trial.problem.program
    bounds = bounds or (problem.lower, problem.upper)
    has_integers = (program.integer & (bounds[0] < bounds[1])).any()
    strategy = strategy._replace(iterations=ROUGH) if has_integers else strategy
    if (iterate := (yield from trial.converged(start, strategy, bounds))) is None:
        return None
    if not has_integers:
        return (yield from iterate.repaired())
    relaxed, least, found = iterate.point, program.objective_at(iterate.point), []

    def solve(point: Floats) -> Resumable[bool]:
        solution = (yield from trial.solved(point, COLD)) if trial.is_new(point, "fixed") else None
        trial.context.pool.offer(solution)
        found.extend([] if solution is None else [solution])
        return solution is not None

    for threshold in THRESHOLDS:
        if (fixed := (yield from _rounded(trial, bounds, relaxed, threshold))) is not None:
            yield from solve(np.clip(relaxed, *fixed))
        if found and program.objective_at(found[-1]) <= least + NEAR_ENOUGH * abs(least):
            return found[-1]
    for penalty in PENALTIES:
        aim = Aim(problem.rounded(relaxed), program.cost, np.full(len(problem.rows), penalty))
        step = yield from trial.elastic.integer_step(aim, bounds, trial.random)
        if step is None or (yield from solve(step.point)) or found:
            break
        relaxed = trial.iterates[-1].point
    return min(found, key=program.objective_at, default=None)


def _rounded(
    trial: Trial, bounds: Bounds, point: Floats, threshold: float
) -> Resumable[Bounds | None]:
    """Fix and propagate. A group that conflicts is halved, and a single integer is turned round."""
    problem, values, turned = trial.problem, np.floor(point + 1 - threshold), set()
    integers = np.flatnonzero(problem.program.integer)
    groups = [integers[np.argsort(-point[integers], kind="stable")]]
    while groups:
        budget = yield from trial.allowance.wait()
        group, (lower, upper) = groups.pop(), np.array(bounds)
        lower[group] = upper[group] = np.clip(values, *bounds)[group]
        if (narrowed := problem.propagated((lower, upper), budget)) is not None:
            bounds = narrowed
        elif len(group) > 1:
            groups += np.array_split(group, 2)[::-1]
        elif (at := group[0]) in turned:
            return None
        else:
            is_up = lower[at] == bounds[0][at] or lower[at] < min(point[at], bounds[1][at])
            values[at] = lower[at] + (1 if is_up else -1)
            groups.append(group)
            turned.add(at)
    return bounds


def minima_near(program: NonlinearProgram, point: Floats, budget: Budget) -> Iterator[Floats]:
    """Ever better solutions with the point's integers. The point need not be feasible."""
    trial = lone_trial(program, point, 0, budget)
    pool, point = trial.context.pool, trial.problem.rounded(trial.base)
    pool.offer(point)
    # SLP keeps to the point's valley. The second-order method finds its very bottom, at more cost.
    for is_first in True, False:
        attempt = trial.polished(point) if is_first else trial.solved(point, WARM)
        with own_highs_threads(), np.errstate(all="ignore"):
            pool.offer(at_once(attempt))
        if pool.point is not None:
            yield (point := pool.point)
