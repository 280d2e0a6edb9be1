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
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.heuristics.local_problem import Bounds, LocalProblem
from pyomo_bilincut.heuristics.milp import Milp
from pyomo_bilincut.heuristics.parts import factors_of
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.relaxation.lp import run_simplex

# A step beside its LP. A unit is an entry of a row.
STEP = Work("linearisation", 1.5e-4, 1.2e-7)
# A unit is a level of formulas.
FORMULAS = Work("linearisation", 0.0, 6e-5)
# Rows, columns and costs are scaled to about 1. No step is longer than this, so no LP is unbounded.
LONGEST_STEP = 1e7
# No tangent of a function is steeper than this, in those units. A root's is vertical at zero, and
# would keep a flow shut for good. That matters most where a MILP decides what to open.
STEEPEST, STEEPEST_ROOT_IN_MILP = 100.0, 3.0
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


class Step(NamedTuple):
    """Where a step ends, and by how much it breaks each linearised row."""

    point: Floats
    slack: Floats


class ElasticProgram:
    def __init__(self, problem: LocalProblem, allowance: Allowance) -> None:
        self.problem, self.allowance = problem, allowance
        program, rows, size = problem.program, problem.rows, problem.program.size
        column_sizes = program.columns_at(problem.sizes)
        # A big M would hide the rest of its row.
        is_integer = np.append(program.integer, np.zeros(len(program.products), bool))
        plain = rows.with_values(rows.values * (column_sizes * ~is_integer)[rows.columns])
        row_sizes = plain.extreme_sizes()[1]
        self._links = np.arange(len(rows) - len(program.functions), len(rows))
        row_sizes[self._links] = problem.sizes[program.functions.results]
        self._rows = rows.scaled(1 / row_sizes)
        self.cost_size = float(np.abs(program.cost * column_sizes).max(initial=0)) or 1.0
        is_nonlinear = np.append(problem.parts.is_part, np.ones(len(program.products), bool))
        self.is_soft = rows.sum_by_row(is_nonlinear[rows.columns]) > 0
        self.is_formula = np.append(
            np.isin(problem.own_rows, problem.parts.rows),
            problem.parts.is_part[program.functions.results],
        )
        self.is_soft[self._links] = True
        self._is_root = np.array([kind == "root" for kind in program.functions.kinds], bool)
        self._soft = soft = np.flatnonzero(self.is_soft)
        self._width = size + 2 * len(soft)

        factors = factors_of(program)[rows.columns]
        moved = factors.ravel() >= 0
        variable = factors.ravel()[moved]
        row = np.append(np.repeat(rows.row_of_entry, 2)[moved], np.repeat(soft, 2))
        column = np.append(variable, np.arange(size, self._width))
        values = np.repeat(self._rows.values, 2)[moved] * problem.sizes[variable]
        self._values = np.append(values, np.tile([1, -1], len(soft)))
        self._partners = np.append(factors[:, ::-1].ravel()[moved], np.full(2 * len(soft), -1))
        keys, self._slots = np.unique(row * self._width + column, return_inverse=True)
        starts = np.searchsorted(keys, self._width * np.arange(len(rows) + 1))
        self._pattern = starts.astype(np.int32), (keys % self._width).astype(np.int32)
        self._integer = np.pad(program.integer, (0, 2 * len(soft)))
        self._lp = highspy.Highs()
        for name, value in LP_OPTIONS.items():
            self._lp.setOptionValue(name, value)
        self._basis: Any = None
        self.steps = 0

    def _activity(self, point: Floats, root: float = STEEPEST) -> tuple[Floats, Floats]:
        """Of each row, and each function's slope in the scaled units."""
        program, sizes = self.problem.program, self.problem.sizes
        functions = program.functions
        activity = self._rows.activity(program.columns_at(point))
        if not len(functions):
            return activity, np.empty(0)
        weight = self._rows.values[self._rows.starts[self._links]]
        value, slope = functions.values_and_slopes(point)
        with np.errstate(over="ignore"):
            error = weight * (point[functions.results] - value)
            slope = weight * slope * sizes[functions.arguments]
        activity[self._links] = np.nan_to_num(error, nan=STEEPEST).clip(-STEEPEST, STEEPEST)
        most = np.where(self._is_root, root, STEEPEST)
        return activity, np.nan_to_num(slope).clip(-most, most)

    def breach(self, point: Floats) -> Floats:
        """By how much the point breaks each row, as a share of the row's size."""
        activity, _ = self._activity(point)
        return np.maximum(np.maximum(self._rows.lower - activity, activity - self._rows.upper), 0)

    def slopes(self, cost: Floats, point: Floats) -> Floats:
        """The gradient of a cost on the program's columns, in the scaled units."""
        products, size = self.problem.program.products, len(point)
        parts = cost[size:, None] * point[products[:, ::-1]]
        gradient = cost[:size] + np.bincount(products.ravel(), parts.ravel(), size)
        return gradient * self.problem.sizes / self.cost_size

    def _linearised(
        self,
        point: Floats,
        bounds: Bounds,
        slopes: Floats,
        penalties: Floats,
        zoom: float = 1.0,
        root: float = STEEPEST,
    ) -> Milp:
        """The columns are the moves from the point times `zoom`, and then the slacks."""
        rows, slacks = self._rows, 2 * len(self._soft)
        activity, tangents = self._activity(point, root)
        values = np.bincount(self._slots, self._values * np.append(point, 1.0)[self._partners])
        # An argument comes before its result, and so is the first entry of their row.
        values[self._pattern[0][self._links]] = -tangents
        sides = zoom * (rows.lower - activity), zoom * (rows.upper - activity)
        lower, upper = (
            np.clip(zoom * (end - point) / self.problem.sizes, -LONGEST_STEP, LONGEST_STEP)
            for end in bounds
        )
        return Milp(
            Rows(*self._pattern, values.astype(float, copy=False), *sides),
            np.append(lower, np.zeros(slacks)),
            np.append(upper, np.full(slacks, np.inf)),
            self._integer,
            np.append(slopes, np.repeat(penalties[self._soft], 2)),
            0.0,
        )

    def _step_of(self, moves: Floats, point: Floats, bounds: Bounds) -> Step:
        size, slack = len(point), np.zeros(len(self._rows))
        slack[self._soft] = moves[size::2] + moves[size + 1 :: 2]
        return Step(np.clip(point + moves[:size] * self.problem.sizes, *bounds), slack)

    def step(
        self,
        point: Floats,
        bounds: Bounds,
        slopes: Floats,
        penalties: Floats,
        zoom: float = 1.0,
    ) -> Resumable[Step | None]:
        """The LP's step, with the integers relaxed. `zoom` lifts a tiny one over tolerances."""
        highs, basis, iterations = self._lp, self._basis, 0
        lp = self._linearised(point, bounds, slopes, penalties, zoom)
        rows = lp.rows
        if not lp.is_in_range:
            return None
        while True:
            budget = yield from self.allowance.wait()
            # Another walk may have had the LP meanwhile.
            highs.passModel(
                *(self._width, len(rows), len(rows.values), BY_ROWS, MINIMISE, 0.0),
                *(lp.cost, lp.lower, lp.upper, rows.lower, rows.upper),
                *(rows.starts[:-1], rows.columns, rows.values, np.zeros(self._width, np.int32)),
            )
            if basis is not None:
                highs.setBasis(basis)
            budget.charge(STEP, len(rows.values))
            budget.charge(FORMULAS, self.problem.parts.depth)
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
        return self._step_of(np.array(highs.getSolution().col_value) / zoom, point, bounds)

    def integer_step(
        self,
        point: Floats,
        bounds: Bounds,
        slopes: Floats,
        penalties: Floats,
        random: np.random.Generator,
    ) -> Resumable[Step | None]:
        """The MILP's step, from a point whose integers are whole."""
        milp = self._linearised(point, bounds, slopes, penalties, root=STEEPEST_ROOT_IN_MILP)
        offset = self.problem.program.objective_at(point) / self.cost_size
        # SCIP needs no limit on a step, and is steadier without.
        lower = np.where(milp.lower > -LONGEST_STEP, milp.lower, -np.inf)
        upper = np.where(milp.upper < LONGEST_STEP, milp.upper, np.inf)
        milp = Milp(milp.rows, lower, upper, milp.integer, milp.cost, offset)
        moves = yield from milp.solve(self.allowance, random)
        if moves is None:
            return None
        step = self._step_of(moves, point, bounds)
        return Step(self.problem.rounded(step.point), step.slack)
