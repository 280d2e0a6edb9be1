"""`bc.solve` without one of its parts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.heuristics import registry
from pyomo_bilincut.presolve.members import PRESOLVERS
from pyomo_bilincut.propagation.members import PROPAGATORS
from pyomo_bilincut.search import forest, range_reduction, semidefinite_tree
from pyomo_bilincut.separation.members import SEPARATORS
from pyomo_bilincut.separation.semidefinite import separator as semidefinite
from pyomo_bilincut.solving.api import solved
from pyomo_bilincut.solving.result import Result
from pyomo_bilincut.solving.schedule import Action

_MEMBERS: list[Any] = [*SEPARATORS, *PROPAGATORS]
PARTS = [
    *(member.name for member in _MEMBERS),
    Action.LOCAL.value,
    Action.CONVEX_TREE.value,
    *registry.NAMES,
    *PRESOLVERS,
    semidefinite.NAME,
    range_reduction.NAME,
    semidefinite_tree.NAME,
    *forest.NAMES,
]


def solve_without(part: str | None, model: Any, solver: str, options: Options) -> Result:
    disabled = frozenset([part] if part else [])
    return solved(model, solver, replace(options, disabled=disabled), load=False)
