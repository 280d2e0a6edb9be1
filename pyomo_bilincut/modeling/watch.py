"""Whether a block of cuts is stale, at about the cost of one walk over the model.

Comparing a model with a snapshot reads every expression. So a `Watch` keeps the answer, with the
attributes that it depends on, and compares again only when one of those is different.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from operator import attrgetter, is_
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Var
from pyomo.core.base.param import ParamData
from pyomo.gdp import Disjunction

from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.snapshot import PART_KINDS
from pyomo_bilincut.modeling.suspension import suspend, unguarded

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.forms.cut_block import CutBlock

# The attributes that hold what a component says. Pyomo's public properties are much slower.
_CONTENT = {
    Constraint: ("_expr",),
    Objective: ("expr", "sense"),
    SOSConstraint: ("_level", "_variables", "_weights"),
    Disjunction: ("xor", "disjuncts"),
}


class _Reading:
    """Attributes of many objects, as they were at one time."""

    def __init__(self) -> None:
        self._objects: list[tuple[Callable[[Any], Any], list[Any], list[Any]]] = []
        self._numbers: list[tuple[Callable[[Any], Any], list[Any], list[Any]]] = []

    def add(self, items: list[Any], *names: str) -> None:
        for read in map(attrgetter, names if items else ()):
            self._objects.append((read, items, list(map(read, items))))

    def add_numbers(self, items: list[Any], read: Callable[[Any], Any]) -> None:
        self._numbers.append((read, items, list(map(read, items))))

    def add_values(self, leaves: list[Any]) -> None:
        """Of Params, and of variables if they are fixed."""
        variables = [leaf for leaf in leaves if leaf.is_variable_type()]
        self.add(variables, "fixed")
        self.add_numbers([leaf for leaf in leaves if leaf.is_fixed()], attrgetter("_value"))

    @property
    def is_current(self) -> bool:
        return all(all(map(is_, map(read, items), old)) for read, items, old in self._objects) and (
            all(list(map(read, items)) == old for read, items, old in self._numbers)
        )


class Watch:
    """A block's first stale row and first stale variable, each with the reading it rests on."""

    def __init__(self, block: CutBlock, *, is_fresh: bool = False) -> None:
        """`is_fresh` says that the snapshot was just taken."""
        assert block.ledger.snapshot is not None
        self._block, self._snapshot = block, block.ledger.snapshot
        self._read_expressions()
        self._read_rows()
        self._read_variables()
        self._row_change = None if is_fresh else self._first(rows=True)
        self._variable_change = None if is_fresh else self._first(rows=False)
        # Whether the user has been told that the block is left out.
        self.has_warned = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A clone or a pickle gets None, and makes its own."""
        return type(None), ()

    def change(self) -> str | None:
        """One of those that `check` lists."""
        try:
            if not (has_same_leaves := self._expressions.is_current):
                self._read_expressions()
            if not (has_same_leaves and self._rows.is_current):
                self._read_rows()
                self._row_change = self._first(rows=True)
            if not (has_same_leaves and self._variables.is_current):
                self._read_variables()
                self._variable_change = self._first(rows=False)
        except BaseException:  # No answer may be kept beside a newer reading.
            self._block.ledger.watch = None
            raise
        return self._row_change or self._variable_change

    def _first(self, *, rows: bool) -> str | None:
        return next(iter(changes(self._block, rows=rows, variables=not rows)), None)

    def _read_expressions(self) -> None:
        """Those that decide which Params and variables are watched."""
        model, reading = self._block.parent_block(), _Reading()
        self._parts = [part for part in self._snapshot.parts_to_watch(model) if part.ctype]
        if self._snapshot.needs_whole_model:  # Then a new component counts too.
            root = model.model() or model
            every = components.every(root, (Block, *PART_KINDS))
            declared = [each for each in every if not each.is_reference()]
            blocks = [
                data for each in declared if isinstance(each, Block) for data in each.values()
            ]
            reading.add_numbers(declared, len)
            reading.add_numbers([root, *blocks], lambda block: len(block._decl_order))
        for kind in {part.ctype for part in self._parts}:
            members = [part for part in self._parts if part.ctype is kind]
            reading.add(members, *_CONTENT.get(kind, ("expr",)))
        found = _components_in(map(_expression, self._parts))
        reading.add([each for each in found if each.is_named_expression_type()], "expr")
        self._leaves = [each for each in found if not each.is_named_expression_type()]
        self._expressions = reading

    def _read_rows(self) -> None:
        reading, ledger = _Reading(), self._block.ledger
        declared = ComponentSet(part.parent_component() for part in self._parts) - [None]
        around = ComponentSet(
            block
            for each in (self._block, *declared)
            for block in components.enclosing_blocks(each)
        )
        holders = [
            each
            for each in (*declared, *(b.parent_component() for b in around))
            if each is not None
        ]
        reading.add([*self._parts, *around], "_active", "_component")
        reading.add(holders, "_active", "_parent", "_data")
        reading.add([self._block.objective] if hasattr(self._block, "objective") else [], "_active")
        if any(each.ctype is Objective for each in ledger.deactivated):
            reading.add_numbers([self._block], _count_objectives)
        reading.add_values([leaf for leaf in self._leaves if self._snapshot.is_datum(leaf)])
        self._rows = reading

    def _read_variables(self) -> None:
        reading, variables = _Reading(), self._snapshot.variables_to_watch()
        numeric = [variable for variable in variables if variable.ctype is Var]
        reading.add(numeric, "_lb", "_ub", "_domain")
        bounds = (bound for variable in numeric for bound in (variable._lb, variable._ub))
        reading.add_values([*variables, *_components_in(bounds, _is_param)])
        self._variables = reading


def changes(block: CutBlock, *, rows: bool = True, variables: bool = True) -> list[str]:
    """What differs from the block's snapshot, in ways that may make the block invalid."""
    snapshot, model = block.ledger.snapshot, block.parent_block()
    if snapshot is None:
        return []
    with unguarded(), ExitStack() as undo:
        suspend([block], undo)
        found = snapshot.row_changes(model) if rows else []
        return [*found, *(snapshot.variable_changes() if variables else ())]


def first_change(block: CutBlock) -> str | None:
    """Why the block is stale, or None if it is not."""
    if block.ledger.snapshot is None:
        return None
    if block.ledger.watch is None:
        block.ledger.watch = Watch(block)
    return block.ledger.watch.change()


def _count_objectives(block: CutBlock) -> int:
    with unguarded():
        return len(components.active_members(block.parent_block(), Objective))


def _expression(part: Any) -> Any:
    """The public property raises for a constraint that was cleared."""
    return part._expr if part.ctype is Constraint else getattr(part, "expr", None)


def _is_param(node: Any) -> bool:
    return isinstance(node, ParamData)


def _is_mutable(node: Any) -> bool:
    return _is_param(node) or node.is_variable_type() or node.is_named_expression_type()


def _components_in(
    expressions: Iterable[Any], is_wanted: Callable[[Any], bool] = _is_mutable
) -> list[Any]:
    """The Params, variables and named expressions, each once."""
    nodes: Iterator[Any] = folding.distinct_nodes(expressions)
    found = {id(node): node for node in nodes if not folding.is_number(node) and is_wanted(node)}
    return list(found.values())
