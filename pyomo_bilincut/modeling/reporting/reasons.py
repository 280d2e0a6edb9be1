"""Why a row gives no cut, and what to do about it, in the user's terms."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import DivisionExpression, PowExpression, ProductExpression
from pyomo.dae import Integral

from pyomo_bilincut.core.strengthening import RowUse, Skip
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components, folding, kinds
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.polynomials import Reader, has_variable_sides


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
        "the model is infeasible, so no cuts were sought",
        "Correct the rows and bounds that conflict, then try again.",
    ),
}
_IN_CONFLICT = (
    "it is part of the conflict that makes the model infeasible",
    "Check its data and its variables' bounds, and those of the other rows in the conflict.",
)


def explain(extraction: Extraction, use: RowUse, cuts: int, conflict: Collection[int] = ()) -> Row:
    """A row of the program, as the cut loop found it."""
    name = extraction.program.row_names[use.row]
    if use.skip is None:
        return Row(name, True, cuts=cuts)
    reason, remedy = _EXPLANATIONS[use.skip]
    if use.skip is Skip.INFEASIBLE and use.row in conflict:
        reason, remedy = _IN_CONFLICT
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
            reason, remedy = _why_not_quadratic(constraint)
        yield Row(constraint.name, False, reason, remedy, category="nonlinear")

    reader = Reader()
    for block in extraction.other:
        if not isinstance(block, BlockData):
            continue
        kind = kinds.kind_of(block)
        for constraint in components.active_members(block, Constraint, (Block, block.ctype)):
            if not _is_linear(reader, constraint):
                yield Row(
                    constraint.name,
                    False,
                    f"it is in the {kind} {block.name}, so it need not always hold",
                    f"{kinds.remedy_for(block)}.",
                    category="conditional",
                )


def _why_not_quadratic(constraint: ConstraintData) -> tuple[str, str]:
    if has_variable_sides(constraint):
        return "it is a range with a variable in a side", "Write it as two rows."
    parts = [node for node in folding.nodes_of(constraint.expr) if not folding.is_number(node)]
    for part in parts:
        if getattr(part, "ctype", None) is Integral:
            return f"the Integral {part.name} is not discretised", f"{kinds.remedy_for(part)}."
    if not any(map(_may_give_a_product, parts)):
        return "it is not quadratic, and has no product that could give a cut", _NONE_NEEDED
    return (
        "it has a nonlinear part that is not quadratic",
        "Give that part a bounded variable of its own, defined in a separate row.",
    )


def _may_give_a_product(node: Any) -> bool:
    if not isinstance(node, ProductExpression | DivisionExpression | PowExpression):
        return False
    first, second = (not folding.is_number(a) and a.is_potentially_variable() for a in node.args)
    return first and (second or isinstance(node, PowExpression))


def _is_linear(reader: Reader, constraint: ConstraintData) -> bool:
    try:
        row = reader.row(constraint)
    except ModelError:  # A row that is not read need not have its data yet.
        return False
    return row is not None and not row[0].quadratic
