"""Small models that hold some of a user's constraints, over copies of their variables."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.common.collections import ComponentSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_bilincut.modeling.blocks import blocks_in_force, suspend
from pyomo_bilincut.modeling.intake import components, folding
from pyomo_bilincut.modeling.intake.folding import identify_variables
from pyomo_bilincut.modeling.intake.sides import bounded_bodies, expression_of
from pyomo_bilincut.modeling.statement import Statement

_KINDS = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Complementarity, Disjunction)


class Restriction(NamedTuple):
    """A bound or a domain of a variable, such as `x <= 4`, `x == 2` or `n is integer`."""

    variable: Any
    relation: str
    value: Any

    def __str__(self) -> str:
        value = self.value if self.relation == "is" else f"{self.value:.15g}"
        return f"{self.variable.name} {self.relation} {value}"


def restrictions_of(variable: Any) -> list[Restriction]:
    """Without the bounds that a binary variable has by its domain."""
    found = [Restriction(variable, "==", variable.value)] if variable.fixed else []
    if variable.is_numeric_type():
        implied = (0, 1) if variable.is_binary() else (None, None)
        for relation, end, own in zip((">=", "<="), variable.bounds, implied, strict=True):
            if end not in (None, own) and not variable.fixed:
                found.append(Restriction(variable, relation, end))
        if variable.is_integer():
            found.append(Restriction(variable, "is", "binary" if implied[1] else "integer"))
    return found


class Submodels:
    """Its `rows` are all that constrains: Disjunctions too, and an objective that has a domain."""

    def __init__(self, statement: Statement) -> None:
        self.rows: list[Any] = []
        # For each row, the Disjunct that it is in. For an indicator's `id`, its Disjunctions.
        self._homes: list[Any] = []
        self._choices: dict[int, list[int]] = defaultdict(list)
        with ExitStack() as undo:
            suspend(blocks_in_force(statement.model), undo)
            self._read(statement.model, None)
        written = statement.extraction
        self._big_ms = {id(written.owners[at]): ms for at, ms in written.model.big_ms.items()}
        if written.model.objective is not None:
            self.rows.append(written.objective)
            self._homes.append(None)
        self.variables_in = cache(self._variables_in)

    def _read(self, block: Any, home: Any) -> None:
        for kind in _KINDS:
            for row in components.unconditional(block, kind):
                self.rows.append(row)
                self._homes.append(home)
                number = len(self.rows) - 1
                for disjunct in row.disjuncts if kind is Disjunction else ():
                    self._choices[id(disjunct.binary_indicator_var)].append(number)
                    self._read(disjunct, disjunct)

    def _variables_in(self, number: int) -> ComponentSet:
        """A Boolean variable stands with its binary one. An indicator is that one alone."""
        row, home = self.rows[number], self._homes[number]
        if row.ctype is Disjunction:
            own = [disjunct.indicator_var for disjunct in row.disjuncts]
        else:
            is_set = row.ctype is pyo.SOSConstraint
            own = list(row.get_variables() if is_set else identify_variables(expression_of(row)))
        found = ComponentSet()
        for variable in own if home is None else [*own, home.indicator_var]:
            binary = None if variable.is_numeric_type() else variable.get_associated_binary()
            found.update([] if id(binary) in self._choices else [variable])
            found.update([] if binary is None else [binary])
        return found

    def _with_disjunctions(self, numbers: Iterable[int]) -> list[int]:
        """The rows, and the Disjunctions whose indicators they rest on."""
        found, waiting = set(), list(numbers)
        while waiting:
            if (number := waiting.pop()) not in found:
                found.add(number)
                for variable in self.variables_in(number):
                    waiting += self._choices.get(id(variable), ())
        return sorted(found)

    def restrictions(self, numbers: Iterable[int]) -> list[Restriction]:
        every = itertools.chain(*map(self.variables_in, self._with_disjunctions(numbers)))
        return [each for variable in ComponentSet(every) for each in restrictions_of(variable)]

    def model_of(self, numbers: Iterable[int], restrictions: Sequence[Restriction]) -> Any:
        """A variable has no bound and no domain but those among the restrictions."""
        writer, numbers = _Writer(), self._with_disjunctions(numbers)
        for row in (self.rows[number] for number in numbers):
            for disjunct in row.disjuncts if row.ctype is Disjunction else ():
                writer.add_disjunct(disjunct)
        for restriction in restrictions:
            writer.restrict(*restriction)
        for number in numbers:
            row = self.rows[number]
            writer.add_row(row, self._homes[number], self._big_ms.get(id(row)))
        return writer.model


class _Writer:
    def __init__(self) -> None:
        self.model, self._count = pyo.ConcreteModel(), itertools.count()
        self.model.BigM = pyo.Suffix()
        # Of variables and Disjuncts, and of expressions, by the `id` of the original.
        self._copies: dict[int, Any] = {}
        self._known: dict[int, Any] = {}

    def _added(self, component: Any, block: Any = None) -> Any:
        (self.model if block is None else block).add_component(f"c{next(self._count)}", component)
        return component

    def add_disjunct(self, disjunct: Any) -> None:
        if id(disjunct) not in self._copies:
            copy = self._copies[id(disjunct)] = self._added(Disjunct())
            self._copies[id(disjunct.indicator_var)] = copy.indicator_var
            self._copies[id(disjunct.binary_indicator_var)] = copy.binary_indicator_var

    def _copy(self, leaf: Any) -> Any:
        if folding.is_number(leaf) or not leaf.is_variable_type():
            return leaf
        if id(leaf) not in self._copies:
            kind = pyo.Var if leaf.is_numeric_type() else pyo.BooleanVar
            copy = self._copies[id(leaf)] = self._added(kind())
            if kind is pyo.BooleanVar and (binary := leaf.get_associated_binary()) is not None:
                self._copy(binary).domain = pyo.Binary
                copy.associate_binary_var(self._copy(binary))
        return self._copies[id(leaf)]

    def restrict(self, variable: Any, relation: str, value: Any) -> None:
        copy = self._copy(variable)
        if relation == "is":
            copy.domain = pyo.Binary if value == "binary" else pyo.Integers
        else:
            getattr(copy, {"==": "fix", ">=": "setlb", "<=": "setub"}[relation])(value)

    def _written(self, expression: Any) -> Any:
        def rebuilt(node: Any, arguments: list[Any]) -> Any:
            return node.create_node_with_local_data(tuple(arguments))

        return folding.walk(expression, self._copy, rebuilt, self._known)

    def add_row(self, row: Any, home: Any, big_ms: tuple[float, float] | None) -> None:
        if row.ctype is Disjunction:
            copy = Disjunction(expr=[self._copies[id(d)] for d in row.disjuncts], xor=row.xor)
        elif row.ctype is pyo.SOSConstraint:
            members, weights = zip(*row.get_items(), strict=True)
            items = list(map(self._copy, members)), list(weights)
            copy = pyo.SOSConstraint(rule=lambda _: items, sos=row.level)
        elif row.ctype is Complementarity:
            rows = [(low, self._written(body), high) for body, low, high in bounded_bodies(row)]
            copy = pyo.Constraint(range(len(rows)), rule=lambda _, number: rows[number])
        else:
            copy = row.ctype(expr=self._written(row.expr))
        self._added(copy, self._copies.get(id(home)))
        if big_ms is not None:
            self.model.BigM[copy] = big_ms
