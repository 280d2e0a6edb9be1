"""Find, check, put in and take out the blocks that the transformations add."""

from __future__ import annotations

from contextlib import ExitStack
from itertools import filterfalse

from pyomo.core import Block
from pyomo.core.base.block import BlockData

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.modeling.forms.cut_block import CutBlock, attach
from pyomo_bilincut.modeling.guard import changes
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.reporting.report import Report
from pyomo_bilincut.modeling.suspension import enforce, is_copied
from pyomo_bilincut.modeling.suspension import suspend as suspend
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
    # The copies of a transformed Disjunct's cuts are switched off with their block.
    blocks = [b for b in components.every(model, CutBlock) if b.active or not is_copied(b)]
    return list(dict.fromkeys(change for block in blocks for change in changes(block)))


def blocks_in_force(model: BlockData) -> list[CutBlock]:
    """Our blocks on `model` and its active sub-blocks, with those that they put in Disjuncts."""
    owners = list(model.block_data_objects(active=True)) or [model]
    return _with_inner([block for owner in owners for block in _own_blocks(owner)])


def _with_inner(blocks: list[CutBlock]) -> list[CutBlock]:
    inner = (each for block in blocks for each in block.ledger.inner)
    return blocks + [block for block in inner if block.parent_block() is not None]


def _own_blocks(model: BlockData) -> list[CutBlock]:
    children = model.component_objects(Block, descend_into=False)
    return [child for child in children if isinstance(child, CutBlock)]


def discard(blocks: list[CutBlock], undo: ExitStack) -> None:
    """Delete suspended blocks. In a transformed Disjunct they stay, for their variables."""
    for block in filterfalse(is_copied, blocks):
        owner = block.parent_block()
        undo.callback(_reattach, owner, block.local_name, block)
        owner.del_component(block)


def install(model: BlockData, block: CutBlock, undo: ExitStack) -> None:
    """Add `block`, and make the changes that its ledger lists."""
    undo.callback(_detach, block)
    # The blocks that come from a model's own Disjuncts were switched as they were made.
    if nearest_disjunct(model) is not None and block.component("BigM") is None:
        switch_off_with(block, Nesting(model), model)
    attach(model, block)
    enforce(block, undo)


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


def _detach(block: CutBlock) -> None:
    if block.parent_block() is not None:
        block.parent_block().del_component(block)


def _reattach(owner: BlockData, name: str, block: CutBlock) -> None:
    if block.parent_block() is None:
        owner.add_component(name, block)
