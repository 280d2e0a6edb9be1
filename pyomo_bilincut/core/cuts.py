"""Cuts: as a separator finds them, and as they are handed on in the model's units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import SparseRow
from pyomo_bilincut.theory.inequality import Inequality

# The kind of a cut on two variables' three products. `bilincut.relax` writes their cone beside it.
MINOR = "minor"
TRIANGLE = "triangle"
# The kind of a cut from all the rows of one period, scenario or site.
BLOCK = "block"
# Cuts of these kinds come in crowds, and many pass through each corner of the box.
CROWDED = (MINOR, TRIANGLE)


@dataclass(frozen=True, eq=False)
class LinearCut:
    """`values . c[columns] >= rhs` over the program's columns, made from the rows `sources`."""

    # The name of the separator that found it.
    kind: str
    sources: tuple[int, ...]
    columns: Ints
    values: Floats
    rhs: float
    # Whether it is a tangent of one of the conic cuts, which makes it needless beside them.
    has_cone: bool = False

    @property
    def row(self) -> SparseRow:
        return self.columns, self.values, self.rhs, math.inf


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
    kind: str = "cover"


# Makes the cone that a cut is a tangent of, given the cut's rows. None where that is not safe.
ConeMaker = Callable[[QuadraticProgram, tuple[int, ...]], ConicCut | None]


class Origin(NamedTuple):
    """Where a cut in the pool comes from."""

    kind: str
    rows: tuple[int, ...]
    cone: ConeMaker | None = None
