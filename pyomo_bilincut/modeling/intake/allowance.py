"""By how much a row may miss its side: what a small move of its variables would explain.

That rests on slopes and on distances to bounds, which a shift of the origin leaves as they are.
The size of a row's terms does not: `x - y >= 2` is no looser where both are near a million.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core.expr as nodes

from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, ROUNDING
from pyomo_bilincut.model.sizes import unit_and_smallest
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.sides import bounded_bodies
from pyomo_bilincut.modeling.intake.terms import terms, weight_of

# A large variable may be off by this share of its value.
LARGE_SHARE = 1e-9
# Of an argument, for the slope of a function.
DIFFERENCE = 1e-8


def play(level: Any, lower: Any, upper: Any) -> Any:
    """How far a solver's value of a continuous variable may be off."""
    size = np.abs(level)
    free = np.minimum(np.minimum(size, 1.0), np.minimum(level - lower, upper - level))
    large = LARGE_SHARE * np.minimum(size, upper - lower)
    return FEASIBILITY_TOLERANCE * np.maximum(free, 0.0) + large


def allowance(unit: Any, smallest: Any, explained: Any) -> Any:
    """The miss that the variables' play has `explained`, or that any row of this unit may have.

    `smallest` is the least weight of a variable that is not exact, or 0 if there is none. Integers
    are exact, so a big M loosens nothing.
    """
    least = FEASIBILITY_TOLERANCE * np.minimum(unit, np.maximum(smallest, 1.0))
    return np.maximum(least, explained)


class Sum:
    """A body between two sides, split into its terms as they are written."""

    def __init__(
        self, body: Any, lower: float, upper: float, is_number: Callable[[Any], bool]
    ) -> None:
        self._lower, self._upper = lower, upper
        self._terms = terms(body, is_number)
        self._variables = [
            [v for v in identify_variables(part) if not is_number(v)] for _, part in self._terms
        ]
        self._weights = [abs(factor) * weight_of(part, is_number) for factor, part in self._terms]
        varying = zip(self._weights, self._variables, strict=True)
        self._unit, _ = unit_and_smallest([weight for weight, used in varying if used])

    def miss(
        self,
        value_of: Callable[[Any], float],
        play_of: Callable[[Any], float | None],
        largest_unit: float = np.inf,
    ) -> float:
        """By how much it misses a side, or 0 if that is allowed. An exact variable has no play."""
        values = [factor * value_of(part) for factor, part in self._terms]
        excess = max(self._lower - math.fsum(values), math.fsum(values) - self._upper)
        if (beyond := excess - ROUNDING * sum(map(abs, values))) <= 0:
            return 0.0
        plays = {id(v): play_of(v) for used in self._variables for v in used}
        inexact = [
            at
            for at, used in enumerate(self._variables)
            if any(plays[id(v)] is not None for v in used)
        ]
        weights = [self._weights[at] for at in inexact]
        unit, smallest = unit_and_smallest(weights) if weights else (self._unit, 0.0)
        if beyond <= allowance(min(unit, largest_unit), smallest, 0.0):
            return 0.0
        # Beside a pole or a root of zero, a slope would explain any miss.
        if beyond > FEASIBILITY_TOLERANCE * sum(abs(values[at]) for at in inexact):
            return excess
        slopes = _slopes([self._terms[at] for at in inexact], value_of)
        explained = sum(abs(slopes[key]) * far for key, far in plays.items() if far)
        return 0.0 if beyond <= explained else excess


def _slopes(
    weighted: list[tuple[float, Any]], value_of: Callable[[Any], float]
) -> defaultdict[int, float]:
    """The slope of a sum of terms in each leaf, by `id`, from one sweep backwards."""
    # Each step has a node, its value and the steps of its arguments.
    steps: list[tuple[Any, Any, list[Any]]] = []

    def noted(node: Any, number: Any, arguments: list[Any]) -> Any:
        steps.append((node, number, arguments))
        return steps[-1]

    def operation(node: Any, arguments: list[Any]) -> Any:
        numbers = [number for _, number, _ in arguments]
        if isinstance(node, nodes.RelationalExpression):  # The walk then takes one branch.
            return folding.applied(node, numbers)
        return noted(node, _value(node, numbers), arguments)

    def leaf(node: Any) -> Any:
        return noted(node, node if folding.is_number(node) else value_of(node), [])

    slopes: defaultdict[int, float] = defaultdict(float)
    named: dict[int, Any] = {}
    try:
        for factor, term in weighted:
            slopes[id(folding.walk(term, leaf, operation, named))] += factor
    except folding.EVALUATION_ERRORS:
        return defaultdict(float)
    of_leaves: defaultdict[int, float] = defaultdict(float)
    for step in reversed(steps):
        node, _, arguments = step
        if not arguments:
            of_leaves[id(node)] += slopes[id(step)]
        for place, argument in enumerate(arguments):
            slopes[id(argument)] += slopes[id(step)] * _partial(step, place)
    return of_leaves


def _value(node: Any, numbers: list[Any]) -> float:
    try:
        return float(folding.applied(node, numbers))
    except OverflowError:  # The whole may still be finite.
        return math.inf


def _partial(step: tuple[Any, Any, list[Any]], place: int) -> float:
    """An operation's slope in one argument, or 0 where it has none."""
    node, result, arguments = step
    if isinstance(node, nodes.SumExpression):
        return 1.0
    numbers = [number for _, number, _ in arguments]
    if isinstance(node, nodes.ProductExpression):
        return float(numbers[1 - place])
    try:
        numbers[place] += (change := DIFFERENCE * (abs(numbers[place]) or 1.0))
        slope = (_value(node, numbers) - result) / change
    except folding.EVALUATION_ERRORS:
        return 0.0
    return slope if math.isfinite(slope) else 0.0


def holds_as_fixed(row: Any) -> bool:
    """Whether a row with no free variable holds. Its variables are often at a solver's values."""

    def value_of(part: Any) -> float:
        # A free variable that is left here cancels.
        return folding.evaluate(part, lambda _: 0.0)

    def play_of(variable: Any) -> float | None:
        lower, upper = variable.bounds
        ends = -math.inf if lower is None else lower, math.inf if upper is None else upper
        level = value_of(variable)
        return None if variable.is_integer() else float(play(level, *ends)) + ROUNDING * abs(level)

    return not any(
        Sum(*bounded, _has_no_variable).miss(value_of, play_of) for bounded in bounded_bodies(row)
    )


def _has_no_variable(node: Any) -> bool:
    return folding.is_number(node) or not node.is_potentially_variable()
