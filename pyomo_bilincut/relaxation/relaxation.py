"""The McCormick relaxation on one box, with its pool of cuts."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.system import System
from pyomo_bilincut.relaxation.lp import LinearProgram, Solution
from pyomo_bilincut.relaxation.mccormick import mccormick

if TYPE_CHECKING:
    from pyomo_bilincut.separation.cover.cuts import Cover

# A cut leaves the LP after this many rounds with slack.
MAX_AGE = 2
LEAST_SLACK = 1e-6
# Entries of a cut below this, with the largest near 1, only trouble the LP.
LEAST_ENTRY = 1e-7


class Origin(NamedTuple):
    """A cut's kind, its rows, and its cover on the box of that time, if it has one."""

    kind: str
    rows: tuple[int, ...]
    cover: tuple[Cover, Box] | None = None


class Relaxation:
    """The LP's rows are the program's, the objective's cutoff, the envelopes, and then the cuts."""

    def __init__(self, program: QuadraticProgram, box: Box) -> None:
        self.program, self.box = program, box
        objective = System.at_least(sparse.csr_array(program.cost[None, :]), np.array([-np.inf]))
        own = box.to_unit.apply(System.of(program)).without_residue(*box.unit_ranges)
        rows = System.stack([own, box.to_unit.apply(objective)])
        unit_cost = rows.matrix[[-1]].toarray()[0]
        rows = rows.centred()
        self.cost = rows.matrix[[-1]].toarray()[0]
        self._cost_scale = (
            np.abs(unit_cost).max() / np.abs(self.cost).max() if self.cost.any() else 1.0
        )
        self._constant = program.offset + program.cost @ box.to_unit.constant
        self._rounding = box.to_unit.rounding(objective)[0]
        self.lp = LinearProgram(System.stack([rows, mccormick(box)]), *box.unit_ranges)
        self._first_cut = len(self.lp.rows)
        # None for a tangent of a square, which solvers find for themselves.
        self.origins: list[Origin | None] = []
        self._ages = np.empty(0, int)

    @property
    def cuts(self) -> System:
        return self.lp.rows[np.arange(self._first_cut, len(self.lp.rows))]

    def on_box(self, box: Box) -> Relaxation:
        """The relaxation on a smaller box, with the same cuts and basis."""
        smaller = Relaxation(self.program, box)
        smaller.add_cuts(box.rows_from(self.box, self.cuts), self.origins)
        smaller.lp.start_from(self.lp)
        return smaller

    def add_cuts(self, cuts: System, origins: list[Origin | None]) -> None:
        if not origins:
            return
        self.lp.add_rows(cuts.normalised().without_residue(*self.box.unit_ranges, LEAST_ENTRY))
        self.origins += origins
        self._ages = np.append(self._ages, np.zeros(len(origins), int))

    def binding_cuts(self, solution: Solution) -> Bools:
        """Which cuts have no slack, or a dual. A solution for other rows has no duals."""
        binds = self.lp.rows.matrix @ solution.point - self.lp.rows.lower < LEAST_SLACK
        if len(solution.duals):
            binds |= solution.duals > 0
        return binds[self._first_cut :]

    def keep_cuts(self, kept: Bools) -> None:
        if not kept.all():
            self.lp.keep_rows(np.append(np.ones(self._first_cut, bool), kept))
            self.origins = [
                origin for origin, stays in zip(self.origins, kept, strict=True) if stays
            ]
            self._ages = self._ages[kept]

    def age_cuts(self, solution: Solution) -> None:
        self._ages = np.where(self.binding_cuts(solution), 0, self._ages + 1)
        self.keep_cuts(self._ages < MAX_AGE)

    def set_cutoff(self, value: float) -> None:
        """Allow no objective above `value`."""
        side = (value - self._constant + self._rounding) / self._cost_scale
        self.lp.set_row_sides(len(self.program.rows), -np.inf, side)

    def bound(self, solution: Solution) -> float:
        """What the solution's duals prove about the program's objective."""
        unit_bound = self.lp.proved_bound(self.cost, solution.duals)
        return float(unit_bound * self._cost_scale + self._constant - self._rounding)
