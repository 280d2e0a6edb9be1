"""From the `solver` argument to an adapter. A solver is imported only when it is chosen."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import NoLicenceError, Solver
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.reductions.scaling import Scaling

# The package that each of our own adapters needs, and its class.
_ADAPTERS = {
    "gurobi": ("gurobipy", "GurobiEngine"),
    "scip": ("pyscipopt", "ScipEngine"),
    "clarabel": ("clarabel", "ClarabelEngine"),
}


def choose(solver: Any, scaling: Scaling, options: Options) -> tuple[Solver, str]:
    """Load the problem into the solver, which may be "auto". Also returns a note on the choice."""
    if solver != "auto":
        return open_solver(solver, scaling, options), ""
    reasons, note = [], ""
    for name in ("gurobi", "scip"):
        try:
            return open_solver(name, scaling, options), note
        except SolverUnavailableError as error:
            reasons.append(str(error))
            if isinstance(error, NoLicenceError):
                note = f"Gurobi was passed over, as it has no usable licence ({error.__cause__})."
    raise SolverUnavailableError("No solver can take the model. " + " ".join(reasons))


def open_solver(solver: Any, scaling: Scaling, options: Options) -> Solver:
    if isinstance(solver, str) and solver in _ADAPTERS:
        package, adapter = _ADAPTERS[solver]
        _require(package, solver)
        engine: Solver = getattr(import_module(f"{__package__}.{solver}"), adapter)(
            scaling, options
        )
        return engine
    from pyomo_bilincut.engines.through_pyomo.adapter import PyomoEngine

    return PyomoEngine(scaling, options, solver)


def _require(package: str, solver: str) -> None:
    try:
        import_module(package)
    except ImportError as error:
        raise SolverUnavailableError(
            f'The solver "{solver}" is not installed ({error}). Run: pip install {package}'
        ) from error
