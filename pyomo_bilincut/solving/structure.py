"""The parts of a problem that its program leaves out, in a form that can be compared."""

from __future__ import annotations

from typing import Any

from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.problem import Problem


def structure(problem: Problem) -> str:
    """Its nonlinear bodies without their sides, its ordered sets, and what is asked of it.

    A variable stands as its position, since two models' variables can share a name.
    """

    def word(node: Any) -> Any:
        if folding.is_number(node):
            return node if isinstance(node, str) else float(node)
        if node.is_expression_type():
            return node.getname(), node.nargs(), getattr(node, "strict", None)
        return [problem.position(node)]

    bodies = [
        (owner is problem.objective, list(map(word, folding.tree_nodes(body))))
        for owner, body, _ in problem.nonlinear_bodies
    ]
    goal = problem.objective is not None, bool(problem.extraction.maximize)
    return repr((bodies, problem.ordered_sets, goal))
