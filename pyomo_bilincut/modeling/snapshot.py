"""What the cuts were made from, kept so that later changes can be named."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core import (
    Block,
    Constraint,
    LogicalConstraint,
    Objective,
    Param,
    SOSConstraint,
    Var,
    maximize,
    value,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.kinds import is_matrix
from pyomo_bilincut.modeling.intake.leaves import identify_mutable_parameters, identify_variables
from pyomo_bilincut.modeling.intake.polynomials import Polynomial, Reader, read_box
from pyomo_bilincut.modeling.switching import nearest_disjunct

# The kinds of component that make up an optimisation problem.
PART_KINDS = Constraint, Objective, LogicalConstraint, SOSConstraint, Disjunction


@dataclass(frozen=True, eq=False)
class Snapshot:
    extraction: Extraction
    # Written out, since a row that is deleted forgets its name.
    row_names: list[str]
    # The values of mutable Params, and of the variables that were assumed to stay fixed.
    constants: ComponentMap
    # Cuts hold whatever the objective is, but a block may hold a copy of it.
    copies_objective: bool
    # For each row or objective that was factorised: its name, and its expression spelt out.
    spellings: tuple[tuple[str, list[Any]], ...] = ()
    # The same for each named expression in those, which they refer to.
    named: tuple[tuple[Any, list[Any]], ...] = ()
    # Whether the block is one that an application to the model around it put in a Disjunct.
    is_conditional: bool = False
    needs_whole_model: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        extraction: Extraction,
        constants: ComponentMap,
        *,
        copies_objective: bool = False,
        is_conditional: bool = False,
    ) -> Snapshot:
        owners = extraction.factorised
        inside = folding.distinct_nodes(owner.expr for owner in owners)
        named = {id(node): node for node in inside if _is_named(node)}
        with components.freed(extraction.freed if owners else ()):
            return cls(
                extraction,
                [row.name for row in extraction.quadratic_rows],
                constants,
                copies_objective,
                tuple((owner.name, _spelt(owner)) for owner in owners),
                tuple((node, _spelt(node)) for node in named.values()),
                is_conditional,
            )

    def mutable_param(self) -> ParamData | None:
        """One of the mutable Params that the block depends on, if there are any."""
        if not any(isinstance(constant, ParamData) for constant in self.constants):
            return None
        extraction = self.extraction
        copied = extraction.objectives if self.copies_objective else []
        expressions = chain(
            (part.expr for part in chain(extraction.quadratic_rows, copied)),
            (bound for v in extraction.variables for bound in (v.lower, v.upper)),
        )
        nodes = folding.distinct_nodes(owner.expr for owner in extraction.factorised)
        in_parts = (node for node in nodes if isinstance(node, ParamData))
        return next(chain(chain.from_iterable(map(_params_in, expressions)), in_parts), None)

    def parts_to_watch(self, model: BlockData) -> list[Any]:
        extraction = self.extraction
        copied = extraction.objectives if self.copies_objective else []
        return [*extraction.quadratic_rows, *extraction.factorised, *copied]

    def variables_to_watch(self) -> list[Any]:
        return self.extraction.variables

    def is_datum(self, leaf: Any) -> bool:
        """Whether the rows were read with this Param or variable as a number."""
        return not leaf.is_variable_type() or leaf in self.constants

    def row_changes(self, model: BlockData) -> list[str]:
        """What differs in the rows and the objective, in ways that may make the block invalid."""
        active = self._rows_in_force(model)
        parts = (p for p in self.parts_to_watch(model) if p in active or p.ctype is Objective)
        nodes = folding.distinct_nodes(part.expr for part in parts)
        fixed = ComponentSet(node for node in nodes if getattr(node, "fixed", False))
        # Fixing a variable only shrinks the feasible set. Its bounds tell if it lies outside.
        with components.freed([v for v in fixed if v not in self.constants]):
            found = [*self._quadratic_changes(active), *self._objective_changes()]
            return [*found, *self._factorised_changes(active)]

    def _rows_in_force(self, model: BlockData) -> ComponentSet:
        if self.is_conditional or nearest_disjunct(model) is not None:
            return ComponentSet(filter(_still_holds, self.extraction.constraints))
        return ComponentSet(components.unconditional(model, Constraint))

    def _factorised_changes(self, active: ComponentSet) -> Iterator[str]:
        """Cuts name these parts and rest on their domains, so the objective's count too."""
        changed = {id(node) for node, old in self.named if not _is_same(old, _spelt(node))}
        for owner, (name, old) in zip(self.extraction.factorised, self.spellings, strict=True):
            kind = "objective" if owner is self.extraction.objective else "row"
            if not (_still_holds(owner) if kind == "objective" else owner in active):
                yield f"The {kind} '{name}' was removed or deactivated."
                continue
            inside = folding.distinct_nodes([owner.expr] if changed else [])
            if not _is_same(old, _spelt(owner)) or not changed.isdisjoint(map(id, inside)):
                yield f"The {kind} '{name}' changed{self._causes(owner.expr)}."

    def _quadratic_changes(self, active: ComponentSet) -> Iterator[str]:
        reader = Reader()
        for index, constraint in enumerate(self.extraction.quadratic_rows):
            name = self.row_names[index]
            if constraint not in active:
                yield f"The constraint '{name}' was removed or deactivated."
                continue
            try:
                now = reader.row(constraint)
            except ModelError as error:
                yield str(error)
                continue
            columns, values, lower, upper = self.extraction.program.rows[index]
            if now is None or _weights(now[0]) != self._old_weights(columns, values):
                yield f"The terms of '{name}' changed{self._causes(constraint.expr)}."
            elif now[1:] != (lower, upper):
                yield f"A side of the constraint '{name}' changed{self._causes(constraint.expr)}."

    def _objective_changes(self) -> Iterator[str]:
        objective, program = self.extraction.objective, self.extraction.program
        is_copied = self.copies_objective and not self.extraction.has_factorised_objective
        if objective is None or not is_copied:
            return
        try:
            now = Reader().polynomial(objective, objective.expr)
        except ModelError as error:
            yield str(error)
            return
        sign = -1.0 if objective.sense == maximize else 1.0
        columns = np.flatnonzero(program.cost)
        before = self._old_weights(columns, sign * program.cost[columns]), sign * program.offset
        if now is None or (_weights(now), now.constant) != before:
            yield f"The objective '{objective.name}' changed{self._causes(objective.expr)}."

    def variable_changes(self) -> Iterator[str]:
        program = self.extraction.program
        for index, variable in enumerate(self.extraction.variables):
            try:
                (lower,), (upper,), (is_integer,) = read_box([variable])
            except ModelError as error:
                yield str(error)
                continue
            if lower < program.lower[index] or upper > program.upper[index]:
                yield (
                    f"The range of '{variable.name}' grew from "
                    f"[{program.lower[index]:g}, {program.upper[index]:g}] "
                    f"to [{lower:g}, {upper:g}]{self._causes(variable.lower, variable.upper)}."
                )
            # A Disjunct's cuts are meant to stay in the relaxation of its disjunction.
            is_switch = self.is_conditional and _is_indicator(variable)
            if program.integer[index] and not (is_integer or is_switch):
                yield f"The variable '{variable.name}' is no longer integer."

    def _old_weights(self, columns: Ints, values: Floats) -> dict[tuple[int, ...], float]:
        program, variables = self.extraction.program, self.extraction.variables

        def key(column: int) -> tuple[int, ...]:
            members = [column] if column < program.size else program.products[column - program.size]
            return tuple(sorted(id(variables[member]) for member in members))

        return dict(zip(map(key, columns.tolist()), values.tolist(), strict=True))

    def _causes(self, *expressions: Any) -> str:
        """The constants in `expressions` that are not what they were, as the end of a sentence."""
        leaves = ComponentSet(
            leaf
            for part in expressions
            for leaf in chain(_params_in(part), identify_variables(part))
        )
        causes = []
        for leaf in leaves:
            if leaf not in self.constants:
                continue
            before, now = self.constants[leaf], value(leaf, exception=False)
            kind = "Param" if isinstance(leaf, ParamData) else "fixed variable"
            if not leaf.is_fixed():
                causes.append(f"the variable '{leaf.name}' is no longer fixed")
            elif now != before:
                causes.append(f"the {kind} '{leaf.name}' went from {before} to {now}")
        return f": {', '.join(causes)}" if causes else ""


@dataclass(frozen=True, eq=False)
class WholeSnapshot:
    """For a block that keeps only an optimum. Any change to the model may move that."""

    # Each constraint, objective and the like, with its name and its spelling.
    parts: tuple[tuple[Any, str, list[Any]], ...]
    variables: tuple[tuple[Any, tuple[Any, ...]], ...]
    needs_whole_model: ClassVar[bool] = True

    @classmethod
    def of(cls, model: BlockData) -> WholeSnapshot:
        with components.freed(components.fixed_variables(model)):
            parts = tuple((part, part.name, _spelt_whole(part)) for part in _parts_of(model))
        leaves = (leaf for *_, spelling in parts for leaf in spelling if hasattr(leaf, "fixed"))
        return cls(parts, tuple((variable, _state(variable)) for variable in ComponentSet(leaves)))

    def parts_to_watch(self, model: BlockData) -> list[Any]:
        """Active or not, and inside `model` or not."""
        declared = components.every(model.model() or model, PART_KINDS)
        found = (part for each in declared if not is_matrix(each) for part in each.values())
        return list(ComponentSet([*(part for part, *_ in self.parts), *found]))

    def variables_to_watch(self) -> list[Any]:
        return [variable for variable, _ in self.variables]

    def is_datum(self, leaf: Any) -> bool:
        return not leaf.is_variable_type()

    def row_changes(self, model: BlockData) -> list[str]:
        found, known = [], ComponentSet(part for part, *_ in self.parts)
        with components.freed(components.fixed_variables(model)):
            present = ComponentSet(_parts_of(model))
            # A gdp transformation has put the logic into rows of its own.
            disjunctions = (part for part in known if part.ctype is Disjunction)
            is_algebraic = any(part.algebraic_constraint is not None for part in disjunctions)
            for part, name, old in self.parts:
                if part not in present and not (is_algebraic and _is_logic(part)):
                    found.append(f"'{name}' was removed or deactivated.")
                elif not _is_same(old, _spelt_whole(part)):
                    found.append(f"'{name}' changed, or a Param in it did.")
        new = (part.name for part in present if part not in known)
        found += [f"'{name}' is new." for name in new if not _GDP_NAMES.search(name)]
        return [*found, *self.links(model)]

    def variable_changes(self) -> list[str]:
        changed = (variable for variable, old in self.variables if _state(variable) != old)
        return [f"The bounds, domain or fixing of '{v.name}' changed." for v in changed]

    def links(self, model: BlockData) -> Iterator[str]:
        """The parts outside a block that share a variable with it, and so may move its optimum."""
        if model.parent_block() is None:
            return
        free = ComponentSet(variable for variable, state in self.variables if state[0] is None)
        inside = ComponentSet(_parts_of(model))
        for part in (part for part in _parts_of(model.model()) if part not in inside):
            for variable in (leaf for leaf in _spelt_whole(part) if leaf in free):
                yield f"'{part.name}' lies outside '{model.name}', and uses '{variable.name}'."
                break


_GDP_NAMES = re.compile("_pyomo_gdp_|_logical_to_disjunctive")


def _parts_of(model: BlockData) -> list[Any]:
    inside = Block, Disjunct
    return [part for kind in PART_KINDS for part in components.active_members(model, kind, inside)]


def _is_logic(part: Any) -> bool:
    blocks = components.enclosing_blocks(part) if part.parent_component() is not None else ()
    is_conditional = any(block.ctype is Disjunct for block in blocks)
    return is_conditional or part.ctype in (Disjunction, LogicalConstraint)


def _spelt_whole(part: Any) -> list[Any]:
    """With the named expressions in it spelt out too."""
    if part.ctype is Disjunction:
        return [int(part.xor), *(each.binary_indicator_var for each in part.disjuncts)]
    if part.ctype is SOSConstraint:
        return [part.level, *chain.from_iterable(part.get_items())]
    named = filter(_is_named, folding.distinct_nodes([part.expr]))
    return [item for owner in (part, *named) for item in _spelt(owner)]


def _state(variable: Any) -> tuple[Any, ...]:
    level = variable.value if variable.fixed else None
    is_numeric = variable.ctype is Var
    return (level, *variable.bounds, variable.is_continuous()) if is_numeric else (level,)


def constants_of(model: BlockData, *, fixed_are_constants: bool) -> ComponentMap:
    constants = ComponentMap(
        (data, value(data, exception=False))
        for param in components.every(model.model() or model, Param)
        if param.mutable
        for data in param.sparse_values()
    )
    if fixed_are_constants:
        constants.update((fixed, fixed.value) for fixed in components.fixed_variables(model))
    return constants


def _still_holds(part: Any) -> bool:
    """Whether it is active, or is in a Disjunct that a transformation has turned into rows."""
    if part.parent_component() is None or part.parent_block() is None:
        return False
    blocks = list(components.enclosing_blocks(part))
    if any(getattr(block, "transformation_block", None) is not None for block in blocks):
        return True
    return part.active and all(block.active for block in blocks)


def _is_indicator(variable: Any) -> bool:
    return getattr(variable.parent_block(), "binary_indicator_var", None) is variable


def _is_named(node: Any) -> bool:
    return not folding.is_number(node) and node.is_named_expression_type()


def _spelt(owner: Any) -> list[Any]:
    """The operations, numbers, free variables and named expressions of a component, in order."""
    found: list[Any] = [int(getattr(owner, "sense", 0))]
    waiting = [owner.expr]
    places: dict[int, int] = {}
    while waiting:
        node = waiting.pop()
        if folding.is_number(node) or _is_named(node):
            found.append(node)
        elif id(node) in places and len(found) > folding.MANY_VISITS:  # As in a recursion.
            found.append(f"as at {places[id(node)]}")
        elif node.is_expression_type():
            places[id(node)] = len(found)
            found += [f"{type(node).__name__} {node.getname() if node.is_numeric_type() else ''}"]
            found += [node.nargs(), str(getattr(node, "strict", ""))]
            waiting += node.args
        else:
            found.append(value(node, exception=False) if node.is_fixed() else node)
    return found


def _is_same(old: list[Any], new: list[Any]) -> bool:
    return len(old) == len(new) and all(
        a is b or (folding.is_number(a) and folding.is_number(b) and a == b)
        for a, b in zip(old, new, strict=True)
    )


def _weights(polynomial: Polynomial) -> dict[tuple[int, ...], float]:
    weights: dict[tuple[int, ...], float] = {(key,): w for key, w in polynomial.linear.items()}
    return weights | polynomial.quadratic


def _params_in(expression: Any) -> Iterator[ParamData]:
    """Units count as mutable parameters too, and are left out."""
    return (leaf for leaf in identify_mutable_parameters(expression) if isinstance(leaf, ParamData))
