"""Complementarity conditions as products of two variables.

A condition is read as rows such as `a >= 0`, `b >= 0` and `a*b <= 0`. With a slack variable for a
factor that is a sum, it has one product, whose envelope is the tightest big M. Our tree branches on
which factor is 0.
"""

from __future__ import annotations

from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.model.building import Formula, ModelBuilder
from pyomo_bilincut.model.intervals import EVERYTHING, Ranges
from pyomo_bilincut.model.model import GraphRow, Model
from pyomo_bilincut.model.terms import quadratic_terms


def with_slacks(model: Model) -> Model:
    if not model.complementarities:
        return model
    builder, graph = ModelBuilder(model), model.graph
    ranges = Ranges(graph, builder.bounds)
    rows = [row for row in model.nonlinear if row.source in model.complementarities]
    builder.nonlinear = [r for r in model.nonlinear if r.source not in model.complementarities]
    is_nonnegative = {(row.source, row.body) for row in rows if row.lower == 0}
    factors: dict[tuple[int, int], Formula] = {}

    def factor(row: GraphRow, node: int) -> Formula:
        if (key := (row.source, node)) not in factors:
            factors[key], terms = Formula(builder.graph, node), quadratic_terms(graph, node)
            if terms is None or sum(map(len, terms)) > 1:
                ends = zip(ranges(node), EVERYTHING, strict=True)
                low, high = (end if abs(end) < HUGE else missing for end, missing in ends)
                low = max(low, 0.0) if key in is_nonnegative else low
                slack = builder.add_variable(
                    f"the slack of {row.name}", (low, max(low, high)), node
                )
                builder.add_row(row.name, 0.0, factors[key] - slack, 0.0, row.source)
                factors[key] = slack
        return factors[key]

    for row in rows:
        kind, arguments, _ = graph[row.body]
        if kind == "product" and all(graph.constant_at(each) is None for each in arguments):
            product = factor(row, arguments[0]) * factor(row, arguments[1])
            # An equality can be multiplied by other rows.
            is_zero = row.upper == 0 and all((row.source, a) in is_nonnegative for a in arguments)
            builder.add(row._replace(body=product.node, lower=0.0 if is_zero else row.lower))
        elif not row.lower <= ranges(row.body)[0] <= ranges(row.body)[1] <= row.upper:
            builder.add(row)
    return builder.model(complementarities=frozenset())
