"""The search for prices within one box: bound each block, join the results, and price anew.

Blocks are solved roughly at first. The bound is proved from their trees' bounds alone, so it holds
whenever the rounds are stopped. Values are in the unit of the joints' cost.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.decomposition.batch import BlockBatch
from pyomo_bilincut.decomposition.master import (
    Certificate,
    Cut,
    CutMaster,
    Joints,
    Mixture,
    PointMaster,
)
from pyomo_bilincut.decomposition.subproblem import BlockState
from pyomo_bilincut.heuristics.resumable import Allowance, Result, Resumable

# The radius grows by the first factor where the points foretold a round well, and shrinks by the
# second where they promised a gain and there was none.
GROWTH, SHRINKAGE = 2.0, 1.5
# The blocks' tolerances add up to this share of the distance.
TOLERANCE_SHARE = 0.1
# A block's work in the first round, and the most. It doubles while the blocks leave more than the
# first share of the distance open, and twice above the second if the bound is rising.
FIRST_WORK, MOST_WORK, OPEN_SHARE, WIDE_OPEN_SHARE = 0.004, 2.5, 0.3, 0.6
# The rounds end after so many in a row that gain nothing.
PATIENCE = 12
# As shares of the distance: the gains that quick searches seek, and those at which they end.
QUICK_TOLERANCE, QUICK_ERROR = 0.02, 0.2

# It is told of each batch, and may have other processes work on it.
Lend = Callable[[BlockBatch], object]


class Start(NamedTuple):
    """Where rounds begin."""

    prices: Floats
    # How far the prices may move, and how far the bound may be from the best one.
    radius: float
    distance: float
    work: float = FIRST_WORK
    cuts: Sequence[Cut] = ()


class Rounds:
    def __init__(self, joints: Joints, blocks: list[BlockState], start: Start, lend: Lend) -> None:
        self.joints, self.blocks, self._lend = joints, blocks, lend
        self._prices, self._radius, self._distance, self.work, cuts = start
        self._by_points, self._by_cuts = PointMaster(joints), CutMaster(joints, cuts)
        # The bound is infinite if a block has no point.
        self.bound = -math.inf
        # As it was after each round.
        self.bounds: list[float] = []
        self.certificate: Certificate | None = None
        self.mixture: Mixture | None = None

    def gain_in(self, last: int) -> float:
        return self.bound - self.bounds[-last - 1] if last < len(self.bounds) else math.inf

    def start_below(self, distance: float) -> Start:
        """For a smaller box, in which the cuts hold too."""
        return Start(self._prices, self._radius, distance, self.work, self._by_cuts.binding)

    def next_batch(self, least_tolerance: float) -> BlockBatch:
        self._tolerance = max(TOLERANCE_SHARE * self._distance, least_tolerance)
        return self._batch(self._tolerance, False)

    def _batch(self, tolerance: float, is_quick: bool) -> BlockBatch:
        limits = tolerance / len(self.blocks), self.work, is_quick
        subproblems = (
            block.priced(self.joints.priced(at, self._prices), *limits)
            for at, block in enumerate(self.blocks)
        )
        self._lend(batch := BlockBatch({at: each for at, each in enumerate(subproblems) if each}))
        return batch

    @property
    def _value(self) -> float:
        """Of the blocks' best points at the last prices."""
        return sum(block.value for block in self.blocks)

    def _solve(self, batch: BlockBatch, allowance: Allowance) -> Resumable[float]:
        """Returns the work, wherever it was done."""
        answers = yield from batch.solve(allowance)
        for at, answer in answers.items():
            self.blocks[at].take(answer)
        return math.fsum(answer.work for answer in answers.values())

    def conclude(self, batch: BlockBatch, allowance: Allowance) -> Resumable[bool]:
        """Returns whether another round can follow."""
        work = yield from self._solve(batch, allowance)
        for at, block in enumerate(self.blocks):
            if not math.isfinite(block.bound):
                self.bound = max(self.bound, block.bound)
                return False
            self._by_cuts.add(at, self._prices[self.joints.copies[at]], block.bound)
        if (proved := (yield from _finished(self._by_cuts.solve, allowance))) is None:
            return False
        self.certificate, self.bound = proved, max(self.bound, proved.bound)
        self.bounds.append(self.bound)
        if (left_open := self._value - sum(block.bound for block in self.blocks)) < math.inf:
            if self.mixture is not None:
                error, distance = self.mixture.least_costs.sum() - self._value, self._distance
                if error < distance / 2 and self.mixture.is_held_back:
                    self._radius *= GROWTH if error > distance / 10 else GROWTH**2
                elif error > distance:
                    self._radius /= SHRINKAGE
            if not (yield from self._reprice(proved.prices, work, allowance)):
                return False
        if left_open > max(OPEN_SHARE * self._distance, 1.5 * self._tolerance):
            is_far = left_open > WIDE_OPEN_SHARE * self._distance and 4 * self.work < MOST_WORK
            self.work *= 4 if is_far and self.gain_in(1) > self._tolerance else 2
        return self.work <= MOST_WORK and self.gain_in(PATIENCE) > self._tolerance

    def foretell(self, narrow: Rounds, work: float, allowance: Allowance) -> Resumable[float]:
        """The bound that quick searches expect, from the points of the same blocks unwidened."""
        for at, block in enumerate(self.blocks):
            old, new = (each.joints.structure.blocks[at].columns for each in (narrow, self))
            block.inherit(narrow.blocks[at], new.searchsorted(old))
        yield from self._solve(self._batch(0.0, True), allowance)
        if self._value < math.inf:
            yield from self._reprice(self._prices, work, allowance)
        return self.mixture.value if self.mixture else -math.inf

    def _reprice(self, centre: Floats, work: float, allowance: Allowance) -> Resumable[bool]:
        """Quick searches refute poor prices, within this work, before a proof is spent on them."""
        solve, error = partial(self._by_points.solve, centre, self._radius), math.inf
        last_work = FIRST_WORK * len(self.blocks)
        while True:
            for at, block in enumerate(self.blocks):
                self._by_points.update(at, block.points)
            if (mixture := (yield from _finished(solve, allowance))) is None:
                return False
            self.mixture, self._prices = mixture, mixture.prices
            if self.bound > -math.inf:
                self._distance = mixture.value - self.bound
            if work < last_work or error <= QUICK_ERROR * self._distance:
                return True
            batch = self._batch(QUICK_TOLERANCE * self._distance, True)
            work -= (last_work := (yield from self._solve(batch, allowance)))
            error = mixture.least_costs.sum() - self._value


def _finished(solve: Callable[[Budget], Result], allowance: Allowance) -> Resumable[Result]:
    """An LP that the budget has cut short goes on in the next turn."""
    while (solution := solve(turn := allowance.budget.whole())) is None and turn.is_spent:
        yield
    return solution
