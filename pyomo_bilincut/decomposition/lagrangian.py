"""The Lagrangian bound, in rounds: price the joints, bound each block, and join the results.

Blocks are solved roughly at first. The bound is proved from their trees' bounds alone, so it holds
whenever the rounds are stopped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import Infeasible, QuadraticProgram
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.decomposition.master import Certificate, CutMaster, Joints, Mixture, PointMaster
from pyomo_bilincut.decomposition.structure import Structure
from pyomo_bilincut.decomposition.subproblem import PricingProblem, program_of
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.propagation.fbbt import propagate
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.search.forest import WAITING
from pyomo_bilincut.search.node_relaxation import NEW_BOX

# A unit is a block.
SPLITTING = Work("pricing blocks", 2e-3, 3e-4)
# The first radius of the prices, and the first distance from the best bound, as shares of the
# objective's size. That size is at least the last share of what its terms can reach.
FIRST_RADIUS, FIRST_DISTANCE, LEAST_SIZE = 0.1, 0.1, 1e-3
# The radius grows by the first factor where the points foretold a round well, and shrinks by the
# second where they promised a gain and there was none.
GROWTH, SHRINKAGE = 2.0, 1.5
# The blocks' tolerances add up to this share of the distance, or of the wanted gap.
TOLERANCE_SHARE, GAP_SHARE = 0.1, 0.3
# A block's work in the first round, and the most. It doubles while the blocks leave more than this
# share of the distance open.
FIRST_WORK, MOST_WORK, OPEN_SHARE = 0.004, 2.5, 0.3
# The rounds end once they cannot close this share of the gap that is left.
WORTHWHILE = 0.02
# They also end after so many in a row that gain nothing.
PATIENCE = 12
# After so many rounds, the gap may be at most so many times a rival's.
TRIALS = {5: 1.5, 15: 1.0}
# Local solves of the whole may take this share of the work, and less after each that fails.
LOCAL_SHARE = 0.25

# Feasible points near a given one, each better than the last.
Mend = Callable[[Floats, Budget], Iterator[Floats]]
Answer = TypeVar("Answer")


class Lagrangian:
    """Each call of `raise_bound` goes on where the last one ended."""

    def __init__(
        self, program: QuadraticProgram, structure: Structure, gap: float, mend: Mend | None = None
    ) -> None:
        """With `mend` it looks for points too. No bound or cut rests on them."""
        self.program, self.structure, self._gap, self._mend = program, structure, gap, mend
        self.bound, self.can_go_on, self.rounds = -math.inf, True, 0
        # The last one, for the objective without its constant and divided by the unit.
        self.certificate: Certificate | None = None
        self._steps, self._work, self._local_work = self._run(), 0.0, 0.0
        self._failures = 0
        self.point: Floats | None = None
        self._best_value, self._is_point_new = math.inf, False

    def offer(self, point: Floats) -> None:
        """Take a point that the caller has verified."""
        if (value := self.program.objective_at(point)) < self._best_value:
            self.point, self._best_value, self._is_point_new = point, value, True

    @property
    def notes(self) -> list[str]:
        """For the report."""
        return [str(self.structure)] if self.rounds else []

    def raise_bound(self, budget: Budget, rival_bound: float = -math.inf) -> None:
        """A block or an LP that has begun may overdraw the step, but not the call."""
        if not warmup.may_start("tree", budget):
            return budget.charge(WAITING)
        self._budget, self._rival_bound, began = budget, rival_bound, budget.spent
        with own_highs_threads(), np.errstate(all="ignore"):
            self.can_go_on = next(self._steps, False)
        self._work += budget.spent - began

    def _pause(self) -> Iterator[bool]:
        while self._budget.is_spent:
            yield True

    def _finished(self, solve: Callable[[Budget], Answer]) -> Generator[bool, None, Answer]:
        """An LP that the budget has cut short goes on in the next turn."""
        while (answer := solve(turn := self._budget.whole())) is None and turn.is_spent:
            yield True
        return answer

    def _in_model_units(self, value: float) -> float:
        value, offset = value * self._unit, self.program.offset
        return value + offset - ROUNDING * (abs(value) + abs(offset))

    def _set_up(self, budget: Budget) -> Floats:
        """Returns the first prices."""
        program, blocks = self.program, self.structure.blocks
        self.box = propagate(program, Box.of(program), budget)
        budget.charge(SPLITTING, len(blocks))
        self._blocks = [PricingProblem(program_of(block, program, self.box)) for block in blocks]
        multipliers, first = _relaxed(program, self.box, budget)
        ends = [
            abs(end - program.offset) for end in (first, self._best_value) if math.isfinite(end)
        ]
        size = max([*ends, LEAST_SIZE * float(np.abs(program.cost) @ self.box.reach)]) or 1.0
        # A power of two, so that the scaling is exact. A block's share is then near 1.
        self._unit = 2.0 ** round(math.log2(size / len(blocks)))
        self._size = size / self._unit
        self.joints = Joints(
            replace(program, cost=program.cost / self._unit), self.box, self.structure
        )
        # A copy costs what its block's rows pay for it, and an equal share of its reduced cost.
        rows = program.rows
        paid = np.bincount(
            rows.columns, rows.values * multipliers[rows.row_of_entry], len(program.cost)
        )
        shares = (program.cost - paid) / self.structure.holders.clip(1)
        prices = []
        for block, own, places in zip(blocks, self._blocks, self.joints.places, strict=True):
            rows = own.program.rows
            parts = rows.values * multipliers[block.rows][rows.row_of_entry]
            paid = np.bincount(rows.columns, parts, len(block.columns))
            prices.append((paid + shares[block.columns])[places])
        return np.concatenate(prices) / self._unit

    def _run(self) -> Iterator[bool]:
        """It pauses wherever the budget is spent."""
        try:
            prices = self._set_up(self._budget.whole())
        except Infeasible:
            return
        joints, count = self.joints, len(self._blocks)
        by_points, by_cuts = PointMaster(joints), CutMaster(joints)
        radius, distance = FIRST_RADIUS * self._size / count, FIRST_DISTANCE * self._size
        work, idle_rounds, mixture = FIRST_WORK, 0, None
        while work <= MOST_WORK and idle_rounds < PATIENCE and not self._has_lost(mixture):
            tolerance = max(TOLERANCE_SHARE * distance, GAP_SHARE * self._wanted_gap / self._unit)
            self._take_best_point()
            values, bounds = np.zeros((2, count))
            for at, block in enumerate(self._blocks):
                yield from self._pause()
                cost, turn = joints.priced(at, prices), self._budget.whole().step(work)
                bounds[at], values[at] = (
                    block.solve(cost, tolerance / count, turn),
                    block.value(cost),
                )
                if not math.isfinite(bounds[at]):  # Whether the model is so too, others will tell.
                    return
                by_points.update(at, block.points)
                by_cuts.add(at, prices[joints.copies[at]], bounds[at])
            if (proved := (yield from self._finished(by_cuts.solve))) is None:
                return
            bound, self.rounds = self._in_model_units(proved.bound), self.rounds + 1
            has_gained = bound > self.bound + TOLERANCE_SHARE * tolerance * self._unit
            idle_rounds = 0 if has_gained else idle_rounds + 1
            self.certificate, self.bound = proved, max(self.bound, bound)
            left_open = float((values - bounds).sum())
            if left_open == math.inf:
                work *= 2
                continue
            if mixture is not None:
                error = float((mixture.least_costs - values).sum())
                if error < distance / 2 and mixture.is_held_back:
                    radius *= GROWTH if error > distance / 10 else GROWTH**2
                elif error > distance:
                    radius /= SHRINKAGE
            solve = partial(by_points.solve, proved.prices, radius)
            if (mixture := (yield from self._finished(solve))) is None:
                return
            prices, distance = mixture.prices, mixture.value - proved.bound
            if left_open > max(OPEN_SHARE * distance, 1.5 * tolerance):
                work *= 2
            is_last = not (mixture.is_held_back or self._can_gain(mixture.value))
            is_due = self._local_work * (1 + self._failures) <= LOCAL_SHARE * self._spent
            if self.bound >= self._rival_bound and (is_due or is_last):
                self._look_for_a_point(mixture)
            if is_last and not self._can_gain(mixture.value):
                return

    @property
    def _spent(self) -> float:
        return self._work + self._budget.spent

    @property
    def _wanted_gap(self) -> float:
        """In the model's units."""
        value = next(filter(math.isfinite, (self._best_value, self.bound, 0.0)))
        return self._gap * max(abs(value), LEAST_SIZE * self._size * self._unit)

    def _has_lost(self, mixture: Mixture | None) -> bool:
        """With no point, the gaps are measured to the mixture."""
        if self.rounds not in TRIALS or self.bound >= self._rival_bound:
            return False
        goal = self._best_value
        if goal == math.inf and mixture is not None:
            goal = self._in_model_units(mixture.value)
        return goal - self.bound >= TRIALS[self.rounds] * (goal - self._rival_bound)

    def _can_gain(self, ceiling: float) -> bool:
        bound = max(self.bound, self._rival_bound)
        gap = self._best_value - bound if self._best_value < math.inf else 0.0
        least = max(WORTHWHILE * gap, self._wanted_gap / 2)
        return self._in_model_units(ceiling) > bound + least

    def _take_best_point(self) -> None:
        """Its parts are points of the blocks that fit together."""
        if self.point is not None and self._is_point_new:
            columns, self._is_point_new = self.program.columns_at(self.point), False
            for block, own in zip(self.structure.blocks, self._blocks, strict=True):
                own.add(columns[block.columns])

    def _look_for_a_point(self, mixture: Mixture) -> None:
        """Put each block's heaviest point together, and mend the joints by a local solve."""
        if self._mend is None:
            return
        columns = np.zeros(len(self.program.cost))
        columns[self.joints.columns] = mixture.joints
        for block, own, at in zip(
            self.structure.blocks, self._blocks, mixture.heaviest, strict=True
        ):
            columns[block.columns] = own.points[at]
        turn = self._budget.whole().step(self._spent - self._local_work)
        before = self._best_value
        for point in self._mend(columns[: self.program.size], turn):
            self.offer(point)
        self._local_work += turn.spent
        has_gained = self._best_value < before - self._wanted_gap
        self._failures = 0 if has_gained else self._failures + 1


def _relaxed(program: QuadraticProgram, box: Box, budget: Budget) -> tuple[Floats, float]:
    """The rows' multipliers in McCormick's relaxation, and its bound."""
    relaxation, multipliers = Relaxation(program, box), np.zeros(len(program.rows))
    lp, own = relaxation.lp, relaxation.own_rows
    budget.charge(NEW_BOX, len(lp.rows.values))
    if (found := lp.solve(relaxation.cost, budget)) is None:
        return multipliers, -math.inf
    sizes = box.to_unit.apply(program.rows.take(own)).extreme_sizes()[1]
    unit = relaxation.in_model_units(1.0) - relaxation.in_model_units(0.0)
    multipliers[own] = unit * (found.duals * lp.rows.extreme_sizes()[1])[: len(own)] / sizes
    return multipliers, relaxation.bound(found)
