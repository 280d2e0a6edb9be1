"""What a block of cuts assumes of its model, and the one test of whether that still holds.

Pyomo never changes an expression in place. So the record keeps each expression itself, with what
can change inside one: its named expressions, Params and variables. The test reads a few attributes
of each, and walks an expression only if it was replaced.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec.complementarity import Complementarity, ComplementarityData

from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.folding import new_nodes
from pyomo_bilincut.modeling.pyomo_internals import GDP_NAMES, complementary_parts, is_member
from pyomo_bilincut.modeling.suspension import is_copied, is_replaced, unguarded
from pyomo_bilincut.stored import Record

# The kinds of component that make up an optimisation problem.
_NOUNS = {
    Constraint: "constraint",
    Complementarity: "complementarity condition",
    Objective: "objective",
    LogicalConstraint: "logical constraint",
    SOSConstraint: "SOS constraint",
    Disjunction: "Disjunction",
}

# A variable's value if it is fixed, its bounds, and "real", "integer" or "other".
State = tuple[Any, Any, Any, str]


@dataclass(eq=False)
class Assumptions(Record):
    """The parts, data and bounds of a model, as they were when a block was made for it.

    Each entry has a label, such as "constraint 'demand'": a deleted part forgets its name.
    """

    # Whether any change counts, and a new part too: a block that keeps only an optimum needs that.
    is_whole: bool = False
    # Whether the block is one that an application to the model around it put in a Disjunct.
    is_conditional: bool = False
    # The parts that must stay in force, and the blocks around them, each with its `_home`.
    places: list[tuple[Any, str, Any]] = field(default_factory=list)
    # Parts and named expressions, each with its `content_of`, or None if that is lost.
    contents: list[tuple[Any, str, Any]] = field(default_factory=list)
    # The Params and fixed variables that were read as numbers, each with the first part to use it.
    data: list[tuple[Any, str, Any]] = field(default_factory=list)
    variables: list[tuple[Any, State]] = field(default_factory=list)

    @classmethod
    def of_whole(cls, owner: BlockData) -> Assumptions:
        made = cls(is_whole=True)
        made.add_variables(made.add_parts(owner, parts_of(owner)))
        return made

    def add_variables(self, variables: Iterable[Any]) -> None:
        self.variables += [(variable, state_of(variable)) for variable in variables]

    def add_parts(
        self,
        owner: BlockData,
        placed: list[Any],
        copied: Iterable[Any] = (),
        *,
        fixed_are_data: bool = False,
    ) -> list[Any]:
        """For a block on `owner`. Returns the variables of the parts that are no data.

        An objective that the block has `copied` may be deactivated.
        """
        read = [*placed, *copied]
        labels = {id(part): label_of(part) for part in read}
        # A row may be in force only through a Reference, and then even in a deactivated block.
        with unguarded():
            declared = list(owner.component_objects((Constraint, Block), active=True))
        shown = [(each, f"Reference '{each.name}'") for each in declared if each.is_reference()]
        self.place(owner, [*((part, labels[id(part)]) for part in placed), *shown])
        self.places = [entry for entry in self.places if entry[0].active]
        seen: dict[int, Any] = {}
        variables = []
        for part in {id(part): part for part in read}.values():
            label, content = labels[id(part)], content_of(part)
            self.contents.append((part, label, content))
            for node in new_nodes(content, seen):
                if node.is_named_expression_type():
                    self.contents.append((node, label, (node.expr,)))
                elif _is_param(node) or (fixed_are_data and node.is_variable_type() and node.fixed):
                    self.data.append((node, label, _number(node)))
                elif node.is_variable_type():
                    variables.append(node)
        return variables

    def place(self, owner: BlockData, labelled: list[tuple[Any, str]]) -> None:
        """Assume that these parts stay in force, and so the blocks around them."""
        heights = _heights(owner)
        seen = set(heights)
        for part, label in labelled:
            self.places.append((part, label, _home(part, heights)))
            for block in components.enclosing_blocks(part):
                if id(block) in seen or block.parent_block() is None:
                    break
                seen.add(id(block))
                self.places.append((block, f"block '{block.name}'", _home(block, heights)))

    def changes(self, block: Any) -> Iterator[str]:
        """What differs in the model of `block`, in ways that may make that block invalid."""
        owner = block.parent_block()
        gone = set()
        for part, label in self._gone(block):
            gone.add(id(part))
            yield f"The {label} was removed or deactivated."
        for leaf, label, old in self.data:
            if (now := _number(leaf)) != old and repr(now) != repr(old):
                yield f"The terms or sides of the {label} changed: {_cause(leaf, old, now)}."
        for part, label, old in self.contents:
            if id(part) not in gone and not _is_same(old, content_of(part)):
                yield f"The terms or sides of the {label} changed."
        yield from self._variable_changes(block)
        if self.is_whole:
            known = {id(part) for part, _, _ in self.places}
            for part in parts_of(owner):
                is_new = id(part) not in known and part.parent_block() is not block
                if is_new and not GDP_NAMES.search(part.name):
                    yield f"'{part.name}' is new."
            yield from self.links(owner)

    def _gone(self, block: Any) -> Iterator[tuple[Any, str]]:
        """An inactive part still holds if `block` or a gdp transformation has rewritten it."""
        heights, ours = _heights(block.parent_block()), set(map(id, block.ledger.deactivated))
        choices = (part for part, _, _ in self.places if part.ctype is Disjunction)
        has_rows = self.is_whole and any(each.algebraic_constraint is not None for each in choices)
        for part, label, home in self.places:
            if not is_member(part) or _home(part, heights) != home:
                yield part, label
            elif not (part.active or (id(part) in ours and is_replaced(part, block))):
                is_logic = part.ctype in (Disjunction, LogicalConstraint)
                if not (has_rows if is_logic else is_copied(part)):
                    yield part, label

    def _variable_changes(self, block: Any) -> Iterator[str]:
        relaxed = {id(each) for each, _, domain in block.ledger.domains if each.domain is domain}
        for variable, old in self.variables:
            try:
                if (now := state_of(variable)) == old:
                    continue
            except (IndexError, ValueError, ArithmeticError, TypeError) as error:
                yield f"A bound of '{variable.name}' is not usable: {error}"
                continue
            if self.is_whole:
                yield f"The bounds, domain or fixing of '{variable.name}' changed."
                continue
            (least, most), (lower, upper) = _span(old), _span(now)
            if not (least <= lower and upper <= most):
                params = (f", by the Param '{param.name}'" for param in _bounding(variable))
                yield (
                    f"The range of '{variable.name}' grew from [{least:g}, {most:g}] "
                    f"to [{lower:g}, {upper:g}]{next(params, '')}."
                )
            if id(variable) in relaxed:
                now = (*now[:3], old[3])
            # A Disjunct's cuts are meant to stay in the relaxation of its disjunction.
            is_switch = self.is_conditional and _is_indicator(variable)
            if _is_integer(old) and not (_is_integer(now) or is_switch):
                yield f"The variable '{variable.name}' is no longer integer."

    def links(self, owner: BlockData) -> Iterator[str]:
        """The parts outside a block that share a variable with it, and so may move its optimum."""
        if owner.parent_block() is None:
            return
        free = {id(variable) for variable, state in self.variables if state[0] is None}
        inside = set(map(id, parts_of(owner)))
        seen: dict[int, Any] = {}
        for part in (part for part in parts_of(owner.model()) if id(part) not in inside):
            for node in new_nodes(content_of(part), seen):
                if id(node) in free:
                    yield f"'{part.name}' lies outside '{owner.name}', and uses '{node.name}'."


def parts_of(owner: BlockData) -> list[Any]:
    """Its active constraints, objectives and the like, those in Disjuncts too."""
    with unguarded():
        return components.active_members(owner, tuple(_NOUNS), (Block, Disjunct))


def label_of(part: Any, name: str | None = None) -> str:
    return f"{_NOUNS.get(part.ctype, 'constraint')} '{name or part.name}'"


def content_of(part: Any) -> tuple[Any, ...]:
    """What a part or a named expression says: expressions, variables and numbers."""
    kind = getattr(part, "ctype", None)
    if isinstance(part, ComplementarityData):
        return complementary_parts(part)
    if kind is Disjunction:
        return (int(part.xor), *(each.binary_indicator_var for each in part.disjuncts))
    if kind is SOSConstraint:
        return (part.level, *chain.from_iterable(part.get_items()))
    return (part.expr, int(part.sense)) if kind is Objective else (part.expr,)


def state_of(variable: Any) -> State:
    level = variable.value if variable.fixed else None
    if variable.ctype is not Var:
        return level, 0, 1, "integer"
    kind = "real" if variable.is_continuous() else "integer" if variable.is_integer() else "other"
    lower, upper = variable.bounds
    return level, lower, upper, kind


def _is_same(old: tuple[Any, ...] | None, new: tuple[Any, ...]) -> bool:
    """Whether two contents have the same operations, on the same components and numbers."""
    if old is None or len(old) != len(new):
        return False
    waiting, seen = list(zip(old, new, strict=True)), set()
    while waiting:
        before, now = waiting.pop()
        if before is now or (id(before), id(now)) in seen:
            continue
        if type(before) in native_types and type(now) in native_types:
            if before != now:
                return False
        elif (kind := operation_of(before)) is None or kind != operation_of(now):
            return False
        else:
            seen.add((id(before), id(now)))
            waiting += zip(before.args, now.args, strict=True)
    return True


def operation_of(node: Any) -> tuple[str, int, str] | None:
    """All that tells an operation from another, but its arguments. None for any other node."""
    if type(node) in native_types or not node.is_expression_type():
        return None
    if node.is_named_expression_type():
        return None
    name = f"{type(node).__name__} {node.getname() if node.is_numeric_type() else ''}"
    return name, node.nargs(), str(getattr(node, "strict", ""))


def _heights(owner: BlockData) -> dict[int, int]:
    return {id(block): at for at, block in enumerate([owner, *components.enclosing_blocks(owner)])}


def _home(part: Any, heights: dict[int, int]) -> Any:
    """Its block. One around the cuts is given by its height, as a whole model may be moved."""
    block = part.parent_block()
    return heights.get(id(block), block)


def _is_param(node: Any) -> bool:
    return isinstance(node, ParamData) and not node.is_constant()


def _number(leaf: Any) -> Any:
    return value(leaf, exception=False) if leaf.is_fixed() else "free"


def _cause(leaf: Any, old: Any, now: Any) -> str:
    if now == "free":
        return f"the variable '{leaf.name}' is no longer fixed"
    kind = "Param" if _is_param(leaf) else "fixed variable"
    return f"the {kind} '{leaf.name}' went from {old} to {str(now).replace('nan', 'NaN')}"


def _bounding(variable: Any) -> Iterator[ParamData]:
    """The mutable Params in its bounds."""
    bounds = (variable.lower, variable.upper) if variable.ctype is Var else ()
    return filter(_is_param, new_nodes(bounds, {}))


def _span(state: State) -> tuple[float, float]:
    """Pyomo lets a variable be fixed outside its bounds, and solvers then obey."""
    level, lower, upper, _ = state
    ends = [-math.inf if lower is None else lower, math.inf if upper is None else upper]
    ends += [] if level is None else [level]
    return min(ends), max(ends)


def _is_integer(state: State) -> bool:
    return state[3] == "integer" and (state[0] or 0) % 1 == 0


def _is_indicator(variable: Any) -> bool:
    return getattr(variable.parent_block(), "binary_indicator_var", None) is variable
