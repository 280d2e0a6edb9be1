"""What comes out of the root loop, in the model's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.cuts import ConicCut, LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.statistics import Tally


class Skip(Enum):
    """Why no cut can come from a bilinear row."""

    UNBOUNDED = "unbounded"
    CONVEX = "convex"
    REDUNDANT = "redundant"
    POLYHEDRAL = "polyhedral"
    FIXED = "fixed"
    DEFINITION = "definition"
    BADLY_SCALED = "badly scaled"
    NOT_TARGETED = "not targeted"
    INFEASIBLE = "infeasible"


class RowUse(NamedTuple):
    """A row with a product, its own or a defined one. `variable` is the one to blame, if any."""

    row: int
    skip: Skip | None
    variable: int | None = None


class Danger(Enum):
    """Why any cut or bound could lead a solver to a false answer."""

    # These blame variables,
    SLIVER = "sliver"
    PENALTY = "penalty"
    FAINT_COST = "faint cost"
    HUGE_BOUND = "huge bound"
    # and these rows.
    FAINT_ENTRY = "faint entry"
    HYPERBOLA = "hyperbola"
    ENTROPY = "entropy"
    ROUNDED_BOUND = "rounded bound"


class Hazard(NamedTuple):
    danger: Danger
    # By their places in the program. A row outside it, as in a Disjunct, is given by name.
    culprits: Sequence[int | str]


@dataclass(frozen=True, eq=False)
class Strengthening:
    """The cuts, and the box that they rely on. Bounds on the objective are for minimising."""

    # Never looser than the program's, and equal to them where nothing relies on a tighter one.
    lower: Floats
    upper: Floats
    uses: list[RowUse]
    initial_bound: float | None = None
    bound: float | None = None
    rounds: int = 0
    linear_cuts: list[LinearCut] = field(default_factory=list)
    conic_cuts: list[ConicCut] = field(default_factory=list)
    hit_time_limit: bool = False
    # Not `None` where the relaxation has no point: some rows that conflict, if any are known.
    conflict: list[int] | None = None
    # The best feasible point known, with `Settings.for_solve`.
    incumbent: Floats | None = None
    # With one, there are neither cuts nor derived bounds.
    hazard: Hazard | None = None
    # Products that only cuts hold. Their columns follow the program's.
    new_products: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    # The variables at the relaxation's last optimum.
    relaxed_point: Floats | None = None
    statistics: tuple[Tally, ...] = ()

    def box(self, program: QuadraticProgram) -> Box:
        return Box.of(replace(program, lower=self.lower, upper=self.upper))
