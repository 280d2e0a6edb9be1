"""Expressions as one graph in arrays, in which equal subexpressions are one node.

A node's kind is "constant", "variable", "sum", "negation", "product", "quotient", "power", "max",
"min", or a function of one argument from `OPERATORS`. A node of any other kind, such as a condition
or an external function, is opaque: only its arguments are known. Such a kind is what messages call
the operation, and may go on after a "|" with whatever tells it from others of that name.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.operators import OPERATORS

Value = TypeVar("Value")

# These serve for numbers, and for the expressions of Pyomo and of the solvers.
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms[1:], terms[0]),
    "negation": operator.neg,
    "product": operator.mul,
    "quotient": operator.truediv,
}
_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    "power": math.pow,
    "max": lambda *numbers: max(numbers),
    "min": lambda *numbers: min(numbers),
}
EVALUATION_ERRORS = (ValueError, ArithmeticError, TypeError)


class Node(NamedTuple):
    kind: str
    arguments: tuple[int, ...] = ()
    # The value of a constant, or the index of a variable.
    number: float = 0.0


def is_opaque(kind: str) -> bool:
    return not (kind in _ON_NUMBERS or kind in OPERATORS or kind in ("constant", "variable"))


def described(kind: str) -> str:
    return kind.partition("|")[0]


def value_of(kind: str, numbers: Sequence[float]) -> float:
    """The value of an operation. It may be infinite, and raises an error outside the domain."""
    if is_opaque(kind):
        raise TypeError(f"{kind} has no known value")
    if kind in _ON_NUMBERS:
        return float(_ON_NUMBERS[kind](*numbers))
    with np.errstate(divide="raise", invalid="raise", over="ignore", under="ignore"):
        return float(OPERATORS[kind].value(numbers[0], 1.0))


class GraphView:
    """A list of nodes, each after its arguments, and the walks over it."""

    nodes: list[Node]

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def constant_at(self, index: int) -> float | None:
        """The node's value, if it is a constant."""
        node = self.nodes[index]
        return node.number if node.kind == "constant" else None

    def below(self, roots: Iterable[int], known: Any = ()) -> list[int]:
        """The roots and all that they depend on, in order, short of the `known` nodes."""
        found, waiting, nodes = set(), list(roots), self.nodes
        while waiting:
            if (index := waiting.pop()) not in found and index not in known:
                found.add(index)
                waiting += nodes[index].arguments
        return sorted(found)

    def variables(self, *roots: int) -> list[int]:
        """In the order in which they are written."""
        seen, waiting = {}, list(roots[::-1])
        while waiting:
            if (index := waiting.pop()) not in seen:
                seen[index] = node = self.nodes[index]
                waiting += node.arguments[::-1]
        return [int(node.number) for node in seen.values() if node.kind == "variable"]

    def may_skip_a_branch(self, *roots: int) -> bool:
        """Whether a part of these expressions need not have a value where they have one."""
        return any(self.nodes[index].kind == "Expr_if" for index in self.below(roots))

    def fold(
        self,
        root: int,
        visit: Callable[[int, Node, list[Value]], Value],
        known: dict[int, Value] | None = None,
    ) -> Value:
        """Combine results from the leaves up. `known` keeps them, so each node is visited once."""
        known = {} if known is None else known
        nodes, result_of = self.nodes, known.__getitem__
        for index in self.below([root], known):
            node = nodes[index]
            known[index] = visit(index, node, list(map(result_of, node.arguments)))
        return known[root]

    def value(self, root: int, point: Any, known: dict[int, float] | None = None) -> float:
        """The value at a point. Where there is none, it raises one of `EVALUATION_ERRORS`."""

        def visit(_: int, node: Node, numbers: list[float]) -> float:
            if node.kind == "variable":
                return float(point[int(node.number)])
            return node.number if node.kind == "constant" else value_of(node.kind, numbers)

        if not math.isfinite(result := self.fold(root, visit, known)):
            raise OverflowError("The expression has no finite value.")
        return result


@dataclass(frozen=True, eq=False)
class Graph(GraphView):
    """Node `k` is of the kind `kinds[codes[k]]`, and has `arguments[starts[k]:starts[k + 1]]`."""

    kinds: tuple[str, ...]
    codes: Ints
    starts: Ints
    arguments: Ints
    numbers: Floats
    # The names that the user gave to some nodes.
    labels: Mapping[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, nodes: list[Node], labels: Mapping[int, str] | None = None) -> Graph:
        kinds, arguments, numbers = (list(map(operator.itemgetter(k), nodes)) for k in range(3))
        codes = {kind: code for code, kind in enumerate(dict.fromkeys(kinds))}
        graph = cls(
            tuple(codes),
            np.fromiter(map(codes.__getitem__, kinds), np.int64, len(nodes)),
            np.fromiter(accumulate(map(len, arguments), initial=0), np.int64),
            np.fromiter(chain.from_iterable(arguments), np.int64),
            np.array(numbers, float),
            dict(labels or {}),
        )
        vars(graph)["nodes"] = list(nodes)
        return graph

    @cached_property
    def nodes(self) -> list[Node]:  # type: ignore[override]
        every = self.arguments.tolist()
        arguments = (tuple(every[start:end]) for start, end in pairwise(self.starts.tolist()))
        kinds = map(self.kinds.__getitem__, self.codes.tolist())
        return list(map(Node, kinds, arguments, self.numbers.tolist()))

    @cached_property
    def multiples(self) -> list[float]:
        """For each node, the size of the numbers in its chain of products and quotients."""
        sizes: list[float] = []
        for kind, arguments, number in self.nodes:
            if kind == "quotient":
                sizes.append(sizes[arguments[0]] / abs(self.constant_at(arguments[1]) or 1.0))
            elif kind in ("product", "negation"):
                sizes.append(math.prod(map(sizes.__getitem__, arguments)))
            else:
                sizes.append(abs(number) if kind == "constant" else 1.0)
        return sizes


NO_GRAPH = Graph.of([])


class GraphBuilder(GraphView):
    """A graph that grows. The nodes of the one that it starts from keep their numbers."""

    def __init__(self, start: Graph = NO_GRAPH) -> None:
        self.nodes, self.labels = list(start.nodes), dict(start.labels)
        self._numbers: dict[Any, int] = {node: index for index, node in enumerate(self.nodes)}

    def node(self, *fields: Any) -> int:
        """The node of this kind, arguments and number, with nothing worked out."""
        node, count = tuple.__new__(Node, fields), len(self.nodes)  # Quicker than `Node(...)`.
        if (index := self._numbers.setdefault(node, count)) == count:
            self.nodes.append(node)
        return index

    def constant(self, number: float) -> int:
        return self.node("constant", (), float(number) + 0.0)

    def variable(self, index: int) -> int:
        return self.node("variable", (), float(index))

    def apply(self, kind: str, *arguments: int) -> int:
        """An operation on nodes. It also takes "sqrt" and "log10".

        On constants it is worked out, which raises one of `EVALUATION_ERRORS` if it has no value.
        """
        if kind == "sqrt":
            return self.apply("power", *arguments, self.constant(0.5))
        if kind == "log10":
            logarithm = self.apply("log", *arguments)
            return self.apply("quotient", logarithm, self.constant(math.log(10)))
        if kind in ("sum", "max", "min") and len(arguments) < 2:
            return arguments[0] if arguments else self.constant(0.0)
        numbers: list[Any] = list(map(self.constant_at, arguments))
        if 0 < numbers.count(None) == len(numbers):  # The usual case.
            return self.node(kind, arguments, 0.0)
        if None not in numbers and not is_opaque(kind):
            return self.constant(value_of(kind, numbers))
        if kind == "quotient" and numbers[1] == 0:
            raise ZeroDivisionError("division by zero")
        if kind in ("product", "quotient", "power") and numbers[1] == 1:
            return arguments[0]
        if kind == "product" and numbers[0] == 1:
            return arguments[1]
        if kind == "sum" and 0 in numbers:
            terms = zip(arguments, numbers, strict=True)
            return self.apply(kind, *(term for term, number in terms if number != 0))
        return self.node(kind, arguments, 0.0)

    def substituted(
        self, root: int, stand_ins: Mapping[int, int], known: dict[int, int] | None = None
    ) -> int:
        """An expression with the node `stand_ins[v]` for each variable `v` that has one."""

        def visit(index: int, node: Node, arguments: list[int]) -> int:
            if node.kind == "variable":
                return stand_ins.get(int(node.number), index)
            return self.apply(node.kind, *arguments) if arguments else index

        return self.fold(root, visit, known)

    def graph(self) -> Graph:
        return Graph.of(self.nodes, self.labels)
