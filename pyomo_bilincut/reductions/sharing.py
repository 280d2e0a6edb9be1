"""Variables for the subexpressions that a model uses over and over.

A solver takes each row as a tree. A recursion that uses its last state twice doubles that tree in
every period. With a variable and a defining row for each state, it is as small as it was written.
"""

from __future__ import annotations

from collections import Counter
from functools import partial
from itertools import chain

from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.building import Formula, ModelBuilder
from pyomo_bilincut.model.graph import Node
from pyomo_bilincut.model.intervals import EVERYTHING, Ranges
from pyomo_bilincut.model.model import GraphRow, Model

# A model is rewritten if its trees have this many times the nodes of its graph.
GROWTH = 10
# Parts with no name are often shared by the way, and are left to the solver for longer.
UNNAMED_GROWTH = 100
# A model that cannot be rewritten is refused past this.
MOST_GROWTH = 1000
# Trees with fewer nodes are left as they are.
MANY_NODES = 5000
# A part with no more nodes is as small as the row that would define it.
SMALL_PART = 5
# The range of a part gives way by this share, for rounding.
MARGIN = 1e-9


def with_shared_parts(model: Model) -> Model:
    """The model itself, unless its trees are far larger than its graph."""
    graph, roots, nodes = model.graph, model.roots, model.nodes_in_use
    below = [graph.nodes[node].arguments for node in nodes]
    uses = Counter(chain(roots, *below))
    growth = GROWTH if not graph.labels.keys().isdisjoint(nodes) else UNNAMED_GROWTH
    sizes: dict[int, int] = {}
    for node, arguments in zip(nodes, below, strict=True):
        sizes[node] = 1 + sum(map(sizes.__getitem__, arguments))
    size = sum(map(sizes.__getitem__, roots))
    if size <= max(MANY_NODES, growth * uses.total()):
        return model
    # A branch that is not taken need not have a value, and a defining row would demand one.
    if not graph.may_skip_a_branch(*roots):
        return _Sharing(model, uses).model()
    if size <= MOST_GROWTH * uses.total():
        return model
    states = (f"The Expression '{graph.labels[n]}'" for n in nodes[::-1] if n in graph.labels)
    largest = max(model.graph_rows, key=lambda row: sizes[row.body])
    raise ModelError(
        f"{next(states, f'An expression in {largest.name!r}')} is part of a recursion that is too "
        "large to write out. Make its states variables, each defined by a constraint."
    )


class _Sharing:
    def __init__(self, model: Model, uses: Counter[int]) -> None:
        self._model, self._uses, self._builder = model, uses, ModelBuilder(model)
        self._ranges = Ranges(self._builder.graph, self._builder.bounds)
        self._known: dict[int, int] = {}
        # By its last term, each sum that has a variable: its terms, and that variable.
        self._sums: dict[int, tuple[tuple[int, ...], int]] = {}

    def model(self) -> Model:
        model, builder = self._model, self._builder
        builder.nonlinear = []
        for row in model.nonlinear:
            builder.add(row._replace(body=self._rewritten(row)))
        if model.objective is not None:
            builder.set_objective(self._rewritten(model.objective_row))
        return builder.model()

    def _rewritten(self, row: GraphRow) -> int:
        return self._model.graph.fold(row.body, partial(self._stand_in, row), self._known)

    def _stand_in(self, row: GraphRow, index: int, node: Node, arguments: list[int]) -> int:
        if not arguments:
            return index
        graph, terms = self._builder.graph, node.arguments
        is_shared, is_small = self._uses[index] > 1, True
        if node.kind == "sum":  # Pyomo writes `state + step` as all the terms of `state`, and one.
            for at in reversed(range(len(terms))):
                start, variable = self._sums.get(terms[at], ((), 0))
                if len(start) == at + 1 and start == terms[: at + 1]:
                    arguments = [variable, *arguments[at + 1 :]]
                    break
            is_shared |= self._uses[terms[-1]] > 1 and bool(graph[terms[-1]].arguments)
            is_small = len(terms) < SMALL_PART
        body = graph.apply(node.kind, *arguments)
        if not is_shared or (is_small and len(self._ranges.occurrences(body)) <= SMALL_PART):
            return body
        variable = self._defined(graph.labels.get(index, f"a part of {row.name}"), body)
        if node.kind == "sum":
            self._sums[terms[-1]] = terms, variable
        return variable

    def _defined(self, name: str, body: int) -> int:
        builder, (low, high) = self._builder, self._ranges(body)
        ends = zip((low - MARGIN * abs(low), high + MARGIN * abs(high)), EVERYTHING, strict=True)
        least, most = (end if abs(end) < HUGE else missing for end, missing in ends)
        variable = builder.add_variable(name, (least, most), body)
        builder.add_row(name, 0.0, variable - Formula(builder.graph, body), 0.0)
        return variable.node
