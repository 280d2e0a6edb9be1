"""A part of the box that is still open."""

from __future__ import annotations

from typing import NamedTuple

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.relaxation.cut_pool import CutPool
from pyomo_bilincut.relaxation.lp import Basis, Solution


class Node(NamedTuple):
    """All that the one LP needs to come back here. The box is that of the cuts."""

    bound: float
    cuts: CutPool
    basis: Basis
    solution: Solution | None
    # How much the bound rests on each product's column.
    weights: Floats
    # Time ran out while it was being worked on.
    is_unfinished: bool
