"""Switch a block of cuts off and on, with what it changed in the model around it.

Each change to a model is preceded by its inverse on an `ExitStack`. Leaving the stack, as an
error or Ctrl-C does, puts the model back. `pop_all()` keeps the changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.core.base.component import ActiveComponent, ActiveComponentData
from pyomo.gdp import GDP_Error
from pyomo.gdp.util import get_transformed_constraints

from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.pyomo_internals import set_active_flag

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.forms.cut_block import CutBlock

# What we deactivate gets this as its flag. It acts and prints as False. The user's own
# `deactivate()` overwrites it, which is the only trace that the call leaves.
OFF_FOR_CUTS = np.False_

is_guarding = ContextVar("is_guarding", default=True)


@contextmanager
def unguarded() -> Iterator[None]:
    """Within this, a walk over a model sees every block as it is, stale or not."""
    token = is_guarding.set(False)
    try:
        yield
    finally:
        is_guarding.reset(token)


def enforce(block: CutBlock, undo: ExitStack) -> None:
    """Make the changes to the model that the ledger lists."""
    block.ledger.has_marks = True
    for component in block.ledger.deactivated:
        _set_active(component, OFF_FOR_CUTS, undo)
    for variable, _, relaxed in block.ledger.domains:
        _set_domain(variable, relaxed, undo)


def suspend(blocks: list[CutBlock], undo: ExitStack) -> None:
    """Make the model act as it did before it had `blocks`, but for the user's changes since."""
    for block in blocks:
        for component in block.ledger.deactivated:
            if is_replaced(component, block):
                _set_active(component, True, undo)
        for component in [block, *copied_rows(block)]:
            _set_active(component, False, undo)
        for variable, own, relaxed in block.ledger.domains:
            if variable.domain is relaxed:  # Otherwise the user has chosen another since.
                _set_domain(variable, own, undo)


def is_replaced(component: Any, block: CutBlock) -> bool:
    """Whether a component that `block` deactivated is off for that reason alone."""
    if component.parent_component() is None or component.active:
        return False
    # Blocks from pickles of versions 1 to 3 set no marks.
    if block.ledger.has_marks and component.active is False:
        return False
    if component.ctype is not Objective:
        return True
    with unguarded():
        in_force = components.active_members(block.parent_block(), Objective)
    return block.objective.active and all(each is block.objective for each in in_force)


def is_copied(part: Any) -> bool:
    """Whether it is, or is in, a Disjunct that a gdp transformation has written as plain rows."""
    around = part, *components.enclosing_blocks(part)
    return any(getattr(each, "transformation_block", None) is not None for each in around)


def copied_rows(block: CutBlock) -> list[Any]:
    """The rows that a gdp transformation has made from those of `block`."""
    declared = components.every(block, Constraint) if is_copied(block) else ()
    found, waiting = [], [row for rows in declared for row in rows.values()]
    while waiting:
        with suppress(GDP_Error):  # It has no copy. In a nested Disjunct, a copy has copies.
            found += (copies := get_transformed_constraints(waiting.pop()))
            waiting += copies
    return found


def _set_active(component: Any, flag: Any, undo: ExitStack) -> None:
    # No solver acts on a component that has no flag, such as a DerivativeVar.
    if isinstance(component, ActiveComponent | ActiveComponentData):
        undo.callback(set_active_flag, component, component.active)
        set_active_flag(component, flag)


def _set_domain(variable: Any, domain: Any, undo: ExitStack) -> None:
    undo.callback(setattr, variable, "domain", variable.domain)
    variable.domain = domain
