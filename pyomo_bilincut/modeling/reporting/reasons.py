"""Why a row gives no cut, and what to do about it, in the user's terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.dae import Integral

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.cuts import ConicCut, LinearCut
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.strengthening import RowUse, Skip, Strengthening
from pyomo_bilincut.modeling.intake import components, folding, kinds
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.reader import Reader
from pyomo_bilincut.modeling.intake.sides import expression_of
from pyomo_bilincut.stored import Record


@dataclass(frozen=True)
class Row(Record):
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
        "it only defines a product; cuts come from the constraints that use that product",
        _NONE_NEEDED,
    ),
    Skip.BADLY_SCALED: (
        "its coefficients and bounds span too many orders of magnitude for a safe cut",
        "Rescale the constraint and its variables, or tighten very wide bounds.",
    ),
    Skip.NOT_TARGETED: ("it is not among the targets", "Add it to targets=, or omit the option."),
    Skip.INFEASIBLE: (
        "the model is infeasible, so no cuts were sought",
        "Correct the constraints and bounds that conflict, then try again.",
    ),
}
_LINEAR_IN_PARTS = "it is linear in its nonlinear parts, so it acts through their envelopes alone"
_IN_CONFLICT = (
    "it is part of the conflict that makes the model infeasible",
    "Check its data and its variables' bounds, and those of the other constraints in the conflict.",
)


def explain(extraction: Extraction, use: RowUse, cuts: int, conflict: Collection[int] = ()) -> Row:
    """A row of the program, as the cut loop found it."""
    name = extraction.program.row_names[use.row]
    if use.skip is None:
        return Row(name, True, cuts=cuts)
    reason, remedy = _EXPLANATIONS[use.skip]
    if use.skip is Skip.INFEASIBLE and use.row in conflict:
        reason, remedy = _IN_CONFLICT
    blamed = "a variable"
    if use.variable is not None:
        blamed = extraction.program.variable_names[use.variable]
        if use.variable >= len(extraction.variables):
            remedy = "Bound the variables in that part, and keep denominators and logarithms off 0."
        elif extraction.variables[use.variable].fixed:
            remedy = (
                f"The variable is fixed but counts as free: give it bounds, or {_ASSUME_FIXED}."
            )
    return Row(name, False, reason.format(variable=blamed), remedy, cuts, use.skip.value)


def explain_all(
    extraction: Extraction, found: Strengthening, cuts: Sequence[LinearCut | ConicCut]
) -> Iterator[Row]:
    """The model's rows that are in the program and not linear. Several may stand for one."""
    cuts_of: dict[int, set[int]] = defaultdict(set)
    for number, cut in enumerate(cuts):
        for row in cut.sources:
            cuts_of[row].add(number)
    conflict, quadratic_count = set(found.conflict or ()), len(extraction.quadratic_rows)
    is_listed = _is_bilinear_as_written(extraction)
    for use in found.uses:
        if use.row < quadratic_count and (is_listed[use.row] or cuts_of[use.row]):
            yield explain(extraction, use, len(cuts_of[use.row]), conflict)
    if (factorisation := extraction.factorisation) is None:
        return
    uses = {use.row: use for use in found.uses}
    for owner, rows in zip(extraction.factorised, factorisation.rows.values(), strict=True):
        if owner is extraction.objective:
            continue
        count = len(set().union(*(cuts_of[row] for row in rows)))
        own = [uses[row] for row in rows if row in uses]
        if found.conflict is not None:
            own = [RowUse(max(rows, key=conflict.__contains__), Skip.INFEASIBLE)]
        telling = [use for use in own if use.skip is not Skip.DEFINITION]
        if count or any(use.skip is None for use in own):
            yield Row(owner.name, True, cuts=count)
        elif telling:
            use = min(telling, key=lambda use: use.skip is not Skip.UNBOUNDED)
            yield replace(explain(extraction, use, 0, conflict), name=owner.name)
        else:
            yield Row(owner.name, False, _LINEAR_IN_PARTS, _NONE_NEEDED, category="envelopes")


def _is_bilinear_as_written(extraction: Extraction) -> Bools:
    """The row `w*y == x` of a quotient makes a defined product of `x`, but only inside."""
    program, count = extraction.program, len(extraction.quadratic_rows)
    if extraction.factorisation is None:
        return np.ones(count, bool)
    rows, definitions = program.rows, Definitions.of(program)
    is_defined = np.isin(rows.columns, definitions.variables[definitions.rows < count])
    return rows.sum_by_row(is_defined | (rows.columns >= program.size)) > 0


def left_out(extraction: Extraction, read_apart: Container[Any] = ()) -> Iterator[Row]:
    """The rows that are neither linear nor in the program, nor among those `read_apart`."""
    unless_fixed = ComponentSet(extraction.nonlinear_unless_fixed)
    for constraint in extraction.nonlinear:
        if constraint in unless_fixed:
            reason = (
                "it is not quadratic while its fixed variables count as free, "
                "as they do without assume_fixed_vars_permanent"
            )
            remedy = f"If they will stay fixed at these values, {_ASSUME_FIXED}."
        else:
            reason, remedy = _why_left_out(constraint, extraction.why_unread(constraint))
        yield Row(constraint.name, False, reason, remedy, category="nonlinear")

    reader = Reader()
    for block in extraction.other:
        if not isinstance(block, BlockData):
            continue
        kind = kinds.kind_of(block)
        for constraint in components.active_members(block, Constraint, (Block, block.ctype)):
            if constraint not in read_apart and not reader.has_degree(constraint, 1):
                yield Row(
                    constraint.name,
                    False,
                    f"it is in the {kind} {block.name}, so it need not always hold",
                    f"{kinds.remedy_for(block)}.",
                    category="conditional",
                )


def _why_left_out(constraint: ConstraintData, reason: str) -> tuple[str, str]:
    for part in folding.new_nodes([expression_of(constraint)], {}):
        if getattr(part, "ctype", None) is Integral:
            return f"the Integral {part.name} is not discretised", f"{kinds.remedy_for(part)}."
    return reason, "Give that part a bounded variable of its own, defined in a separate constraint."
