"""All of a Pyomo model that a solve takes, with its Disjuncts, logic and ordered sets.

Whatever a solve would otherwise leave out is refused by name. As in Pyomo, a nested Disjunct counts
only while the one around it is chosen. Otherwise its indicator is free, and means nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.core.expr as nodes
from pyomo.common.collections import ComponentSet
from pyomo.core import Block, LogicalConstraint, Objective, SOSConstraint, Suffix, value
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.model import Case, Choice, GraphRow
from pyomo_bilincut.modeling.intake import components, folding, kinds
from pyomo_bilincut.modeling.intake.extraction import Extraction, ModelReader

_STRUCTURE = (Disjunct, Disjunction, LogicalConstraint)
# Blocks that mean more than their rows say.
_OPAQUE_BLOCKS = ("Complementarity", "ExternalGreyBoxBlock", "IntervalVar")
# Operations that are opaque to us, but have a value at any point. Some solvers take them.
_EVALUABLE = (
    nodes.Expr_ifExpression,
    nodes.RelationalExpression,
    nodes.ExternalFunctionExpression,
    nodes.UnaryFunctionExpression,
)


def has_disjunctions(model: Any) -> bool:
    components.require_concrete(model)
    return model.active and bool(components.active_members(model, Disjunction))


def read_whole(model: Any, dropped: ComponentSet) -> tuple[Extraction, list[Any]]:
    """With the Boolean variables that are read as their binary ones. `dropped` is left out."""
    objectives = components.unconditional(model, Objective)
    other = [part for part in components.other_components(model) if part not in dropped]
    is_disjunctive = has_disjunctions(model)
    blocks = list(_nested(model)) if is_disjunctive else [model]
    other = _beside_disjunctions(model, blocks, other) if is_disjunctive else other
    _require_known_components(model, objectives, other)
    rows = {id(block): components.constraints_of(block) for block in blocks}
    every = {id(row): row for each in rows.values() for row in each}
    reader = ModelReader([*every.values()], objectives, every.keys() - map(id, rows[id(model)]))
    cases = _CaseReader(reader, rows) if is_disjunctive else None
    root = cases and cases.read(model, None)
    found = replace(reader.extraction(cases.roots if cases else (), other), other=other)
    if cases and root:
        root = _renumbered(root, reader.place.tolist())
        found = replace(found, model=replace(found.model, cases=root, big_ms=cases.big_ms))
    _require_known_parts(found)
    return with_fixed_values(found), list(reader.booleans.values())


def _possible(disjunction: Any) -> Iterator[Any]:
    for disjunct in disjunction.disjuncts:
        switch = disjunct.binary_indicator_var
        if switch.fixed and switch.value is None:
            raise ModelError(f"The indicator of '{disjunct.name}' is fixed, but has no value.")
        if switch.fixed and switch.value < 0.5:
            continue
        if not disjunct.active and disjunct.transformation_block is None:
            raise ModelError(
                f"The Disjunct '{disjunct.name}' is deactivated, but its indicator is not fixed to "
                "False. Fix it to False, or activate the Disjunct."
            )
        yield disjunct


def _nested(block: Any, around: tuple[Any, ...] = ()) -> Iterator[Any]:
    """The block, and the Disjuncts in it that can be chosen."""
    if any(block is outer for outer in around):
        raise ModelError(f"The Disjunct '{block.name}' is nested in itself. Take it out.")
    if around:
        others = [
            part for part in components.other_components(block) if part.ctype not in _STRUCTURE
        ]
        for part in others + components.unconditional(block, Objective):
            raise ModelError(
                f"'{part.name}' is an active {kinds.kind_of(part)} in a Disjunct, which can hold "
                "only constraints, logical constraints and Disjunctions. Write it so, or move it "
                "out."
            )
    yield block
    for disjunction in components.unconditional(block, Disjunction):
        for disjunct in _possible(disjunction):
            yield from _nested(disjunct, (*around, block))


def _beside_disjunctions(model: Any, blocks: list[Any], other: list[Any]) -> list[Any]:
    choices = [each for block in blocks for each in components.active_members(block, Disjunction)]
    choices += components.active_members(model, Disjunction, (Block, Disjunct))
    listed = ComponentSet(each for choice in choices for each in choice.disjuncts)
    for block in blocks[1:]:
        for inner in components.active_members(block, Disjunct):
            if inner not in listed:
                raise ModelError(
                    f"The Disjunct '{inner.name}' is in no active Disjunction. Put it in one, "
                    "or deactivate it."
                )
    return [p for p in other if p.ctype not in (Disjunction, LogicalConstraint) and p not in listed]


class _CaseReader:
    def __init__(self, reader: ModelReader, rows: dict[int, list[Any]]) -> None:
        self._reader, self._rows = reader, rows
        self._sources = {id(row): source for source, row in enumerate(reader.owners)}
        # The nodes of the indicators and the logical formulas.
        self.roots: list[int] = []
        self.big_ms: dict[int, tuple[float, float]] = {}

    def read(self, block: Any, indicator: Any) -> Case:
        reader, number = self._reader, None
        if indicator is not None and not indicator.fixed:
            self.roots.append(reader.graph.variable(number := reader.number_of(indicator)))
        logic = []
        for rule in components.unconditional(block, LogicalConstraint):
            self.roots.append(node := reader.node(rule, rule.expr, is_logical=True))
            logic.append(GraphRow(rule.name, node, 1.0, 1.0, len(reader.owners)))
            reader.owners.append(rule)
        choices = [
            Choice(
                each.name, each.xor, [self.read(d, d.binary_indicator_var) for d in _possible(each)]
            )
            for each in components.unconditional(block, Disjunction)
        ]
        sources = [self._sources[id(row)] for row in self._rows[id(block)]]
        for source in sources if indicator is not None else ():
            self.big_ms[source] = _given_ms(reader.owners[source])
        return Case(block.name, number, sources, logic, choices)


def _renumbered(case: Case, place: list[int]) -> Case:
    choices = [c._replace(cases=[_renumbered(k, place) for k in c.cases]) for c in case.choices]
    indicator = None if case.indicator is None else place[case.indicator]
    return case._replace(indicator=indicator, choices=choices)


def _given_ms(row: Any) -> tuple[float, float]:
    """From the nearest BigM Suffix, as `gdp.bigm` reads it, for the lower side and the upper."""
    found = (block.component("BigM") for block in components.enclosing_blocks(row))
    suffixes = [suffix for suffix in found if isinstance(suffix, Suffix)]
    own = [suffix.get(key) for suffix in suffixes for key in (row, row.parent_component())]
    given = own + [suffix.get(None) for suffix in suffixes]
    pairs = [each if isinstance(each, tuple | list) else (each, each) for each in given]
    sides = zip(*pairs, (math.inf, math.inf), strict=True)
    lower, upper = (abs(value(next(m for m in side if m is not None))) for side in sides)
    return lower, upper


def with_fixed_values(found: Extraction) -> Extraction:
    """A fixed variable is in the model only as a member of a set, or for a Boolean variable."""
    lower, upper = found.program.lower.copy(), found.program.upper.copy()
    for at, variable in enumerate(found.variables):
        if variable.fixed:
            lower[at] = upper[at] = folding.folded(variable, variable)
    return found.with_program(replace(found.program, lower=lower, upper=upper))


def require_one_objective(objectives: list[Any]) -> None:
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:3])
        raise ModelError(f"Several objectives are active ({names}). Deactivate all but one.")


def _require_known_components(model: Any, objectives: list[Any], other: list[Any]) -> None:
    if not model.active:
        raise ModelError(
            f"'{model.name}' is deactivated, and so is every constraint in it. Activate it first."
        )
    require_one_objective(objectives)
    itself = [model] if model.ctype.__name__ in _OPAQUE_BLOCKS else []
    for part in itself + other:
        if part.ctype is not SOSConstraint:
            raise ModelError(
                f"'{part.name}' is an active {kinds.kind_of(part)}, which a solver cannot take. "
                f"{kinds.remedy_for(part)}."
            )
        if part.level > 2:
            raise ModelError(
                f"'{part.name}' is an SOS constraint of level {part.level}. "
                "Only levels 1 and 2 are supported: write it with binary variables."
            )


def _require_known_parts(found: Extraction) -> None:
    graph = found.model.graph
    examples = {k: part for k, part in found.opaque.items() if not k.startswith("text|")}
    unknown = {
        kind: part
        for kind, part in examples.items()
        if not folding.is_pyomos(type(part), _EVALUABLE)
    }
    for row in found.model.graph_rows if unknown else ():
        for index in graph.below([row.body]):
            if (part := unknown.get(graph[index].kind)) is not None:
                kind = kinds.kind_of(part)
                what = f"the {kind} '{part.name}'" if part.is_component_type() else f"a {kind}"
                raise ModelError(
                    f"'{row.name}' uses {what}, which a solver cannot take. "
                    f"{kinds.remedy_for(part)}."
                )
    for variable in found.irregular:
        if not variable.fixed:
            raise ModelError(
                f"The domain of '{variable.name}' has gaps that a solver cannot be told of. "
                "Use Integers or Reals, with binary variables to choose among the values."
            )
