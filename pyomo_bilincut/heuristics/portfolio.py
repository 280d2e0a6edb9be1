"""The thorough search: tries of many moves, with the work going to those that pay on this model.

It keeps a few good points besides the best, and the moves that need a base start from any of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.diving import dive
from pyomo_bilincut.heuristics.elastic import ElasticProgram
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.moves import MOVES, Move
from pyomo_bilincut.heuristics.pool import PointPool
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


@dataclass
class _Account:
    move: Move
    weight: float
    work: float = 0.0
    earnings: float = 0.0
    tries: int = 0
    gains: int = 0

    def debt(self, usual_work: float) -> float:
        """Its work after one more try, for its share. The move with the least goes next."""
        work = self.work + (self.work / self.tries if self.tries else usual_work / 2)
        return work / (self.weight * (1.0 + self.earnings))


class _Campaign:
    """What the search has learnt about one program."""

    def __init__(self, context: HeuristicContext) -> None:
        program = context.pool.program
        self.elastic = ElasticProgram(LocalProblem(program, context.box))
        has_integers = program.integer.any()
        self.accounts = [
            _Account(move, weight)
            for move in MOVES
            if (weight := move.integer_weight if has_integers else move.continuous_weight)
        ]
        self.elite: list[tuple[float, Floats]] = []
        self.staleness = 0
        # On a large model one descent can outlast a call.
        self._unfinished: tuple[_Account, Trial] | None = None

    def admit(self, value: float, point: Floats) -> bool:
        """Returns whether the elite has a new value. A point of an old value takes its place."""
        others = [entry for entry in self.elite if not _is_same(entry[0], value)]
        is_new = len(others) == len(self.elite)
        self.elite = sorted([*others, (value, point)], key=lambda entry: entry[0])[:ELITE_SIZE]
        return is_new and value <= self.elite[-1][0]

    def try_one(self, context: HeuristicContext, budget: Budget) -> None:
        pool, began = context.pool, budget.spent
        budget.charge(TRY)
        if self._unfinished is None:
            usable = [each for each in self.accounts if self.elite or not each.move.needs_base]
            tries = max(sum(each.tries for each in usable), 1)
            usual = sum(each.work for each in usable) / tries
            account = min(usable, key=lambda each: each.debt(usual))
            trial = self._trial(account.move, context, budget)
            found = account.move.run(trial)
        else:
            (account, trial), self._unfinished = self._unfinished, None
            trial = replace(trial, context=context, budget=budget)
            trial.walks[-1].budget = budget
            found = dive(trial, trial.walks[-1])
        account.work += budget.spent - began
        if found is None and trial.walks and budget.is_spent:
            self._unfinished = account, trial
        else:
            self._settle(account, found, pool)

    def _trial(self, move: Move, context: HeuristicContext, budget: Budget) -> Trial:
        base, to_beat = context.relaxed, math.inf
        if base is None:
            base = sum(self.elastic.problem.usual_range) / 2
        if move.needs_base:
            rank = (context.random.geometric(BEST_SHARE) - 1) % len(self.elite)
            to_beat, base = self.elite[rank]
        elif len(self.elite) == ELITE_SIZE:
            to_beat = self.elite[-1][0]
        base = self.elastic.problem.inside(base)
        return Trial(self.elastic, context, budget, base, to_beat + SAME * abs(to_beat))

    def _settle(self, account: _Account, found: Floats | None, pool: PointPool) -> None:
        before = pool.value
        account.earnings *= FADING
        account.tries += 1
        self.staleness += 1
        if found is None:
            return
        pool.offer(found)
        value = pool.program.objective_at(found)
        is_new = self.admit(value, found)
        if value < before and not _is_same(value, before):
            # Any move might have found the first point.
            account.earnings += BEST_REWARD if before < math.inf else 0.0
            account.gains += 1
            self.staleness = 0
        elif is_new and account.move.needs_base:
            account.earnings += ELITE_REWARD
        elif _is_same(value, before) and not account.move.needs_base:
            self.staleness += REPEAT


def _is_same(value: float, other: float) -> bool:
    return math.isclose(value, other, rel_tol=SAME, abs_tol=1e-9)


class Portfolio:
    name = "portfolio"

    def search(self, context: HeuristicContext) -> None:
        if context.work <= 0:
            return
        pool = context.pool
        budget = context.budget.step(context.work)
        if self.name not in pool.memory:
            pool.memory[self.name] = _Campaign(context)
        campaign: _Campaign = pool.memory[self.name]
        campaign.elastic.problem.move_to(context.box)
        campaign.staleness = min(campaign.staleness, SETTLED - LEAST_TRIES)
        if pool.point is not None and campaign.admit(pool.value, pool.point):
            campaign.staleness = 0
        while campaign.staleness < SETTLED and not context.is_over and not budget.is_spent:
            campaign.try_one(context, budget)
