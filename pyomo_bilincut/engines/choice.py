"""From the `solver` argument to an adapter. A solver is imported only when it is chosen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import Abilities, Claim, Gap, NoLicenceError, Solver
from pyomo_bilincut.engines.scaling import OutOfTimeError, Scaling
from pyomo_bilincut.engines.translation import MissingFunctionError
from pyomo_bilincut.errors import SolverUnavailableError

# The package that each of our own adapters needs, and its class.
_ADAPTERS = {
    "gurobi": ("gurobipy", "GurobiEngine"),
    "scip": ("pyscipopt", "ScipEngine"),
    "clarabel": ("clarabel", "ClarabelEngine"),
}


@dataclass
class _Unloaded:
    """Stands for a solver that there was no time to load, or that lacks one of the functions."""

    name: str
    gap: Gap
    claim: Claim
    abilities: Abilities = Abilities()  # noqa: RUF009

    def run(self, *_: Any, **__: Any) -> Claim:
        return self.claim

    def _ignore(self, *_: Any, **__: Any) -> None: ...

    start_from = add = close = _ignore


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
        module = import_module(f"{__package__}.{solver}.engine")
        kind: Callable[..., Solver] = getattr(module, adapter)
        try:
            return kind(scaling, options)
        except OutOfTimeError:
            return _Unloaded(solver, Gap(options.gap), Claim("time_limit"))
        except MissingFunctionError:
            if options.cuts is None or not Factorable(scaling.problem).is_whole:
                raise
            note = f"Our own search worked alone, as {solver} lacks one of the model's functions."
            return _Unloaded(solver, Gap(options.gap), Claim("feasible", message=note))
    from pyomo_bilincut.engines.through_pyomo.adapter import PyomoEngine

    return PyomoEngine(scaling, options, solver)


def _require(package: str, solver: str) -> None:
    try:
        import_module(package)
    except ImportError as error:
        raise SolverUnavailableError(
            f'The solver "{solver}" is not installed ({error}). Run: pip install {package}'
        ) from error
