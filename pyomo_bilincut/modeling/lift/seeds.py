"""Read the row and the seed of `lift` from Pyomo expressions into plain numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.repn.standard_repn import generate_standard_repn

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.theory.extreme_points import ROUNDING, BilinearRow
from pyomo_bilincut.theory.seeds import RootTerm, Seed, SeedFactor

SEED_FORM = "Write it as affine terms plus non-negative multiples of sqrt(x*y), >= a number."


def relation_of(given: Any, what: str) -> Any:
    """The relational expression of a constraint, or the expression itself."""
    relation = given.expr if isinstance(given, ConstraintData) else given
    kinds = (nodes.InequalityExpression, nodes.EqualityExpression, nodes.RangedExpression)
    if not isinstance(relation, kinds):
        raise OptionError(
            f"Give {what} as one Pyomo constraint, or as an expression such as x*y >= 1, "
            f"not as {type(given).__name__}."
        )
    return relation


class _StandIn(VarData):
    """A free variable outside any model, which prints as what it stands for."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self.label = label

    def getname(self, *_: Any, **__: Any) -> str:
        return self.label


class SeedReader:
    """Expands expressions over numbered variables, and takes fixed variables as free."""

    def __init__(self, variables: Sequence[Any], box: Sequence[tuple[float, float]]) -> None:
        self.variables = variables
        self.box = box
        stand_ins = [_StandIn(variable.name) for variable in variables]
        self.substitutes = {id(v): s for v, s in zip(variables, stand_ins, strict=True)}
        self.index = ComponentMap((stand_in, i) for i, stand_in in enumerate(stand_ins))

    def row(self, relation: Any) -> BilinearRow:
        """The row, which must be bipartite bilinear."""
        lower, body, upper = _sides(relation)
        repn = _expand(self._freed(body), "row")
        if repn.nonlinear_expr is not None:
            raise ModelError(
                f"The row is not bipartite bilinear: it holds {repn.nonlinear_expr}. "
                "Give that part a bounded variable of its own."
            )
        linear = [0.0] * len(self.variables)
        for variable, weight in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            linear[self.index[variable]] = weight
        products: dict[tuple[int, int], float] = {}
        for pair, weight in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
            i, j = sorted(self.index[variable] for variable in pair)
            products[i, j] = products.get((i, j), 0.0) + weight
        products = {pair: weight for pair, weight in products.items() if weight}
        self._require_bipartite(list(products))
        return BilinearRow(repn.constant, linear, products, lower, upper)

    def seed(self, surplus: Any, size: int) -> Seed:
        """`surplus >= 0` in the unit coordinates of the first `size` variables."""
        surplus = self._freed(surplus)
        radicands, substitutes = ComponentMap(), {}
        for node in _root_nodes(surplus):
            if id(node) not in substitutes:
                substitutes[id(node)] = _StandIn(str(node))
                radicands[substitutes[id(node)]] = node.args[0]
        repn = _expand(nodes.replace_expressions(surplus, substitutes), "seed")
        if not repn.is_linear():
            raise ModelError(f"The seed is not of the concave form that is lifted. {SEED_FORM}")
        constant, slopes, roots = repn.constant, [0.0] * size, []
        for variable, weight in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            if variable not in radicands:
                near, far = self.box[self.index[variable]]
                constant += weight * near
                slopes[self.index[variable]] = weight * (far - near)
            elif weight < 0:
                raise ModelError(
                    f"The seed is not concave: {variable.name} has a negative weight. {SEED_FORM}"
                )
            else:
                roots.append(self._root(weight, radicands[variable]))
        return Seed(constant, slopes, roots)

    def _freed(self, expression: Any) -> Any:
        return nodes.replace_expressions(expression, self.substitutes)

    def _root(self, weight: float, radicand: Any) -> RootTerm:
        scale, factors = 1.0, []
        refusal = ModelError(
            f"The seed is not known to be concave: sqrt({radicand}) is not the root of one or two "
            f"factors, each affine in one variable and non-negative within its bounds. {SEED_FORM}"
        )
        for part in _factors(radicand):
            repn = _expand(part, "seed")
            if not repn.is_linear() or len(repn.linear_vars) > 1:
                raise refusal
            if not repn.linear_vars:
                scale *= repn.constant
                continue
            variable = self.index[repn.linear_vars[0]]
            ends = [repn.constant + repn.linear_coefs[0] * end for end in self.box[variable]]
            ends = [0.0 if abs(end) <= ROUNDING * abs(repn.constant) else end for end in ends]
            if min(ends) < 0 < max(ends):
                raise refusal
            scale *= -1 if min(ends) < 0 else 1
            factors.append(SeedFactor(variable, abs(ends[0]), abs(ends[1])))
        if scale < 0 or len(factors) > 2:
            raise refusal
        one = SeedFactor(0, 1.0, 1.0)
        first, second, *_ = *factors, one, one
        return RootTerm(weight * math.sqrt(scale), first, second)

    def _require_bipartite(self, pairs: list[tuple[int, int]]) -> None:
        # Each variable starts as a group of its own. A product joins two groups on opposite sides.
        group, side = list(range(len(self.variables))), [False] * len(self.variables)
        for i, j in pairs:
            if group[i] == group[j] and side[i] == side[j]:
                first, second = self.variables[i].name, self.variables[j].name
                fault = (
                    f"it holds the square of {first}"
                    if i == j
                    else f"{first}*{second} closes an odd cycle of products"
                )
                raise ModelError(
                    f"The row is not bipartite bilinear: {fault}. A finite coefficient need not "
                    "exist then, and lifting by a nonlinear function is not offered. "
                    f"Replace {first} in that product with a copy of it."
                )
            joined, flip = group[j], side[i] == side[j]
            for k in [k for k in range(len(group)) if group[k] == joined]:
                group[k], side[k] = group[i], side[k] ^ flip


def _sides(relation: Any) -> tuple[float, Any, float]:
    """A relation's lower limit, body and upper limit."""
    if isinstance(relation, nodes.RangedExpression):
        low, body, high = relation.args
    else:
        left, right = relation.args
        is_equality = isinstance(relation, nodes.EqualityExpression)
        if not nodes.is_potentially_variable(left):
            low, body, high = left, right, left if is_equality else None
        elif not nodes.is_potentially_variable(right):
            low, body, high = right if is_equality else None, left, right
        else:
            low, body, high = 0, right - left, 0 if is_equality else None
    lower = -math.inf if low is None else _limit(low)
    upper = math.inf if high is None else _limit(high)
    if lower > upper or math.inf in (lower, -upper):
        raise ModelError(f"The row is empty: no value lies between its limits {lower} and {upper}.")
    return lower, body, upper


def _limit(limit: Any) -> float:
    number = None if nodes.is_potentially_variable(limit) else value(limit, exception=False)
    if number is None or math.isnan(number):
        raise ModelError(f"The row's limit {limit} is not a number. Give it a constant one.")
    return float(number)


def _expand(expression: Any, what: str) -> Any:
    try:
        repn = generate_standard_repn(expression, quadratic=True)
        finite = all(map(math.isfinite, [repn.constant, *repn.linear_coefs, *repn.quadratic_coefs]))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise ModelError(f"A coefficient of the {what} has no value: {error}") from None
    if not finite:
        raise ModelError(f"The {what} has a NaN or infinite coefficient. Give it finite ones.")
    return repn


def _root_nodes(node: Any) -> list[Any]:
    """The outermost square roots of variables."""
    if not nodes.is_potentially_variable(node) or not node.is_expression_type():
        return []
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
        return [node]
    if isinstance(node, nodes.PowExpression) and value(node.args[1], exception=False) == 0.5:
        return [node]
    return [root for argument in node.args for root in _root_nodes(argument)]


def _factors(node: Any) -> list[Any]:
    """The factors of a product as written: multiplied out, their zeros would drown in rounding."""
    if isinstance(node, nodes.ProductExpression):
        return _factors(node.args[0]) + _factors(node.args[1])
    if isinstance(node, nodes.DivisionExpression):
        return [*_factors(node.args[0]), 1 / node.args[1]]
    if isinstance(node, nodes.NegationExpression):
        return [-1, *_factors(node.args[0])]
    return [node]
