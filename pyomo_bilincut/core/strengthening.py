"""What goes into the cut loop beside the program, and what comes out, in the model's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal, NamedTuple

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.theory.inequality import Inequality

CutKind = Literal["cover", "hull"]


class Progress(NamedTuple):
    """One round of the loop. `bound` is the minimising program's."""

    round: int
    bound: float | None
    cuts: int
    seconds: float


@dataclass(frozen=True)
class Settings:
    # None is McCormick alone: no cuts, and no bounds derived but those that are missing.
    cuts: CutKind | None = "hull"
    max_rounds: int | None = None
    time_limit: float | None = None
    tighten_bounds: bool = True
    seed: int = 0
    threads: int | None = None
    on_round: Callable[[Progress], None] | None = None
    # The program is the whole model and is about to be solved. The loop may then look for a
    # feasible point, and cut off whatever is worse than that point.
    for_solve: bool = False
    # A feasible point that is already known, for `for_solve`.
    incumbent: Floats | None = None
    # With `for_solve`, the relative gap at which there is nothing left to do.
    gap: float = 1e-4
    # With `for_solve`, what the solver has proved alone. A loop that cannot pass it ends early.
    known_bound: float = -math.inf


@dataclass(frozen=True, eq=False)
class LinearCut:
    """`values . c[columns] >= rhs` over the program's columns, made from the rows `sources`."""

    kind: str
    sources: tuple[int, ...]
    columns: Ints
    values: Floats
    rhs: float
    # Whether it is a tangent of one of the conic cuts, which makes it needless beside them.
    has_cone: bool = False


class Factor(NamedTuple):
    """`(x[variable] - zero) / (one - zero)`, which lies in [0, 1] within the derived bounds."""

    variable: int
    zero: float
    one: float


@dataclass(frozen=True, eq=False)
class ConicCut:
    """A lifted cover inequality whose term `i` is a function of the two `factors[i]`.

    A second factor of `None` is the constant 1. Both factors may be of one variable.
    """

    sources: tuple[int, ...]
    factors: tuple[tuple[Factor, Factor | None], ...]
    inequality: Inequality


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
    # Variables so narrow that neither cuts nor bounds are safe to hand over; see `safety`.
    slivers: list[int] = field(default_factory=list)
