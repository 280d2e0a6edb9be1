"""A problem as our own search sees it, with a variable for each nonlinear part, and the way back.

The solver keeps the model's own rows. So its points are the model's, whatever the search has lost.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.model.building import factors_of
from pyomo_bilincut.model.graph import EVALUATION_ERRORS, GraphBuilder, GraphView
from pyomo_bilincut.model.model import GraphRow
from pyomo_bilincut.modeling.forms.selection import in_own_terms, variables_of
from pyomo_bilincut.modeling.problem import Problem


class Factorable:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.extraction = problem.extraction.in_factorable_form()
        found = self.extraction.factorisation
        if found and not (found.rows and found.defines_every_part):
            # A solver knows more of such a part than its range.
            self.extraction = problem.extraction
        self.is_factorised = self.extraction.factorisation is not None
        definitions = self.extraction.model.definitions[len(problem.model.definitions) :]
        self._nodes = [node for _, node in definitions]

    @property
    def is_whole(self) -> bool:
        """Whether the search may look for points, and cut off what is worse than those."""
        return self.extraction.model.is_quadratic and not self.extraction.model.sets

    def apply(self, point: Floats) -> Floats | None:
        """A point of the model, followed by the values of its parts. None if one has none."""
        levels, graph = point.tolist(), self.extraction.model.graph
        known: dict[int, float] = {}
        try:
            return np.append(point, [graph.value(node, levels, known) for node in self._nodes])
        except EVALUATION_ERRORS:
            return None

    def invert(self, point: Floats) -> Floats:
        return point[: self._problem.model.size]

    def selected(self, found: Strengthening, *, clears: bool) -> Strengthening:
        """What is worth a solver's time, with a point of the model."""
        if not self.is_factorised:
            return found
        point = None if found.incumbent is None else self.invert(found.incumbent)
        return replace(in_own_terms(self.extraction, found, clears=clears), incumbent=point)

    def for_solver(
        self, found: Strengthening, *, shares_parts: bool
    ) -> tuple[Problem, Strengthening]:
        """The problem to load, and the strengthening of its program to add.

        Cuts that name parts become rows of the problem, for a solver that `shares_parts` between
        its rows. To any other, each would be one more nonconvex row that tightens nothing.
        """
        model, plain = self._problem.model, self._problem.program
        program = self.extraction.program.with_products(found.new_products)
        products = {(x, y): k for k, (x, y) in enumerate(plain.products.tolist())}
        inside: list[LinearCut] = []
        outside: list[LinearCut] = []
        for cut in found.linear_cuts:
            if (variables_of(cut, program) >= plain.size).any():
                outside.append(cut)
                continue
            columns = cut.columns.copy()
            for entry in np.flatnonzero(columns >= program.size).tolist():
                x, y = program.products[columns[entry] - program.size].tolist()
                columns[entry] = plain.size + products.setdefault((x, y), len(products))
            inside.append(replace(cut, columns=columns, sources=()))

        if shares_parts:
            graph = GraphBuilder(self.extraction.model.graph)
            rows = self._rows_in_parts(graph, program, found, outside)
            rows = [row for row in rows if not _grows_fast(graph, row.body)]
            model = replace(model, graph=graph.graph(), nonlinear=[*model.nonlinear, *rows])
        return self._problem.with_model(model), replace(
            found,
            lower=np.maximum(plain.lower, found.lower[: plain.size]),
            upper=np.minimum(plain.upper, found.upper[: plain.size]),
            linear_cuts=inside,
            new_products=np.array(list(products), np.int64).reshape(-1, 2)[len(plain.products) :],
        )

    def _rows_in_parts(
        self,
        graph: GraphBuilder,
        program: QuadraticProgram,
        found: Strengthening,
        cuts: list[LinearCut],
    ) -> list[GraphRow]:
        """The bounds of the auxiliary variables, and the cuts, with each such variable's node."""
        size, factors = self._problem.model.size, factors_of(program)

        def column(index: int) -> int:
            own = (at for at in factors[index].tolist() if at >= 0)
            nodes = [graph.variable(at) if at < size else self._nodes[at - size] for at in own]
            return graph.apply("product", *nodes) if len(nodes) == 2 else nodes[0]

        rows = []
        for at, node in enumerate(self._nodes, size):
            if found.lower[at] > program.lower[at]:
                rows.append(GraphRow("a bound", node, float(found.lower[at]), math.inf))
            if found.upper[at] < program.upper[at]:
                rows.append(GraphRow("a bound", node, -math.inf, float(found.upper[at])))
        for cut in cuts:
            entries = zip(cut.values.tolist(), cut.columns.tolist(), strict=True)
            terms = [graph.apply("product", graph.constant(w), column(at)) for w, at in entries]
            rows.append(GraphRow("a cut", graph.apply("sum", *terms), float(cut.rhs), math.inf))
        return rows


def _grows_fast(graph: GraphView, body: int) -> bool:
    """Whether a solver takes such a function depends on the row that it stands in."""
    return any(
        kind in ("sinh", "cosh") or (kind == "power" and graph.constant_at(arguments[1]) is None)
        for kind, arguments, _ in map(graph.__getitem__, graph.below([body]))
    )
