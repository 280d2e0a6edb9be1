"""One block as a program of its own, which the compiled tree bounds under changing costs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.search.compiled.layout import Records
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.open_nodes import OpenNode
from pyomo_bilincut.search.scaled import Scaled
from pyomo_bilincut.search.tree import SETTING_UP, Tree

# A node's point counts as one of the block if its terms are this near their values. Such points
# only steer the prices, and no bound rests on their being feasible.
NEAR = 1e-5
# Of one solve, the last and best.
KEPT_POINTS = 10
# A block is slow if it needs more work than this. Its linear parts are then searched first.
SLOW_WORK = 0.01
# They pass through so many points, whose held variables differ within so many digits.
MOST_STARTS, DIGITS = 6, 3
# A unit is a part.
STARTING = Work("tree", 0.0, 1e-4)
NO_CUTS = Rows.of([])


def program_of(
    whole: QuadraticProgram, box: Box, columns: Ints, chosen: Ints | Rows, functions: Ints
) -> QuadraticProgram:
    """Some rows and functions of the whole in just these columns, with no objective."""
    links, variables = whole.functions, columns[columns < whole.size]
    rows = chosen if isinstance(chosen, Rows) else whole.rows.take(chosen)
    return QuadraticProgram(
        box.lower[variables],
        box.upper[variables],
        whole.integer[variables],
        columns.searchsorted(whole.products[columns[len(variables) :] - whole.size]),
        replace(rows, columns=columns.searchsorted(rows.columns)),
        cost=np.zeros(len(columns)),
        offset=0.0,
        has_objective=True,
        targeted=np.ones(len(rows), bool),
        variable_names=(),
        row_names=(),
        functions=UnivariateConstraints(
            tuple(links.kinds[at] for at in functions.tolist()),
            links.exponents[functions],
            columns.searchsorted(links.arguments[functions]),
            columns.searchsorted(links.results[functions]),
        ),
    )


class BlockAnswer(NamedTuple):
    # It is proved, and within the tolerance of a point's value if the work sufficed.
    bound: float
    # The columns of the best new points.
    points: list[Floats]
    pseudocosts: Records
    work: float


class BlockProblem(NamedTuple):
    """A search for points below a value. Its answer is the same in any process."""

    program: QuadraticProgram
    value: float
    tolerance: float
    work: float
    pseudocosts: Records
    # Boxes that leave an LP. It first takes one point from each. A quick search ends there.
    parts: Sequence[OpenNode] = ()
    is_quick: bool = False

    def solve(self, budget: Budget) -> BlockAnswer:
        program, value, box = self.program, self.value, Box.of(self.program)
        budget = budget.whole().step(self.work)
        budget.charge(SETTING_UP, len(program.rows.values))
        size = value if value < math.inf else float(np.abs(program.cost) @ box.reach)
        scaled = Scaled(program, NO_CUTS, box, size, has_dominance=False)
        given = Parameters(), Statistics(), self.pseudocosts, Incumbent(program, 0.0)
        tree, found = Tree(scaled, box, *given), []
        budget.charge(STARTING, len(self.parts))
        for part in self.parts:
            tree.add([part])
            if (point := tree.next_point(value - self.tolerance, NEAR, budget)) is not None:
                found.append(program.columns_at(point))
            tree.clear()
        if self.is_quick:
            return BlockAnswer(-math.inf, found, self.pseudocosts, budget.spent)
        value = min([value, *(float(program.cost @ columns) for columns in found)])
        tree.add([OpenNode(-math.inf, box.lower, box.upper)])
        while tree.width:
            if (point := tree.next_point(value - self.tolerance, NEAR, budget)) is not None:
                found.append(program.columns_at(point))
                value = min(value, float(program.cost @ found[-1]))
            if budget.is_spent:
                break
        return BlockAnswer(tree.bound, found[-KEPT_POINTS:], tree.pseudocosts, budget.spent)


class BlockState:
    """A block, the columns of its known points, and what its last solve has shown."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program, self.points = program, np.empty((0, len(program.cost)))
        # Values of its variables that are worth holding, though they are no points of it.
        self._hints = np.empty((0, program.size))
        # For the cost of its program.
        self.bound = -math.inf
        self._pseudocosts: Records = []

    @property
    def value(self) -> float:
        """The least that a known point costs."""
        return float((self.points @ self.program.cost).min(initial=math.inf))

    def add(self, points: Floats | list[Floats]) -> None:
        """It takes those that lie within its bounds."""
        points, own = np.reshape(points, (-1, self.points.shape[1])), self.program
        levels = points[:, : own.size]
        outside = np.abs(levels - levels.clip(own.lower, own.upper))
        self.points = np.vstack([self.points, points[(outside <= NEAR * (1 + abs(levels))).all(1)]])

    def within(self, box: Box, columns: Ints) -> BlockState:
        """In a smaller box of the whole, where it has these columns."""
        own = columns[: self.program.size]
        program = replace(self.program, lower=box.lower[own], upper=box.upper[own])
        narrowed = BlockState(program)
        narrowed.bound, narrowed._pseudocosts = self.bound, self._pseudocosts
        narrowed.add(self.points)
        return narrowed

    def inherit(self, narrow: BlockState, places: Ints) -> None:
        """From a block whose columns have these places among its own."""
        self._hints = np.zeros((len(starts := narrow._starts()), self.program.size))
        self._hints[:, places[: narrow.program.size]] = starts

    @cached_property
    def _is_held(self) -> Bools:
        """The integers, and enough other variables to leave no term."""
        program, pairs = self.program, self.program.products
        is_held, degrees = program.integer.copy(), np.bincount(pairs.ravel())
        is_held[pairs[np.arange(len(pairs)), degrees[pairs].argmax(axis=1)]] = True
        is_held[program.functions.arguments] = True
        return is_held

    def _starts(self) -> Floats:
        """The best points that differ in what is held."""
        own, best_first = self.program, np.argsort(self.points @ self.program.cost)
        levels = np.vstack([self.points[best_first, : own.size], self._hints])
        firsts = np.unique(levels[:, self._is_held].round(DIGITS), True, axis=0)[1]
        return levels[np.sort(firsts)[:MOST_STARTS]].clip(own.lower, own.upper)

    def priced(
        self, cost: Floats, tolerance: float, work: float, is_quick: bool
    ) -> BlockProblem | None:
        """None if it has been solved at this cost."""
        if (cost != self.program.cost).any():
            self.program, self.bound = replace(self.program, cost=cost), -math.inf
        if not self.bound < self.value - 1.01 * tolerance:
            return None
        starts = self._starts() if is_quick or work > SLOW_WORK else ()
        ends = self.program.lower, self.program.upper
        parts = [OpenNode(-math.inf, *np.where(self._is_held, start, ends)) for start in starts]
        given = tolerance, work, self._pseudocosts, parts, is_quick
        return BlockProblem(self.program, self.value, *given)

    def take(self, answer: BlockAnswer) -> None:
        self.bound, self._pseudocosts = max(self.bound, answer.bound), answer.pseudocosts
        self.add(answer.points)
