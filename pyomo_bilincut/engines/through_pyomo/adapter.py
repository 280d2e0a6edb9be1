"""Any other solver, through its Pyomo interface and on a copy of the model."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget, Stopwatch
from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.core.tolerances import INFINITY
from pyomo_bilincut.engines.cones import is_convex_problem
from pyomo_bilincut.engines.interrupting import run_until_interrupted
from pyomo_bilincut.engines.options import Options, holds_cutoff, holds_objective_value
from pyomo_bilincut.engines.protocol import Abilities, Claim, Watcher
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.engines.scip.quirks import safe_settings
from pyomo_bilincut.engines.threads import SolverThread, scip_thread
from pyomo_bilincut.engines.through_pyomo import natives
from pyomo_bilincut.engines.through_pyomo.dialects import (
    CONIC,
    GLOBAL,
    REPORTS_BOUND,
    WHOLE_SECONDS,
    dialect_of,
)
from pyomo_bilincut.engines.through_pyomo.interfaces import (
    Reply,
    borrowed,
    find,
    has_setting,
    quietly,
    run,
    tells_its_bound,
)
from pyomo_bilincut.engines.through_pyomo.tuning import Tuning
from pyomo_bilincut.engines.through_pyomo.twin import scaled_copy
from pyomo_bilincut.engines.turns import SOLVER
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.model.sizes import objective_unit
from pyomo_bilincut.modeling.pyomo_internals import NATIVE_MODELS
from pyomo_bilincut.modeling.verify import fault
from pyomo_bilincut.modeling.writer import set_bounds

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "feasible",
    "feasible": "feasible",
    "maxTimeLimit": "time_limit",
    "maxIterations": "time_limit",
    "maxEvaluations": "time_limit",
    "minFunctionValue": "time_limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "unbounded",
    "userInterrupt": "interrupted",
    "resourceInterrupt": "interrupted",
}
# How Gurobi, CPLEX and Xpress say that a model is too large for their licence.
_LICENCE_WORDS = ("licen", "community edition", "too many rows")
# A run that took this share of its time limit was ended by it, whatever the interface says.
USED_UP = 0.95
# A bound this near a point's value, relative, may be that value after rounding and tolerances.
ECHO_TOLERANCE = 1e-6


class PyomoEngine:
    """A solver behind Pyomo. Its work cannot be counted, so seconds stand for that."""

    def __init__(self, scaling: Scaling, options: Options, solver: Any) -> None:
        self.name, self._solver = find(solver)
        self._dialect = dialect_of(self.name, self._solver)
        self._options, self._problem = options, scaling.problem
        self._tuning = Tuning(self.name, self._solver, self._dialect, options)
        self.gap, dialect = self._tuning.gap, self._dialect
        self._is_global = dialect.family in GLOBAL
        is_punctual = bool(dialect.time_limit) and dialect.family not in WHOLE_SECONDS
        self.abilities = Abilities(can_try_quickly=self._is_global and is_punctual)
        is_kept = holds_objective_value(self._tuning.given) or self.gap.absolute > 0
        is_gurobi, is_scip = dialect.family == "gurobi", dialect.family == "scip"
        self._scaling = replace(
            scaling, keeps_objective=is_kept, evens_hyperbolas=is_gurobi, widens_rounded=is_scip
        )
        self._is_convex = is_convex_problem(self._problem, cones=dialect.family in CONIC)
        self._proves = self._is_global or self._is_convex
        self._copy = scaled_copy(self._scaling, is_scip=is_scip)
        if is_scip:
            self._tuning.given = safe_settings(self._problem) | self._tuning.given
        self._start: Floats | None = None

    def add(self, strengthening: Strengthening) -> None:
        program = self._problem.program.with_products(strengthening.new_products)
        cuts = Rows.of(cut.row for cut in strengthening.linear_cuts)
        self._copy.add_rows(program, cuts, ["a cut"] * len(cuts))
        lower, upper = self._scaling.box(strengthening.lower, strengthening.upper)
        is_tighter = lower > program.lower, upper < program.upper
        set_bounds(
            self._copy.variables, *np.where(is_tighter, (lower, upper), self._scaling.bounds)
        )

    def start_from(self, point: Floats) -> None:
        self._start = point

    def run(self, budget: Budget, watch: Watcher, meanwhile: Callable[[], Any] = bool) -> Claim:
        turn = budget.work_left
        limit = self._tuning.limit(min(turn, budget.seconds_left))
        clock, family = Stopwatch(), self._dialect.family
        if self._start is not None:
            self._copy.load(self._problem.snapped(self._start))
        with quietly(family, shows_log=self._options.tee) as presses, borrowed(self._solver):
            answer = self._interruptible_answer(limit)
            native = natives.ask(family, self._solver)
        point = self._point() if answer.has_point else None
        if answer.failure is not None:  # Gurobi calls itself interrupted when memory runs out.
            native = native._replace(stop=None)
        if presses:
            native = native._replace(stop="interrupted")
        is_late = clock.seconds >= USED_UP * limit and not self._tuning.lacks_limit
        budget.charge(SOLVER, limit if is_late else clock.seconds)
        claim = self._claim(answer, native, point, is_late)
        return replace(
            claim,
            message=" ".join([*self._tuning.unheard(limit), claim.message]).strip(),
            can_go_on=claim.status == "time_limit" and is_late and limit >= turn,
        )

    def _interruptible_answer(self, limit: float) -> Reply:
        """Most solvers stop on Ctrl-C by themselves, some only on the main thread."""
        family = self._dialect.family
        if family == "scip" and threading.current_thread() is not threading.main_thread():
            thread = scip_thread(limit)
        elif family in ("xpress", "highs") and hasattr(self._solver, NATIVE_MODELS[0]):
            thread = (
                SolverThread()
            )  # HiGHS keeps a pool of a fixed size for each thread that calls it.
        else:
            return self._answer(limit)
        answers = [Reply("maxTimeLimit")]
        if thread is not None:
            run_until_interrupted(
                thread,
                lambda: answers.append(self._answer(limit)),
                lambda: natives.interrupt(family, self._solver),
            )
        return answers[-1]

    def _answer(self, limit: float) -> Reply:
        solver, has_integers = self._solver, bool(self._problem.integer.any())
        warmstart = self._start is not None and (self._is_global or has_integers)
        try:
            if warmstart and has_setting(solver, "warmstart_discrete_vars"):
                solver.config.warmstart_discrete_vars = has_integers
            options = self._tuning.for_a_run(limit)
            return run(
                solver, self._copy.block, options, tee=self._options.tee, warmstart=warmstart
            )
        except KeyboardInterrupt:
            return Reply("userInterrupt")
        except Exception as error:  # Each interface raises classes of its own.
            if any(word in str(error).lower() for word in _LICENCE_WORDS):
                raise SolverUnavailableError(
                    f"The licence of {self.name} does not admit the model ({error}). "
                    'Use solver="scip".'
                ) from error
            return Reply("error", has_point=self._load_what_is_left(), failure=error)

    def _load_what_is_left(self) -> bool:
        with suppress(Exception):  # Only some interfaces can, and only if there is a point.
            self._solver.load_vars()
            return fault(self._problem, self._point()) is None
        return False

    def _point(self) -> Floats:
        """An interface gives no value to a variable that nothing depends on."""
        levels = [variable.value for variable in self._copy.variables]
        unset = np.clip(0.0, self._problem.lower, self._problem.upper)
        point = np.array(levels, float)
        return np.where([level is None for level in levels], unset, point)

    def _claim(
        self, answer: Reply, native: natives.Native, point: Floats | None, is_late: bool
    ) -> Claim:
        condition = answer.condition
        said = _STATUSES.get(condition, "error")
        status = said if said in ("optimal", "interrupted") else native.stop or said
        if native.stop == "interrupted":
            status = "interrupted"
        elif is_late and status in ("error", "feasible"):
            status = "time_limit"
        message = ""
        if answer.failure is not None:
            message = f"{self.name} failed: {answer.failure}"
        elif status == "error" or (status == "time_limit" and not is_late):
            message = f"{self.name} stopped with '{condition}'."
        if condition.startswith("infeasible") and holds_cutoff(self._tuning.given):
            return Claim("time_limit", message=f"{self.name} found no solution within its cutoff.")
        if not self._proves and status in ("optimal", "feasible", "infeasible", "unbounded"):
            return Claim(
                "error" if point is None else "feasible",
                point,
                message=f"{self.name} stopped with '{condition}', but it is not known to be a "
                'global solver, so that proves nothing here. Use solver="auto" for a proof.',
            )
        bound = self._bound(status, answer, native, point) if self._proves else -math.inf
        if status == "optimal" and is_late:
            status = "time_limit"  # Unless the gap is seen to be closed.
        return Claim(status, point, bound=bound, message=message)

    def _bound(
        self, status: Status, answer: Reply, native: natives.Native, point: Floats | None
    ) -> float:
        problem = self._problem
        if problem.objective is None or status in ("infeasible", "unbounded"):
            return -math.inf
        if (bound := self._minimised(native.bound)) > -math.inf:
            return bound
        bound = self._minimised(answer.bound)
        is_discrete = bool(problem.integer.any() or problem.model.sets)
        is_search = self._is_global or is_discrete
        if status not in ("optimal", "time_limit", "interrupted"):
            return -math.inf
        if self._dialect.family in REPORTS_BOUND:
            return bound
        if point is None or fault(problem, point):
            return bound if point is None and problem.integer.any() else -math.inf
        value = problem.objective_at(point)
        if status == "optimal" and self._is_convex and not is_discrete:
            return value  # There is no search: the solver has met the conditions of optimality.
        # Without integers, several interfaces give the point's own value as the bound.
        is_own = bound < value - ECHO_TOLERANCE * max(objective_unit(problem.model), abs(value))
        is_told = problem.integer.any() or tells_its_bound(self._solver)
        return bound if is_search and (is_own or (status == "optimal" and is_told)) else -math.inf

    def _minimised(self, bound: Any) -> float:
        if isinstance(bound, int | float) and abs(bound) < INFINITY:
            return bound / self._scaling.objective_weight
        return -math.inf

    def close(self) -> None:
        """A solver object of the user's stays open. One of ours may print as it goes."""
        with muted():
            del self._solver, self._tuning
