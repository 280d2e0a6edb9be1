"""The rows of disjuncts, with what each way of switching them off needs: big Ms or a base point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.core.safety import LARGEST_BOUND, PLAIN_DIFFERENCE
from pyomo_bilincut.core.tolerances import HUGE, ROUNDING
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.building import ModelBuilder
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, GraphView, Node, value_of
from pyomo_bilincut.model.intervals import Interval, Ranges
from pyomo_bilincut.model.model import GraphRow
from pyomo_bilincut.model.terms import quadratic_terms, weighted_terms

# Where no corner of the box will do as a base point, this many points inside it are tried.
BASE_TRIES = 200


@dataclass(frozen=True, eq=False)
class DisjunctRow:
    """A body with no constant between its sides.

    While it is switched off, a row can be met with no slack. A constant, or a side such as `b + M`,
    would leave an error of rounding there that is large beside the row's terms.
    """

    name: str
    source: int
    body: int
    lower: float
    upper: float
    variables: list[int]
    # Its one weight, if it is linear in one variable.
    weight: float | None
    # Sides that it meets everywhere. None where there are none, or it may have no value.
    loosest: Interval | None
    is_m_given: bool
    is_bounded: bool

    @classmethod
    def of(
        cls, row: GraphRow, builder: ModelBuilder, ranges: Ranges, offset: float | None = None
    ) -> DisjunctRow:
        """`offset` is the body's constant, where it must be rounded as it once was."""
        graph, weight = builder.graph, None
        if (terms := quadratic_terms(graph, row.body)) is not None:
            constant = terms.pop((), 0.0)
            rank = {variable: at for at, variable in enumerate(graph.variables(row.body))}
            order = sorted(terms, key=lambda key: (len(key), max(map(rank.__getitem__, key))))
            body = builder.sum_of({key: terms[key] for key in order})
            weight = next(iter(terms.values())) if [*map(len, terms)] == [1] else None
        else:
            constant, varying = 0.0, []
            for factor, term in weighted_terms(graph, row.body):
                if (number := graph.constant_at(term)) is None:
                    varying.append(graph.apply("product", graph.constant(factor), term))
                else:
                    constant += factor * number
            body = graph.apply("sum", *varying[::-1])
        sides, constant = (row.lower, row.upper), constant if offset is None else offset
        lower, upper = (side - constant if abs(side) < HUGE else side * math.inf for side in sides)
        (low, high), margin = ranges(row.body), ROUNDING * abs(constant)
        least, most = min(low - constant - margin, lower), max(high - constant + margin, upper)
        # An M of the user's may be too small, so it serves only where none follows from the bounds.
        lacks_m = lower - least >= HUGE, most - upper >= HUGE
        given = builder.start.big_ms.get(row.source, (math.inf, math.inf))
        least = lower - given[0] if lacks_m[0] else least
        most = upper + given[1] if lacks_m[1] else most
        has_ms = not (lower - least >= HUGE or most - upper >= HUGE)
        loosest = (least, most) if has_ms and ranges.has_a_value_throughout(row.body) else None
        variables = graph.variables(body)
        is_bounded = all(max(map(abs, ranges.bounds[variable])) < HUGE for variable in variables)
        facts = variables, weight, loosest, any(lacks_m), is_bounded
        return cls(row.name, row.source, body, lower, upper, *facts)

    def is_absorbed_by(self, box: dict[int, Interval]) -> bool:
        """Make a bound of a linear row in one variable, where that leaves the variable a value."""
        if self.weight is None:
            return False
        (variable,) = self.variables
        low, high = sorted(side / self.weight for side in (self.lower, self.upper))
        low, high = max(low, box[variable][0]), min(high, box[variable][1])
        if low <= high:
            box[variable] = low, high
        return low <= high


def base_point(
    graph: GraphView, rows: list[DisjunctRow], box: dict[int, Interval], name: str
) -> dict[int, float]:
    """Where all rows have a value: near 0 if possible, and clear of poles, which solvers shun."""
    low, high = np.array(list(box.values())).reshape(-1, 2).T
    nearest, random = np.clip(0.0, low, high), np.random.default_rng(0)
    for margin in (PLAIN_DIFFERENCE, 0.0):
        point = dict(zip(box, nearest.tolist(), strict=True))
        for attempt in range(BASE_TRIES):
            unfit = {v for row in rows for v in _unfit(graph, row.body, point, margin)}
            if not unfit:
                return point
            # On a wide box, a point in the middle would make every coefficient large.
            reach = 2.0 ** (attempt // 4)
            start, end = np.maximum(low, nearest - reach), np.minimum(high, nearest + reach)
            drawn = start + (end - start) * (random.random(len(low)) if attempt else 1.0)
            point |= {key: x for key, x in zip(box, drawn.tolist(), strict=True) if key in unfit}
    raise ModelError(
        f"No point was found at which all constraints of the Disjunct '{name}' have a value. Give "
        "its variables finite bounds, within which they have one."
    )


def _unfit(graph: GraphView, body: int, point: Mapping[int, float], margin: float) -> list[int]:
    """The variables of the first node with no moderate value, or within `margin` of a pole."""
    last = body

    def visit(index: int, node: Node, numbers: list[float]) -> float:
        nonlocal last
        if not numbers:
            return point[int(node.number)] if node.kind == "variable" else node.number
        last, distance = index, math.inf
        if node.kind == "quotient" and graph.constant_at(node.arguments[1]) is None:
            distance = abs(numbers[1])
        elif node.kind == "log" or (node.kind == "power" and numbers[1] < 0):
            distance = abs(numbers[0])
        result = value_of(node.kind, numbers)
        if distance < margin or not abs(result) < (LARGEST_BOUND if margin else HUGE):
            raise OverflowError
        return result

    try:
        graph.fold(body, visit)
    except EVALUATION_ERRORS:
        return graph.variables(last)
    return []
