"""A guard for `a*log(a)` in SCIP, with a linear `a`.

SCIP keeps a logarithm's argument clear of zero, but not once it has read such a product as one
function. Its secant from zero is then no number, and its LP solver writes past an array.
"""

from __future__ import annotations

import math
from typing import Any

import pyscipopt
from pyscipopt.scip import (
    Expr,
    GenExpr,
    ProdExpr,
    SumExpr,
    Term,
    UnaryExpr,
    VarExpr,
    buildGenExprObj,
)

from pyomo_bilincut.engines.poles import NEAR_ZERO

CONSTANT = Term()


def guard_entropies(model: Any, body: Any) -> list[tuple[Any, Any]]:
    """Returns each variable that now stands for an `a` in `body`, with that `a`."""
    waiting, stand_ins = [body], []
    while waiting:
        if not isinstance(node := waiting.pop(), GenExpr) or not node.children:
            continue
        waiting += node.children
        if len(slopes := _slopes(argument := _argument(node))) == 1:
            ((term, slope),) = slopes.items()
            end = (NEAR_ZERO - argument.terms.get(CONSTANT, 0.0)) / slope
            narrow(model, term[0], *((end, math.inf) if slope > 0 else (-math.inf, end)))
        elif isinstance(node, ProdExpr):
            stand_ins += _substitute(model, node)
    return stand_ins


def narrow(model: Any, variable: Any, lower: float, upper: float) -> None:
    if variable.getLbOriginal() < lower <= variable.getUbOriginal():
        model.chgVarLb(variable, lower)
    if variable.getLbOriginal() <= upper < variable.getUbOriginal():
        model.chgVarUb(variable, upper)


def _substitute(model: Any, product: Any) -> list[tuple[Any, Any]]:
    """A sum takes no bound. A variable does, and SCIP still sees that the product is convex."""
    factors = product.children
    for at, argument in enumerate(map(_argument, factors)):
        if len(_slopes(argument)) < 2:
            continue
        for other, multiplier in enumerate(map(_linear, factors)):
            if ratio := _ratio(multiplier, argument):
                variable = model.addVar(lb=NEAR_ZERO)
                model.addCons(variable == argument)
                factors[at] = pyscipopt.log(variable)
                factors[other] = buildGenExprObj(ratio * variable)
                return [(variable, argument)]
    return []


def _argument(node: Any) -> Any:
    is_logarithm = isinstance(node, UnaryExpr) and repr(node).startswith("log(")
    return _linear(node.children[0]) if is_logarithm else Expr()


def _linear(node: Any) -> Any:
    """Empty where the node is no linear sum."""
    if not isinstance(node, SumExpr):
        return Expr()
    total = Expr() + node.constant
    for term in node.children:
        if not (isinstance(term, ProdExpr) and [*map(type, term.children)] == [VarExpr]):
            return Expr()
        total += term.constant * term.children[0].children[0]
    return total


def _slopes(linear: Any) -> dict[Any, float]:
    return {term: slope for term, slope in linear.terms.items() if slope and len(term)}


def _ratio(multiple: Any, linear: Any) -> float:
    """0 if it is no multiple."""
    first = next(iter(_slopes(linear)))
    ratio = float(multiple[first] / linear[first])
    terms = multiple.terms.keys() | linear.terms.keys()
    return ratio * all(math.isclose(multiple[t], ratio * linear[t], rel_tol=1e-12) for t in terms)
