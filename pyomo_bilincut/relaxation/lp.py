"""A linear program in HiGHS, whose bounds are proved from its duals rather than taken on trust."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from itertools import islice
from typing import Any

import highspy
import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.relaxation.proof import proved_bound

# A row with less than this share of a ray has no part in the conflict.
LEAST_BLAME = 1e-9
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
DEVEX = 1
# From about here on the first-order method is quicker than the simplex method.
FIRST_ORDER_ROWS = 5000
# Its relative gaps: for a round of cuts, for the last bound, and for McCormick's.
ROUGH, FINE, EXACT = 1e-3, 2e-4, 5e-5
# An LP that needs more is badly scaled or has no point, and goes to the simplex method for good.
MAX_FIRST_ORDER_ITERATIONS = 20_000

# A unit is one entry in one iteration.
SIMPLEX = Work("simplex", 2e-4, 5.2e-9)
# A matrix with so few entries to a row is nearly a tree, of which an iteration visits next to none.
FREE_ENTRIES = 1.2
# The iteration itself counts as some entries, and the start as some passes over the whole LP.
ITERATION_ENTRIES, START_PASSES = 2300, 18
# A unit is one entry of the matrix in one iteration.
FIRST_ORDER = Work("first-order LP", 2e-3, 4e-9)

Basis = Any  # HiGHS's own.


class LpStatus(Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STOPPED = "stopped"


_STATUSES = {
    highspy.HighsModelStatus.kOptimal: LpStatus.SOLVED,
    highspy.HighsModelStatus.kInfeasible: LpStatus.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: LpStatus.UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: LpStatus.UNBOUNDED,
    highspy.HighsModelStatus.kTimeLimit: LpStatus.STOPPED,
    highspy.HighsModelStatus.kIterationLimit: LpStatus.STOPPED,
}


@dataclass(frozen=True, eq=False)
class LpSolution:
    point: Floats
    duals: Floats


@contextmanager
def own_highs_threads() -> Iterator[None]:
    """HiGHS keeps the thread count of its first run, and refuses a later run that wants another."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def pivot_size(rows: Rows, width: int) -> float:
    """What one iteration of the simplex method counts as, in units of `SIMPLEX`."""
    return max(len(rows.values) - FREE_ENTRIES * max(len(rows), width), 0) + ITERATION_ENTRIES


def run_simplex(highs: highspy.Highs, rows: Rows, budget: Budget) -> None:
    """Run HiGHS on the LP that it holds, within the budget, and charge that."""
    size = pivot_size(rows, highs.getNumCol())
    iterations = SIMPLEX.units_in(budget.work_left) / size + 1
    highs.setOptionValue("simplex_iteration_limit", int(min(iterations, 2**31 - 1)))
    # HiGHS counts its time limit over all runs.
    highs.setOptionValue("time_limit", highs.getRunTime() + budget.seconds_left)
    highs.run()
    verdict, count = highs.getInfoValue("simplex_iteration_count")
    # After a failed run the count is not set.
    iterations = max(count, 0) if verdict == highspy.HighsStatus.kOk else 0
    start = START_PASSES * (len(rows.values) + 3 * len(rows) + ITERATION_ENTRIES)
    budget.charge(SIMPLEX, iterations * size + start)


class LinearProgram:
    def __init__(self, rows: Rows, lower: Floats, upper: Floats, tolerance: float = 1e-7) -> None:
        self.status = LpStatus.STOPPED
        self._is_hard = False
        self._last = LpSolution(np.zeros(len(lower)), np.zeros(len(rows)))
        self._highs = highspy.Highs()
        self._set(
            output_flag=False,
            presolve="off",
            primal_feasibility_tolerance=tolerance,
            small_matrix_value=1e-12,
            simplex_dual_edge_weight_strategy=DEVEX,
        )
        self.replace(rows, lower, upper)

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()

    def basic_variables(self) -> Bools:
        """For the columns and then the rows, after a solve by the simplex method."""
        members, width = np.asarray(self._highs.getBasicVariables()[1]), len(self.lower)
        is_basic = np.zeros(width + len(self.rows), bool)
        is_basic[np.where(members >= 0, members, width - 1 - members)] = True
        return is_basic

    def replace(self, rows: Rows, lower: Floats, upper: Floats, basis: Basis | None = None) -> None:
        """Become another program, which starts from `basis` or else from the present one."""
        basis = basis or self.basis
        self.rows, self.lower, self.upper = rows, lower, upper
        self._columns = np.arange(len(lower), dtype=np.int32)
        # Only on the unit box do rough duals prove a bound.
        is_large = len(rows) >= FIRST_ORDER_ROWS and not self._is_hard
        is_unit_box = bool((upper - lower <= 1).all())
        self.is_first_order = is_large and is_unit_box
        # The proof multiplies what a reduced cost is wrong by with its column's range.
        self._set(dual_feasibility_tolerance=1e-7 if is_unit_box else 1e-9)
        if len(self._last.duals) != len(rows):
            self._last = LpSolution(self._last.point, np.zeros(len(rows)))
        self._highs.clearModel()
        self._highs.addVars(len(lower), lower, upper)
        self._pass(rows)
        if basis.valid:
            self._highs.setBasis(basis)

    def keep_to_one_thread(self) -> None:
        """HiGHS starts a pool for each new thread that runs it."""
        self._set(threads=1)

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _pass(self, rows: Rows) -> None:
        entries = rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32), rows.values
        self._highs.addRows(len(rows), rows.lower, rows.upper, len(rows.values), *entries)

    def add_rows(self, rows: Rows) -> None:
        self._pass(rows)
        self.rows = Rows.stack([self.rows, rows])
        self._last = LpSolution(self._last.point, np.append(self._last.duals, np.zeros(len(rows))))

    def keep_rows(self, kept: Bools) -> None:
        gone = np.flatnonzero(~kept).astype(np.int32)
        self._highs.deleteRows(len(gone), gone)
        self.rows = self.rows.take(kept)
        self._last = LpSolution(self._last.point, self._last.duals[kept])

    def set_row_sides(self, row: int, lower: float, upper: float) -> None:
        self.rows.lower[row], self.rows.upper[row] = lower, upper
        self._highs.changeRowBounds(row, lower, upper)

    def _run(self, budget: Budget) -> LpStatus | None:
        # HiGHS refuses rows with a huge side or entry, and would then solve the LP without them.
        if budget.is_spent or self._highs.getNumRow() != len(self.rows):
            return LpStatus.STOPPED
        run_simplex(self._highs, self.rows, budget)
        return _STATUSES.get(self._highs.getModelStatus())

    def _approach(self, cost: Floats, gap: float, budget: Budget) -> LpSolution | None:
        """Run the first-order method from the last solution."""
        from pyomo_bilincut.relaxation.first_order import ITERATIONS_PER_LOOK, iterates

        rows, last = self.rows, self._last
        steps = iterates(
            rows,
            cost,
            self.lower,
            self.upper,
            last.point,
            last.duals,
            lambda: budget.is_out_of_time,
        )
        sizes = rows.extreme_sizes()[1]
        for point, duals in islice(steps, MAX_FIRST_ORDER_ITERATIONS // ITERATIONS_PER_LOOK):
            budget.charge(FIRST_ORDER, ITERATIONS_PER_LOOK * len(rows.values))
            value, activity = cost @ point, rows.activity(point)
            breach = np.maximum(rows.lower - activity, activity - rows.upper).clip(min=0) / sizes
            distance = abs(value - self.proved_bound(cost, duals))
            is_near = breach.mean() <= gap and distance <= gap * max(abs(value), np.abs(cost).max())
            if is_near or budget.is_spent:
                self._last = LpSolution(point, duals)
                return self._last
        self.is_first_order, self._is_hard = False, True
        return None

    def solve(
        self,
        cost: Floats,
        budget: Budget,
        *,
        new_cost: bool = False,
        gap: float = ROUGH,
    ) -> LpSolution | None:
        """Minimise from the last solution. If there is none, `status` says why."""
        if self.is_first_order and (solution := self._approach(cost, gap, budget)):
            self.status = LpStatus.SOLVED
            return solution
        self._highs.changeColsCost(len(cost), self._columns, cost)
        self._set(simplex_strategy=PRIMAL_SIMPLEX if new_cost else DUAL_SIMPLEX)
        status = self._run(budget)
        if status is None:
            # The basis has gone bad.
            self._highs.clearSolver()
            status = self._run(budget)
        self.status = status or LpStatus.STOPPED
        if status is not LpStatus.SOLVED:
            return None
        solution = self._highs.getSolution()
        point = np.clip(solution.col_value, self.lower, self.upper)
        return LpSolution(point, np.array(solution.row_dual))

    def proved_bound(self, cost: Floats, duals: Floats, spare: float = 0.0) -> float:
        return proved_bound(self.rows, self.lower, self.upper, cost, duals, spare)

    def conflicting_rows(self) -> list[int] | None:
        """After an infeasible solve: the rows of a proof, or None if there is no proof."""
        _, exists, ray = self._highs.getDualRay()
        if not exists or not self.proved_bound(np.zeros(len(self.lower)), np.array(ray)) > 0:
            return None
        return np.flatnonzero(np.abs(ray) > LEAST_BLAME * np.abs(ray).max()).tolist()
