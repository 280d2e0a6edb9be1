"""The one block that holds the cuts and the derived bounds."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import ConstraintList
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.assumptions import Assumptions
from pyomo_bilincut.modeling.forms.columns import ColumnMap, Columns, weighted_sum
from pyomo_bilincut.modeling.forms.conic_form import ConicWriter
from pyomo_bilincut.modeling.forms.selection import cuts_to_write, tightened_variables
from pyomo_bilincut.modeling.guard import GuardedBlock
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.sides import bounded_bodies
from pyomo_bilincut.modeling.persistent import guard_persistent_solvers
from pyomo_bilincut.modeling.switching import nearest_disjunct
from pyomo_bilincut.modeling.writer import relation
from pyomo_bilincut.stored import VERSION, Record, blank

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.reporting.report import Report

BLOCK_NAME = "_bilincut"

# Here, since a block may also come from a pickle.
guard_persistent_solvers()


@dataclass(eq=False)
class Ledger(Record):
    """What a block knows of its own making. It refers to components, so it survives cloning."""

    # What `bilincut.relax` changes outside the block. A variable has its own domain and the new.
    deactivated: list[Any] = field(default_factory=list)
    domains: list[tuple[VarData, Any, Any]] = field(default_factory=list)
    report: Report | None = None
    assumptions: Assumptions | None = None
    # What versions 1 to 3 stored instead, until the model is first checked.
    snapshot: Any = None
    # The blocks that the same application put inside Disjuncts.
    inner: tuple[CutBlock, ...] = ()
    # Whether what it deactivated can be told from what the user did.
    has_marks: bool = False
    # Whether its Disjunct was transformed, and another block has it among its `inner`.
    has_lookout: bool = False
    # The number of Disjuncts that switch its rows, if one of them was in no Disjunction yet.
    unsettled_nesting: int = 0
    # Whether the user was told that the block is stale. A clone tells again.
    has_warned = False


class CutBlock(GuardedBlock):
    """The block that a transformation adds. Its class tells it from the user's blocks."""

    def __reduce_ex__(self, _: Any) -> tuple[Any, ...]:
        return blank, ("CutBlock", VERSION), self.__getstate__()

    @property
    def ledger(self) -> Ledger:
        data = self.private_data("pyomo_bilincut")
        if "ledger" not in data:
            data["ledger"] = Ledger()
        return data["ledger"]

    @property
    def is_relaxation(self) -> bool:
        """Whether it is from `bilincut.relax`. The model is whole without any other block."""
        return self.component("envelopes") is not None


def write_cuts(
    block: CutBlock, extraction: Extraction, found: Strengthening, column: ColumnMap, *, conic: bool
) -> None:
    """Give `block` its `derived_bounds` and `cuts`, with each column written as `column` says."""
    block.derived_bounds, program = ConstraintList(starting_index=0), extraction.program
    for index in tightened_variables(program, found):
        if found.lower[index] > program.lower[index]:
            block.derived_bounds.add(column(index) >= float(found.lower[index]))
        if found.upper[index] < program.upper[index]:
            block.derived_bounds.add(column(index) <= float(found.upper[index]))

    block.cuts = ConstraintList(starting_index=0)
    writer, own_lower = None, program.lower[: len(extraction.variables)]
    for cut in cuts_to_write(found, conic=conic):
        if isinstance(cut, LinearCut):
            block.cuts.add(weighted_sum(column, cut.columns, cut.values) >= float(cut.rhs))
        else:
            writer = writer or ConicWriter(block, column, own_lower)
            block.cuts.add(writer.relation(cut))


def write_complementarity(block: CutBlock, extraction: Extraction) -> None:
    """Give `block` the model's conditions as constraints, which any solver takes."""
    conditions = [extraction.owners[at] for at in sorted(extraction.model.complementarities)]
    if conditions := [each for each in conditions if nearest_disjunct(each) is None]:
        block.complementarity = ConstraintList(starting_index=0)
        block.ledger.deactivated += conditions
        for body, lower, upper in chain.from_iterable(map(bounded_bodies, conditions)):
            block.complementarity.add(relation(lower, body, upper))


def build_cut_block(extraction: Extraction, found: Strengthening, *, conic: bool) -> CutBlock:
    """The block, not yet on any model, so that a failure here leaves the model alone."""
    block, extraction = CutBlock(concrete=True), extraction.with_products(found.new_products)
    with collector_paused():
        write_cuts(block, extraction, found, Columns(extraction), conic=conic)
    return block


def assumptions_of(
    owner: BlockData, extraction: Extraction, block: CutBlock, *, is_conditional: bool = False
) -> Assumptions:
    """What `block` rests on. That includes a factorised objective, whose parts cuts may name."""
    parts = [*extraction.quadratic_rows, *extraction.factorised]
    copied = extraction.objectives if block.component("objective") is not None else []
    made = Assumptions(is_conditional=is_conditional)
    made.add_parts(owner, parts, copied, fixed_are_data=extraction.fixed_are_constants)
    made.add_variables(extraction.variables)
    return made


def attach(model: BlockData, block: CutBlock) -> None:
    model.add_component(unique_component_name(model, BLOCK_NAME), block)
