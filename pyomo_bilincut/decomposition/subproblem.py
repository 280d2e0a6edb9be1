"""One block as a program of its own, which the compiled tree bounds under changing costs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.decomposition.structure import Block
from pyomo_bilincut.search.compiled.layout import Records
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.open_nodes import OpenNode
from pyomo_bilincut.search.scaled import Scaled
from pyomo_bilincut.search.tree import SETTING_UP, Tree

# A node's point counts as one of the block if its terms are this near their values. Such points
# only steer the prices, and no bound rests on their being feasible.
NEAR = 1e-5
# Of one solve, the last and best.
KEPT_POINTS = 2
NO_CUTS = Rows.of([])


def program_of(block: Block, whole: QuadraticProgram, box: Box) -> QuadraticProgram:
    """The block's rows and functions, within the box and with no objective."""
    columns, links, chosen = block.columns, whole.functions, block.functions
    variables, rows = columns[columns < whole.size], whole.rows.take(block.rows)
    functions = UnivariateConstraints(
        tuple(links.kinds[at] for at in chosen.tolist()),
        links.exponents[chosen],
        columns.searchsorted(links.arguments[chosen]),
        columns.searchsorted(links.results[chosen]),
    )
    return QuadraticProgram(
        box.lower[variables],
        box.upper[variables],
        whole.integer[variables],
        columns.searchsorted(whole.products[columns[len(variables) :] - whole.size]),
        replace(rows, columns=columns.searchsorted(rows.columns)),
        cost=np.zeros(len(columns)),
        offset=0.0,
        has_objective=True,
        targeted=whole.targeted[block.rows],
        variable_names=(),
        row_names=(),
        functions=functions,
    )


class PricingProblem:
    """A block, and the columns of its known points."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program, self._box = program, Box.of(program)
        self.points = np.empty((0, len(program.cost)))
        self._pseudocosts: Records = []

    def value(self, cost: Floats) -> float:
        """The least that a known point costs."""
        return float((self.points @ cost).min(initial=math.inf))

    def add(self, columns: Floats) -> None:
        self.points = np.vstack([self.points, columns])

    def solve(self, cost: Floats, tolerance: float, budget: Budget) -> float:
        """A proved bound on the cost: within the tolerance of a point's, if the budget suffices."""
        program, box, value = replace(self.program, cost=cost), self._box, self.value(cost)
        budget.charge(SETTING_UP, len(program.rows.values))
        size = value if value < math.inf else float(np.abs(cost) @ box.reach)
        scaled = Scaled(program, NO_CUTS, box, size, has_dominance=False)
        given = Parameters(), Statistics(), self._pseudocosts, Incumbent(program, 0.0)
        tree, found = Tree(scaled, box, *given), []
        tree.add([OpenNode(-math.inf, box.lower, box.upper)])
        while tree.width:
            if (point := tree.next_point(value - tolerance, NEAR, budget)) is not None:
                found.append(program.columns_at(point))
                value = min(value, float(cost @ found[-1]))
            if budget.is_spent:
                break
        for columns in found[-KEPT_POINTS:]:
            self.add(columns)
        self._pseudocosts = tree.pseudocosts
        return tree.bound
