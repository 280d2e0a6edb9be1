"""`bc.solve` without one of its parts."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from pyomo_bilincut.heuristics.registry import HEURISTICS
from pyomo_bilincut.presolve.members import PRESOLVERS
from pyomo_bilincut.propagation.members import PROPAGATORS
from pyomo_bilincut.search import range_reduction, tree
from pyomo_bilincut.separation.members import SEPARATORS
from pyomo_bilincut.separation.semidefinite import separator as semidefinite
from pyomo_bilincut.solving import own_search

_MEMBERS: list[Any] = [*SEPARATORS, *PROPAGATORS, *HEURISTICS]
PARTS = [
    *(member.name for member in _MEMBERS),
    *PRESOLVERS,
    semidefinite.NAME,
    range_reduction.NAME,
    tree.NAME,
]


def without(part: str | None) -> AbstractContextManager[Any]:
    return patch.object(own_search, "DISABLED", frozenset([part] if part else []))
