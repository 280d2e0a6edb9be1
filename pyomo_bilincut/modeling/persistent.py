"""Keep stale cuts from Pyomo's older persistent interfaces.

They hold the rows that they were once given, and their `solve` does not look at the model. So it is
wrapped. For a model that never had a block of ours, the wrappers do nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.block import BlockData
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_bilincut.modeling.guard import GuardedBlock, first_change, refusal
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.pyomo_internals import holds_row, loaded_model
from pyomo_bilincut.modeling.suspension import copied_rows, unguarded

# On the solver, the blocks that it was given. This keeps alive those that are replaced later.
_GIVEN = "_bilincut_blocks"

_Method = Callable[..., Any]


def guard_persistent_solvers() -> None:
    wrappers = {"set_instance": _noting, "add_block": _noting, "solve": _pruning}
    for name, wrap in (wrappers | {"remove_block": unguarded()}).items():
        setattr(PersistentSolver, name, wrap(getattr(PersistentSolver, name)))


def _noting(method: _Method) -> _Method:
    @wraps(method)
    def noting(solver: Any, *args: Any, **options: Any) -> Any:
        answer = method(solver, *args, **options)
        if isinstance(model := loaded_model(solver), BlockData):
            for given in args[:1] or [model]:
                inside = components.every(given, GuardedBlock)
                blocks = [given] if isinstance(given, GuardedBlock) else inside
                vars(solver).setdefault(_GIVEN, {}).update((id(each), each) for each in blocks)
        return answer

    return noting


def _pruning(method: _Method) -> _Method:
    @wraps(method)
    def pruning(solver: Any, *args: Any, **options: Any) -> Any:
        given = vars(solver).get(_GIVEN, {})
        for key, block in list(given.items()):
            is_gone = block.parent_block() is None or not block.active
            if change := "Its block was replaced." if is_gone else first_change(block):
                _take_out(solver, block, change)
                del given[key]
        return method(solver, *args, **options)

    return pruning


def _take_out(solver: Any, block: Any, change: str) -> None:
    own = (row for rows in components.every(block, Constraint) for row in rows.values())
    rows = [*own, *copied_rows(block)]
    rows = [row for row in rows if holds_row(solver, row)]
    if rows and (block.ledger.deactivated or block.is_relaxation):
        raise refusal(change, " and call set_instance")
    for row in rows:
        solver.remove_constraint(row)
