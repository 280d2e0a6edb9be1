"""A guard for `a*log(a)` in SCIP.

SCIP keeps a logarithm's argument clear of zero, but not once it has read such a product as one
function, an entropy. Its secant from zero is then no number, and its LP solver writes past an
array. Its presolve forms such products too, as it fixes variables and multiplies sums out. So a
logarithm in a product either is of one variable, which stays clear of zero, or is disguised.
"""

from __future__ import annotations

import math
from typing import Any

import pyscipopt
from pyscipopt.scip import (
    Expr,
    GenExpr,
    LogExpr,
    PowExpr,
    ProdExpr,
    SumExpr,
    Term,
    VarExpr,
    buildGenExprObj,
)

from pyomo_bilincut.engines.poles import NEAR_ZERO
from pyomo_bilincut.engines.scip_settings import DISGUISE

CONSTANT = Term()
# No rounding in presolve takes an argument from here to zero.
CLEAR_OF_ZERO = 1e-5


def guard_entropies(model: Any, body: Any) -> list[tuple[Any, Any]]:
    """Returns each variable that now stands for an `a` in `body`, with that `a`."""
    waiting, stand_ins, seen = [(body, False)], [], {}
    while waiting:
        node, is_factor = waiting.pop()
        if not isinstance(node, GenExpr) or not node.children or (id(node), is_factor) in seen:
            continue
        seen[id(node), is_factor] = node
        if isinstance(node, ProdExpr):
            stand_ins += _substitute(model, node)
        elif isinstance(node, LogExpr):
            _guard(model, node, is_factor)
        is_factor |= isinstance(node, PowExpr)
        is_factor |= isinstance(node, ProdExpr) and len(node.children) > 1
        waiting += [(child, is_factor) for child in node.children]
    return stand_ins


def _guard(model: Any, logarithm: Any, is_factor: bool) -> None:
    slopes = _slopes(argument := _argument(logarithm))
    if not _may_vanish(argument):
        return
    if len(slopes) == 1:
        ((term, slope),) = slopes.items()
        end = (NEAR_ZERO - argument[CONSTANT]) / slope
        narrow(model, term[0], *((end, math.inf) if slope > 0 else (-math.inf, end)))
    if is_factor and _is_variable(argument):
        # Its bound would be lost in the rounding of another variable's.
        model.markDoNotAggrVar(next(iter(slopes))[0])
    elif is_factor:
        logarithm.children[0] = DISGUISE * logarithm.children[0]


def _may_vanish(linear: Any) -> bool:
    ends = (
        min(slope * term[0].getLbOriginal(), slope * term[0].getUbOriginal())
        for term, slope in _slopes(linear).items()
    )
    return bool(linear[CONSTANT] + sum(ends) < CLEAR_OF_ZERO)


def _is_variable(linear: Any) -> bool:
    return [*_slopes(linear).values()] == [1.0] and not linear[CONSTANT]


def narrow(model: Any, variable: Any, lower: float, upper: float) -> None:
    if variable.getLbOriginal() < lower <= variable.getUbOriginal():
        model.chgVarLb(variable, lower)
    if variable.getLbOriginal() <= upper < variable.getUbOriginal():
        model.chgVarUb(variable, upper)


def _substitute(model: Any, product: Any) -> list[tuple[Any, Any]]:
    """A sum takes no bound. A variable does, and SCIP still sees that the product is convex."""
    factors = product.children
    for at, argument in enumerate(map(_argument, factors)):
        if not _slopes(argument) or _is_variable(argument) or not _may_vanish(argument):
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
    return _linear(node.children[0]) if isinstance(node, LogExpr) else Expr()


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
