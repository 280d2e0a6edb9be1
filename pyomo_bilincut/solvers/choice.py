"""From the `solver` argument to an adapter. A solver is imported only when it is chosen."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.scaling import Scaling
from pyomo_bilincut.solvers.search import NoLicenceError, Search

# The package that each of our own adapters needs, and its class.
_ADAPTERS = {
    "gurobi": ("gurobipy", "GurobiSearch"),
    "scip": ("pyscipopt", "ScipSearch"),
    "clarabel": ("clarabel", "ClarabelSearch"),
}


def choose(solver: Any, scaling: Scaling, options: Options) -> tuple[Search, str]:
    """Load the problem into the solver, which may be "auto". Also returns a note on the choice."""
    if solver != "auto":
        return open_search(solver, scaling, options), ""
    reasons, note = [], ""
    for name in ("gurobi", "scip"):
        try:
            return open_search(name, scaling, options), note
        except SolverUnavailableError as error:
            reasons.append(str(error))
            if isinstance(error, NoLicenceError):
                note = f"Gurobi was passed over, as it has no usable licence ({error.__cause__})."
    raise SolverUnavailableError("No solver can take the model. " + " ".join(reasons))


def open_search(solver: Any, scaling: Scaling, options: Options) -> Search:
    if isinstance(solver, str) and solver in _ADAPTERS:
        package, adapter = _ADAPTERS[solver]
        _require(package, solver)
        search: Search = getattr(import_module(f"{__package__}.{solver}"), adapter)(
            scaling, options
        )
        return search
    from pyomo_bilincut.solvers.generic import PyomoSearch

    return PyomoSearch(scaling, options, solver)


def _require(package: str, solver: str) -> None:
    try:
        import_module(package)
    except ImportError as error:
        raise SolverUnavailableError(
            f'The solver "{solver}" is not installed ({error}). Run: pip install {package}'
        ) from error
