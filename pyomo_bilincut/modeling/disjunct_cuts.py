"""Cuts inside each Disjunct, from its own rows and from those that hold around it.

They name only the Disjunct's own variables and parts, and each has finite bounds, so that
`gdp.bigm` and `gdp.hull` take them wherever they took the Disjunct.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint
from pyomo.gdp import Disjunct

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.forms.columns import Columns
from pyomo_bilincut.modeling.forms.cut_block import CutBlock, assumptions_of, build_cut_block
from pyomo_bilincut.modeling.forms.selection import in_own_terms, variables_of, with_bounds_on
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract_rows
from pyomo_bilincut.modeling.intake.folding import identify_variables
from pyomo_bilincut.modeling.intake.reader import Reader
from pyomo_bilincut.modeling.intake.sides import expression_of
from pyomo_bilincut.modeling.reporting.report import Report, make_report, some
from pyomo_bilincut.modeling.switching import Nesting, range_of, switch_off_with
from pyomo_bilincut.search.branch_and_cut import strengthen

# The nearest rows around a Disjunct are read with it, until they hold this many variables in all.
# So the work grows with the number of Disjuncts, and not with that times the model's size.
CONTEXT_SIZE = 600
# Of the budget, the Disjuncts together get this share.
WORK_SHARE = 0.5
# Reading a Disjunct and writing its block. A unit is an entry of a row.
READING = Work("reading a Disjunct", 5e-3, 3e-5)

_TO_COUNT_IT = "For the bound to count it too, apply gdp.bigm or gdp.hull first."


@dataclass(frozen=True, eq=False)
class Candidate:
    """A Disjunct with a row that is not linear, and the Disjuncts that switch its cuts off too."""

    disjunct: Any
    rows: list[Any]
    around: list[Any]


@dataclass(frozen=True, eq=False)
class DisjunctCuts:
    disjunct: Any
    rows: list[Any]
    report: Report
    # None where there is nothing to write.
    block: CutBlock | None
    is_infeasible: bool


def candidates(model: Any, extraction: Extraction) -> list[Candidate]:
    """Those that have no cuts of their own already."""
    if not extraction.other:
        return []
    reader, nesting, found = (
        Reader(frees_fixed=not extraction.fixed_are_constants),
        Nesting(model),
        [],
    )
    inside = ComponentSet(components.active_members(model, Disjunct, (Block, Disjunct)))
    for disjunct in inside:
        rows, parts = _rows_of(disjunct), disjunct.component_objects(active=True)
        is_linear = all(reader.has_degree(row, 1) for row in rows)
        if not (is_linear or any(isinstance(part, CutBlock) for part in parts)):
            found.append(
                Candidate(
                    disjunct,
                    rows,
                    [each for each in nesting.disjuncts_around(disjunct)[1:] if each in inside],
                )
            )
    return found


def _rows_of(disjunct: Any) -> list[Any]:
    rows = components.unconditional(disjunct, Constraint)
    return [row for row in rows if not isinstance(row.parent_block(), CutBlock)]


class _Surroundings:
    """The rows that always hold, by their variables."""

    def __init__(self, extraction: Extraction) -> None:
        owners = [*extraction.quadratic_rows, *extraction.factorised]
        self._rows = [owner for owner in owners if owner is not extraction.objective]
        self._variables = [_variable_ids([row]) for row in self._rows]
        self._rows_with: dict[int, list[int]] = defaultdict(list)
        for row, variables in enumerate(self._variables):
            for variable in variables:
                self._rows_with[variable].append(row)
        size = sum(map(len, self._variables)) + len(_variable_ids(extraction.objectives))
        self.is_small = size <= CONTEXT_SIZE

    def near(self, rows: list[Any]) -> list[Any]:
        if self.is_small:
            return self._rows
        queue, found, room = _variable_ids(rows), set(), CONTEXT_SIZE
        seen = set(queue)
        for variable in queue:
            for row in self._rows_with[variable][:CONTEXT_SIZE]:
                if row not in found and len(self._variables[row]) <= room:
                    found.add(row)
                    room -= len(self._variables[row])
                    queue += [other for other in self._variables[row] if other not in seen]
                    seen.update(self._variables[row])
        return [self._rows[row] for row in sorted(found)]


def _variable_ids(owners: list[Any]) -> list[int]:
    return list(map(id, identify_variables(*map(expression_of, owners))))


def cut_each(
    chosen: list[Candidate],
    outer: Extraction,
    parameters: Parameters,
    budget: Budget,
    *,
    conic: bool,
) -> list[DisjunctCuts]:
    """The blocks, not yet on the model."""
    if not chosen:
        return []
    budget, found = budget.share(WORK_SHARE), []
    surroundings, nesting = _Surroundings(outer), Nesting(chosen[0].disjunct)
    for number, candidate in enumerate(chosen):
        if budget.is_spent:
            break
        try:
            extraction = _read(candidate, outer, surroundings)
        except ModelError:  # A Disjunct need not have its data yet.
            continue
        budget.charge(READING, len(extraction.program.rows.values))
        own = budget.share(1.0 / (len(chosen) - number))
        found.append(_cut(candidate, extraction, parameters, own, conic))
        if (block := found[-1].block) is not None:
            switch_off_with(block, nesting, candidate.disjunct)
    return found


def _read(candidate: Candidate, outer: Extraction, surroundings: _Surroundings) -> Extraction:
    """The Disjunct's rows come first, so that a shared part is written as it is there."""
    rows = candidate.rows + [row for disjunct in candidate.around for row in _rows_of(disjunct)]
    targets = ComponentSet(r for r in candidate.rows if outer.targets is None or r in outer.targets)
    objectives = outer.objectives if surroundings.is_small else []
    extraction = extract_rows(
        rows + surroundings.near(rows), objectives, outer.fixed_are_constants, targets
    )
    return extraction.in_factorable_form(spare_quadratic=True)


def _cut(
    candidate: Candidate,
    extraction: Extraction,
    parameters: Parameters,
    budget: Budget,
    conic: bool,
) -> DisjunctCuts:
    found = _strengthened(candidate, extraction, parameters, budget)
    found = in_own_terms(
        extraction, found, clears=parameters.max_rounds != 0 and parameters.cuts == "hull"
    )
    program = extraction.program.with_products(found.new_products)
    is_own = _own_variables(candidate, extraction)
    found = replace(
        with_bounds_on(found, program, is_own),
        linear_cuts=[cut for cut in found.linear_cuts if is_own[variables_of(cut, program)].all()],
        conic_cuts=[cut for cut in found.conic_cuts if is_own[variables_of(cut, program)].all()],
    )
    report = make_report(extraction, found, 0.0, conic=conic)
    names = {row.name for row in candidate.rows}
    rows = [row for row in report.rows if row.name in names]
    rows = [replace(row, remedy=_TO_COUNT_IT) if row.used else row for row in rows]
    if found.conflict is not None:
        reason = f"the constraints of the Disjunct {candidate.disjunct.name} cannot hold"
        remedy = "Check its data, or deactivate it."
        rows = [replace(row, reason=reason, remedy=remedy) for row in rows]
    report = replace(report, initial_bound=None, bound=None, rows=tuple(rows), notes=())
    block = None
    if report.cuts or report.tightened:
        block = build_cut_block(extraction, found, conic=conic)
        block.ledger.report = report
        block.ledger.assumptions = assumptions_of(
            candidate.disjunct, extraction, block, is_conditional=True
        )
    return DisjunctCuts(
        candidate.disjunct, candidate.rows, report, block, found.conflict is not None
    )


def _strengthened(
    candidate: Candidate, extraction: Extraction, parameters: Parameters, budget: Budget
) -> Strengthening:
    program = extraction.program
    chosen = {id(each.binary_indicator_var) for each in (candidate.disjunct, *candidate.around)}
    is_on = np.zeros(program.size, bool)
    is_on[: len(extraction.variables)] = [id(v) in chosen for v in extraction.variables]
    program = replace(program, lower=np.where(is_on, np.minimum(program.upper, 1), program.lower))
    found = strengthen(program, parameters, budget)
    is_used = any(use.skip is None for use in found.uses)
    if is_used and not (found.linear_cuts or found.hit_time_limit) and program.cost.any():
        # The objective may not feel this Disjunct without the others.
        found = strengthen(
            replace(program, cost=0 * program.cost, has_objective=False), parameters, budget
        )
    return with_bounds_on(found, extraction.program, ~is_on)


def _own_variables(candidate: Candidate, extraction: Extraction) -> Bools:
    """Those of the program that the Disjunct's rows use, and whose ranges give an M."""
    program, own = extraction.program, ComponentSet(candidate.rows)
    used = np.zeros(len(program.cost), bool)
    used[
        program.rows.take(np.array([row in own for row in extraction.constraints], bool)).columns
    ] = True
    used[program.products[used[program.size :]]] = True
    used, columns = used[: program.size], Columns(extraction)
    variables = set(_variable_ids(candidate.rows))
    used[: len(extraction.variables)] = [id(v) in variables for v in extraction.variables]
    used &= np.isfinite(program.lower) & np.isfinite(program.upper)
    for part in np.flatnonzero(used)[used[: len(extraction.variables)].sum() :].tolist():
        used[part] = np.isfinite(range_of(columns(part))).all()
    return used


def added_to(report: Report, inner: list[DisjunctCuts]) -> Report:
    """The model's report, with the rows and cuts of its Disjuncts after its own."""
    if not inner:
        return report
    cuts = sum(each.report.cuts for each in inner)
    notes = list(report.notes)
    if cuts:
        notes = [note for note in notes if not note.startswith("The cuts do not help")]
        names = some([each.disjunct.name for each in inner if each.report.cuts])
        notes.append(f"Cuts inside Disjuncts, which the bound does not count: {cuts}, in {names}.")
    if empty := [each.disjunct.name for each in inner if each.is_infeasible]:
        notes.append(f"No solution of the model chooses: {some(empty)}.")
    return replace(
        report,
        cuts=report.cuts + cuts,
        rounds=max(report.rounds, *(each.report.rounds for each in inner)),
        rows=(*report.rows, *(row for each in inner for row in each.report.rows)),
        inequalities=(
            *report.inequalities,
            *(cut for each in inner for cut in each.report.inequalities),
        ),
        notes=tuple(notes),
    )
