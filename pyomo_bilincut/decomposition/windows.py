"""Solutions of the whole from its blocks: hold all else, and solve a window of neighbouring ones.

The tree's points are only nearly feasible. So a sweep ends with a local solve of the whole, which
also moves what the windows have held.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.decomposition.rounds import Rounds
from pyomo_bilincut.decomposition.structure import variables_of
from pyomo_bilincut.decomposition.subproblem import NEAR, BlockProblem, program_of
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable

# A unit is an entry of the whole program.
FRAMING = Work("windows of blocks", 5e-4, 2e-8)
# The first work for each block of a window, and the numbers of blocks in one.
WORK_A_BLOCK, WIDTHS = 0.02, (1, 2, 4, 8, 16)
# A variable in no block is free within so many linking rows of the window.
REACH = 2
# A window seeks gains of this share of the gap, over the number of blocks.
TOLERANCE_SHARE = 0.03
# Windows are laid on the blocks that have this share of the mean regret.
LEAST_REGRET = 0.3

# Feasible points near a given one, each better than the last.
Mend = Callable[[Floats, Budget], Iterator[Floats]]


class Windows:
    def __init__(self, program: QuadraticProgram, root: Rounds, box: Box) -> None:
        self._root, structure = root, root.joints.structure
        # The sweeps that gained little. After each the windows widen, or start over with more work.
        self.stage = 0
        self._program, self._structure, self._box = program, structure, box
        self._random = np.random.default_rng(0)
        self._members, self._holders = structure.members, structure.holders[: program.size]
        self._in_rows = variables_of(program.rows, program)
        self._links = self._in_rows[structure.linking_rows]

    def assembled(self, allowance: Allowance, gap: float) -> Resumable[Floats]:
        """The mixture, with a true point for each mixed block that fits the others."""
        rounds, mixture, columns = self._root, self._root.mixture, np.zeros(len(self._program.cost))
        assert mixture is not None
        parts = list(zip(self._structure.blocks, rounds.blocks, mixture.weights, strict=True))
        for block, state, weights in parts:
            columns[block.columns] = weights @ state.points[: len(weights)]
        columns[rounds.joints.columns] = mixture.joints
        shared_integers = np.flatnonzero(self._program.integer & (self._holders > 1))
        columns[shared_integers] = columns[shared_integers].round()
        for at, (block, state, weights) in enumerate(parts):
            heaviest = state.points[weights.argmax()]
            fits = np.allclose(heaviest, columns[block.columns], NEAR, NEAR)
            if fits or not self._solve([at], columns, gap, (yield from allowance.wait()), False):
                is_own = self._structure.holders[block.columns] == 1
                columns[block.columns[is_own]] = heaviest[is_own]
        return columns[: self._program.size]

    def improved(self, point: Floats, allowance: Allowance, gap: float) -> Resumable[Floats | None]:
        """One sweep, from the blocks where the point is furthest above their priced bounds."""
        rounds, width = self._root, WIDTHS[self.stage % len(WIDTHS)]
        columns, proved, has_gained = self._program.columns_at(point), rounds.certificate, False
        assert proved is not None
        (yield from allowance.wait()).charge(FRAMING, len(columns))
        blocks = enumerate(self._structure.blocks)
        costs = [rounds.joints.priced(at, proved.prices) @ columns[b.columns] for at, b in blocks]
        regrets = costs - proved.bounds
        is_due = regrets >= LEAST_REGRET * regrets.mean()
        for at in np.argsort(-regrets).tolist():
            if is_due[at]:
                budget = yield from allowance.wait()
                is_due[window := self._around(at, width)] = False
                has_gained |= self._solve(window, columns, gap, budget, True)
        return columns[: self._program.size] if has_gained else None

    def _freed(self, window: list[int]) -> Bools:
        held = self._members[window].sum(axis=0)
        is_free = (held > 0) & (held == self._holders)
        for _ in range(REACH):
            is_free |= (self._links.T @ (self._links @ is_free) > 0) & (self._holders == 0)
        return is_free

    def _around(self, first: int, width: int) -> list[int]:
        """Each next block is the one with the strongest ties to the window."""
        window, lengths = [first], self._links.sum(axis=1)
        while len(window) < min(width, len(self._structure.blocks)):
            ties = self._links.T @ (self._links @ self._freed(window) / lengths**2)
            ties += self._members[window].sum(axis=0) / self._holders.clip(1)
            strengths = self._members @ ties * self._random.uniform(0.3, 1, self._members.shape[0])
            strengths[window] = -1.0
            window.append(int(strengths.argmax()))
        return window

    def _solve(
        self, window: list[int], columns: Floats, gap: float, budget: Budget, must_gain: bool
    ) -> bool:
        """It changes the columns, if it finds a point."""
        whole, links, is_free = self._program, self._program.functions, self._freed(window)
        budget.charge(FRAMING, len(window) * len(whole.rows.values))
        moves = np.append(is_free, is_free[whole.products].any(axis=1))
        functions = np.flatnonzero(is_free[links.arguments] | is_free[links.results])
        rows = whole.rows.take(chosen := np.flatnonzero(self._in_rows @ is_free))
        # A linking row may be a little off already, and the local solve will mend that.
        now = np.where(
            np.isin(chosen, self._structure.linking_rows), rows.activity(columns), np.nan
        )
        rows = rows.between(np.fmin(rows.lower, now), np.fmax(rows.upper, now))
        rows = rows.without(~moves[rows.columns], columns, columns)
        ends = whole.products[moves[whole.size :]].ravel(), links.arguments[functions]
        own = np.unique(np.concatenate([np.flatnonzero(moves), *ends, links.results[functions]]))
        ranges = np.where(is_free, [self._box.lower, self._box.upper], columns[: whole.size])
        program = program_of(whole, self._box.between(*ranges), own, rows, functions)
        program = replace(program, cost=whole.cost[own] * moves[own])
        value = float(program.cost @ columns[own]) if must_gain else math.inf
        tolerance = TOLERANCE_SHARE * gap / len(self._structure.blocks)
        work = WORK_A_BLOCK * len(window) * (1 + self.stage // len(WIDTHS))
        found = BlockProblem(program, value, tolerance, work, []).solve(budget).points
        if is_gain := bool(found and program.cost @ found[-1] < value - tolerance):
            columns[own] = found[-1]
        return is_gain
