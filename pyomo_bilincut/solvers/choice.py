"""From the `solver` argument to an adapter. A solver is imported only when it is chosen."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.search import Search

# The package that each of our own adapters needs, and its class.
_ADAPTERS = {
    "gurobi": ("gurobipy", "GurobiSearch"),
    "scip": ("pyscipopt", "ScipSearch"),
    "clarabel": ("clarabel", "ClarabelSearch"),
}


def open_search(solver: Any, problem: Problem, options: Options) -> Search:
    """Load the problem into the solver."""
    if solver == "auto":
        reasons = []
        for name in ("gurobi", "scip"):
            try:
                return open_search(name, problem, options)
            except SolverUnavailableError as error:
                reasons.append(str(error))
        raise SolverUnavailableError("No solver can take the model. " + " ".join(reasons))
    if isinstance(solver, str) and solver in _ADAPTERS:
        package, adapter = _ADAPTERS[solver]
        _require(package, solver)
        search: Search = getattr(import_module(f"{__package__}.{solver}"), adapter)(
            problem, options
        )
        return search
    from pyomo_bilincut.solvers.generic import PyomoSearch

    return PyomoSearch(problem, options, solver)


def _require(package: str, solver: str) -> None:
    try:
        import_module(package)
    except ImportError as error:
        raise SolverUnavailableError(
            f'The solver "{solver}" is not installed ({error}). Run: pip install {package}'
        ) from error
