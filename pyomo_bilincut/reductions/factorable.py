"""A problem as our own search sees it, with a variable for each nonlinear part, and the way back.

The solver keeps the model's own rows. So its points are the model's, whatever the search has lost.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core.expr as nodes
from pyomo.core import ConstraintList

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.forms.cut_block import build_cut_block
from pyomo_bilincut.modeling.forms.selection import in_own_terms, variables_of, with_bounds_on
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.auxiliaries import Spelling
from pyomo_bilincut.modeling.intake.factorisation import factorise
from pyomo_bilincut.modeling.problem import Problem


class Factorable:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.extraction = factorise(problem.extraction, variables=problem.variables)
        parts = self.extraction.factorisation
        if parts and not parts.defines_every_part:
            # A solver knows more of such a part than its range.
            self.extraction = problem.extraction
        self.is_factorised = self.extraction.factorisation is not None
        self._spelling = Spelling(self.extraction.variables, self.extraction.auxiliaries)

    @property
    def is_whole(self) -> bool:
        """Whether the search may look for points, and cut off what is worse than those."""
        extraction = self.extraction
        is_read = not (extraction.nonlinear or extraction.other or extraction.unread)
        return extraction.complete or (self.is_factorised and is_read)

    def apply(self, point: Floats) -> Floats | None:
        """A point of the model, followed by the values of its parts. None if one has none."""
        if not self.is_factorised:
            return point
        levels, parts = point.tolist(), range(len(point), self.extraction.program.size)
        try:
            values = [self._problem.rebuilt(self._spelling(at), None, levels, {}) for at in parts]
        except folding.EVALUATION_ERRORS:
            return None
        return np.append(point, values)

    def invert(self, point: Floats) -> Floats:
        return point[: len(self._problem.variables)]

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
        problem, plain = copy.copy(self._problem), self._problem.program
        program = self.extraction.program.with_products(found.new_products)
        count = len(problem.variables)
        problem.lower = np.maximum(problem.lower, found.lower[:count])
        problem.upper = np.minimum(problem.upper, found.upper[:count])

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
            rest = with_bounds_on(found, program, np.arange(program.size) >= count)
            # The problem holds the block, since its rows refer to it only weakly.
            problem.cut_block = block = build_cut_block(
                replace(self.extraction, program=program),
                replace(rest, linear_cuts=outside),
                conic=False,
            )
            rows = [*_passable(block.derived_bounds), *_passable(block.cuts)]
            problem.extraction = replace(
                problem.extraction, nonlinear=problem.extraction.nonlinear + rows
            )
        return problem, replace(
            found,
            lower=problem.lower[: plain.size],
            upper=problem.upper[: plain.size],
            linear_cuts=inside,
            new_products=np.array(list(products), np.int64).reshape(-1, 2)[len(plain.products) :],
        )


def _passable(rows: ConstraintList) -> list[Any]:
    """Whether a solver takes a fast-growing function depends on the row that it stands in."""

    def grows_fast(node: Any) -> bool:
        if isinstance(node, nodes.PowExpression):
            return not nodes.is_fixed(node.args[1])
        is_function = isinstance(node, nodes.UnaryFunctionExpression)
        return is_function and node.getname() in ("sinh", "cosh")

    return [row for row in rows.values() if not any(map(grows_fast, folding.nodes_of(row.expr)))]
