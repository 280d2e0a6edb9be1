"""An open node with its cuts and warm starts. It is plain data, and pickles."""

from __future__ import annotations

from operator import attrgetter
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.relaxation.cut_pool import CutPool
from pyomo_bilincut.relaxation.lp import Basis
from pyomo_bilincut.separation.semidefinite.lifted import Restart

_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], object)


class Branch(NamedTuple):
    """How a node came from its parent. `distance` is how far an integer had to move, or else 0."""

    variable: int
    is_up: bool
    distance: float


class RelaxedNode(NamedTuple):
    """All that a relaxation needs to take it up. Bound, cuts and warm starts are its parent's."""

    bound: float
    box: Box
    cuts: CutPool
    # HiGHS's code for each column, and then for each row.
    basis: Ints | None = None
    restart: Restart | None = None
    branch: Branch | None = None
    # It was solved, and offers nothing to branch on.
    is_leaf: bool = False


def packed(basis: Basis) -> Ints | None:
    codes = map(attrgetter("value"), basis.col_status + basis.row_status)
    return np.fromiter(codes, np.int8) if basis.valid else None


def unpacked(codes: Ints | None, columns: int) -> Basis:
    basis = highspy.HighsBasis()
    if codes is not None:
        statuses = _STATUSES[codes].tolist()
        basis.col_status, basis.row_status = statuses[:columns], statuses[columns:]
        basis.valid, basis.alien = True, False
    return basis
