"""An expression as a weighted sum of its terms, and as a polynomial of degree two."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

from pyomo_bilincut.model.graph import GraphView

# The weight of each product of no, one or two variables, in rising order. None is zero.
Terms = dict[tuple[int, ...], float]

# Products that are nested deeper are not quadratic, unless nearly all of their factors cancel.
DEEPEST_PRODUCT = 8


def weighted_terms(graph: GraphView, root: int) -> Iterator[tuple[float, int]]:
    """Numbers and nodes whose products add up to the expression. No node is a sum or a multiple."""
    weights, waiting, nodes = {root: 1.0}, [-root], graph.nodes
    while waiting:  # A node comes after all that use it, so it is opened once.
        if not (weight := weights[index := -heappop(waiting)]):
            continue
        kind, arguments, _ = nodes[index]
        if kind == "negation":
            weight = -weight
        elif kind in ("product", "quotient") and (last := nodes[arguments[1]]).kind == "constant":
            weight = weight * last.number if kind == "product" else weight / last.number
            arguments = arguments[:1]
        elif kind == "product" and (first := nodes[arguments[0]]).kind == "constant":
            weight, arguments = weight * first.number, arguments[1:]
        elif kind != "sum":
            yield weight, index
            continue
        for argument in arguments:
            if argument not in weights:
                heappush(waiting, -argument)
            weights[argument] = weights.get(argument, 0.0) + weight


def quadratic_terms(graph: GraphView, root: int, depth: int = 0) -> Terms | None:
    """The expression multiplied out, or None if it is not quadratic."""
    if (node := graph.nodes[root]).kind == "variable":  # Most factors are.
        return {(int(node.number),): 1.0}
    total: Terms = {}
    for weight, index in weighted_terms(graph, root):
        kind, arguments, number = graph[index]
        exponent = graph.constant_at(arguments[1]) if kind == "power" else None
        if kind == "variable":
            total[(int(number),)] = total.get((int(number),), 0.0) + weight
        elif kind == "constant" or exponent == 0:
            total[()] = total.get((), 0.0) + weight * (number if kind == "constant" else 1.0)
        elif (kind == "product" or exponent == 2) and depth < DEEPEST_PRODUCT:
            if (left := quadratic_terms(graph, arguments[0], depth + 1)) is None:
                return None
            right = quadratic_terms(graph, arguments[1], depth + 1) if exponent is None else left
            if right is None or _degree(left) + _degree(right) > 2:
                return None
            for first, factor in left.items():
                for second, other in right.items():
                    pair = first + second if first <= second else second + first
                    total[pair] = total.get(pair, 0.0) + weight * factor * other
        else:
            return None
    return {key: weight for key, weight in total.items() if weight}


def _degree(terms: Terms) -> int:
    return max(map(len, terms), default=0)


def is_linear(terms: Terms) -> bool:
    return _degree(terms) < 2


def combined(parts: Iterable[tuple[float, Terms]]) -> Terms:
    """The sum of some multiples."""
    total: Terms = {}
    for factor, terms in parts:
        for key, weight in terms.items():
            total[key] = total.get(key, 0.0) + factor * weight
    return {key: weight for key, weight in total.items() if weight}


def times(terms: Terms, variable: int) -> Terms:
    return {tuple(sorted((*key, variable))): weight for key, weight in terms.items()}
