"""A file's `Model` as a Pyomo model, whose components carry the file's names."""

from __future__ import annotations

import math
import operator
import re
from typing import Any

import numpy as np
from pyomo import core
from pyomo.core import ConcreteModel, Constraint, Objective, Var, expr
from pyomo.core.base.component_namer import index_repr, name_repr

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.operations import BY_NAME
from pyomo_bilincut.model.graph import EVALUATION_ERRORS
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.modeling import writer
from pyomo_bilincut.modeling.pyomo_internals import blank_component, private_data_of

_SCOPE = "pyomo_bilincut.files"
# Names that become members of an indexed component: x[red], flow[1,2].
_INDEX = r"(?:0|[1-9][0-9]{0,17}|[A-Za-z][A-Za-z0-9_]*)"
_INDEXED_NAME = re.compile(rf"([A-Za-z]\w*)\[({_INDEX}(?:,{_INDEX})*)\]")
_CONDITIONAL = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "if": core.Expr_if}


def to_pyomo(model: Model, name: str) -> ConcreteModel:
    program, block = model.program, ConcreteModel(name=name)
    others = [row.name for row in model.nonlinear] + [ordered.name for ordered in model.sets]
    names = _Namespace(block, {*program.variable_names, *program.row_names, *others})
    variables = [names.member(Var, label) for label in program.variable_names]
    writer.set_bounds(variables, program.lower, program.upper)
    binaries = set(model.binaries)
    for column in np.flatnonzero(program.integer).tolist():
        variables[column].domain = core.Binary if column in binaries else core.Integers

    nodes = _expressions(model, variables, names)
    goal = writer.quadratic_objective(model, variables)
    bodies = writer.quadratic_bodies(program, program.rows, variables)
    for at, row in model.written.items():
        if at is None:
            goal = nodes[row.body]
        else:
            bodies[at] = nodes[row.body]
    goal = _with_variable(goal if model.objective is None else nodes[model.objective], variables)
    objective = names.member(Objective, model.objective_name or names.unused("objective"), goal)
    objective.sense = core.maximize if model.maximize else core.minimize

    sides = program.rows.lower.tolist(), program.rows.upper.tolist()
    rows = [*zip(model.sources, program.row_names, bodies, *sides, strict=True)]
    rows += [(r.source, r.name, nodes[r.body], r.lower, r.upper) for r in model.nonlinear]
    for source, label, body, lower, upper in sorted(rows):
        if lower > -math.inf or upper < math.inf:
            relation = writer.relation(lower, _with_variable(body, variables), upper)
            names.member(Constraint, label or names.unused(f"R{source}"), relation)
    for number, ordered in enumerate(model.sets):
        label = ordered.name or names.unused(f"S{number}")
        names.add(writer.sos_constraint(ordered, variables), label)
    return block


def plain_name(component: Any) -> str:
    """The name that a component had in the file, or else its name in Pyomo."""
    block, name = component.parent_block(), component.name
    if block is not component.model():
        return str(name)
    names = private_data_of(block, _SCOPE)
    is_scalar = component.parent_component() is component
    return str(names.get(name, component.local_name if is_scalar else name))


def plain_names(model: Any) -> dict[str, str]:
    """For each name in Pyomo that was another in the file, that one."""
    parts = model.component_map((Var, Constraint, Objective)).items()
    quoted = {name_repr(name): name for name, part in parts if not part.is_indexed()}
    names = quoted | dict(private_data_of(model, _SCOPE))
    return {name: plain for name, plain in names.items() if name != plain}


class _Namespace:
    """Gives each name of the file a component, or a member of an indexed one."""

    def __init__(self, block: ConcreteModel, wanted: set[str]) -> None:
        self._block, self._wanted = block, wanted
        self._taken = {*dir(block), "_bilincut"}
        self._uses: dict[str, int] = {}
        self._families: dict[tuple[type, str], Any] = {}

    def member(self, kind: type, name: str, expression: Any = None) -> Any:
        """A new variable, or a new constraint or objective with this expression."""
        match = name.endswith("]") and name not in self._uses and _INDEXED_NAME.fullmatch(name)
        if not match or (family := self._family(kind, match[1])) is None:
            scalar = self.add(Objective() if kind is Objective else blank_component(kind), name)
            if expression is not None:
                scalar.set_value(expression)
            return scalar
        self._uses[name] = 1
        parts = [int(part) if part.isdigit() else part for part in match[2].split(",")]
        index = tuple(parts) if len(parts) > 1 else parts[0]
        # Pyomo puts quotes around an index that reads as a number, such as inf or nan.
        if "n" in match[2].lower() and (printed := match[1] + index_repr(index)) != name:
            self._block.private_data(_SCOPE)[printed] = name
        return family[index] if expression is None else family.add(index, expression)

    def add(self, component: Any, name: str) -> Any:
        uses = self._uses[name] = self._uses.get(name, 0) + 1
        # Rows and variables may share a name, and a block has attributes of its own.
        attribute = name
        while attribute in self._taken or (attribute != name and attribute in self._wanted):
            attribute += "_" if attribute == name else str(uses)
        self._taken.add(attribute)
        self._block.add_component(attribute, component)
        # A second variable of one name keeps its new one, or a solution would hold only one.
        if attribute != name and (component.ctype is not Var or uses == 1):
            self._block.private_data(_SCOPE)[component.name] = name
        return component

    def unused(self, name: str) -> str:
        while name in self._wanted:
            name += "_"
        return name

    def _family(self, kind: type, name: str) -> Any:
        if name not in self._taken and name not in self._wanted:
            family = Var(core.Any, dense=False) if kind is Var else kind(core.Any)
            self._families[kind, name] = self.add(family, name)
        return self._families.get((kind, name))


def _with_variable(body: Any, variables: list[Any]) -> Any:
    """Pyomo's writers refuse a row or an objective that is a plain number."""
    if not isinstance(body, float):
        return body
    return expr.LinearExpression([expr.MonomialTermExpression((0.0, variables[0]))]) + body


def _expressions(model: Model, variables: list[Any], names: _Namespace) -> list[Any]:
    """The expression of each node. One with a label becomes an `Expression` of that name."""
    graph, expressions = model.graph, list[Any]()
    bodies = {*model.roots, *(row.body for row in model.written.values())}
    kinds = set(graph.kinds) - {"constant", "variable"}
    operations = {kind: _CONDITIONAL.get(kind) or writer.pyomo_operation(kind) for kind in kinds}
    labels, known = graph.labels, expressions.__getitem__
    try:
        for index, (kind, arguments, number) in enumerate(graph.nodes):
            if not arguments:
                expression = number if kind == "constant" else variables[int(number)]
            elif index in bodies:  # Not flattened, since a solve numbers variables by this shape.
                expression = expr.SumExpression([*map(known, arguments)])
            elif number != BY_NAME:
                expression = operations[kind](*map(known, arguments))
            elif kind == "power":
                expression = core.sqrt(known(arguments[0]))
            else:
                expression = core.log10(known(graph[arguments[0]].arguments[0]))
            if index in labels:
                shared = names.add(core.Expression(expr=expression), names.unused(labels[index]))
                expression = shared if arguments else expression
            expressions.append(expression)
    except EVALUATION_ERRORS as error:
        raise ContentError(f"has a constant that cannot be computed ({error})") from None
    return expressions
