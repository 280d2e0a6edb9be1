"""The program linearised at a point, where the rows with products may be broken at a price.

With one factor of each product held still, the linearisation is exact. So this one LP or MILP
takes the steps of SLP, of the alternation and of a dive.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics.terrain import Terrain

# Rows, columns and costs are scaled to about 1, and these figures are in those units.
LP_TOLERANCE = 1e-9
# No step is longer, so no LP is unbounded.
LONGEST_STEP = 1e7
# A MILP is one step of many, so a good answer soon is worth more than the best.
MILP_OPTIONS = {
    "mip_rel_gap": 0.01,
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
LP_OPTIONS = {
    "presolve": "off",
    "primal_feasibility_tolerance": LP_TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,
}
BY_COLUMNS, MINIMISE = 1, 1


class Step(NamedTuple):
    """Where a step ends, and by how much it breaks each linearised row."""

    point: Floats
    slack: Floats


def quiet_highs(options: dict[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def run_until(highs: highspy.Highs, deadline: float) -> bool:
    """Returns whether there is a point."""
    left = deadline - time.perf_counter()
    if left <= 0:
        return False
    # HiGHS counts its limit over all runs.
    highs.setOptionValue("time_limit", highs.getRunTime() + left)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return True
    return bool(highs.getInfoValue("primal_solution_status")[1] == highspy.kSolutionStatusFeasible)


class ElasticProgram:
    def __init__(self, terrain: Terrain) -> None:
        self.terrain = terrain
        program, rows, size = terrain.program, terrain.rows, terrain.program.size
        column_sizes = program.columns_at(terrain.sizes)
        # A big M would hide the rest of its row.
        is_integer = np.append(program.integer, np.zeros(len(program.products), bool))
        plain = rows.with_values(rows.values * (column_sizes * ~is_integer)[rows.columns])
        row_sizes = plain.extreme_sizes()[1]
        self._rows = rows.scaled(1 / row_sizes)
        self.cost_size = float(np.abs(program.cost * column_sizes).max(initial=0)) or 1.0
        self.is_soft = rows.sum_by_row(rows.columns >= size) > 0
        self._soft = soft = np.flatnonzero(self.is_soft)
        self._width = size + 2 * len(soft)

        # A variable is a product with the constant 1, which has the index -1.
        singles = np.column_stack([np.arange(size), np.full(size, -1)])
        factors = np.concatenate([singles, program.products])[rows.columns]
        moved = factors.ravel() >= 0
        variable = factors.ravel()[moved]
        row = np.append(np.repeat(rows.row_of_entry, 2)[moved], np.repeat(soft, 2))
        column = np.append(variable, np.arange(size, self._width))
        values = np.repeat(self._rows.values, 2)[moved] * terrain.sizes[variable]
        self._values = np.append(values, np.tile([1, -1], len(soft)))
        self._partners = np.append(factors[:, ::-1].ravel()[moved], np.full(2 * len(soft), -1))
        height = max(len(rows), 1)
        keys, self._slots = np.unique(column * height + row, return_inverse=True)
        starts = np.searchsorted(keys, height * np.arange(self._width))
        self._pattern = starts.astype(np.int32), (keys % height).astype(np.int32)
        self._continuous = np.zeros(self._width, np.int32)
        self._lp = quiet_highs(LP_OPTIONS)
        self._basis: Any = None
        # Simplex iterations times rows: a measure of time that is the same on every run.
        self.work = 0.0
        self.steps = 0

    def breach(self, point: Floats) -> Floats:
        """By how much the point breaks each row, as a share of the row's size."""
        activity = self._rows.activity(self.terrain.program.columns_at(point))
        return np.maximum(np.maximum(self._rows.lower - activity, activity - self._rows.upper), 0)

    def slopes(self, cost: Floats, point: Floats) -> Floats:
        """The gradient of a cost on the program's columns, in the scaled units."""
        products, size = self.terrain.program.products, len(point)
        parts = cost[size:, None] * point[products[:, ::-1]]
        gradient = cost[:size] + np.bincount(products.ravel(), parts.ravel(), size)
        return gradient * self.terrain.sizes / self.cost_size

    def _load(
        self,
        highs: highspy.Highs,
        point: Floats,
        bounds: tuple[Floats, Floats],
        slopes: Floats,
        penalties: Floats,
        kinds: Any,
        zoom: float = 1.0,
    ) -> None:
        """The columns are the moves from the point times `zoom`, and then the slacks."""
        rows, slacks = self._rows, 2 * len(self._soft)
        activity = rows.activity(self.terrain.program.columns_at(point))
        values = np.bincount(self._slots, self._values * np.append(point, 1.0)[self._partners])
        lower, upper = (
            np.clip(zoom * (end - point) / self.terrain.sizes, -LONGEST_STEP, LONGEST_STEP)
            for end in bounds
        )
        highs.passModel(
            *(self._width, len(rows), len(values), BY_COLUMNS, MINIMISE, 0.0),
            np.append(slopes, np.repeat(penalties[self._soft], 2)),
            np.append(lower, np.zeros(slacks)),
            np.append(upper, np.full(slacks, np.inf)),
            zoom * (rows.lower - activity),
            zoom * (rows.upper - activity),
            *self._pattern,
            values.astype(float),
            kinds,
        )

    def _read(
        self, highs: highspy.Highs, point: Floats, bounds: tuple[Floats, Floats], zoom: float = 1.0
    ) -> Step:
        moves, size = np.array(highs.getSolution().col_value) / zoom, len(point)
        slack = np.zeros(len(self._rows))
        slack[self._soft] = moves[size::2] + moves[size + 1 :: 2]
        return Step(np.clip(point + moves[:size] * self.terrain.sizes, *bounds), slack)

    def step(
        self,
        point: Floats,
        bounds: tuple[Floats, Floats],
        slopes: Floats,
        penalties: Floats,
        deadline: float,
        zoom: float = 1.0,
    ) -> Step | None:
        """The LP's step, with the integers relaxed. `zoom` lifts a tiny one over tolerances."""
        highs = self._lp
        self._load(highs, point, bounds, slopes, penalties, self._continuous, zoom)
        if self._basis is not None:
            highs.setBasis(self._basis)
        is_solved = run_until(highs, deadline)
        iterations = highs.getInfoValue("simplex_iteration_count")[1]
        self.work += (max(iterations, 0) + 10) * len(self._rows)
        self.steps += 1
        if is_solved:
            self._basis = highs.getBasis()
            return self._read(highs, point, bounds, zoom)
        if highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
            self._basis = None
        return None

    def integer_step(
        self,
        point: Floats,
        bounds: tuple[Floats, Floats],
        slopes: Floats,
        penalties: Floats,
        deadline: float,
    ) -> Step | None:
        """The MILP's step, from a point whose integers are whole."""
        highs, kinds = quiet_highs(MILP_OPTIONS), self._continuous.copy()
        kinds[: len(point)] = self.terrain.program.integer
        self._load(highs, point, bounds, slopes, penalties, kinds)
        # The gap is a share of the whole objective, not of its change.
        highs.changeObjectiveOffset(self.terrain.program.objective_at(point) / self.cost_size)
        if self.breach(point)[~self.is_soft].max(initial=0) < 1e-6:
            integers = np.flatnonzero(kinds).astype(np.int32)
            highs.setSolution(len(integers), integers, np.zeros(len(integers)))
        if not run_until(highs, deadline):
            return None
        step = self._read(highs, point, bounds)
        return Step(self.terrain.rounded(step.point), step.slack)
