"""Any other solver, through its Pyomo interface and on a copy of the model."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.enums import SolverAPIVersion
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import OptionError, SolverUnavailableError
from pyomo_bilincut.modeling.cut_block import add_cut_block
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.checking import fault
from pyomo_bilincut.solvers.cones import is_convex_problem
from pyomo_bilincut.solvers.muting import muted
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.result import Status
from pyomo_bilincut.solvers.search import Outcome, Watcher


class _Dialect(NamedTuple):
    """A solver's names for the common settings, and which optima it proves."""

    time_limit: str | None = None
    gap: str | None = None
    threads: str | None = None
    seed: str | None = None
    is_global: bool = False
    is_conic: bool = False


_DIALECTS = {
    "gurobi": _Dialect("TimeLimit", "MIPGap", "Threads", "Seed", is_global=True),
    "scip": _Dialect("limits/time", "limits/gap", None, "randomization/randomseedshift", True),
    "baron": _Dialect("MaxTime", "EpsR", "threads", is_global=True),
    "couenne": _Dialect(is_global=True),
    "maingo": _Dialect("maxTime", "epsilonR", is_global=True),
    "cplex": _Dialect("timelimit", "mip_tolerances_mipgap", "threads", "randomseed", is_conic=True),
    "xpress": _Dialect("timelimit", "miprelstop", "threads", "randomseed", is_conic=True),
    "mosek": _Dialect("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap", is_conic=True),
    # HiGHS fixes its thread count once a process, and the cut loop uses it too.
    "highs": _Dialect("time_limit", "mip_rel_gap", None, "random_seed"),
    "cbc": _Dialect("seconds", "ratioGap", "threads"),
    "glpk": _Dialect("tmlim", "mipgap"),
    "ipopt": _Dialect("max_cpu_time"),
}
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "feasible",
    "feasible": "feasible",
    "maxTimeLimit": "time_limit",
    "maxIterations": "time_limit",
    "maxEvaluations": "time_limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "unbounded",
    "userInterrupt": "interrupted",
}
# How Gurobi, CPLEX and Xpress say that a model is too large for their licence.
_LICENCE_WORDS = ("licen", "community edition", "too many rows")
# Several solvers read a time limit of 0 as none.
SHORTEST_SECONDS = 0.01
# From here on a solver's number stands for infinity.
INFINITY = 1e20
# A bound this near a point's value, relative, may be that value after rounding and tolerances.
ECHO_TOLERANCE = 1e-6


class PyomoSearch:
    resumable = False

    def __init__(self, problem: Problem, options: Options, solver: Any) -> None:
        self.name, self._solver = _find(solver)
        self._dialect = next(
            (known for family, known in _DIALECTS.items() if family in self.name.lower()),
            _Dialect(),
        )
        self._options = options
        self._passed_on = options.passed_on(self._dialect.time_limit)
        self._problem = problem
        self._is_convex = is_convex_problem(problem, cones=self._dialect.is_conic)
        self._proves = self._dialect.is_global or self._is_convex
        self._copy, self._twin = problem.twin()
        for suffix in list(self._copy.component_objects(pyo.Suffix)):
            # Asking a nonconvex solve for duals makes it fail.
            if suffix.import_enabled():
                suffix.parent_block().del_component(suffix)

    def add(self, strengthening: Strengthening) -> None:
        add_cut_block(self._copy, self._twin.extraction, strengthening, conic=False)
        if strengthening.incumbent is not None:
            self._twin.load(strengthening.incumbent)

    def run(self, seconds: float, watch: Watcher) -> Outcome:
        tee = self._options.tee
        # The copy of a block shares the variables that lie outside it with the user's model.
        before = [(variable.value, variable.stale) for variable in self._problem.variables]
        try:
            with muted(not tee), LoggingIntercept(module="pyomo"):
                condition, bound, has_point = self._solve(self._settings(seconds))
            point = self._point() if has_point else None
        except Exception as error:  # Each interface raises classes of its own.
            if any(word in str(error).lower() for word in _LICENCE_WORDS):
                raise SolverUnavailableError(
                    f"The licence of {self.name} does not admit the model ({error}). "
                    'Use solver="scip".'
                ) from error
            return Outcome("error", message=f"{self.name} failed: {error}")
        finally:
            for variable, (level, stale) in zip(self._problem.variables, before, strict=True):
                variable.set_value(level, skip_validation=True)
                variable.stale = stale
        return self._outcome(condition, bound, point)

    def _settings(self, seconds: float) -> dict[str, Any]:
        dialect, options = self._dialect, self._options
        limit = None if math.isinf(seconds) else max(seconds, SHORTEST_SECONDS)
        if limit and dialect is _DIALECTS["glpk"]:
            limit = math.ceil(limit)
        common = {dialect.gap: options.gap, dialect.threads: options.threads}
        common[dialect.seed] = options.seed or None
        # What the user has set on a solver object stands.
        settings = {
            name: setting
            for name, setting in common.items()
            if name and setting is not None and name not in getattr(self._solver, "options", ())
        }
        if dialect.time_limit and limit:
            settings[dialect.time_limit] = limit
        return settings | self._passed_on

    def _solve(self, settings: dict[str, Any]) -> tuple[str, Any, bool]:
        """Pyomo's name for how it ended, the bound, and whether the copy now holds a point."""
        solver, model, tee = self._solver, self._copy, self._options.tee
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            found = solver.solve(
                model,
                tee=tee,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                solver_options=settings,
            )
            has_point = found.solution_status.name in ("optimal", "feasible")
            if has_point:
                found.solution_loader.load_vars()
            condition = legacy_termination_condition_map[found.termination_condition]
            return str(condition), found.objective_bound, has_point
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
        found = solver.solve(model, tee=tee, load_solutions=False, options=settings)
        condition = str(found.solver.termination_condition)
        has_point = len(found.solution) > 0 and len(found.solution(0).variable) > 0
        has_point = has_point and _STATUSES.get(condition) not in ("infeasible", "unbounded")
        if has_point:
            # Pyomo refuses to load the point of a solve that ended badly. It is checked anyway.
            found.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(found)
        side = "upper_bound" if self._problem.extraction.maximize else "lower_bound"
        return condition, getattr(found.problem, side, None), has_point

    def _point(self) -> Floats:
        levels = [variable.value or 0.0 for variable in self._twin.variables]
        return np.array(levels, float)

    def _outcome(self, condition: str, claimed: Any, point: Floats | None) -> Outcome:
        status = _STATUSES.get(condition, "error")
        message = f"{self.name} stopped with '{condition}'." if status == "error" else ""
        if not self._proves and status in ("optimal", "feasible", "infeasible", "unbounded"):
            return Outcome(
                "error" if point is None else "feasible",
                point,
                message=f"{self.name} stopped with '{condition}', but it is not known to be a "
                'global solver, so that proves nothing here. Use solver="auto" for a proof.',
            )
        return Outcome(status, point, bound=self._bound(status, claimed, point), message=message)

    def _bound(self, status: Status, claimed: Any, point: Floats | None) -> float:
        """Without integers, several interfaces give the point's own value as the bound."""
        problem = self._problem
        bound = -math.inf
        if isinstance(claimed, int | float) and abs(claimed) < INFINITY:
            bound = -claimed if problem.extraction.maximize else claimed
        if point is None or problem.objective is None or fault(problem, point):
            return -math.inf
        value = problem.objective_at(point)
        is_own = -math.inf < bound < value - ECHO_TOLERANCE * max(1.0, abs(value))
        if status == "optimal":
            if is_own:
                return bound
            gap = self._setting(self._dialect.gap, self._options.gap)
            is_exact = self._is_convex and not problem.integer.any()
            return value if is_exact else value - gap * abs(value)
        is_search = self._dialect.is_global or problem.integer.any()
        is_proven = status == "time_limit" and is_own and is_search and self._proves
        return bound if is_proven else -math.inf

    def _setting(self, name: str | None, default: float) -> float:
        """The user's own value for one of the solver's options."""
        given = dict(getattr(self._solver, "options", {})) | self._passed_on
        return float(given.get(name, default))

    def close(self) -> None:
        """The solver object may be the user's, so it stays open."""


def _find(solver: Any) -> tuple[str, Any]:
    """A name to show, and an available solver object."""
    if isinstance(solver, str):
        # The packages on PyPI bring no executable, which the plain name would ask for.
        names = [solver] + [name for name in [f"{solver}_direct"] if name in pyo.SolverFactory]
        with LoggingIntercept(module="pyomo"):
            candidates = [pyo.SolverFactory(name) for name in reversed(names)]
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
