"""Keep stale cuts from solvers.

Every writer and solver interface finds a model's rows by a walk over its active components. A
stale block shows no rows to such a walk. One that stands in for the user's own rows raises instead.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Objective

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.migration import assumptions_from
from pyomo_bilincut.modeling.pyomo_internals import FilteredBlock
from pyomo_bilincut.modeling.suspension import copied_rows, is_copied, is_guarding, is_replaced
from pyomo_bilincut.modeling.switching import is_nested_anew

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.forms.cut_block import CutBlock

logger = logging.getLogger("pyomo_bilincut")


class GuardedBlock(FilteredBlock):
    """A block that hides its rows from Pyomo's walks while it is stale."""

    def shown(self: Any, ctype: Any, active: Any, *, is_by_member: bool) -> Any:
        if not active or not is_guarding.get() or self.parent_block() is None:
            return ctype
        is_many = isinstance(ctype, Iterable) and not isinstance(ctype, type)
        asked = ctype if is_many else [ctype]
        kinds = set(self.collect_ctypes(descend_into=False) if ctype is None else asked)
        hidden = set()
        # Every solver asks for the single rows. So a walk over whole components never has to raise.
        if Constraint in kinds and _hides_rows(self, may_raise=is_by_member and ctype is not None):
            hidden.add(Constraint)
        if Objective in kinds and _hides_objective(self):
            hidden.add(Objective)
        return kinds - hidden if hidden else ctype


def changes(block: CutBlock) -> Iterator[str]:
    """What has changed in the model, in ways that may make the block invalid."""
    ledger = block.ledger
    if ledger.snapshot is not None:
        ledger.assumptions = assumptions_from(ledger.snapshot, block.parent_block())
        ledger.snapshot = None
    return iter(()) if ledger.assumptions is None else ledger.assumptions.changes(block)


def first_change(block: CutBlock) -> str | None:
    """Why the block is stale, or None if it is not."""
    return next(changes(block), None)


def refusal(change: str, remedy: str = "") -> ModelError:
    return ModelError(
        f"The model has changed since a bilincut transformation was applied. {change} "
        f"Apply the transformation again{remedy}, or reverse it."
    )


def _hides_rows(block: CutBlock, *, may_raise: bool) -> bool:
    ledger = block.ledger
    for inner in ledger.inner if may_raise else ():
        change = inner.active and is_copied(inner) and first_change(inner)
        if change and any(row.active for row in copied_rows(inner)):
            raise refusal(change)
    change = first_change(block)
    if change is None:
        if is_copied(block):
            _leave_a_lookout(block)
            return is_nested_anew(block)
        return False
    if block.is_relaxation or block.component("complementarity") is not None:
        if may_raise:
            raise refusal(change)
    elif not ledger.has_warned:
        ledger.has_warned = True
        logger.warning(
            f"'{block.name}' is left out until you apply its transformation again. {change}"
        )
    return True


def _hides_objective(block: CutBlock) -> bool:
    """The block's objective counts for as long as the user has chosen no other."""
    if block.component("objective") is None:
        return False
    original = next(each for each in block.ledger.deactivated if each.ctype is Objective)
    if not is_replaced(original, block):
        return True
    if (level := block.component("objective_value")) is not None:
        # A walk has passed the user's objective by now, so a stale block lends its own to it.
        goal = level if first_change(block) is None else original.expr
        if block.objective.expr is not goal:
            block.objective.set_value(goal)
        block.objective.sense = original.sense
    return False


def _leave_a_lookout(block: CutBlock) -> None:
    """No later walk enters a Disjunct whose rows are being copied out, so watch it from outside."""
    assumed = block.ledger.assumptions
    if assumed is not None and not (assumed.is_conditional or block.ledger.has_lookout):
        model, lookout = block.model(), type(block)(concrete=True)
        lookout.ledger.inner, block.ledger.has_lookout = (block,), True
        model.add_component(unique_component_name(model, "_bilincut_lookout"), lookout)
