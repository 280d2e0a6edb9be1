"""Pyomo expressions as polynomials and as nodes of a graph."""

from __future__ import annotations

from typing import Any, NamedTuple

import pyomo.core.expr as nodes
from pyomo.core import BooleanVar, Objective
from pyomo.core.base.var import VarData

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, GraphBuilder, is_opaque
from pyomo_bilincut.model.terms import Terms, is_linear, quadratic_terms
from pyomo_bilincut.modeling.intake import folding, kinds
from pyomo_bilincut.modeling.intake.sides import bounded_bodies

_KINDS = {
    nodes.SumExpression: "sum",
    nodes.MonomialTermExpression: "product",
    nodes.NegationExpression: "negation",
    nodes.ProductExpression: "product",
    nodes.DivisionExpression: "quotient",
    nodes.PowExpression: "power",
    nodes.MaxExpression: "max",
    nodes.MinExpression: "min",
    nodes.Expr_ifExpression: "Expr_if",
    nodes.NotExpression: "not",
}
_SUMS = (nodes.SumExpression, nodes.LinearExpression)
_PRODUCTS = (nodes.MonomialTermExpression, nodes.ProductExpression)
# Sums and products that are nested deeper go through the graph, which reads a shared part once.
PLAIN_DEPTH = 3
_NOT_FINITE = "a coefficient or constant is NaN, infinite or missing"


class Body(NamedTuple):
    """An expression's terms if it is quadratic, and its node unless those are as it is written."""

    terms: Terms | None
    node: int | None


class Reader:
    """Variables are numbered as they are met. Params are read as numbers."""

    def __init__(self, *, frees_fixed: bool = False) -> None:
        """So are fixed variables, unless it `frees_fixed`."""
        self.frees_fixed = frees_fixed
        self.graph = GraphBuilder()
        self.variables: list[Any] = []
        # Boolean variables that are read as their binary ones, by `id`.
        self.booleans: dict[int, Any] = {}
        # The first expression that gave each node, and an example of each opaque kind.
        self.expressions: dict[int, Any] = {}
        self.opaque: dict[str, Any] = {}
        self._numbers: dict[int, int] = {}
        self._known: dict[int, Any] = {}

    def number_of(self, variable: Any) -> int:
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number

    def body(self, owner: Any, expression: Any) -> Body:
        terms: Terms = {}
        rest: list[tuple[float, Any]] = []
        try:
            self._add_monomials(expression, 1.0, terms, rest, PLAIN_DEPTH)
        except EVALUATION_ERRORS as error:
            raise folding.unusable(owner, error) from error
        is_as_written = True
        for factor, part in rest:
            if (more := quadratic_terms(self.graph, self.node(owner, part))) is None:
                return Body(None, self.node(owner, expression))
            is_as_written &= is_linear(more)
            for key, weight in more.items():
                terms[key] = terms.get(key, 0.0) + factor * weight
        if not folding.are_finite(list(terms.values())):
            raise folding.unusable(owner, _NOT_FINITE)
        if 0 in terms.values():
            terms = {key: weight for key, weight in terms.items() if weight}
        return Body(terms, None if is_as_written else self.node(owner, expression))

    def has_degree(self, owner: Any, most: int) -> bool:
        """Whether it is one polynomial of at most this degree. It need not have its data yet."""
        try:
            is_row = owner.ctype is not Objective
            rows = bounded_bodies(owner, frees_fixed=self.frees_fixed) if is_row else [[owner.expr]]
            terms = self.body(owner, rows[0][0]).terms if len(rows) == 1 else None
        except ModelError:
            return False
        return terms is not None and all(len(key) <= most for key in terms)

    def _add_monomials(
        self, expression: Any, sign: float, terms: Terms, rest: list[tuple[float, Any]], depth: int
    ) -> None:
        """Most terms of most models are such as `c*x*y`, and need no node."""
        parts = expression.args if type(expression) in _SUMS else (expression,)
        if type(expression) is nodes.SumExpression:
            # Products come first in the order of the variables, which checkpoints rely on.
            parts = sorted(parts, key=lambda part: type(part) is not nodes.ProductExpression)
        for part in parts:
            if monomial := self._monomial(part, PLAIN_DEPTH):
                weight, key = monomial
                terms[key] = terms.get(key, 0.0) + sign * weight
            elif depth and type(part) in _SUMS:
                self._add_monomials(part, sign, terms, rest, depth - 1)
            elif depth and type(part) is nodes.NegationExpression:
                self._add_monomials(part.arg(0), -sign, terms, rest, depth - 1)
            else:
                rest.append((sign, part))

    def _monomial(self, part: Any, depth: int) -> tuple[float, tuple[int, ...]] | None:
        if (number := self._numbers.get(id(part))) is not None:
            return 1.0, (number,)
        if folding.is_number(part):
            return float(part), ()
        if type(part) in _PRODUCTS or type(part) is nodes.PowExpression:
            first, second = part.args
            is_square = type(part) is nodes.PowExpression
            if not depth or (is_square and not (folding.is_number(second) and second == 2)):
                return None
            left = self._monomial(first, depth - 1)
            right = left if is_square or not left else self._monomial(second, depth - 1)
            if not (left and right) or len(left[1]) + len(right[1]) > 2:
                return None
            key = left[1] + right[1] if left[1] <= right[1] else right[1] + left[1]
            return left[0] * right[0], key
        if isinstance(part, VarData) and (self.frees_fixed or not part.fixed):
            return 1.0, (self.number_of(part),)
        if not part.is_expression_type() and folding.is_number(n := folding.number_if_fixed(part)):
            return float(n), ()
        return None

    def node(self, owner: Any, expression: Any, *, is_logical: bool = False) -> int:
        leaf = self._logical_leaf if is_logical else self._leaf
        try:
            found = folding.walk(expression, leaf, self._operation, self._known, self._label)
            return self._as_node(found)
        except EVALUATION_ERRORS as error:
            raise folding.unusable(owner, error) from error

    # In a walk, a part is a plain number or a node in a tuple.

    def _as_node(self, part: Any) -> int:
        if isinstance(part, tuple):
            return int(part[0])
        if not folding.are_finite([part]):
            raise ValueError(_NOT_FINITE)
        return self.graph.constant(part)

    def _leaf(self, leaf: Any) -> Any:
        if isinstance(leaf, VarData) and (self.frees_fixed or not leaf.fixed):
            return (self.graph.variable(self.number_of(leaf)),)
        found = folding.number_if_fixed(leaf)
        if isinstance(found, str):  # An external function may take text.
            return self._opaque(f"text|{found}", leaf, [])
        if folding.is_number(found):
            return found
        return self._opaque(f"{kinds.kind_of(leaf)}|{leaf}", leaf, [])

    def _logical_leaf(self, leaf: Any) -> Any:
        if getattr(leaf, "ctype", None) is not BooleanVar or leaf.is_indexed() or leaf.fixed:
            return self._leaf(leaf)
        if (binary := leaf.get_associated_binary()) is not None:
            self.booleans[id(leaf)] = leaf
        return (self.graph.variable(self.number_of(leaf if binary is None else binary)),)

    def _opaque(self, kind: str, example: Any, arguments: list[int]) -> tuple[int]:
        self.opaque.setdefault(kind, example)
        return (self.graph.apply(kind, *arguments),)

    def _operation(self, node: Any, parts: list[Any]) -> Any:
        if not node.is_component_type() and tuple not in map(type, parts):
            return folding.applied(node, parts)
        kind, arguments = _kind_of(node), list(map(self._as_node, parts))
        if is_opaque(kind) and kind not in ("sqrt", "log10"):
            index = self._opaque(kind, node, arguments)[0]
        else:
            index = self.graph.apply(kind, *arguments)
        if index not in arguments:
            self.expressions.setdefault(index, node)
        return (index,)

    def _label(self, node: Any, result: Any) -> None:
        if isinstance(result, tuple):
            self.graph.labels.setdefault(result[0], node.name)


def _kind_of(node: Any) -> str:
    if type(node) in _KINDS:
        return _KINDS[type(node)]
    for base, kind in _KINDS.items():
        if folding.is_pyomos(type(node), (base,)):
            return kind
    if isinstance(node, nodes.RelationalExpression):
        return f"a condition|{type(node).__name__}{getattr(node, 'strict', '')}"
    if isinstance(node, nodes.ExternalFunctionExpression):
        return f"{node.getname(fully_qualified=True)}|external"
    if folding.is_pyomos(type(node), (nodes.UnaryFunctionExpression, nodes.BooleanExpression)):
        return str(node.getname())
    return f"{kinds.kind_of(node)}|{node.name if node.is_component_type() else ''}"
