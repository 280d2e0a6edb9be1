"""The thorough search: tries of many moves, with the work going to those that pay on this model.

It keeps a few good points besides the best, and the moves that need a base start from any of them.
A try that outlasts a call goes on in the next.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.moves import MOVES, POLISH, Attempt, Move
from pyomo_bilincut.heuristics.resumable import Allowance
from pyomo_bilincut.heuristics.trial import Trial

TRY = Work("start of a heuristic", 1e-3)
ELITE_SIZE = 5
# The best point is the base this often, and each next one that often of what is left.
BEST_SHARE = 0.7
# Values this close, relative, are the same local minimum.
SAME = 1e-4
# What a move earns for a new best point, and for another that joins the elite. Earnings fade.
BEST_REWARD, ELITE_REWARD, FADING = 2.0, 0.5, 0.9
# The search has settled when its tries since the last gain add up to this. A fresh start that ends
# at the best value again counts for many.
SETTLED, REPEAT = 300, 12
# A later call goes on for this many tries, even so.
LEAST_TRIES = 10


# A try is set aside after this much work, which is enough for most, and then each time that its
# work has doubled. A unit is an entry of a row.
TURN = Work("turn", 0.4, 2e-4)
# The best point is polished once it has stood for this many tries.
POLISH_AFTER = 6
MISS_SHARE = 0.5


@dataclass
class _Account:
    move: Move
    weight: float
    work: float = 0.0
    earnings: float = 0.0
    tries: int = 0
    # The try under way, and the move's work before it.
    running: tuple[Trial, Attempt] | None = None
    work_before: float = 0.0

    def debt(self, usual_work: float) -> float:
        """Its work after one more try, for its share. The move with the least goes next."""
        work = self.work + (self.work_before / self.tries if self.tries else usual_work / 2)
        return work / (self.weight * (1.0 + self.earnings))


class _Elite:
    """The few points with the least values, no two of them alike."""

    def __init__(self) -> None:
        self.entries: list[tuple[float, Floats]] = []

    def admit(self, value: float, point: Floats) -> bool:
        """Returns whether it has a new value. A point of an old value takes its place."""
        others = [entry for entry in self.entries if not _is_same(entry[0], value)]
        is_new = len(others) == len(self.entries)
        self.entries = sorted([*others, (value, point)], key=lambda entry: entry[0])[:ELITE_SIZE]
        return is_new and value <= self.entries[-1][0]

    def draw(self, random: np.random.Generator) -> tuple[float, Floats]:
        return self.entries[(random.geometric(BEST_SHARE) - 1) % len(self.entries)]


class _Campaign:
    """What the search has learnt about one program."""

    def __init__(self, context: HeuristicContext) -> None:
        problem = LocalProblem(context.pool.written, context.box)
        self.elastic = ElasticProgram(problem, Allowance(context.budget))
        self.accounts = [
            _Account(move, weight)
            for move in MOVES
            if (weight := move.weight(problem))
            and move.name not in context.disabled
            and move.suits(problem, context.budget)
        ]
        self._polish = _Account(POLISH, 1.0)
        # Until there is a point, the nearest misses stand in for the best points.
        self._points, self._misses = _Elite(), _Elite()
        self._tried: set[bytes] = set()
        self._polished, self._staleness = math.inf, 0
        # Whose turn it is, and until what work.
        self._turn: tuple[_Account, float] | None = None
        self._turn_work = TURN.of(len(problem.rows.values))

    def go_on(self, context: HeuristicContext) -> None:
        pool, budget = context.pool, context.budget.step(context.work)
        self.elastic.problem.move_to(context.box)
        self._staleness = min(self._staleness, SETTLED - LEAST_TRIES)
        if pool.point is not None and self._points.admit(pool.value, pool.point):
            self._staleness = 0
        while self._staleness < SETTLED and not context.is_over and not budget.is_spent:
            if self._turn is None:
                if (account := self._next(context)) is None:
                    return
                self._turn = (
                    account,
                    account.work + max(self._turn_work, account.work - account.work_before),
                )
            account, end = self._turn
            self._work_on(account, context, budget.step(end - account.work))
            if account.running is None or account.work >= end - 1e-9:
                self._turn = None

    def _next(self, context: HeuristicContext) -> _Account | None:
        spent, value = sum(each.work for each in self.accounts), context.pool.value
        is_rough = value < math.inf and not _is_same(value, self._polished)
        is_due = is_rough and self._staleness >= POLISH_AFTER
        if is_due and POLISH.name not in context.disabled:
            self._polished = value
            return self._polish
        # A near miss is a poorer base than a point.
        share = 1.0 if self._points.entries else MISS_SHARE * bool(self._misses.entries)
        usable = [each for each in self.accounts if share or not each.move.needs_base]
        usual = spent / max(sum(each.tries for each in self.accounts), 1)
        return min(
            usable,
            key=lambda each: each.debt(usual) / (share if each.move.needs_base else 1.0),
            default=None,
        )

    def _work_on(self, account: _Account, context: HeuristicContext, budget: Budget) -> None:
        self.elastic.allowance.renew(budget)
        if account.running is None:
            budget.charge(TRY)
            trial = self._trial(account, context)
            account.running = trial, account.move.run(trial)
        trial, attempt = account.running
        try:
            next(attempt)
        except StopIteration as end:
            account.running, account.work_before = None, account.work + budget.spent
            self._settle(account, trial, end.value)
        account.work += budget.spent

    def _trial(self, account: _Account, context: HeuristicContext) -> Trial:
        problem, points, to_beat = self.elastic.problem, self._points.entries, math.inf
        if account.move is POLISH and context.pool.point is not None:
            base = context.pool.point
        elif account.move.needs_base and points:
            to_beat, base = self._points.draw(context.random)
        elif account.move.needs_base:
            _, base = self._misses.draw(context.random)
        else:
            middle = np.mean(problem.usual_range, axis=0)
            base = middle if context.relaxed is None else context.relaxed
            if len(points) == ELITE_SIZE:
                to_beat = points[-1][0]
        to_beat += SAME * abs(to_beat)
        return Trial(
            self.elastic, context, problem.inside(base), to_beat, account.tries > 0, self._tried
        )

    def _settle(self, account: _Account, trial: Trial, found: Floats | None) -> None:
        pool = trial.context.pool
        # A try may have offered its point already.
        before = self._points.entries[0][0] if self._points.entries else math.inf
        account.earnings *= FADING
        account.tries += 1
        self._staleness += 1
        if found is None:
            if trial.iterates and not self._points.entries:
                miss = trial.problem.rounded(trial.iterates[-1].point)
                breach = float(self.elastic.breach(miss).sum())
                if math.isfinite(breach):
                    self._misses.admit(breach, miss)
            return
        pool.offer(found)
        value = pool.written.objective_at(found)
        is_new = self._points.admit(value, found)
        if account.move is POLISH:
            self._polished = pool.value
        if value < before and not _is_same(value, before):
            # Any move might have found the first point.
            account.earnings += BEST_REWARD if before < math.inf else 0.0
            self._staleness = 0
        elif is_new and account.move.needs_base:
            account.earnings += ELITE_REWARD
        elif _is_same(value, before) and not account.move.needs_base:
            self._staleness += REPEAT


def _is_same(value: float, other: float) -> bool:
    return math.isclose(value, other, rel_tol=SAME, abs_tol=1e-9)


def portfolio(context: HeuristicContext) -> None:
    if context.work > 0:
        memory = context.pool.memory
        if "portfolio" not in memory:
            memory["portfolio"] = _Campaign(context)
        memory["portfolio"].go_on(context)
