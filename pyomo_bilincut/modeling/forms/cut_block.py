"""The one block that holds the cuts and the derived bounds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core import ConstraintList
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.forms.columns import ColumnMap, Columns, weighted_sum
from pyomo_bilincut.modeling.forms.conic_form import ConicWriter
from pyomo_bilincut.modeling.forms.selection import cuts_to_write, tightened_variables
from pyomo_bilincut.modeling.guard import GuardedBlock
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.persistent import guard_persistent_solvers

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.reporting.report import Report
    from pyomo_bilincut.modeling.snapshot import Snapshot, WholeSnapshot
    from pyomo_bilincut.modeling.watch import Watch

BLOCK_NAME = "_bilincut"

# Here, since a block may also come from a pickle.
guard_persistent_solvers()


@dataclass(eq=False)
class Ledger:
    """What a block knows of its own making. It refers to components, so it survives cloning."""

    # From each cut, and each row that stands for one of the model's, to the model's rows.
    sources: ComponentMap = field(default_factory=ComponentMap)
    # What `bilincut.relax` changes outside the block. A variable has its own domain and the new.
    deactivated: list[Any] = field(default_factory=list)
    domains: list[tuple[VarData, Any, Any]] = field(default_factory=list)
    report: Report | None = None
    snapshot: Snapshot | WholeSnapshot | None = None
    # The blocks that the same application put inside Disjuncts.
    inner: tuple[CutBlock, ...] = ()
    # Whether what it deactivated can be told from what the user did.
    has_marks: bool = False
    # Whether its Disjunct was transformed, and another block has it among its `inner`.
    has_lookout: bool = False
    # The number of Disjuncts that switch its rows, if one of them was in no Disjunction yet.
    unsettled_nesting: int = 0
    watch: Watch | None = None


class CutBlock(GuardedBlock):
    """A class of its own tells this block from the user's, whatever the names."""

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


def _derived_bounds(
    program: QuadraticProgram, strengthening: Strengthening, column: ColumnMap
) -> Iterator[Any]:
    for index in tightened_variables(program, strengthening):
        if strengthening.lower[index] > program.lower[index]:
            yield column(index) >= float(strengthening.lower[index])
        if strengthening.upper[index] < program.upper[index]:
            yield column(index) <= float(strengthening.upper[index])


def write_cuts(
    block: CutBlock,
    extraction: Extraction,
    strengthening: Strengthening,
    column: ColumnMap,
    *,
    conic: bool,
) -> None:
    """Give `block` its `derived_bounds` and `cuts`, with each column written as `column` says."""
    block.derived_bounds = ConstraintList(starting_index=0)
    for relation in _derived_bounds(extraction.program, strengthening, column):
        block.derived_bounds.add(relation)

    block.cuts = ConstraintList(starting_index=0)
    sources = block.ledger.sources
    writer, own_lower = None, extraction.program.lower[: len(extraction.variables)]
    for cut in cuts_to_write(strengthening, conic=conic):
        if isinstance(cut, LinearCut):
            body, side = weighted_sum(column, cut.columns, cut.values), float(cut.rhs)
            relation = body >= side
        else:
            writer = writer or ConicWriter(block, column, own_lower)
            relation = writer.relation(cut)
        owners = (extraction.constraints[row] for row in cut.sources)
        sources[block.cuts.add(relation)] = list({id(owner): owner for owner in owners}.values())


def build_cut_block(
    extraction: Extraction, strengthening: Strengthening, *, conic: bool
) -> CutBlock:
    """The block, not yet on any model, so that a failure here leaves the model alone."""
    block = CutBlock(concrete=True)
    with collector_paused():
        write_cuts(block, extraction, strengthening, Columns(extraction), conic=conic)
    return block


def attach(model: BlockData, block: CutBlock) -> None:
    model.add_component(unique_component_name(model, BLOCK_NAME), block)


def add_cut_block(
    model: BlockData, extraction: Extraction, strengthening: Strengthening, *, conic: bool
) -> CutBlock:
    """Add the cuts to `model`. Earlier cuts stay: `record.remove_cuts` comes before `extract`."""
    block = build_cut_block(extraction, strengthening, conic=conic)
    attach(model, block)
    return block
