"""One block as a program of its own, which the compiled tree bounds under changing costs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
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
# Larger trees find points far sooner if those may be off by this share of the gap, up to a limit.
NEAR_SHARE, ROUGH = 0.01, 1e-3
# Of one solve, the last and best.
KEPT_POINTS = 10
NO_CUTS = Rows.of([])


def nearness(relative_gap: float) -> float:
    return float(np.clip(NEAR_SHARE * relative_gap, NEAR, ROUGH))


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


class BlockProblem(NamedTuple):
    """A search for points below a value. Its answer is the same in any process."""

    program: QuadraticProgram
    value: float
    tolerance: float
    work: float
    near: float
    pseudocosts: Records

    def solve(self, budget: Budget) -> BlockAnswer:
        program, value, box = self.program, self.value, Box.of(self.program)
        budget = budget.whole().step(self.work)
        budget.charge(SETTING_UP, len(program.rows.values))
        size = value if value < math.inf else float(np.abs(program.cost) @ box.reach)
        scaled = Scaled(program, NO_CUTS, box, size, has_dominance=False)
        given = Parameters(), Statistics(), self.pseudocosts, Incumbent(program, 0.0)
        tree, found = Tree(scaled, box, *given), []
        tree.add([OpenNode(-math.inf, box.lower, box.upper)])
        while tree.width:
            if (point := tree.next_point(value - self.tolerance, self.near, budget)) is not None:
                found.append(program.columns_at(point))
                value = min(value, float(program.cost @ found[-1]))
            if budget.is_spent:
                break
        return BlockAnswer(tree.bound, found[-KEPT_POINTS:], tree.pseudocosts)


class BlockState:
    """A block, the columns of its known points, and what its last solve has shown."""

    def __init__(self, program: QuadraticProgram, near: float) -> None:
        self.program, self.points = program, np.empty((0, len(program.cost)))
        self._near = near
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
        narrowed = BlockState(program, NEAR)
        narrowed.bound, narrowed._pseudocosts = self.bound, self._pseudocosts
        narrowed.add(self.points)
        return narrowed

    def priced(self, cost: Floats, tolerance: float, work: float) -> BlockProblem | None:
        """None if it has been solved at this cost."""
        if (cost != self.program.cost).any():
            self.program, self.bound = replace(self.program, cost=cost), -math.inf
        is_open = self.bound < self.value - 1.01 * tolerance
        task = BlockProblem(
            self.program, self.value, tolerance, work, self._near, self._pseudocosts
        )
        return task if is_open else None

    def take(self, answer: BlockAnswer) -> None:
        self.bound, self._pseudocosts = max(self.bound, answer.bound), answer.pseudocosts
        self.add(answer.points)
