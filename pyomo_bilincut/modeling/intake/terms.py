"""An expression as a sum of terms, and by how much a row of such terms may miss its side."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core.expr as nodes
from pyomo.common.numeric_types import value

from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, ROUNDING
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.leaves import identify_variables, is_fixed
from pyomo_bilincut.modeling.intake.polynomials import bounded_bodies

# A stray tiny coefficient does not pull a unit below this share of the largest one.
LEAST_SHARE = 1e-3


def allowance(unit: Any, smallest: Any, inexact: Any, total: Any) -> Any:
    """By how much a row may miss its side.

    Constants and terms in integers alone are exact, and count only for their rounding. So a big M
    loosens nothing. `inexact` is the size of the other terms together, and `smallest` their
    smallest coefficient, or 0 if there is none. `total` is the size of all terms.
    """
    size = np.maximum(np.minimum(unit, np.maximum(smallest, 1.0)), inexact)
    return FEASIBILITY_TOLERANCE * size + ROUNDING * total


class Sum:
    """A body between two sides, split into its terms."""

    def __init__(
        self, body: Any, lower: float, upper: float, is_number: Callable[[Any], bool]
    ) -> None:
        self._lower, self._upper = lower, upper
        self._terms = terms(body, is_number)
        self._variables = [
            [v for v in identify_variables(part) if not is_number(v)] for _, part in self._terms
        ]
        self._weights = [abs(factor) * _weight(part, is_number) for factor, part in self._terms]
        varying = zip(self._weights, self._variables, strict=True)
        self._unit, _ = unit_and_smallest([weight for weight, used in varying if used])

    def miss(
        self,
        value_of: Callable[[Any], float],
        is_exact: Callable[[Any], bool],
        largest_unit: float = np.inf,
    ) -> float:
        """By how much it misses a side, or 0 if that is allowed. `is_exact` judges a variable."""
        values = [factor * value_of(part) for factor, part in self._terms]
        excess = max(self._lower - sum(values), sum(values) - self._upper)
        if excess <= 0:
            return 0.0
        inexact = [at for at, used in enumerate(self._variables) if not all(map(is_exact, used))]
        weights = [self._weights[at] for at in inexact]
        unit, smallest = unit_and_smallest(weights) if weights else (self._unit, 0.0)
        size = sum(abs(values[at]) for at in inexact)
        allowed = allowance(min(unit, largest_unit), smallest, size, sum(map(abs, values)))
        return 0.0 if excess <= allowed else excess


def holds_as_fixed(row: Any) -> bool:
    """Whether a row with no free variable holds. Its variables are often at a solver's values."""

    def value_of(part: Any) -> float:
        # A free variable that is left here cancels.
        return float(folding.substituted(folding.folded(part, row), lambda _: 0.0))

    return not any(
        Sum(*bounded, _has_no_variable).miss(value_of, lambda v: v.is_integer())
        for bounded in bounded_bodies(row)
    )


def _has_no_variable(node: Any) -> bool:
    return folding.is_number(node) or not node.is_potentially_variable()


def expression_sizes(expression: Any) -> tuple[float, float]:
    """The unit of a Pyomo expression, and its smallest coefficient."""
    varying = [(factor, part) for factor, part in terms(expression) if not is_fixed(part)]
    return unit_and_smallest([abs(factor) * _weight(part) for factor, part in varying])


def terms(expression: Any, is_number: Callable[[Any], bool] = is_fixed) -> list[tuple[float, Any]]:
    """Numbers and parts whose products add up to the expression."""
    found, pending, opened = [], [(1.0, expression)], set()
    while pending:
        factor, node = pending.pop()
        if isinstance(node, nodes.SumExpression):
            pending += [(factor, part) for part in node.args]
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-factor, node.arg(0)))
        elif isinstance(node, nodes.ProductExpression):
            left, right = node.args
            if is_number(left):
                pending.append((factor * value(left), right))
            elif is_number(right):
                pending.append((factor * value(right), left))
            else:
                found.append((factor, node))
        elif getattr(node, "is_named_expression_type", bool)() and id(node) not in opened:
            opened.add(id(node))  # Opened each time, a recursion would have no end of terms.
            pending.append((factor, node.expr))
        elif isinstance(node, nodes.DivisionExpression) and is_number(node.arg(1)):
            pending.append((factor / value(node.arg(1)), node.arg(0)))
        else:
            found.append((factor, node))
    return found


def _weight(term: Any, is_number: Callable[[Any], bool] = is_fixed) -> float:
    """The size of the numbers by which a chain of products and quotients is multiplied."""
    weight, pending = 1.0, [term]
    while pending:
        node = pending.pop()
        if isinstance(node, (nodes.ProductExpression, nodes.NegationExpression)):
            pending += node.args
        elif is_number(node):
            weight *= abs(value(node))
        elif isinstance(node, nodes.DivisionExpression):
            pending.append(node.arg(0))
            if is_number(node.arg(1)):
                weight /= abs(value(node.arg(1))) or 1.0
    return weight


def unit_and_smallest(weights: list[float]) -> tuple[float, float]:
    used = [weight for weight in weights if weight] or [1.0]
    return float(midway(min(used), max(used))), min(used)


def midway(least: Any, most: Any) -> Any:
    """On a logarithmic scale."""
    return np.maximum(np.sqrt(least) * np.sqrt(most), LEAST_SHARE * most)
