"""What a separator is given, and what it gives back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.cuts import ConeMaker
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.sources import Sources

# A row counts as right if its products and binary variables together are nearer than this to their
# true values, where its largest entry is 1.
LEAST_ERROR = 1e-3
# Shallower cuts, on the unit box, cost more LP time than they gain.
LEAST_DEPTH = 1e-3
# The same for cuts as sparse as the model's rows, relative to their largest entry.
LEAST_VIOLATION = 1e-4
MAX_SPARSE_CUTS = 500

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Round:
    """One point to cut off, in the unit columns of `sources.box`."""

    sources: Sources
    point: Floats
    parameters: Parameters
    random: np.random.Generator
    budget: Budget
    # The cheap cuts have slowed, so dearer ones are welcome.
    is_thorough: bool
    # By each separator that keeps to a budget, over all rounds on this program.
    work_done: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @cached_property
    def model_point(self) -> Floats:
        """The variables and then the products, in the model's units."""
        return self.sources.box.to_unit.old_point(self.point)

    @cached_property
    def unit_point(self) -> Floats:
        """In the columns of `sources.box.unit`."""
        return self.sources.box.unit.point_from(self.sources.box, self.point)

    @cached_property
    def errors(self) -> Floats:
        """How far each column of the unit point is from a value that it can truly take."""
        binary, point = self.sources.binary, self.unit_point
        fraction = np.where(binary, np.minimum(point, 1.0 - point)[: len(binary)], 0.0)
        return np.append(fraction, self.sources.box.product_errors(point))

    @cached_property
    def wrong_rows(self) -> Ints:
        """The source rows that the point has wrong."""
        rows = self.sources.rows
        return np.flatnonzero(rows.magnitude(self.errors) > LEAST_ERROR)

    def deepest(self, rows: Rows, sources: Sequence[Sequence[int]]) -> Cuts:
        """Of sparse cuts in the model's units, those that the point breaks the most."""
        cuts = self.sources.box.to_unit.apply(rows)
        violation = (cuts.lower - cuts.activity(self.point)) / cuts.extreme_sizes()[1]
        chosen = np.argsort(-violation, kind="stable")[:MAX_SPARSE_CUTS]
        chosen = chosen[violation[chosen] > LEAST_VIOLATION]
        return Cuts(cuts.take(chosen), [sources[at] for at in chosen], self.sources.box)


class Cuts(NamedTuple):
    """Rows with a lower side, and for each the program's rows that it follows from."""

    rows: Rows
    sources: Sequence[Sequence[int]]
    # The box whose unit columns they are in. None is the model's own units.
    box: Box | None = None
    cones: Sequence[ConeMaker | None] | None = None
    # False for cuts that only tell our LP what a solver sees for itself.
    is_for_solvers: bool = True


class Separator(Protocol):
    # The report shows it as each cut's kind.
    name: str
    # The values of the option `cuts` under which it runs.
    families: tuple[str, ...]

    def separate(self, round: Round) -> Cuts | None:
        """Cuts that hold at each feasible point of the round's box."""


def once_a_program(make: Callable[[QuadraticProgram], T]) -> Callable[[QuadraticProgram], T]:
    """For structure that no box changes. What is made must not refer to the program."""
    made: WeakKeyDictionary[QuadraticProgram, T] = WeakKeyDictionary()

    def recall(program: QuadraticProgram) -> T:
        if program not in made:
            made[program] = make(program)
        return made[program]

    return recall
