"""The McCormick relaxation on one box, with its pool of cuts."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.cuts import Origin
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.relaxation.cut_pool import CutPool
from pyomo_bilincut.relaxation.envelopes import function_envelopes, mccormick
from pyomo_bilincut.relaxation.lp import Basis, LinearProgram, LpSolution

# A cut leaves the LP after this many rounds with slack.
MAX_AGE = 2
LEAST_SLACK = 1e-6
# A smaller dual, for a row and a cost near 1, is the LP's noise.
LEAST_DUAL = 1e-7
# A bound that propagation took from a row gives way by less than this share.
REDUNDANCY = 1e-9


class Relaxation:
    """The LP's rows are the program's, the objective's cutoff, the envelopes, and then the cuts."""

    def __init__(self, program: QuadraticProgram, box: Box) -> None:
        self.program = program
        used = np.flatnonzero(program.cost)
        self._objective = Rows.of([(used, program.cost[used], -np.inf, np.inf)])
        self.pool = CutPool.of(box, Rows.of([]), [])
        # Rows that the box meets, such as bounds written as rows, would only slow the LP.
        rows = program.rows
        with np.errstate(invalid="ignore"):
            least, most = (rows.sum_by_row(part) for part in rows.entry_ranges(*box.ranges))
        is_single = rows.lengths == 1
        spare = np.where(is_single, REDUNDANCY * rows.magnitude(box.reach), 0.0)
        self.own_rows = np.flatnonzero(
            ~((least >= rows.lower - spare) & (most <= rows.upper + spare))
        )
        self._own = rows.take(self.own_rows)
        # The lower and the upper sides of the program's rows that some bound has rested on.
        self.relied = np.zeros((2, len(rows)), bool)
        # Of the last bound, in the unit columns of the box at that time.
        self.last_point: Floats | None = None
        self.lp = LinearProgram(self._rows_on(box), *box.unit_ranges)

    def twin(self) -> Relaxation:
        """The same with an LP of its own. What either relies on counts for both."""
        twin = copy.copy(self)
        twin.lp = LinearProgram(twin._rows_on(self.box), *self.box.unit_ranges)
        twin.lp.keep_to_one_thread()
        return twin

    @property
    def box(self) -> Box:
        return self.pool.box

    def _rows_on(self, box: Box) -> Rows:
        program = self.program
        own = box.to_unit.apply(self._own).without_residue(*box.unit_ranges)
        objective = box.to_unit.apply(self._objective)
        scaled = objective.centred()
        self.cost = scaled.dense(len(program.cost))[0]
        self._cost_scale = float(objective.extreme_sizes()[1][0] / scaled.extreme_sizes()[1][0])
        self._constant = program.offset + program.cost @ box.to_unit.constant
        self._rounding = box.to_unit.rounding(self._objective)[0]
        lines = function_envelopes(program.functions, box)
        rows = Rows.stack([own.centred(), scaled, mccormick(box), lines, self.pool.rows])
        self._first_cut = len(rows) - len(self.pool)
        return rows

    def move_to(self, box: Box, pool: CutPool | None = None, basis: Basis | None = None) -> None:
        """Go to a box within that of the cuts: the present ones, or a node's with its basis."""
        self.pool = (self.pool if pool is None else pool).on_box(box)
        self.lp.replace(self._rows_on(box), *box.unit_ranges, basis)

    def add_cuts(self, cuts: Rows, origins: Sequence[Origin | None]) -> None:
        if origins:
            new = CutPool.of(self.box, cuts, origins)
            self.lp.add_rows(new.rows)
            self.pool += new

    def binding_cuts(self, solution: LpSolution) -> Bools:
        """Which cuts have a dual, or else no slack. A solution for other rows has no duals."""
        cuts = self.pool.rows
        binds = cuts.activity(solution.point) - cuts.lower < LEAST_SLACK
        if len(solution.duals):
            binds = (binds & ~self.pool.is_crowded) | (solution.duals[self._first_cut :] > 0)
        return binds

    def age_cuts(self, solution: LpSolution) -> None:
        self.pool = self.pool.aged(self.binding_cuts(solution))
        kept = self.pool.ages < MAX_AGE
        if not kept.all():
            self.lp.keep_rows(np.append(np.ones(self._first_cut, bool), kept))
            self.pool = self.pool.take(kept)

    def in_lp_units(self, value: float) -> float:
        """A value of the objective as one of the LP's cost, rounded up."""
        return float((value - self._constant + self._rounding) / self._cost_scale)

    def in_model_units(self, value: float) -> float:
        """A value of the LP's cost as one of the objective, rounded down."""
        return float(value * self._cost_scale + self._constant - self._rounding)

    def set_cutoff(self, value: float) -> None:
        """Allow no objective above `value`."""
        self.lp.set_row_sides(len(self._own), -np.inf, self.in_lp_units(value))

    def product_weights(self, solution: LpSolution | None) -> Floats:
        """For each product, the size of its entries times their rows' duals."""
        rows = self.lp.rows
        if solution is None or len(solution.duals) != len(rows):
            return np.ones(len(self.program.products))
        parts = np.abs(rows.values * solution.duals[rows.row_of_entry])
        return np.bincount(rows.columns, parts, len(self.cost))[self.program.size :].astype(float)

    def rely_on(self, duals: Floats) -> None:
        self.relied[:, self.own_rows] |= duals[: len(self._own)] * [[1.0], [-1.0]] > LEAST_DUAL

    def bound(self, solution: LpSolution) -> float:
        """What the solution's duals prove about the program's objective."""
        self.rely_on(solution.duals)
        self.last_point = solution.point
        return self.in_model_units(self.lp.proved_bound(self.cost, solution.duals))
