"""Find a Pyomo solver object, and use one without leaving anything on it."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode, SolverAPIVersion
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi.base import LegacySolverInterface

from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.errors import OptionError, SolverUnavailableError

# Where the interfaces keep the model that they have loaded.
_LOADED = ("_solver_model", "_cplex_model", "_pyomo_model", "_model", "_last_results_object")
# A licence that a solve takes must stay where the object can give it back.
_KEPT = ("_env", "_env_options")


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
    """Afterwards the object has the options, and the loaded model, that it had before."""
    if not any(kind.__module__.startswith("pyomo.") for kind in type(solver).__mro__):
        yield
        return

    def is_pyomos(name: str) -> bool:
        return name in ("config", "options", "results") or (name[0] == "_" and name not in _KEPT)

    state = vars(solver)
    saved = {name: value for name, value in state.items() if is_pyomos(name)}
    configured_options = configured(solver, "solver_options")
    for name, value in saved.items():
        if name in _LOADED:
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
def unpiped_log() -> Iterator[None]:
    """Let a solver write straight to the process's output.

    Pyomo empties its pipe on a Python thread. SCIP holds the GIL, so once the pipe is full both
    wait for ever. Nor may it take `sys.stdout`, to which other threads print.
    """
    before = tee.OVERRIDE_CAPTURE_OUTPUT
    tee.OVERRIDE_CAPTURE_OUTPUT = CaptureOutputMode.DISABLE
    try:
        yield
    finally:
        if before & CaptureOutputMode.ENABLE_FD_CAPTURE:  # Or another thread puts it back.
            tee.OVERRIDE_CAPTURE_OUTPUT = before
