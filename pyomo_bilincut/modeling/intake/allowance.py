"""By how much a row may miss its side: what a small move of its variables would explain.

That rests on slopes and on distances to bounds, which a shift of the origin leaves as they are.
The size of a row's terms does not: `x - y >= 2` is no looser where both are near a million.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, ROUNDING
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, Graph, value_of
from pyomo_bilincut.model.sizes import unit_and_smallest
from pyomo_bilincut.model.terms import weighted_terms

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
    """A row's body, split into its terms as they are written."""

    def __init__(self, graph: Graph, root: int) -> None:
        self._graph, self._terms = graph, {term: w for w, term in weighted_terms(graph, root)}
        self._variables = {term: graph.variables(term) for term in self._terms}
        self._weights = {t: abs(w) * graph.multiples[t] for t, w in self._terms.items()}

    def allows(
        self, miss: float, levels: Floats, is_exact: Bools, plays: Floats, largest_unit: float
    ) -> bool:
        """Whether it may miss a side by so much, at these levels of the variables."""
        graph, varying = self._graph, [term for term, used in self._variables.items() if used]
        inexact = [term for term in varying if not is_exact[self._variables[term]].all()]
        unit, smallest = unit_and_smallest([self._weights[term] for term in inexact or varying])
        least = allowance(min(unit, largest_unit), smallest if inexact else 0.0, 0.0)
        if miss <= least:
            return True
        values: dict[int, float] = {}
        for index in graph.below(self._terms):
            kind, arguments, number = graph[index]
            if arguments:
                number = _value(kind, [values[each] for each in arguments])
            values[index] = float(levels[int(number)]) if kind == "variable" else number
        sizes = {term: _or_zero(abs(w * values[term])) for term, w in self._terms.items()}
        miss -= ROUNDING * sum(sizes.values())
        # Beside a pole or a root of zero, a slope would explain any miss.
        most = FEASIBILITY_TOLERANCE * sum(sizes[term] for term in inexact)
        return bool(miss <= least or miss <= min(most, self._explained(values, plays)))

    def _explained(self, values: dict[int, float], plays: Floats) -> float:
        """The slope in each variable times its play, from one sweep backwards."""
        slopes, total = defaultdict(float, self._terms), 0.0
        for index in reversed(values):
            kind, arguments, number = self._graph[index]
            if kind == "variable":
                total += abs(slopes[index]) * plays[int(number)]
            for place, argument in enumerate(arguments):
                partial = 1.0 if kind == "sum" else _partial(kind, arguments, place, values)
                slopes[argument] += slopes[index] * partial
        return total


def _value(kind: str, numbers: list[float]) -> float:
    """NaN where it is not known, as for an opaque node."""
    try:
        return value_of(kind, numbers)
    except EVALUATION_ERRORS:
        return math.nan


def _partial(kind: str, arguments: tuple[int, ...], place: int, values: dict[int, float]) -> float:
    """An operation's slope in one argument, or 0 where it has none."""
    numbers = [values[each] for each in arguments]
    if kind == "product":
        return _or_zero(numbers[1 - place])
    before = _value(kind, numbers)
    numbers[place] += (change := DIFFERENCE * (abs(numbers[place]) or 1.0))
    return _or_zero((_value(kind, numbers) - before) / change)


def _or_zero(number: float) -> float:
    return number if math.isfinite(number) else 0.0
