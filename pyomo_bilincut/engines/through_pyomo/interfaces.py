"""Pyomo's solver objects: find one, run it, and leave nothing on it.

This is the one place that tells the generations of Pyomo's interface apart.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode, SolverAPIVersion
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi.base import LegacySolverInterface
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.engines.interrupting import noting_ctrl_c
from pyomo_bilincut.errors import OptionError, SolverUnavailableError
from pyomo_bilincut.modeling.pyomo_internals import LICENCE, LOADED


class Reply(NamedTuple):
    """Pyomo's word for how a run ended, its bound, and whether the model now holds a solution."""

    condition: str
    bound: Any = None
    has_point: bool = False
    failure: Exception | None = None


def run(solver: Any, model: Any, options: dict[str, Any], *, tee: bool, warmstart: bool) -> Reply:
    """Solve `model`, and load whatever solution there is."""
    arguments: dict[str, Any] = {"tee": tee, "load_solutions": False}
    if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
        arguments["raise_exception_on_nonoptimal_result"] = False
        found = solver.solve(model, solver_options=options, **arguments)
        if has_point := found.solution_status.name in ("optimal", "feasible"):
            found.solution_loader.load_vars()
        condition = str(legacy_termination_condition_map[found.termination_condition])
        return Reply(condition, found.objective_bound, has_point)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    if warmstart and _takes_a_start(solver):
        arguments["warmstart"] = True
    found = solver.solve(model, options=options, **arguments)
    condition = str(found.solver.termination_condition)
    has_point = len(found.solution) > 0 and len(found.solution(0).variable) > 0
    if has_point := has_point and not condition.startswith(("infeasible", "unbounded")):
        # Pyomo refuses to load the solution of a solve that ended badly. It is checked anyway.
        found.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(found)
    side = "lower_bound" if objective_of(model).is_minimizing() else "upper_bound"
    return Reply(condition, getattr(found.problem, side, None), has_point)


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def _takes_a_start(solver: Any) -> bool:
    if isinstance(solver, LegacySolverInterface):
        return "warmstart" in solver.config
    return not isinstance(solver, SolverBase) and getattr(solver, "warm_start_capable", bool)()


def tells_its_bound(solver: Any) -> bool:
    """Whether the interface keeps a bound apart from a solution's value. The oldest does not."""
    return isinstance(solver, SolverBase | LegacySolverInterface)


def has_setting(solver: Any, name: str) -> bool:
    """Whether the newest interface passes this common setting on by itself."""
    return isinstance(solver, SolverBase) and name in solver.config


def find(solver: Any) -> tuple[str, Any]:
    """A name to show, and an available solver object."""
    if isinstance(solver, str):
        # The packages on PyPI bring no executable, which the plain name would ask for.
        names = [f"{solver}_direct", solver, f"appsi_{solver}"]
        with LoggingIntercept(module="pyomo"):
            candidates = [
                pyo.SolverFactory(name)
                for name in names
                if name == solver or name in pyo.SolverFactory
            ]
        name = solver
    else:
        version = getattr(solver, "api_version", lambda: None)()
        if not hasattr(solver, "available") or version == SolverAPIVersion.APPSI:
            raise OptionError(
                'solver must be "auto", "gurobi", "scip", another Pyomo solver name, or an '
                f"object from SolverFactory, not {solver!r}."
            )
        candidates = [solver]
        name = str(getattr(solver, "name", None) or type(solver).__name__)
        if type(solver).__bases__[0] is LegacySolverInterface:
            name = f"appsi_{type(solver).__bases__[1].__name__.lower()}"
    for candidate in candidates:
        if _is_available(candidate):
            return name, candidate
    raise SolverUnavailableError(
        f'Pyomo cannot find the solver "{name}". Check the name and that it is installed and '
        'licensed, or use solver="auto".'
    )


def _is_available(solver: Any) -> bool:
    try:
        with muted(), LoggingIntercept(module="pyomo"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Xpress announces its licence with a warning.
            return bool(solver.available())
    except Exception:  # Asked this way, most interfaces raise instead of saying no.
        return False


def own_options(solver: Any) -> dict[str, Any]:
    """The solver's options that the user has set on the object."""
    options = getattr(solver, "options", None)
    if options is None:
        options = configured(solver, "solver_options") or {}
    return {name: setting for name, setting in options.items() if setting is not None}


def configured(solver: Any, *names: str) -> Any:
    """The first of these entries of a newer interface's `config` that is set."""
    settings = (getattr(getattr(solver, "config", None), name, None) for name in names)
    return next((setting for setting in settings if setting is not None), None)


@contextmanager
def borrowed(solver: Any) -> Iterator[None]:
    """Use a solver object, and give it back with the options and the loaded model that it had."""
    if not any(kind.__module__.startswith("pyomo.") for kind in type(solver).__mro__):
        yield
        return

    def is_pyomos(name: str) -> bool:
        """A licence that a solve takes must stay where the object can give it back."""
        return name in ("config", "options", "results") or (name[0] == "_" and name not in LICENCE)

    state = vars(solver)
    saved = {name: value for name, value in state.items() if is_pyomos(name)}
    configured_options = configured(solver, "solver_options")
    for name, value in saved.items():
        if name in LOADED:
            state[name] = None
        elif name.endswith("config") and callable(value):
            state[name] = value(preserve_implicit=True)
        elif isinstance(value, dict | list | set):
            state[name] = copy.copy(value)
    if "options" in saved and saved["options"] is configured_options:
        state["options"] = solver.config.solver_options
        state["options"].__class__ = type(configured_options)
    try:
        yield
    finally:
        for name in [name for name in state if is_pyomos(name)]:
            del state[name]
        state.update(saved)


@contextmanager
def quietly(family: str, *, shows_log: bool = False) -> Iterator[list[KeyboardInterrupt]]:
    """Keep a run's output and Pyomo's warnings from the user. Gives the presses of Ctrl-C."""
    before = tee.OVERRIDE_CAPTURE_OUTPUT
    with noting_ctrl_c() as presses, muted(not shows_log), LoggingIntercept(module="pyomo"):
        # Pyomo empties a pipe on a Python thread. SCIP holds the GIL, so once the pipe is full both
        # wait for ever. Nor may it take `sys.stdout`, to which other threads print.
        if family == "scip":
            tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
        try:
            yield presses
        finally:
            # With none before, another thread puts it back.
            if family == "scip" and before & CaptureOutputMode.ENABLE_FD_CAPTURE:
                tee.OVERRIDE_CAPTURE_OUTPUT = before
