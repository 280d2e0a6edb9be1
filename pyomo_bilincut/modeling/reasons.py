"""Why a row gives no cut, and what to do about it, in the user's terms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.expr import polynomial_degree

from pyomo_bilincut.modeling.extraction import Extraction
from pyomo_bilincut.relaxation.strengthening import RowUse, Skip


@dataclass(frozen=True)
class Row:
    """A row that is not linear: whether cuts were sought from it, and if not, why not."""

    name: str
    used: bool
    reason: str | None = None
    remedy: str | None = None
    # How many of the cuts come from this row.
    cuts: int = 0
    # The reason in a word or two, the same for every row that shares it.
    category: str | None = None


_NONE_NEEDED = "None is needed."
_ASSUME_FIXED = "pass assume_fixed_vars_permanent=True"
_EXPLANATIONS = {
    Skip.UNBOUNDED: (
        "{variable} has no finite bounds, and none could be derived",
        "Give the variable the tightest lower and upper bounds that you know.",
    ),
    Skip.CONVEX: ("it is convex, so solvers handle it exactly", _NONE_NEEDED),
    Skip.REDUNDANT: ("it holds everywhere within the variables' bounds", _NONE_NEEDED),
    Skip.POLYHEDRAL: (
        "it has no minimal cover, so its convex hull is polyhedral (Theorem 2)",
        _NONE_NEEDED,
    ),
    Skip.FIXED: ("its bounds fix a factor of each product, so it is linear", _NONE_NEEDED),
    Skip.DEFINITION: (
        "it only defines a product; cuts come from the rows that use that product",
        _NONE_NEEDED,
    ),
    Skip.BADLY_SCALED: (
        "its coefficients and bounds span too many orders of magnitude for a safe cut",
        "Rescale the row and its variables, or tighten very wide bounds.",
    ),
    Skip.NOT_TARGETED: ("it is not among the targets", "Add it to targets=, or omit the option."),
    Skip.INFEASIBLE: (
        "it cannot hold within the variables' bounds",
        "Check its data and the bounds: the model is infeasible.",
    ),
}


def explain(extraction: Extraction, use: RowUse, cuts: int) -> Row:
    """A row of the program, as the cut loop found it."""
    name = extraction.program.row_names[use.row]
    if use.skip is None:
        return Row(name, True, cuts=cuts)
    reason, remedy = _EXPLANATIONS[use.skip]
    blamed = None if use.variable is None else extraction.variables[use.variable]
    if use.skip is Skip.UNBOUNDED and blamed is not None and blamed.fixed:
        remedy = f"The variable is fixed but counts as free: give it bounds, or {_ASSUME_FIXED}."
    reason = reason.format(variable="a variable" if blamed is None else blamed.name)
    return Row(name, False, reason, remedy, cuts, use.skip.value)


def left_out(extraction: Extraction) -> Iterator[Row]:
    """The rows that are neither linear nor in the program."""
    unless_fixed = ComponentSet(extraction.nonlinear_unless_fixed)
    for constraint in extraction.nonlinear:
        if constraint in unless_fixed:
            reason = (
                "it is not quadratic while its fixed variables count as free, "
                "as they do without assume_fixed_vars_permanent"
            )
            remedy = f"If they will stay fixed at these values, {_ASSUME_FIXED}."
        else:
            reason = "it has a nonlinear part that is not quadratic"
            remedy = "Give that part a bounded variable of its own, defined in a separate row."
        yield Row(constraint.name, False, reason, remedy, category="nonlinear")

    for block in extraction.other:
        if not isinstance(block, BlockData):
            continue
        kind = block.ctype.__name__
        inside = block.component_data_objects(
            Constraint, active=True, descend_into=(Block, block.ctype)
        )
        for constraint in inside:
            if polynomial_degree(constraint.body) not in (0, 1):
                yield Row(
                    constraint.name,
                    False,
                    f"it is in the {kind} {block.name}, so it need not always hold",
                    "Reformulate that part first: for a Disjunct, with gdp.bigm or gdp.hull.",
                    category="conditional",
                )
