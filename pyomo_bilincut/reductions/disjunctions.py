"""A model with Disjuncts as a copy with ordinary rows, and the way back to the model.

Pyomo's own transformations are not used. They lose parts of some logic, relax rows that a Disjunct
only refers to, and may start a solver with no time limit.
"""

from __future__ import annotations

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core import (
    Block,
    BooleanVar,
    Constraint,
    LogicalConstraint,
    Objective,
    Reference,
    SOSConstraint,
)
from pyomo.core.base.component import ActiveComponentData
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.safety import safe_bounds
from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.modeling.blocks import blocks_in_force, remove_cuts, suspend
from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.intake.cases import cases_of
from pyomo_bilincut.modeling.intake.extraction import extract_rows
from pyomo_bilincut.modeling.intake.intervals import Interval
from pyomo_bilincut.modeling.intake.polynomials import Reader, read_box
from pyomo_bilincut.modeling.problem import Problem, implied_bounds
from pyomo_bilincut.modeling.reporting.report import some
from pyomo_bilincut.modeling.statement import Statement
from pyomo_bilincut.reductions.disjunct_rows import Writer, read_rows
from pyomo_bilincut.reductions.hull_or_big_m import is_hull_better

Method = Literal["auto", "bigm", "hull"]

# Comparing the two ways may cost this much, and at most this share of what is left.
CHOICE_WORK, CHOICE_SHARE = 2.0, 0.1
# Writing and reading the hull. A unit is a variable in a row of a Disjunct.
WRITING = Work("writing a hull", 3e-3, 5e-4)


@dataclass(frozen=True, eq=False)
class Algebraic:
    """A copy of a model, which may be changed. `copies` has each component's copy, by `id`."""

    model: Any
    copies: dict[int, Any] = field(default_factory=dict)
    note: str = ""


def has_disjunctions(model: Any) -> bool:
    components.require_concrete(model)
    return model.active and bool(components.active_members(model, Disjunction))


def problem_of(model: Any, method: Method = "auto", budget: Budget | None = None) -> Problem:
    """Any model as a problem, whose points are judged by the model itself and loaded into it.

    "auto" writes disjunctions by their hull if that has the better bound, and charges `budget`.
    """
    _require_known(method)
    if not has_disjunctions(model):
        return Problem(model)
    rewriting = _Rewriting(model)
    writer = rewriting.write(method == "hull")
    problem = rewriting.problem(writer)
    problem.disjunctions = "hull" if method == "hull" else "bigm"
    if method != "auto" or not writer.by_big_m:
        return problem
    budget = budget or Budget()
    budget = budget.step(min(CHOICE_WORK, CHOICE_SHARE * budget.left))
    entries = sum(len(row.variables) for row in writer.by_big_m)
    if WRITING.of(entries) > budget.work_left / 2:
        return problem
    budget.charge(WRITING, entries)
    hull = rewriting.problem(rewriting.write(True))
    if is_hull_better(hull, problem, budget):
        hull.disjunctions = "hull"
        return hull
    rewriting.install(writer)
    return problem


def algebraic(model: Any, method: Method = "hull") -> Algebraic:
    """A copy without disjunctions, to relax. For that, "auto" is the hull."""
    _require_known(method)
    if not has_disjunctions(model):
        return Algebraic(*components.clone_of_block(model))
    rewriting = _Rewriting(model)
    return Algebraic(rewriting.copy, rewriting.copies, _note(rewriting.write(method != "bigm")))


def _require_known(method: str) -> None:
    if method not in get_args(Method):
        raise OptionError(f"disjunctions must be 'auto', 'bigm' or 'hull', not {method!r}.")


class _Rewriting:
    """The model's cases, and a clone of it in which they are deactivated."""

    def __init__(self, model: Any) -> None:
        self._model = model
        with ExitStack() as undo:
            suspend(blocks_in_force(model), undo)
            self._root = cases_of(model)
            self._cases = list(self._root.family())
            rows = list(ComponentSet(row for case in self._cases for row in case.rows))
            objectives = components.unconditional(model, Objective)
            self._extraction = extract_rows(rows, objectives, (), None)
        self._always = ComponentSet(self._root.rows)
        # A Disjunct may hold a Reference to a row that always holds.
        conditional = [row for row in rows if row not in self._always]
        reader = Reader()
        self._rows = {id(row): list(read_rows(row, self._bounds, reader)) for row in conditional}
        self.copy, self.copies = components.clone_of_block(model)
        remove_cuts(self.copy)
        self._deactivate()
        self._name = unique_component_name(self.copy, "_bilincut_disjunctions")

    @cached_property
    def _implied(self) -> dict[int, Interval]:
        program = self._extraction.program
        always = np.array([row in self._always for row in self._extraction.constraints], bool)
        derived = implied_bounds(replace(program, rows=program.rows.take(always)))
        lower, upper = safe_bounds((program.lower, program.upper), derived, program.integer)
        spans = zip(lower.tolist(), upper.tolist(), strict=True)
        return dict(zip(map(id, self._extraction.variables), spans, strict=True))

    def _bounds(self, variable: Any) -> Interval:
        if id(variable) not in self._implied:
            (lower,), (upper,), _ = read_box([variable])
            self._implied[id(variable)] = float(lower), float(upper)
        return self._implied[id(variable)]

    def _deactivate(self) -> None:
        choices = [choice.disjunction for case in self._cases for choice in case.choices]
        choices += components.active_members(self._model, Disjunction, (Block, Disjunct))
        listed = ComponentSet(each for choice in choices for each in choice.disjuncts)
        for case in self._cases[1:]:
            for inner in components.active_members(case.block, Disjunct):
                if inner not in listed:
                    raise ModelError(
                        f"The Disjunct '{inner.name}' is in no active Disjunction. Put it in one, "
                        "or deactivate it."
                    )
        # A Reference can show these from outside their Disjunct.
        kinds = Constraint, LogicalConstraint
        shown = [part for kind in kinds for part in components.active_members(self._model, kind)]
        for part in (*(part for part in shown if part not in self._always), *choices, *listed):
            # A Disjunct's own method would also fix its indicator.
            ActiveComponentData.deactivate(self.copies[id(part)])

    @cached_property
    def _mentioned(self) -> list[Any]:
        """The free variables, Boolean ones too, that a constraint or the objective has."""
        owners = [*self._extraction.nonlinear, *self._extraction.objectives]
        owners += [rule for case in self._cases for rule in case.logic]
        found = ComponentSet(self._extraction.variables)
        for node in folding.distinct_nodes(owner.expr for owner in owners):
            if not folding.is_number(node) and node.is_variable_type() and not node.fixed:
                found.add(node)
        others = components.other_components(self._model)
        for sos in (part for part in others if part.ctype is SOSConstraint):
            found.update(member for member in sos.get_variables() if not member.fixed)
        return list(found)

    def write(self, prefers_hull: bool) -> Writer:
        listings = Counter(id(case.block.binary_indicator_var) for case in self._cases[1:])
        used = {key for key, count in listings.items() if count > 1}
        used.update(id(_binary(variable)) for variable in self._mentioned)
        writer = Writer(self.copies, self._bounds, self._rows, used, prefers_hull)
        writer.write(self._root)
        block = writer.additions.block
        # Some of Pyomo's solver interfaces know only the variables of active blocks.
        own = (self.copies[id(v)] for v in self._variables if v.ctype is not BooleanVar)
        block.variables = Reference(list(own))
        self.install(writer)
        return writer

    def install(self, writer: Writer) -> None:
        """Put its rows on the copy, in place of any others."""
        self.copy.del_component(self._name)
        self.copy.add_component(self._name, writer.additions.block)

    @cached_property
    def _variables(self) -> list[Any]:
        indicators = (case.block.binary_indicator_var for case in self._cases[1:])
        every = ComponentSet(map(_binary, (*self._mentioned, *indicators)))
        return list(every)

    def problem(self, writer: Writer) -> Problem:
        problem, variables = Problem(self.copy), self._variables
        stand_ins = [
            writer.binaries.get(id(v)) if v.ctype is BooleanVar else self.copies[id(v)]
            for v in variables
        ]
        spare = [
            0.0 if v.ctype is BooleanVar else v.value if v.fixed else _nearest_zero(v)
            for v in variables
        ]
        added = [(problem.position(v), level) for v, level in writer.additions.definitions]
        added += problem.statement.added
        problem.statement = Statement(
            self._model,
            self._extraction,
            variables,
            np.array(list(map(problem.position, stand_ins)), np.int64),
            np.array(spare, float),
            self._root,
            [variable for variable in self._mentioned if _binary(variable) is not variable],
            [(position, level) for position, level in added if position >= 0],
            self.copies,
        )
        problem.notes.append(_note(writer))
        return problem


def _binary(variable: Any) -> Any:
    """The binary variable that goes with a Boolean one. Any other variable as it is."""
    binary = variable.get_associated_binary() if variable.ctype is BooleanVar else None
    return variable if binary is None else binary


def _nearest_zero(variable: Any) -> float:
    (lower,), (upper,), (is_integer,) = read_box([variable])
    if is_integer:
        lower, upper = np.ceil(lower), np.floor(upper)
    return float(np.clip(0.0, lower, upper))


def _note(writer: Writer) -> str:
    ways = {"by their hull": writer.by_hull, "with big Ms": writer.by_big_m}
    used = " and ".join(way for way, rows in ways.items() if rows) or "as constraints"
    note = f"The disjunctions were written {used}."
    if given := [row.owner.name for row in writer.by_big_m if row.is_m_given]:
        note += f" The result holds only if the BigM Suffix is large enough for: {some(given)}."
    return note
