"""Variables for the parts of expressions that a model uses over and over.

A solver takes each row as a tree. A recursion that uses its last state twice doubles that tree in
every period. With a variable and a defining row for each state, it is as small as it was written.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.core.expr as nodes
from pyomo.core import Objective

from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.additions import Additions
from pyomo_bilincut.modeling.intake.extraction import Extraction, extract_rows
from pyomo_bilincut.modeling.intake.intervals import Interval, parts_of
from pyomo_bilincut.modeling.intake.leaves import is_fixed
from pyomo_bilincut.modeling.intake.polynomials import bounded_bodies, read_box

# A model is rewritten if its trees have this many times the nodes that were written, and this many.
GROWTH, MANY_NODES = 10, 5000
# Parts with no name are often shared by the way, and are left to the solver for longer.
UNNAMED_GROWTH = 100
# A part with no more nodes is as small as the row that would define it.
SMALL_PART = 5
# The range of a part gives way by this share, for rounding.
MARGIN = 1e-9


class Sharing:
    """Rows and an objective to use in place of `replaced`. Keep it: it alone holds them."""

    def __init__(self, extraction: Extraction, bodies: Sequence[tuple[Any, Any]]) -> None:
        """`bodies` are those that are not quadratic, each after its owner."""
        self.additions, self.replaced = Additions(), list({id(o): o for o, _ in bodies}.values())
        self._spans: dict[int, Interval] = {}
        written = list(folding.distinct_nodes(body for _, body in bodies))
        self._uses = Counter(map(id, written))
        free = (node for node in written if not folding.is_number(node) and node.is_variable_type())
        self.variables = list({id(v): v for v in free if not v.fixed}.values())
        self._known: dict[int, Any] = {}
        # By the `id` of its last term, each sum that has a variable: its terms, and that variable.
        self._sums: dict[int, tuple[Sequence[Any], Any]] = {}

        rows, objectives = list(extraction.constraints), extraction.objectives
        for owner in self.replaced:
            if owner.ctype is Objective:
                body = self._rewritten(owner.expr, owner)
                objectives = [self.additions.objective(owner.name, body, owner.sense)]
                continue
            for body, lower, upper in bounded_bodies(owner):
                self.additions.row(owner.name, lower, self._rewritten(body, owner), upper)
        rewritten = extract_rows([*rows, *self.additions.rows], objectives, (), None)
        self.extraction = replace(rewritten, other=extraction.other, fixed_are_constants=True)

    def _rewritten(self, body: Any, owner: Any) -> Any:
        return folding.folded(body, owner, self._known, partial(self._stand_in, owner))

    def _stand_in(self, owner: Any, node: Any, body: Any) -> Any:
        if folding.is_number(body):
            return body
        is_shared = self._uses[id(node)] > 1
        label = node.name if folding.is_name(node) else f"a part of {owner.name}"
        if not isinstance(node, nodes.SumExpression):
            return self._defined(label, body) if is_shared else body
        # Pyomo writes `state + step` as all the terms of `state`, and one more.
        terms = node.args
        for at in reversed(range(len(terms))):
            start, variable = self._sums.get(id(terms[at]), ((), None))
            if len(start) == at + 1 and all(map(operator.is_, start, terms)):
                body = nodes.SumExpression([variable, *body.args[at + 1 :]])
                break
        is_continued = self._uses[id(terms[-1])] > 1 and not folding.is_number(terms[-1])
        if is_shared or (is_continued and terms[-1].is_expression_type()):
            body = self._defined(label, body, is_small=len(terms) < SMALL_PART)
            if body.is_variable_type():
                self._sums[id(terms[-1])] = terms, body
        return body

    def _defined(self, label: str, body: Any, *, is_small: bool = True) -> Any:
        """A variable for it, unless it has few nodes and stands for a part that `is_small`."""
        if len(parts := parts_of(body, self._span)) <= SMALL_PART and is_small:
            return body
        low, high = parts[-1].span
        low, high = low - MARGIN * abs(low), high + MARGIN * abs(high)
        bounds = [end if abs(end) < HUGE else None for end in (low, high)]
        variable = self.additions.variable(label, body, bounds=tuple(bounds))
        self.additions.row(label, 0.0, variable - body, 0.0)
        return variable

    def _span(self, variable: Any) -> Interval:
        if id(variable) not in self._spans:
            (lower,), (upper,), _ = read_box([variable])
            self._spans[id(variable)] = float(lower), float(upper)
        return self._spans[id(variable)]


def pays_to_share(bodies: Sequence[Any]) -> bool:
    """Whether the trees of these expressions are far larger than what was written."""
    written = [node for node in folding.distinct_nodes(bodies) if not folding.is_number(node)]
    uses = Counter(id(node) for node in written if node.is_expression_type())
    if max(uses.values(), default=0) < 2:
        return False
    # A branch that is not taken need not have a value, and a defining row would demand one.
    if any(isinstance(n, nodes.Expr_ifExpression) and not is_fixed(n.args[0]) for n in written):
        return False
    growth = GROWTH if any(node.is_named_expression_type() for node in written) else UNNAMED_GROWTH
    return folding.tree_size(bodies) > max(MANY_NODES, growth * len(written))
