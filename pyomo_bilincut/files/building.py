"""From a listing to a Pyomo model whose components carry the file's names."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pyomo.core import (
    Any as AnyIndex,
)
from pyomo.core import (
    Binary,
    ConcreteModel,
    Constraint,
    Expression,
    Integers,
    Objective,
    Reals,
    SOSConstraint,
    Var,
    maximize,
    minimize,
)
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    RangedExpression,
    SumExpression,
)

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import ListedRow, Listing, OrderedSet
from pyomo_bilincut.files.nl.expressions import from_prefix
from pyomo_bilincut.files.parsers.scip_expressions import parse_expression

_DOMAINS = {"continuous": Reals, "integer": Integers, "binary": Binary}
_SCOPE = "pyomo_bilincut.files"
# Names that become members of an indexed component: x[red], flow[1,2].
_INDEX = r"(?:0|[1-9][0-9]{0,17}|[A-Za-z][A-Za-z0-9_]*)"
_INDEXED_NAME = re.compile(rf"([A-Za-z]\w*)\[({_INDEX}(?:,{_INDEX})*)\]")


def build_model(listing: Listing, name: str) -> ConcreteModel:
    model = ConcreteModel(name=name)
    listed = listing["variables"]
    sets = listing.get("sets", [])
    places = _Places(model, [item["name"] for item in (*listed, *listing["rows"], *sets)])
    variables = []
    for item in listed:
        component, index = places.place(Var, item["name"])
        variable = component[index]
        variable.domain = _DOMAINS[item["kind"]]
        variable.bounds = _sides(f"variable {item['name']}", item["lower"], item["upper"])
        variables.append(variable)
    for number, nodes in enumerate(listing.get("expressions", [])):
        shared = Expression(expr=from_prefix(nodes, variables))
        variables.append(places.add(shared, places.unused(f"shared{number}")))

    objective = listing["objective"]
    body = _body(objective, variables, listing["constant"])
    component, index = places.place(Objective, objective["name"] or places.unused("objective"))
    component[index] = body
    component[index].sense = maximize if listing["maximize"] else minimize

    for number, row in enumerate(listing["rows"]):
        lower, upper = _sides(f"row {row['name']}", row["lower"], row["upper"])
        if lower is None and upper is None:
            continue
        component, index = places.place(Constraint, row["name"] or places.unused(f"R{number}"))
        component[index] = _relation(lower, _body(row, variables), upper)
    for number, ordered in enumerate(sets):
        label = ordered["name"] or places.unused(f"S{number}")
        places.add(_ordered_set(label, ordered, variables), label)
    return model


def plain_name(component: Any) -> str:
    """The name that a component had in the file, or else its name in Pyomo."""
    block, name = component.parent_block(), component.name
    if block is not component.model():
        return str(name)
    # Asking for private data would add some to a model that has none.
    names = (block._private_data or {}).get(_SCOPE, {})
    is_scalar = component.parent_component() is component
    return str(names.get(name, component.local_name if is_scalar else name))


class _Places:
    """Gives each name of the file a component, or a member of an indexed one."""

    def __init__(self, model: ConcreteModel, names: Sequence[str]) -> None:
        self._model = model
        self._wanted = set(names)
        self._uses: Counter[str] = Counter()
        self._indexed: dict[tuple[type, str], Any] = {}

    def place(self, kind: type, name: str) -> tuple[Any, Any]:
        self._uses[name] += 1
        match = _INDEXED_NAME.fullmatch(name)
        if match and self._uses[name] == 1 and (family := self._family(kind, match[1])) is not None:
            parts = tuple(int(part) if part.isdigit() else part for part in match[2].split(","))
            index = parts if len(parts) > 1 else parts[0]
            # Pyomo puts quotes around an index that reads as a number, such as inf.
            if (printed := family.name + index_repr(index)) != name:
                self._model.private_data(_SCOPE)[printed] = name
            return family, index
        return self._add(kind(), name), None

    def add(self, component: Any, name: str) -> Any:
        """For a component that is made already, and so is no member of another."""
        self._uses[name] += 1
        return self._add(component, name)

    def _add(self, component: Any, name: str) -> Any:
        # Rows and variables may share a name, and a block has attributes of its own.
        attribute = name
        while not self._is_free(attribute) or (attribute != name and attribute in self._wanted):
            attribute += "_" if attribute == name else str(self._uses[name])
        self._model.add_component(attribute, component)
        # A second variable of one name keeps its new one, or a solution would hold only one.
        if component.name != name and (component.ctype is not Var or self._uses[name] == 1):
            self._model.private_data(_SCOPE)[component.name] = name
        return component

    def unused(self, name: str) -> str:
        while name in self._wanted:
            name += "_"
        return name

    def _family(self, kind: type, name: str) -> Any:
        if (kind, name) not in self._indexed and name not in self._wanted and self._is_free(name):
            family = Var(AnyIndex, dense=False) if kind is Var else kind(AnyIndex)
            self._model.add_component(name, family)
            self._indexed[kind, name] = family
        return self._indexed.get((kind, name))

    def _is_free(self, attribute: str) -> bool:
        return attribute != "_bilincut" and not hasattr(self._model, attribute)


def _sides(owner: str, lower: float, upper: float) -> tuple[float | None, float | None]:
    if not (lower < math.inf and upper > -math.inf):
        raise ContentError(f"{owner} has the limits {lower} and {upper}, which no number meets")
    return None if lower == -math.inf else lower, None if upper == math.inf else upper


def _body(row: ListedRow, variables: Sequence[Any], constant: float = 0.0) -> Any:
    values = [constant, *(term[-1] for term in (*row["linear"], *row["quadratic"]))]
    if not all(map(math.isfinite, values)):
        raise ContentError(f"{row['name'] or 'the objective'} has a coefficient that is not finite")
    # Building the nodes directly is several times quicker than Pyomo's operators.
    terms = [MonomialTermExpression((value, variables[i])) for i, value in row["linear"]]
    if constant:
        terms.append(constant)
    others = [
        ProductExpression((MonomialTermExpression((value, variables[i])), variables[j]))
        for i, j, value in row["quadratic"]
    ]
    if part := row["nonlinear"]:
        if isinstance(part, str):
            built = parse_expression(part, variables)
        else:
            built = from_prefix(part, variables)
        (terms if isinstance(built, int | float) else others).append(built)
    if others:
        return SumExpression(terms + others)
    if not row["linear"] and variables:
        # Pyomo's writers refuse a row or an objective with no variable.
        terms.append(MonomialTermExpression((0.0, variables[0])))
    return LinearExpression(terms)


def _ordered_set(name: str, ordered: OrderedSet, variables: Sequence[Any]) -> Any:
    members = sorted(ordered["members"], key=lambda member: member[1])
    weights = [weight for _, weight in members]
    if len(dict(members)) < len(members):
        raise ContentError(f"the SOS constraint {name} lists a variable twice")
    if ordered["level"] == 2 and len(set(weights)) < len(weights):
        raise ContentError(
            f"the SOS constraint {name} has equal weights, which leave its order open"
        )
    # Only their order counts. Pyomo takes no negative one, and leaves a 0 out of an NL file.
    if not all(0 < weight < math.inf for weight in weights):
        weights = list(range(1, len(weights) + 1))
    chosen, index = [variables[i] for i, _ in members], list(range(len(members)))
    return SOSConstraint(var=chosen, index=index, weights=weights, sos=ordered["level"])


def _relation(lower: float | None, body: Any, upper: float | None) -> Any:
    if lower == upper:
        return EqualityExpression((body, upper))
    if lower is None:
        return InequalityExpression((body, upper), False)
    if upper is None:
        return InequalityExpression((lower, body), False)
    return RangedExpression((lower, body, upper), (False, False))
