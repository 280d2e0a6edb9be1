"""The program linearised at a point, where its nonlinear rows may be broken at a price.

With one factor of each product held still, the linearisation is exact. So this one LP or MILP
takes the steps of SLP, of the alternation and of a dive.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.rows import Rows, starts_of
from pyomo_bilincut.heuristics.local_problem import Bounds, LocalProblem
from pyomo_bilincut.heuristics.milp import Milp
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.model.derivatives import Jacobian
from pyomo_bilincut.relaxation.lp import run_simplex

# A step beside its LP. A unit is an entry of a row.
STEP = Work("linearisation", 1.5e-4, 1.2e-7)
# A unit is a batch of terms.
FORMULAS = Work("linearisation", 0.0, 4e-5)
# Rows, columns and costs are scaled to about 1. No step is longer than this, so no LP is unbounded.
LONGEST_STEP = 1e7
# No tangent of a function is steeper than this, in those units. A root's is vertical at zero, and
# would keep a flow shut for good. That matters most where a MILP decides what to open.
STEEPEST, VERTICAL_IN_MILP = 100.0, 3.0
LP_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
}
BY_ROWS, MINIMISE = 2, 1
STATUS = highspy.HighsModelStatus
# An LP that takes more iterations than this for each row and column is going round in circles.
MOST_ITERATIONS = 10


class Aim(NamedTuple):
    """Where a step starts, the cost of each term, and the price of breaking each row."""

    point: Floats
    cost: Floats
    penalties: Floats
    # Further slopes, in the scaled units.
    pull: Floats | float = 0.0


class LpStep(NamedTuple):
    """Where a step ends, and by how much it breaks each linearised row."""

    point: Floats
    slack: Floats


class ElasticProgram:
    def __init__(self, problem: LocalProblem, allowance: Allowance) -> None:
        self.problem, self.allowance = problem, allowance
        program, rows, size = problem.program, problem.rows, problem.program.size
        # A big M would hide the rest of its row.
        plain = problem.term_sizes * ~np.pad(program.integer, (0, program.terms.count - size))
        row_sizes = rows.with_values(rows.values * plain[rows.columns]).extreme_sizes()[1]
        self._rows = rows = rows.scaled(1 / row_sizes)
        self.cost_size = float(np.abs(program.cost * problem.term_sizes).max(initial=0)) or 1.0
        is_soft = rows.sum_by_row(problem.outputs.nonlinear_columns[rows.columns]) > 0
        self._soft = soft = np.flatnonzero(is_soft)
        self._width = size + 2 * len(soft)

        self._jacobian = jacobian = Jacobian(program.terms, rows.row_of_entry, rows.columns)
        row = np.append(jacobian.rows, np.repeat(soft, 2))
        self._order, self._slacks = np.argsort(row, kind="stable"), np.tile([1, -1], len(soft))
        columns = np.append(jacobian.variables, np.arange(size, self._width))[self._order]
        self._pattern = starts_of(row, len(rows)).astype(np.int32), columns.astype(np.int32)
        self._integer = np.pad(program.integer, (0, 2 * len(soft)))
        self._lp = highspy.Highs()
        for name, value in LP_OPTIONS.items():
            self._lp.setOptionValue(name, value)
        self._basis: Any = None
        self.steps = 0

    def breach(self, point: Floats) -> Floats:
        """By how much the point breaks each row, as a share of the row's size."""
        rows = self._rows
        activity = rows.activity(self.problem.program.columns_at(point))
        breach = np.maximum(np.maximum(rows.lower - activity, activity - rows.upper), 0)
        return np.where(np.isfinite(activity), breach, STEEPEST)

    def _slopes(self, point: Floats, vertical: float) -> Floats:
        """Those of the terms, by the variables over their sizes."""
        problem, terms = self.problem, self.problem.program.terms
        at = terms.at(point)
        slopes = at.slopes * problem.sizes[terms.variables]
        if problem.program.has_functions:
            own = slice(terms.starts[problem.program.quadratic_width], None)
            heights = problem.term_sizes + np.abs(np.nan_to_num(at.values, posinf=0.0, neginf=0.0))
            heights = np.copysign(heights[terms.term_of_entry[own]], slopes[own])
            slopes[own] = np.where(
                slopes[own] / heights > STEEPEST, vertical * heights, slopes[own]
            )
        return slopes

    def _linearised(
        self, aim: Aim, bounds: Bounds, zoom: float = 1.0, vertical: float = STEEPEST
    ) -> Milp:
        """The columns are the moves from the point times `zoom`, and then the slacks."""
        rows, point, slacks = self._rows, aim.point, len(self._slacks)
        at, slopes = self.problem.program.terms.at(point), self._slopes(point, vertical)
        values = np.append(self._jacobian.values(rows.values, slopes), self._slacks)[self._order]
        activity = rows.activity(at.values)
        # A row with no value here is left out.
        sides = (
            np.where(np.isfinite(activity), zoom * (side - activity), absent)
            for side, absent in ((rows.lower, -np.inf), (rows.upper, np.inf))
        )
        lower, upper = (
            np.clip(zoom * (end - point) / self.problem.sizes, -LONGEST_STEP, LONGEST_STEP)
            for end in bounds
        )
        cost = at.gradient(aim.cost, slopes) / self.cost_size + aim.pull
        return Milp(
            Rows(*self._pattern, values, *sides),
            np.append(lower, np.zeros(slacks)),
            np.append(upper, np.full(slacks, np.inf)),
            self._integer,
            np.append(cost, np.repeat(aim.penalties[self._soft], 2)),
            0.0,
        )

    def _step_of(self, moves: Floats, point: Floats, bounds: Bounds) -> LpStep:
        size, slack = len(point), np.zeros(len(self._rows))
        slack[self._soft] = moves[size::2] + moves[size + 1 :: 2]
        return LpStep(np.clip(point + moves[:size] * self.problem.sizes, *bounds), slack)

    def step(self, aim: Aim, bounds: Bounds, zoom: float = 1.0) -> Resumable[LpStep | None]:
        """The LP's step, with the integers relaxed. `zoom` lifts a tiny one over tolerances."""
        highs, basis, iterations = self._lp, self._basis, 0
        lp = self._linearised(aim, bounds, zoom)
        rows = lp.rows
        if not lp.is_in_range:
            return None
        while True:
            budget = yield from self.allowance.wait()
            # Another iterate may have had the LP meanwhile.
            highs.passModel(
                *(self._width, len(rows), len(rows.values), BY_ROWS, MINIMISE, 0.0),
                *(lp.cost, lp.lower, lp.upper, rows.lower, rows.upper),
                *(rows.starts[:-1], rows.columns, rows.values, np.zeros(self._width, np.int32)),
            )
            if basis is not None:
                highs.setBasis(basis)
            budget.charge(STEP, len(rows.values))
            budget.charge(FORMULAS, len(self.problem.program.terms.batches) - 1)
            run_simplex(highs, rows, budget)
            status, basis = highs.getModelStatus(), highs.getBasis()
            if status not in (STATUS.kIterationLimit, STATUS.kTimeLimit):
                break
            iterations += max(highs.getInfoValue("simplex_iteration_count")[1], 1)
            if iterations > MOST_ITERATIONS * (len(rows) + self._width):
                break
        self.steps += 1
        if status != STATUS.kOptimal:
            if status != STATUS.kInfeasible:
                self._basis = None
            return None
        self._basis = basis
        return self._step_of(np.array(highs.getSolution().col_value) / zoom, aim.point, bounds)

    def integer_step(
        self, aim: Aim, bounds: Bounds, random: np.random.Generator
    ) -> Resumable[LpStep | None]:
        """The MILP's step, from a point whose integers are whole."""
        milp = self._linearised(aim, bounds, vertical=VERTICAL_IN_MILP)
        value = self.problem.program.objective_at(aim.point)
        offset = value / self.cost_size if np.isfinite(value) else 0.0
        # SCIP needs no limit on a step, and is steadier without.
        lower = np.where(milp.lower > -LONGEST_STEP, milp.lower, -np.inf)
        upper = np.where(milp.upper < LONGEST_STEP, milp.upper, np.inf)
        milp = Milp(milp.rows, lower, upper, milp.integer, milp.cost, offset)
        moves = yield from milp.solve(self.allowance, random)
        if moves is None:
            return None
        step = self._step_of(moves, aim.point, bounds)
        return LpStep(self.problem.rounded(step.point), step.slack)
