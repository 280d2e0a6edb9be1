"""The expressions of a file as nodes of a graph."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial, reduce

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.model.building import NO_FACTOR
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, GraphBuilder

# A node, or an operation and the number of its operands, which follow.
Token = int | tuple[str, int]

# Of operations within operations. Sums do not count, as some programs write each + as a level.
NESTING_LIMIT = 10_000
# The graph holds a root as a power, and log10 as a quotient. This number on such a node says that
# the file named the function, so that Pyomo can show it as it was written.
BY_NAME = 1.0


def from_prefix(graph: GraphBuilder, tokens: Iterable[Token]) -> int:
    """The node of an expression in prefix order."""
    # The operations that still wait for operands: kind, count, depth and the operands so far.
    waiting: list[tuple[str, int, int, list[int]]] = [("", 2, 0, [])]
    try:
        for token in tokens:
            kind, count, depth, operands = waiting[-1]
            if isinstance(token, tuple):
                if (depth := depth + (token[0] not in ("sum", "difference"))) > NESTING_LIMIT:
                    raise ContentError(f"nests deeper than the limit of {NESTING_LIMIT:,} levels")
                waiting.append((*token, depth, []))
                continue
            operands.append(token)
            while len(operands) == count:
                node = _applied(graph, kind, operands)
                waiting.pop()
                kind, count, _, operands = waiting[-1]
                operands.append(node)
    except EVALUATION_ERRORS as error:
        raise ContentError(f"has a constant that cannot be computed ({error})") from None
    return waiting[0][3][0]


def _applied(graph: GraphBuilder, kind: str, operands: list[int]) -> int:
    """An operation of the graph, or one that is written with those."""
    apply, constant = graph.apply, graph.constant
    first, last = operands[0], operands[-1]
    match kind:
        case "product" if len(operands) == 2 and graph.constant_at(last) is None:
            return graph.node(kind, (first, last), 0.0)  # The commonest, with nothing to work out.
        case "product":
            return reduce(partial(apply, kind), operands)
        case "sqrt" | "log10" if graph.constant_at(first) is None:
            node = graph[apply(kind, first)]
            return graph.node(node.kind, node.arguments, BY_NAME)
        case "difference":
            return apply("sum", first, apply("negation", last))
        case "square":
            return apply("power", first, constant(2))
        case "signed power":
            size = apply("power", apply("abs", first), apply("sum", last, constant(-1)))
            return apply("product", first, size)
        case "log to a base":
            return apply("quotient", apply("log", last), apply("log", first))
        case ">" | ">=":
            return apply(kind.replace(">", "<"), last, first)
        case "!=":
            return _applied(graph, "not", [apply("==", first, last)])
        case "not" | "and" | "or":  # Pyomo's condition is one comparison, so count the true ones.
            count = apply(
                "sum", *(apply("if", each, constant(1), constant(0)) for each in operands)
            )
            if kind == "not":
                return apply("<=", count, constant(0.5))
            return apply("<=", constant(1.5 if kind == "and" else 0.5), count)
    return apply(kind, *operands)


def term_node(graph: GraphBuilder, first: int, second: int, weight: float) -> int:
    """The node of a multiple of a variable, or of two unless the second is `NO_FACTOR`."""
    node = graph.node("product", (graph.constant(weight), graph.variable(first)), 0.0)
    return (
        node if second == NO_FACTOR else graph.node("product", (node, graph.variable(second)), 0.0)
    )
