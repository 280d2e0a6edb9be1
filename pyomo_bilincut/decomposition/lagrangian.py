"""The Lagrangian bound of a model in blocks: rounds of prices, solutions, and then branching."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import Infeasible, QuadraticProgram
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.decomposition.batch import BlockBatch
from pyomo_bilincut.decomposition.branching import halves
from pyomo_bilincut.decomposition.master import Joints
from pyomo_bilincut.decomposition.rounds import Rounds, Start
from pyomo_bilincut.decomposition.structure import Structure
from pyomo_bilincut.decomposition.subproblem import BlockState, program_of
from pyomo_bilincut.decomposition.windows import WIDEST, Mend, Windows
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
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
# The blocks' tolerances add up to at least this share of the wanted gap.
GAP_SHARE = 0.3
# Rounds end once they cannot close this share of the gap that is left: the first, and later ones.
WORTHWHILE, WORTHWHILE_BELOW = 0.02, 0.15
# After so many rounds, the gap may be at most so many times a rival's.
TRIALS = {5: 1.5, 15: 1.0}
# Solutions may take this share of the work, and less after each attempt that fails.
POINTS_SHARE = 0.25
# Branching goes on while each doubling of the work closes this share of the gap.
PAYING_SHARE = 0.1


class _Node(NamedTuple):
    """A box that is still to be solved, and what its parent has left for it."""

    bound: float
    box: Box
    blocks: list[BlockState]
    start: Start


class Lagrangian:
    """Each call of `raise_bound` goes on where the last one ended."""

    def __init__(
        self, program: QuadraticProgram, structure: Structure, gap: float, mend: Mend | None = None
    ) -> None:
        """With `mend` it looks for points, and with a point it branches. No cut rests on that."""
        self.program, self.structure, self._gap, self._mend = program, structure, gap, mend
        self.bound, self.can_go_on, self.rounds = -math.inf, True, 0
        # For each copy, in the model's units. Any that are set beforehand are the first ones.
        self.prices: Floats | None = None
        # It is told of each batch, and may have other processes work on it.
        self.share: Callable[[BlockBatch], object] = bool
        self._steps, self._allowance = self._run(), Allowance(Budget())
        self._work = self._points_work = 0.0
        self._failures, self._width = 0, 1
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
        self._rival_bound, self._work = rival_bound, self._spent - budget.spent
        self._allowance.renew(budget)
        with own_highs_threads(), np.errstate(all="ignore"):
            self.can_go_on = next(self._steps, True) is None

    def _run(self) -> Resumable[None]:
        try:
            self._set_up(self._allowance.budget.whole())
        except Infeasible:
            return
        yield from self._converge(self.root)
        if self.point is not None and self.root.mixture and self.bound >= self._rival_bound:
            self._width = 1
            while self._width <= WIDEST and self._is_open(self.bound):
                yield from self._sweep()
            yield from self._branch()

    def _set_up(self, budget: Budget) -> None:
        program, blocks = self.program, self.structure.blocks
        self.box = box = propagate(program, Box.of(program), budget)
        budget.charge(SPLITTING, len(blocks))
        states = [
            BlockState(program_of(program, box, columns, program.rows.take(rows), functions))
            for columns, rows, functions in blocks
        ]
        multipliers, first = _relaxed(program, box, budget)
        ends = filter(math.isfinite, np.abs(np.array([first, self._best_value]) - program.offset))
        self._size = max([*ends, LEAST_SIZE * float(np.abs(program.cost) @ box.reach)]) or 1.0
        # A power of two, so that the scaling is exact. A block's share is then near 1.
        self._unit = 2.0 ** round(math.log2(self._size / len(blocks)))
        joints, size = self._joints_in(box), self._size / self._unit
        self._is_resumed = self.prices is not None and len(self.prices) == len(joints.copied)
        if self.prices is None or not self._is_resumed:
            self.prices = self._prices_from(multipliers, joints, states)
        reach = FIRST_RADIUS * size / len(blocks), FIRST_DISTANCE * size
        self.root = Rounds(joints, states, Start(self.prices / self._unit, *reach))
        self._windows = Windows(program, self.structure, box)

    def _joints_in(self, box: Box) -> Joints:
        scaled = replace(self.program, cost=self.program.cost / self._unit)
        return Joints(scaled, box, self.structure)

    def _prices_from(self, multipliers: Floats, joints: Joints, states: list[BlockState]) -> Floats:
        """A copy costs what its block's rows pay for it, and an equal share of its reduced cost."""
        cost, rows, prices = self.program.cost, self.program.rows, []
        shares = (cost - rows.combined(multipliers, len(cost))) / self.structure.holders.clip(1)
        parts = zip(self.structure.blocks, states, joints.places, strict=True)
        for (columns, own, _), state, places in parts:
            paid = state.program.rows.combined(multipliers[own], len(columns))
            prices.append((paid + shares[columns])[places])
        return np.concatenate(prices)

    def _converge(self, rounds: Rounds) -> Resumable[None]:
        batch, is_root = self._next_batch(rounds), rounds is self.root
        while True:
            can_go_on = yield from rounds.conclude(batch, self._allowance)
            # Whether a model with an empty block is infeasible, others will tell.
            if is_root and rounds.certificate and rounds.bound < math.inf:
                self.bound, self.rounds = self._in_model_units(rounds.bound), rounds.count
                self.prices = rounds.certificate.prices * self._unit
            if not can_go_on or (is_root and self._has_lost()):
                return
            # Workers go on with the next round, while this process looks for a point.
            is_last, batch = not self._can_gain(rounds), self._next_batch(rounds)
            if self._mend and rounds.mixture and self.bound >= self._rival_bound:
                if self._points_are_due or (is_last and is_root):
                    given = rounds, self._allowance, self._open_gap
                    yield from self._attempt(self._windows.assembled(*given))
                if self._points_are_due and self.point is not None and self._width <= WIDEST:
                    yield from self._sweep()
            if not self._can_gain(rounds):
                return

    def _next_batch(self, rounds: Rounds) -> BlockBatch:
        """The best point's parts are points of the blocks that fit together."""
        if self.point is not None and self._is_point_new:
            columns, self._is_point_new = self.program.columns_at(self.point), False
            for block, state in zip(self.structure.blocks, rounds.blocks, strict=True):
                state.add(columns[block.columns])
        self.share(batch := rounds.next_batch(GAP_SHARE * self._wanted_gap / self._unit))
        return batch

    def _branch(self) -> Resumable[None]:
        """Best bound first, for as long as it pays."""
        nodes, closed = self._children(self.root, self.box, self.bound), self._best_value
        marked_work, marked_bound = self._spent, self.bound
        while nodes and self._is_open(self.bound):
            if self._spent > 2 * marked_work:
                if self.bound - marked_bound < PAYING_SHARE * (self._best_value - marked_bound):
                    return
                marked_work, marked_bound = self._spent, self.bound
            bound, box, states, start = nodes.pop(0)
            (budget := (yield from self._allowance.wait()).whole()).charge(SPLITTING, len(states))
            with suppress(Infeasible):
                box = propagate(self.program, box, budget)
                pairs = zip(states, self.structure.blocks, strict=True)
                states = [state.within(box, block.columns) for state, block in pairs]
                yield from self._converge(rounds := Rounds(self._joints_in(box), states, start))
                bound = max(bound, self._in_model_units(rounds.bound))
                nodes += (children := self._children(rounds, box, bound))
                closed = closed if children else min(closed, bound)
            nodes.sort(key=lambda node: node.bound)
            least = min(closed, self._best_value, *(node.bound for node in nodes[:1]))
            self.bound = max(self.bound, least)

    def _children(self, rounds: Rounds, box: Box, bound: float) -> list[_Node]:
        boxes = halves(self.program, box, rounds, self.root) if self._is_open(bound) else []
        start = rounds.start_below((self._best_value - bound) / self._unit)
        return [_Node(bound, half, rounds.blocks, start) for half in boxes]

    def _in_model_units(self, value: float) -> float:
        value, offset = value * self._unit, self.program.offset
        return value + offset - ROUNDING * (abs(value) + abs(offset)) if value < math.inf else value

    @property
    def _spent(self) -> float:
        return self._work + self._allowance.budget.spent

    @property
    def _wanted_gap(self) -> float:
        """In the model's units."""
        value = next(filter(math.isfinite, (self._best_value, self.bound, 0.0)))
        return self._gap * max(abs(value), LEAST_SIZE * self._size)

    def _is_open(self, bound: float) -> bool:
        return bound < self._best_value - self._gap * abs(self._best_value) or self.point is None

    def _has_lost(self) -> bool:
        """With no point, the gaps are measured to the mixture. A saved bound is no rival."""
        if self.rounds not in TRIALS or self.bound >= self._rival_bound or self._is_resumed:
            return False
        goal = self._best_value
        if goal == math.inf and self.root.mixture is not None:
            goal = self._in_model_units(self.root.mixture.value)
        return goal - self.bound >= TRIALS[self.rounds] * (goal - self._rival_bound)

    def _can_gain(self, rounds: Rounds) -> bool:
        bound = max(self._in_model_units(rounds.bound), self._rival_bound)
        if (mixture := rounds.mixture) is None or mixture.is_held_back or not self._is_open(bound):
            return self._is_open(bound)
        gap = self._best_value - bound if self._best_value < math.inf else 0.0
        share = WORTHWHILE if rounds is self.root else WORTHWHILE_BELOW
        return self._in_model_units(mixture.value) > bound + max(share * gap, self._wanted_gap / 2)

    @property
    def _points_are_due(self) -> bool:
        return self._points_work * (1 + self._failures) <= POINTS_SHARE * self._spent

    @property
    def _open_gap(self) -> float:
        return min(self._best_value - self.bound, FIRST_DISTANCE * self._size)

    def _sweep(self) -> Resumable[None]:
        """The windows widen whenever they have gained little."""
        assert self.point is not None
        given = self.point, self._width, self.root, self._allowance, self._open_gap
        if not (yield from self._attempt(self._windows.improved(*given))):
            self._width *= 2

    def _attempt(self, search: Resumable[Floats | None]) -> Resumable[bool]:
        """Mend the point that it gives by a local solve. Returns whether that was a gain."""
        began, before, gap = self._spent, self._best_value, self._open_gap
        if (start := (yield from search)) is not None and self._mend:
            budget = (yield from self._allowance.wait()).whole()
            for point in self._mend(start, budget.step(self._spent - self._points_work)):
                self.offer(point)
        self._points_work += self._spent - began
        has_gained = self._best_value < before - max(WORTHWHILE * gap, self._wanted_gap / 2)
        self._failures = 0 if has_gained else self._failures + 1
        return has_gained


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
