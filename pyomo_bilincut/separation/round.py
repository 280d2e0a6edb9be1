"""What a separator is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.cuts import ConeMaker
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.separation.sources import Sources

# A row counts as right if its products and binary variables together are nearer than this to their
# true values, where its largest entry is 1.
LEAST_ERROR = 1e-3
# Shallower cuts, on the unit box, cost more LP time than they gain.
LEAST_DEPTH = 1e-3


@dataclass(frozen=True, eq=False)
class Round:
    """One point to cut off, in the unit columns of `sources.box`."""

    sources: Sources
    point: Floats
    settings: Settings
    random: np.random.Generator
    deadline: float
    # The cheap cuts have slowed, so dearer ones are welcome.
    is_thorough: bool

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


class Cuts(NamedTuple):
    """Rows with a lower side, and for each the program's rows that it follows from."""

    rows: Rows
    sources: Sequence[Sequence[int]]
    # The box whose unit columns they are in. None is the model's own units.
    box: Box | None = None
    cones: Sequence[ConeMaker | None] | None = None


class Separator(Protocol):
    # The report shows it as each cut's kind.
    name: str
    # The values of the option `cuts` under which it runs.
    families: tuple[str, ...]

    def separate(self, round: Round) -> Cuts | None:
        """Cuts that hold at each feasible point of the round's box."""
