"""A logical formula as linear rows over binary variables.

Every operator is a count of true arguments. A formula inside another gets a binary variable that
is 1 exactly where the formula is true, so it means the same in whichever disjunct it is used.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.building import Formula, ModelBuilder
from pyomo_bilincut.model.graph import Node, described
from pyomo_bilincut.model.intervals import Ranges
from pyomo_bilincut.model.model import GraphRow


def conditions(rule: GraphRow, builder: ModelBuilder) -> list[tuple[Formula, float]]:
    """Sums with whole values, each with its least. The rule is true where none is negative."""
    graph, ranges = builder.graph, Ranges(builder.graph, builder.bounds)
    zero = Formula(graph, graph.constant(0))

    def refusal(part: str) -> ModelError:
        return ModelError(
            f"'{rule.name}' uses {part}, which is not a formula in Boolean variables. Put a "
            "comparison in a Disjunct, and use its indicator. Count up to a number or to an "
            "integer variable with bounds."
        )

    def span(condition: Formula) -> tuple[float, float]:
        low, high = ranges(condition.node)
        return math.floor(low), math.ceil(high)

    def truth(formula: Formula | list[Formula]) -> Formula:
        """A sum that is 1 where the formula is true, and 0 elsewhere."""
        if not isinstance(formula, list):
            return formula
        if len(formula) != 1:
            return truth([sum((truth([each]) for each in formula), zero) - len(formula)])
        (low, high), count = span(formula[0]), formula[0]
        if low >= 0 or high < 0:
            return zero + float(low >= 0)
        if (low, high) == (-1, 0):
            return count + 1
        level = count.applied("min", count.applied("max", count + 1, 0), 1)
        flag = builder.add_variable(rule.name, (0, 1), level.node, integer=True)
        builder.add_row(rule.name, 0, count - low * (1 - flag), math.inf, rule.source)
        builder.add_row(rule.name, -math.inf, count - (high + 1) * flag, -1, rule.source)
        return flag

    def visit(index: int, node: Node, parts: list[Any]) -> Formula | list[Formula]:
        kind = node.kind
        if kind == "variable":
            at = int(node.number)
            if not (builder.integer[at] and all(map(math.isfinite, builder.bounds[at]))):
                raise refusal(builder.start.program.variable_names[at])
        if not parts:
            return Formula(graph, index)
        if kind == "and":
            return [each for part in parts for each in _as_conditions(part)]
        first, *rest = map(truth, parts)
        others = sum(rest, zero)
        if kind == "not":
            return 1 - first
        number = graph.constant_at(first.node)
        least, most = (first, first) if number is None else (math.ceil(number), math.floor(number))
        meanings = {
            "or": [first + others - 1],
            "implies": [others - first],
            "iff": [others - first, first - others],
            "xor": [first + others - 1, 1 - first - others],
            "atleast": [others - least],
            "atmost": [most - others],
            "exactly": [others - least, most - others],
        }
        if kind not in meanings:
            raise refusal(f"a {kind}" if kind == described(kind) else described(kind))
        return meanings[kind]

    return [(each, span(each)[0]) for each in _as_conditions(graph.fold(rule.body, visit))]


def _as_conditions(formula: Formula | list[Formula]) -> list[Formula]:
    return formula if isinstance(formula, list) else [formula - 1]
