"""The Lagrangian bound of a model in blocks: rounds of prices, solutions, merging, branching."""

from __future__ import annotations

import math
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
from pyomo_bilincut.decomposition.merging import merged
from pyomo_bilincut.decomposition.rounds import FIRST_WORK, Lend, Rounds, Start
from pyomo_bilincut.decomposition.structure import Structure
from pyomo_bilincut.decomposition.subproblem import SLOW_WORK, BlockState, program_of
from pyomo_bilincut.decomposition.windows import WIDTHS, Mend, Windows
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
# Blocks are merged if one has taken less than this work a round, and then get this much at first.
EASY_WORK, MERGED_WORK = 0.01, 0.6
# A merged block has at most this many times the variables of the largest one so far.
GROWTH = 4
# Their first radius and distance are this share of the gap.
MERGED_REACH = 0.4
# Slow blocks are widened if they cannot close this share of the gap, and wider ones promise to.
WIDENING_SHARE = 0.3
# The blocks' tolerances add up to at least this share of the wanted gap.
GAP_SHARE = 0.3
# Rounds end once they cannot close this share of the gap that is left: the first, and later ones.
WORTHWHILE, WORTHWHILE_BELOW = 0.04, 0.15
# While the radius holds the prices back, they are judged by what so many have gained.
RECENT = 5
# After so many rounds, the gap may be at most so many times a rival's. Where only cuts are wanted,
# no rival waits for the time, and only the last trial counts.
TRIALS = {5: 1.5, 15: 1.0}
# Solutions may take this share of the work, and less after each attempt that fails.
POINTS_SHARE, MOST_FAILURES = 0.25, 2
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
        self.share: Lend = bool
        self._steps, self._allowance = self._run(), Allowance(Budget())
        self._work = self._points_work = 0.0
        self._failures, self._gap_at_widening = 0, math.inf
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

    def _begin(self, joints: Joints, prices: Floats, reach: float, work: float) -> None:
        program, blocks = self.program, joints.structure.blocks
        self._allowance.budget.charge(SPLITTING, len(blocks))
        parts = (program_of(program, self.box, *block) for block in blocks)
        radius, distance = reach / len(blocks), min(reach, FIRST_DISTANCE * self._size)
        start = Start(prices, radius / self._unit, distance / self._unit, work)
        self.root = Rounds(joints, list(map(BlockState, parts)), start, self.share)
        self._show_point(self.root)

    def _set_up(self, budget: Budget) -> None:
        program = self.program
        self.box = box = propagate(program, Box.of(program), budget)
        multipliers, self._relaxed_bound = _relaxed(program, box, budget)
        ends = np.array([self._relaxed_bound, self._best_value]) - program.offset
        least = LEAST_SIZE * float(np.abs(program.cost) @ box.reach)
        self._size = max([*filter(math.isfinite, np.abs(ends)), least]) or 1.0
        # A power of two, so that the scaling is exact. A block's share is then near 1.
        self._unit = 2.0 ** round(math.log2(self._size / len(self.structure.blocks)))
        joints = self._joints_in(box, self.structure)
        self._is_resumed = self.prices is not None and len(self.prices) == len(joints.copied)
        if self.prices is None or not self._is_resumed:
            unpaid = joints.by_block(np.zeros(len(joints.copied)))
            self.prices = joints.prices_from(multipliers / self._unit, unpaid) * self._unit
        # A wide gap tells that the relaxation's prices are far off.
        gap = ends[1] - ends[0] if self.point is not None else 0.0
        radius = np.clip(gap, FIRST_RADIUS * self._size, self._size)
        self._begin(joints, self.prices / self._unit, radius, FIRST_WORK)
        # The root has the latest blocks, and these rounds have the best bound.
        self.best, self._windows = self.root, Windows(program, self.root, box)

    def _merge(self, growth: int, work: float) -> bool:
        """The merged blocks start from the prices of their parts, and so from their bound."""
        old, proved = self.root.joints, self.root.certificate
        if not (proved and (larger := merged(self.program, old.structure, growth))):
            return False
        joints, multipliers = self._joints_in(self.box, larger[0]), np.zeros(len(self.program.rows))
        multipliers[old.structure.linking_rows] = proved.multipliers
        prices = joints.prices_from(multipliers, larger[1] @ old.by_block(proved.prices))
        self._begin(joints, prices, MERGED_REACH * self._gap_left, work)
        return True

    def _widen(self, narrow: Rounds, to_beat: float) -> Resumable[Rounds]:
        """Wider blocks have more prices to find. So quick searches first tell whether they pay."""
        self._gap_at_widening = self._gap_left
        if self._merge(0, narrow.work):
            promise = yield from self.root.foretell(narrow, self._spent, self._allowance)
            self.root = self.root if promise > to_beat else narrow
        return self.root

    def _joints_in(self, box: Box, structure: Structure) -> Joints:
        scaled = replace(self.program, cost=self.program.cost / self._unit)
        return Joints(scaled, box, structure)

    def _run(self) -> Resumable[None]:
        try:
            self._set_up(self._allowance.budget.whole())
        except Infeasible:
            return
        while True:
            began = self._spent - self._points_work
            yield from self._converge(self.root)
            root = self.root
            if root.mixture is None or math.isinf(root.bound) or self.bound < self._rival_bound:
                return
            work = (self._spent - self._points_work - began) / (len(root.bounds) * len(root.blocks))
            while self._may_sweep and (self._points_are_due or self._windows.stage < len(WIDTHS)):
                yield from self._sweep()
            is_promising = work < EASY_WORK and root is self.best and self._is_open(self.bound)
            if not (is_promising and self._merge(GROWTH, MERGED_WORK)):
                break
        self.root = self.best
        if self.point is not None:
            yield from self._branch()

    def _converge(self, rounds: Rounds) -> Resumable[None]:
        batch, is_root = self._next_batch(rounds), rounds is self.root
        while True:
            can_go_on = yield from rounds.conclude(batch, self._allowance)
            # Whether a model with an empty block is infeasible, others will tell.
            if is_root and rounds.certificate and rounds.bound < math.inf:
                self.best = max(self.best, rounds, key=lambda each: each.bound)
                self.bound, self.rounds = self._in_model_units(self.best.bound), self.rounds + 1
                if rounds.joints.structure is self.structure:
                    self.prices = rounds.certificate.prices * self._unit
            if not can_go_on or (is_root and (self._has_lost() or not self._is_open(self.bound))):
                return
            # Workers go on with the next round, while this process looks for a point.
            is_last, batch = not self._can_gain(rounds), self._next_batch(rounds)
            if self._mend and rounds.mixture and self.bound >= self._rival_bound:
                # The mixture leads to no better point before the prices are about right.
                distance = self._in_model_units(rounds.mixture.value) - self.bound
                is_ripe = distance < (self._best_value - self.bound) / 2
                if (is_ripe and self._points_are_due) or (is_last and is_root):
                    windows = Windows(self.program, rounds, self.box)
                    yield from self._attempt(windows.assembled(self._allowance, self._open_gap))
                if is_ripe and self._points_are_due and self._may_sweep:
                    yield from self._sweep()
            is_due = is_root and self._gap_left < WIDENING_SHARE * self._gap_at_widening
            if is_due and rounds.mixture and rounds.work > SLOW_WORK and self._is_open(self.bound):
                reach, least = rounds.mixture.value, WIDENING_SHARE * self._gap_left / self._unit
                if reach < rounds.bound + least:
                    rounds = yield from self._widen(rounds, reach + least)
                    batch = self._next_batch(rounds)
            if not self._can_gain(rounds):
                return

    def _next_batch(self, rounds: Rounds) -> BlockBatch:
        if self._is_point_new:
            self._is_point_new = False
            self._show_point(rounds)
        return rounds.next_batch(GAP_SHARE * self._wanted_gap / self._unit)

    def _show_point(self, rounds: Rounds) -> None:
        """The best point's parts are points of the blocks that fit together."""
        if self.point is not None:
            columns = self.program.columns_at(self.point)
            for block, state in zip(rounds.joints.structure.blocks, rounds.blocks, strict=True):
                state.add(columns[block.columns])

    def _branch(self) -> Resumable[None]:
        """Best bound first, for as long as it pays."""
        nodes, closed = self._children(self.root, self.box, self.bound), self._best_value
        marked_work, marked_bound, structure = self._spent, self.bound, self.root.joints.structure
        while nodes and self._is_open(self.bound):
            if self._spent > 2 * marked_work:
                if self.bound - marked_bound < PAYING_SHARE * (self._best_value - marked_bound):
                    return
                marked_work, marked_bound = self._spent, self.bound
            bound, box, states, start = nodes.pop(0)
            (budget := (yield from self._allowance.wait()).whole()).charge(SPLITTING, len(states))
            with suppress(Infeasible):
                box = propagate(self.program, box, budget)
                pairs = zip(states, structure.blocks, strict=True)
                states = [state.within(box, block.columns) for state, block in pairs]
                rounds = Rounds(self._joints_in(box, structure), states, start, self.share)
                yield from self._converge(rounds)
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
        trials = TRIALS if self._mend else [max(TRIALS)]
        if self.rounds not in trials or self.bound >= self._rival_bound or self._is_resumed:
            return False
        goal = self._best_value
        if goal == math.inf and self.root.mixture is not None:
            goal = self._in_model_units(self.root.mixture.value)
        hope = self.bound + self.root.gain_in(1) * self._unit
        return goal - hope >= TRIALS[self.rounds] * (goal - self._rival_bound)

    def _can_gain(self, rounds: Rounds) -> bool:
        bound = max(self._in_model_units(rounds.bound), self._rival_bound)
        if (mixture := rounds.mixture) is None or not self._is_open(bound):
            return self._is_open(bound)
        gap = self._gap_left if self.point is None else self._best_value - bound
        share = WORTHWHILE if rounds is self.root else WORTHWHILE_BELOW
        least = max(share * gap, self._wanted_gap / 2)
        is_moving = mixture.is_held_back and rounds.gain_in(RECENT) * self._unit > least
        return is_moving or self._in_model_units(mixture.value) > bound + least

    @property
    def _gap_left(self) -> float:
        """With no point, it is taken to be what the blocks have gained so far."""
        value = self._relaxed_bound if self.point is None else self._best_value
        return min(abs(value - self.bound), self._size)

    @property
    def _points_are_due(self) -> bool:
        return self._points_work * (1 + self._failures) <= POINTS_SHARE * self._spent

    @property
    def _may_sweep(self) -> bool:
        return self.point is not None and self._is_open(self.bound)

    @property
    def _open_gap(self) -> float:
        return min(self._best_value - self.bound, FIRST_DISTANCE * self._size)

    def _sweep(self) -> Resumable[None]:
        assert self.point is not None
        search = self._windows.improved(self.point, self._allowance, self._open_gap)
        self._windows.stage += not (yield from self._attempt(search))

    def _attempt(self, search: Resumable[Floats | None]) -> Resumable[bool]:
        """Mend the point that it gives by a local solve. Returns whether that was a gain."""
        began, before, gap = self._spent, self._best_value, self._open_gap
        if (start := (yield from search)) is not None and self._mend:
            budget = (yield from self._allowance.wait()).whole()
            for point in self._mend(start, budget.step(self._spent - self._points_work)):
                self.offer(point)
        self._points_work += self._spent - began
        has_gained = self._best_value < before - max(WORTHWHILE * gap, self._wanted_gap / 2)
        self._failures = 0 if has_gained else min(self._failures + 1, MOST_FAILURES)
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
