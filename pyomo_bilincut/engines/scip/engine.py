"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT, Expr, ExprCons

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.convexity import has_spatial_gap
from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.core.tolerances import HUGE, INFINITY
from pyomo_bilincut.engines.options import Options, holds_objective_value, refusal
from pyomo_bilincut.engines.protocol import Abilities, Claim, Gap, Watcher
from pyomo_bilincut.engines.scaling import OutOfTimeError, Scaling
from pyomo_bilincut.engines.scip.quirks import (
    FUNCTIONS,
    PresolveAudit,
    guard_entropies,
    monomial,
    narrow,
    safe_settings,
)
from pyomo_bilincut.engines.threads import SolverThread, scip_thread
from pyomo_bilincut.engines.translation import Translator, may_be_refused
from pyomo_bilincut.engines.turns import TurnTaker

# SCIP counts none of its own effort, so its work is fitted to its seconds. Three times in four that
# is right within a factor of two. The presolve counts by the model's size,
PRESOLVE = 3.3e-5
# these by that size's root,
ROOT_ROUND, ROOT_HEURISTICS, LP_ITERATION = 4.9e-4, 1e-2, 7.2e-7
# and each call below the root alike.
TREE_CALL = 2.1e-4
LONG_PRESOLVE = 0.45
# Presolving an equality can magnify an error of SCIP's own 1e-6, and so can a big M.
_STRICT = {"numerics/feastol": 1e-9}
# Only its time limit ends a heuristic that hangs. Under a work limit, that is kept this many times
# as far ahead as we wait for a silent solver.
LEASH = 4.0

# Nothing pauses these heuristics, and at their own limits they take up to half of a short solve.
_IN_TURNS = {"heuristics/mpec/freq": -1} | {
    f"heuristics/{name}/{limit}": 20
    for name in ("rens", "rins", "gins", "crossover", "alns", "clique", "locks", "vbounds")
    for limit in ("minnodes", "maxnodes")
}
# This one only seeks a first solution, and may take seconds over it.
_AFTER_A_START = {"heuristics/undercover/freq": -1}
# After a hand-over, SCIP's root would spend seconds on what our own search has just done.
_AFTER_CUTS = {"separating/aggregation/maxroundsroot": 10}
_AFTER_POINTS = {
    **{f"heuristics/{name}/freq": -1 for name in ("multistart", "nlpdiving")},
    "heuristics/subnlp/nodesoffset": 200,
    "heuristics/subnlp/nodesfactor": 0.1,
}
# Its own OBBT also yields inequalities for the tree. They pay on continuous models up to this size.
OBBT_PRODUCTS = 200

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "userinterrupt": "time_limit",
}


class _Callback(pyscipopt.Heur):
    """Our callback, as a heuristic: no other plug-in runs between rounds and may add a point."""

    TIMING = (
        SCIP_HEURTIMING.BEFORENODE
        | SCIP_HEURTIMING.DURINGLPLOOP
        | SCIP_HEURTIMING.AFTERLPLOOP
        | SCIP_HEURTIMING.AFTERLPNODE
        | SCIP_HEURTIMING.AFTERLPPLUNGE
    )

    def __init__(self, observe: Callable[[int], bool]) -> None:
        self.observe = observe

    def heurexec(self, timing: int, _: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FOUNDSOL if self.observe(timing) else SCIP_RESULT.DIDNOTRUN}


class ScipEngine(TurnTaker):
    """A problem in SCIP, which waits in its callback between turns."""

    name = "scip"
    abilities = Abilities(
        can_pause=True,
        can_try_quickly=True,
        leaves_cores_free=True,
        shares_parts=True,
        can_be_strict=True,
    )

    def __init__(self, scaling: Scaling, options: Options) -> None:
        super().__init__(is_muted=not options.tee, work_limit=options.work_limit)
        self._model = pyscipopt.Model()
        self._problem = scaling.problem
        is_kept = holds_objective_value(options.solver_options or ())
        self._scaling = replace(scaling, keeps_objective=is_kept, widens_rounded=True)
        self._users_options = set(options.solver_options or ())
        program = self._problem.program
        self._size = len(program.rows.values) + len(program.cost) + self._problem.node_count
        self._own_count, self._points_seen = PRESOLVE * self._size, 0
        # Nothing pauses its presolve.
        self.abilities = self.abilities._replace(can_try_quickly=self._own_count < LONG_PRESOLVE)
        self._model.hideOutput(not options.tee)
        self._model.setParam("misc/catchctrlc", False)
        self._holds_cuts, self._has_lost_a_point = False, False
        self._audit: PresolveAudit | None = None
        self._configure(options)
        # A large model waits for its first turn, unless loading it may end in a refusal.
        if self.abilities.can_try_quickly or may_be_refused(self._problem.model):
            self._load()
            self._is_loaded = True

    @cached_property
    def _is_loaded(self) -> bool:
        """It loads the model, if there is time."""
        with suppress(OutOfTimeError), collector_paused():
            self._load()
            return True
        return False

    def run(self, budget: Budget, watch: Watcher, meanwhile: Callable[[], Any] = bool) -> Claim:
        return super().run(budget, watch, meanwhile) if self._is_loaded else Claim("time_limit")

    def _configure(self, options: Options) -> None:
        settings = {"limits/gap": options.gap, "randomization/randomseedshift": options.seed}
        settings |= _STRICT if self._scaling.is_strict else {}
        settings |= safe_settings(self._problem)
        settings |= _IN_TURNS if options.cuts and has_spatial_gap(self._problem.program) else {}
        for name, setting in (settings | options.passed_on("limits/time")).items():
            try:
                with muted():
                    self._model.setParam(name, setting)
            except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
                raise refusal("SCIP", name, setting, error) from error
        self.gap = Gap(self._model.getParam("limits/gap"), self._model.getParam("limits/absgap"))

    def _load(self) -> None:
        problem, program, model = self._problem, self._problem.program, self._model
        scaling = self._scaling
        self._variables = variables = [
            model.addVar(vtype="I" if integer else "C", lb=_side(lower), ub=_side(upper))
            for lower, upper, integer in zip(*scaling.bounds, problem.integer, strict=True)
        ]
        self._terms = [monomial(variable) for variable in variables[: program.size]]
        self._terms += [monomial(variables[i], variables[j]) for i, j in program.products.tolist()]
        for row in scaling.in_time(range(len(program.rows))):
            columns, values, lower, upper = scaling.rows[row]
            self._add_row(self._sum(columns, values), lower, upper)
        self._stand_ins: list[tuple[Any, Any]] = []
        translator = Translator(scaling, variables, FUNCTIONS)
        for body, lower, upper in translator.rows():
            self._stand_ins += guard_entropies(model, body)
            self._add_row(body, lower, upper)
        for _, level, members, weights in problem.model.sets:
            add = model.addConsSOS1 if level == 1 else model.addConsSOS2
            add([variables[member] for member in members], weights)

        objective = translator.objective()
        self._stand_ins += guard_entropies(model, objective)
        if objective is None:
            columns = np.flatnonzero(program.cost)
            objective = self._sum(columns, program.cost[columns]) + program.offset
        objective = scaling.objective_factor * objective
        # SCIP takes only a linear objective, so any other is bounded by a variable.
        self._ceiling = None
        if not isinstance(objective, Expr) or objective.degree() > 1:
            self._ceiling = model.addVar(lb=None)
            self._add_row(self._ceiling - objective, 0.0, math.inf)
            objective = self._ceiling
        if problem.extraction.maximize:
            model.setObjective(-objective, "maximize")
        else:
            model.setObjective(objective)

    def _sum(self, columns: Ints, values: Floats) -> Any:
        terms = map(self._terms.__getitem__, columns.tolist())
        return Expr(dict(zip(terms, values.tolist(), strict=True)))

    def _add_row(self, body: Any, lower: float, upper: float) -> None:
        if math.isfinite(lower) or math.isfinite(upper):
            body = Expr() + body if isinstance(body, float) else body
            self._model.addCons(ExprCons(body, _side(lower), _side(upper)))

    def add(self, strengthening: Strengthening) -> None:
        if not self._is_loaded:
            return
        model, program = self._model, self._problem.program
        if self._problem.extraction.complete:
            spared = _AFTER_CUTS | ({} if strengthening.incumbent is None else _AFTER_POINTS)
            if program.integer.any() or len(program.products) > OBBT_PRODUCTS:
                spared["propagating/obbt/freq"] = -1
            self._spare(spared)
        lower, upper = self._scaling.box(strengthening.lower, strengthening.upper)
        for index in np.flatnonzero((lower > program.lower) | (upper < program.upper)):
            narrow(model, self._variables[index], lower[index], upper[index])
        variables, self._holds_cuts = self._variables, True
        self._terms += [
            monomial(variables[i], variables[j]) for i, j in strengthening.new_products.tolist()
        ]
        for columns, values, *sides in (cut.row for cut in strengthening.linear_cuts):
            self._add_row(self._sum(columns, values), *sides)

    def _spare(self, settings: dict[str, Any]) -> None:
        self._model.setParams({key: settings[key] for key in settings.keys() - self._users_options})

    def _take_thread(self, seconds: float) -> SolverThread | None:
        return scip_thread(seconds)

    def _solve(self, seconds: float) -> Claim:
        model = self._model
        self._seconds, self._renewal = min(seconds, INFINITY), -math.inf
        self._renew_time_limit(0.0)
        if self._holds_cuts and self._waiting_point is not None:
            self._own_count += PRESOLVE * self._size
            self._audit = PresolveAudit(model, self._variables)
        callback = _Callback(self._observe)
        model.includeHeur(callback, "bilincut", "", "b", priority=10**8, timingmask=callback.TIMING)
        if self._waiting_point is not None:
            model.addSol(self._waiting_solution())
            self._spare(_AFTER_A_START)
        try:
            if not self._has_lost_a_point:
                model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises no narrower class.
            return self._claim("error", f"SCIP failed: {error}")
        if self._has_lost_a_point:
            message = "With the cuts, SCIP's presolve ruled out a solution. Its bound is dropped."
            return Claim("error", nodes=self._nodes, message=message, is_unsound=True)
        if (reason := model.getStatus()) in _STATUSES:
            return self._claim(_STATUSES[reason])
        status: Status = "time_limit" if reason.endswith("limit") else "error"
        return self._claim(status, f"SCIP stopped with status {reason}.")

    def _observe(self, timing: int) -> bool:
        """Returns whether SCIP took a point."""
        model = self._model
        self._nodes = model.getNTotalNodes()
        if self._nodes > 1:
            self._own_count += TREE_CALL
        else:
            is_done = timing & SCIP_HEURTIMING.AFTERLPNODE
            self._own_count += (ROOT_HEURISTICS if is_done else ROOT_ROUND) * self._size**0.5
        self._work = self._own_count + LP_ITERATION * self._size**0.5 * model.getNLPIterations()
        bound, count = model.getDualbound(), model.getNSols() and model.getNBestSolsFound() + 1
        if count > self._points_seen:
            self._points_seen = count
            self._points.append(self._best_point())
        self._bound = self._minimised(bound) if abs(bound) < HUGE else -math.inf
        self._watch(self._bound, self._minimised(model.getPrimalbound()))
        if self._turn_is_over:
            self._rest()
        self._renew_time_limit(model.getSolvingTime())
        return self._waiting_point is not None and bool(
            model.trySol(self._waiting_solution(), printreason=False)
        )

    def _renew_time_limit(self, now: float) -> None:
        if now > self._renewal:
            self._renewal, leash = now + 1.0, LEASH * self._patience(math.inf)
            self._model.setParam("limits/time", min(self._seconds, now + leash))

    def _waiting_solution(self) -> Any:
        model, point, self._waiting_point = self._model, self._waiting_point, None
        assert point is not None
        solution = model.createOrigSol()
        for variable, level in zip(self._variables, point.tolist(), strict=True):
            model.setSolVal(solution, variable, level)
        for variable, linear in self._stand_ins:
            model.setSolVal(solution, variable, solution[linear])
        if self._ceiling is not None:
            value = self._scaling.objective_factor * self._problem.objective_at(point)
            model.setSolVal(solution, self._ceiling, value)
        # A point outside our bounds or cuts is one that presolve was right to rule out.
        is_lost = self._audit is not None and self._audit.rules_out(point)
        if is_lost and model.checkSol(solution, printreason=False, original=True):
            self._has_lost_a_point = True
            self._interrupt()
        return solution

    def _best_point(self) -> Floats:
        best = self._model.getBestSol()
        return np.array([self._model.getSolVal(best, variable) for variable in self._variables])

    def _interrupt(self) -> None:
        with suppress(Exception):  # Some stages refuse; the callback asks again.
            self._model.interruptSolve()

    def _claim(self, status: Status, message: str = "") -> Claim:
        model = self._model
        point, objective, bound = None, None, -math.inf
        # In the stages between these, where an error can leave it, a query aborts the process.
        if model.getStageName() in ("PRESOLVING", "PRESOLVED", "SOLVING", "SOLVED"):
            self._nodes = model.getNTotalNodes()
            if model.getNSols():
                point = self._best_point()
                objective = model.getSolObjVal(model.getBestSol()) / self._scaling.objective_weight
            if status not in ("infeasible", "unbounded"):
                bound = self._minimised(model.getDualbound())
        return Claim(status, point, objective, bound, self._nodes, message)

    def _minimised(self, value: float) -> float:
        # SCIP's arithmetic on huge numbers is not to be trusted: a bound of -9.99e19 means none.
        is_settled = abs(value) < INFINITY and self._model.getStatus() == "optimal"
        number = value if abs(value) < HUGE or is_settled else math.copysign(math.inf, value)
        return number / self._scaling.objective_weight

    def _free(self) -> None:
        # Left to the end of the interpreter, SCIP would call plug-ins that are gone.
        self._model.free()


def _side(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
