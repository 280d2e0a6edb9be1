"""Read the row and the seed of `lift` from Pyomo expressions into plain numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData

from pyomo_bilincut.errors import ModelError, OptionError
from pyomo_bilincut.model.terms import Terms, is_linear, quadratic_terms, weighted_terms
from pyomo_bilincut.model.text import text_of
from pyomo_bilincut.modeling.intake.reader import Reader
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


class SeedReader(Reader):
    """Reads expressions over the given variables, in their order. Fixed ones count as free."""

    def __init__(self, variables: Sequence[Any], box: Sequence[tuple[float, float]]) -> None:
        super().__init__(frees_fixed=True)
        self._box = box
        for variable in variables:
            self.number_of(variable)

    def row(self, relation: Any) -> BilinearRow:
        """The row, which must be bipartite bilinear."""
        lower, body, upper = _sides(relation)
        if (terms := self.body("row", body).terms) is None:
            parts = (term for _, term in weighted_terms(self.graph, self.node("row", body)))
            curved = next(part for part in parts if quadratic_terms(self.graph, part) is None)
            raise ModelError(
                f"The row is not bipartite bilinear: it holds {self._text(curved)}. "
                "Give that part a bounded variable of its own."
            )
        linear = [terms.get((at,), 0.0) for at in range(len(self.variables))]
        products = {(key[0], key[1]): weight for key, weight in terms.items() if len(key) == 2}
        self._require_bipartite(list(products))
        return BilinearRow(terms.get((), 0.0), linear, products, lower, upper)

    def seed(self, surplus: Any, size: int) -> Seed:
        """`surplus >= 0` in the unit coordinates of the first `size` variables."""
        constant, slopes, roots = 0.0, [0.0] * size, []
        for weight, term in weighted_terms(self.graph, self.node("seed", surplus)):
            kind, arguments, number = self.graph[term]
            if kind == "constant":
                constant += weight * number
            elif kind == "variable":
                near, far = self._box[int(number)]
                constant += weight * near
                slopes[int(number)] = weight * (far - near)
            elif kind != "power" or self.graph.constant_at(arguments[1]) != 0.5:
                raise ModelError(f"The seed is not of the concave form that is lifted. {SEED_FORM}")
            elif weight < 0:
                fault = f"{self._text(term)} has a negative weight"
                raise ModelError(f"The seed is not concave: {fault}. {SEED_FORM}")
            else:
                roots.append(self._root(weight, term))
        return Seed(constant, slopes, roots[::-1])

    def _text(self, node: int) -> str:
        return text_of(self.graph.graph(), node, [variable.name for variable in self.variables])

    def _root(self, weight: float, root: int) -> RootTerm:
        scale, factors = 1.0, []
        refusal = ModelError(
            f"The seed is not known to be concave: {self._text(root)} is not the root of one or "
            "two factors, each affine in one variable and non-negative within its bounds. "
            + SEED_FORM
        )
        for terms in self._factors(self.graph[root].arguments[0]):
            if terms is None or not is_linear(terms) or sum(map(len, terms)) > 1:
                raise refusal
            constant = terms.pop((), 0.0)
            if not terms:
                scale *= constant
                continue
            (((variable,), slope),) = terms.items()
            ends = [constant + slope * end for end in self._box[variable]]
            ends = [0.0 if abs(end) <= ROUNDING * abs(constant) else end for end in ends]
            if min(ends) < 0 < max(ends):
                raise refusal
            scale *= -1 if min(ends) < 0 else 1
            factors.append(SeedFactor(variable, abs(ends[0]), abs(ends[1])))
        if scale < 0 or len(factors) > 2:
            raise refusal
        one = SeedFactor(0, 1.0, 1.0)
        first, second, *_ = *factors, one, one
        return RootTerm(weight * math.sqrt(scale), first, second)

    def _factors(self, node: int) -> list[Terms | None]:
        """Those of a product as written: multiplied out, their zeros would drown in rounding."""
        parts = list(weighted_terms(self.graph, node))
        if len(parts) != 1 or (product := self.graph[parts[0][1]]).kind != "product":
            return [quadratic_terms(self.graph, node)]
        return [{(): parts[0][0]}, *(f for each in product.arguments for f in self._factors(each))]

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
