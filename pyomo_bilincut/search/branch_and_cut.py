"""From a program to its cuts: the order of the steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.safety import slivers
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.core.statistics import Progress
from pyomo_bilincut.core.strengthening import RowUse, Skip, Strengthening
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.presolve.reformulation import Reformulation, in_ratios
from pyomo_bilincut.propagation.fbbt import Conflict, propagate
from pyomo_bilincut.relaxation.envelopes import far_tangents
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.search import root
from pyomo_bilincut.search.checked_pool import pool_for
from pyomo_bilincut.search.closing import close_in, look_harder
from pyomo_bilincut.search.handback import result_of
from pyomo_bilincut.search.loop import CutLoop
from pyomo_bilincut.search.tree import Tree
from pyomo_bilincut.separation.sources import bilinear_rows

# The share of a later turn that goes to points, with integers, and half that without. It falls by
# the factor after a turn that finds none.
POINTS_SHARE, FRUITLESS = 0.6, 0.15
# A point that closes this share of the gap is worth shrinking the box again.
MUCH_BETTER = 0.2
# A new tree gets this share of the turn, and of at most these seconds. The solver may be quicker.
FIRST_TREE_SHARE, LONGEST_TURN = 0.3, 20.0


def strengthen(
    program: QuadraticProgram,
    parameters: Parameters,
    budget: Budget | None = None,
    on_round: Callable[[Progress], None] | None = None,
) -> Strengthening:
    """Find cuts and the bounds that they rely on. An infeasible relaxation gets neither."""
    fields: dict[str, Any] = {"on_round": on_round} | vars(parameters)
    settings = Settings(**fields)
    return BranchAndCut(program, settings).start(budget)


class BranchAndCut:
    """With `Settings.for_solve`, it can go on after a solver has had a turn."""

    def __init__(self, program: QuadraticProgram, settings: Settings) -> None:
        self._program, self._settings = program, settings
        # With one, the results are for its program. Only the points stay the model's.
        self.reformulation: Reformulation | None = None
        self._pool: PointPool | None = None
        self._loop: CutLoop | None = None
        self._tree: Tree | None = None
        self._points_share = POINTS_SHARE if program.integer.any() else POINTS_SHARE / 2
        self._closed_on = math.inf

    @property
    def can_go_on(self) -> bool:
        return self._pool is not None

    def start(self, budget: Budget | None = None) -> Strengthening:
        program, limit = self._program, self._settings.time_limit
        budget = budget or Budget(None, limit, self._settings.is_needless)
        if not program.size:
            bound = program.offset if program.has_objective else None
            return Strengthening(program.lower, program.upper, [], bound, bound)
        try:
            with own_highs_threads(), warmup.absences() as absent:
                return warmup.noted(self._cut(self._prepare(budget)), absent)
        except Conflict as conflict:
            blamed = (
                conflict.rows if self._loop is None else self._loop.extension.traced(conflict.rows)
            )
            self.reformulation = self._pool = None
            _, rows = bilinear_rows(program, Definitions.of(program), Box.of(program))
            uses = [RowUse(row, Skip.INFEASIBLE) for row in rows.tolist()]
            return Strengthening(program.lower, program.upper, uses, conflict=list(blamed))

    @property
    def tree_bound(self) -> float:
        """That of our tree, for as long as it pays."""
        return self._tree.bound if self._tree and self._tree.pays else -math.inf

    def go_on(self, seconds: float, incumbent: Floats | None, known_bound: float) -> Strengthening:
        """Look harder for points, close in again on a much better one, and let the tree grow."""
        loop, pool = self._loop, self._pool
        assert loop is not None and pool is not None
        loop.budget = Budget(None, seconds, self._settings.is_needless)
        loop.settings = replace(loop.settings, known_bound=known_bound)
        if (point := self._in_own_terms(incumbent)) is not None:
            pool.adopt(point)
        with own_highs_threads():
            before, tree = pool.value, self._tree
            is_growing = tree is not None and tree.deserves_a_turn(known_bound)
            # A tree looks for points in its own nodes.
            share = self._points_share * (FRUITLESS if is_growing else 1.0)
            look_harder(loop, pool, share * seconds)
            is_fruitful = pool.point is None or root.has_moved(pool.value, before)
            self._points_share *= 1.0 if is_fruitful else FRUITLESS
            bound = max(loop.bound, known_bound)
            if tree and is_growing:
                tree.grow()
                self._closed_on = pool.value
            elif pool.value - bound < (1.0 - MUCH_BETTER) * (self._closed_on - bound):
                self._close(loop, pool)
            return self._result(loop, root.cuts_worth_keeping(loop, self._without_cuts))

    def _prepare(self, budget: Budget) -> CutLoop:
        program, settings = self._program, self._settings
        loop, derived = root.mccormick_loop(program, settings, budget)
        self._loop, self._initial = loop, loop.bound
        splits = root.presolve(loop, derived)
        if settings.may_reformulate and (changed := in_ratios(program, splits)):
            self.reformulation, statistics = changed, loop.statistics
            loop, derived = root.mccormick_loop(changed.program, settings, budget)
            self._loop, loop.statistics = loop, statistics
            root.presolve(loop, derived)

        tangents = far_tangents(loop.relaxation.box)
        loop.relaxation.add_cuts(tangents, [None] * len(tangents))
        loop.solve_with_squares()
        root.tighten_while_it_pays(loop, self._initial, with_cuts=False)
        self._uses, self._without_cuts = loop.sources.uses, loop.bound
        model, box = loop.extension.model, loop.relaxation.box
        implied = box if settings.tighten_bounds else propagate(loop.program, box, budget)
        self._slivers = np.flatnonzero(slivers(model, implied)).tolist()
        return loop

    def _cut(self, loop: CutLoop) -> Strengthening:
        settings = self._settings
        if loop.bound == -math.inf or not loop.program.cost.any():
            return self._result(loop, root.cut_for_random_objectives(loop))
        root.cut_quickly(loop)
        if settings.for_solve and settings.tighten_bounds:
            start = self._in_own_terms(settings.incumbent)
            self._pool = pool_for(loop.extension.model, settings, start)
            self._close(loop, self._pool)
        if self._pool is None:
            root.cut_thoroughly(loop, self._initial, self._without_cuts)
        return self._result(loop, root.cuts_worth_keeping(loop, self._without_cuts))

    def _close(self, loop: CutLoop, pool: PointPool) -> None:
        close_in(loop, pool)
        self._tree = None
        is_ahead = pool.point is not None and loop.bound >= loop.settings.known_bound
        if is_ahead and not loop.program.integer.any():
            self._tree = Tree(loop, pool)
            self._tree.grow(
                loop.budget.spent + FIRST_TREE_SHARE * min(loop.budget.left, LONGEST_TURN)
            )
        self._closed_on = pool.value

    def _in_own_terms(self, point: Floats | None) -> Floats | None:
        return (
            point
            if point is None or not self.reformulation
            else self.reformulation.from_model(point)
        )

    def _result(self, loop: CutLoop, kept: Bools) -> Strengthening:
        point = self._settings.incumbent
        if (
            self._pool is not None
            and (point := self._pool.point) is not None
            and self.reformulation
        ):
            point = self.reformulation.to_model(point)
        has_initial = self._program.has_objective and self._initial > -math.inf
        # Implied rows that leave the bound where it was only make each node dearer.
        loop.relaxation.relied &= root.has_moved(self._initial, loop.bound)
        found = result_of(loop, kept, self._uses, self._slivers)
        return replace(found, initial_bound=self._initial if has_initial else None, incumbent=point)
