"""Find, check, put in and take out the blocks that the transformations add.

Each change to a model is preceded by its inverse on an `ExitStack`. Leaving the stack, as an
error or Ctrl-C does, puts the model back. `pop_all()` keeps the changes.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from pyomo.core import Block
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent, ActiveComponentData

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.modeling.forms.cut_block import CutBlock, attach
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.reporting.report import Report
from pyomo_bilincut.modeling.switching import Nesting, nearest_disjunct, switch_off_with


def report(model: BlockData) -> Report:
    """The report of the transformation that was last applied to `model`, or to its original."""
    components.require_concrete(model)
    for block in _own_blocks(model):
        if block.ledger.report is not None:
            return block.ledger.report
    raise ModelError(
        f"'{model.name}' has no report: no bilincut transformation is in force on it. "
        "Apply one first. After create_using, ask for the report of the model that it returned."
    )


def check(model: BlockData) -> list[str]:
    """What has changed since the cuts were made that may make them invalid. Empty if nothing."""
    components.require_concrete(model)
    changes = []
    for block in list(components.every(model, CutBlock)):
        if block.ledger.snapshot is not None:
            with ExitStack() as undo:
                suspend([block], undo)
                changes += block.ledger.snapshot.changes(block.parent_block())
    return list(dict.fromkeys(changes))


def blocks_in_force(model: BlockData) -> list[CutBlock]:
    """Those of `model` and of its active sub-blocks, with those that they put in Disjuncts."""
    owners = list(model.block_data_objects(active=True)) or [model]
    return _with_inner([block for owner in owners for block in _own_blocks(owner)])


def _with_inner(blocks: list[CutBlock]) -> list[CutBlock]:
    """Once a Disjunct is transformed, its cuts live on as other rows, and their block stays."""
    inner = (each for block in blocks for each in block.ledger.inner)
    attached = (block for block in inner if block.parent_block() is not None)
    return blocks + [b for b in attached if b.parent_block().transformation_block is None]


def _own_blocks(model: BlockData) -> list[CutBlock]:
    children = model.component_objects(Block, descend_into=False)
    return [child for child in children if isinstance(child, CutBlock)]


def suspend(blocks: list[CutBlock], undo: ExitStack) -> None:
    """Make the model act as it did before it had `blocks`."""
    for block in blocks:
        _set_active(block, False, undo)
        for component in block.ledger.deactivated:
            if component.parent_component() is not None:
                _set_active(component, True, undo)
        for variable, own, relaxed in block.ledger.domains:
            if variable.domain is relaxed:  # Otherwise the user has chosen another since.
                _set_domain(variable, own, undo)


def discard(blocks: list[CutBlock], undo: ExitStack) -> None:
    """Delete blocks that are suspended."""
    for block in blocks:
        owner = block.parent_block()
        undo.callback(_reattach, owner, block.local_name, block)
        owner.del_component(block)


def install(model: BlockData, block: CutBlock, undo: ExitStack) -> None:
    """Add `block`, and make the changes that its ledger lists."""
    undo.callback(_detach, block)
    # The blocks that come from a model's own Disjuncts were switched as they were made.
    if nearest_disjunct(model) is not None and block.component("BigM") is None:
        switch_off_with(block, Nesting(model).disjuncts_around(model))
    attach(model, block)
    for component in block.ledger.deactivated:
        _set_active(component, False, undo)
    for variable, _, relaxed in block.ledger.domains:
        _set_domain(variable, relaxed, undo)


def remove_cuts(model: BlockData) -> None:
    """Reverse whatever bilincut transformations are in force on `model`."""
    _remove(blocks_in_force(model))


def reverse(model: BlockData, made: Report) -> None:
    """Reverse the transformation that returned `made`."""
    for block in components.every(model, CutBlock):
        if block.ledger.report is not None and block.ledger.report._token == made._token:
            _remove(_with_inner([block]))
            return
    raise OptionError(
        f"The report given as reverse= is not that of the cuts on '{model.name}': it is from "
        "another model, or its cuts were already reversed or replaced. "
        "pyomo_bilincut.report(model) gives the current one."
    )


def _remove(blocks: list[CutBlock]) -> None:
    with ExitStack() as undo:
        suspend(blocks, undo)
        discard(blocks, undo)
        undo.pop_all()


def _set_active(component: Any, active: bool, undo: ExitStack) -> None:
    if not isinstance(component, ActiveComponent | ActiveComponentData):
        return  # Such as a DerivativeVar, which no solver acts on.
    # The base class's methods, since a Disjunct's own would also fix its indicator variable.
    on, off = ActiveComponentData.activate, ActiveComponentData.deactivate
    undo.callback(on if component.active else off, component)
    (on if active else off)(component)


def _set_domain(variable: Any, domain: Any, undo: ExitStack) -> None:
    undo.callback(setattr, variable, "domain", variable.domain)
    variable.domain = domain


def _detach(block: CutBlock) -> None:
    if block.parent_block() is not None:
        block.parent_block().del_component(block)


def _reattach(owner: BlockData, name: str, block: CutBlock) -> None:
    if block.parent_block() is None:
        owner.add_component(name, block)
