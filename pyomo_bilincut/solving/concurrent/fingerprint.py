"""What tells one problem from another, in another process or on another day."""

from __future__ import annotations

from pyomo_bilincut.core.program import digest
from pyomo_bilincut.modeling.problem import Problem


def fingerprint(problem: Problem) -> str:
    """It covers all data, and leaves out the values of the free variables."""
    bodies = [(str(body), *map(float, sides)) for _, body, sides in problem.nonlinear_bodies]
    box = problem.lower, problem.upper, problem.integer
    return digest(
        problem.program, *box, repr((bodies, problem.ordered_sets, problem.extraction.maximize))
    )
