"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.core.tolerances import HUGE, INFINITY
from pyomo_bilincut.engines.interrupting import run_until_interrupted
from pyomo_bilincut.engines.options import Options, holds_objective_value
from pyomo_bilincut.engines.protocol import Claim, Gap, Watcher
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.reductions.scaling import Scaling

# The search pauses for the trace each time the node count has grown by this factor. That
# leaves its path as it is, and costs nothing a node, as a Python event handler would.
PAUSE_GROWTH = 1.25

# After a hand-over, SCIP's root would spend seconds on what our own search has just done.
_AFTER_CUTS = {"separating/aggregation/maxroundsroot": 10, "heuristics/mpec/freq": -1}
_AFTER_POINTS = {
    **{f"heuristics/{name}/freq": -1 for name in ("multistart", "undercover", "nlpdiving")},
    "heuristics/subnlp/nodesoffset": 200,
    "heuristics/subnlp/nodesfactor": 0.1,
}
# Its own OBBT also yields inequalities for the tree. They pay on continuous models up to this size.
OBBT_PRODUCTS = 200

_FUNCTIONS = {name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
_FUNCTIONS["abs"] = abs
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "timelimit": "time_limit",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "userinterrupt": "interrupted",
}


class ScipBackend:
    name = "scip"
    resumable = can_try_quickly = True

    def __init__(self, scaling: Scaling, options: Options) -> None:
        self._model = pyscipopt.Model()
        self._problem = scaling.problem
        is_kept = holds_objective_value(options.solver_options or ())
        self._scaling = replace(scaling, keeps_objective=is_kept)
        self._tee, self._users_options = options.tee, set(options.solver_options or ())
        self._earlier_nodes = self._nodes = 0
        self._is_stopped = self._is_paused = False
        # For another thread, while it runs: a point to take at the next node, and its own best.
        self.waiting_point: Floats | None = None
        self.latest_point: Floats | None = None
        self._latest_value = math.nan
        self._model.hideOutput(not options.tee)
        self._model.setParam("misc/catchctrlc", False)
        self._configure(options)
        self._load()

    def _configure(self, options: Options) -> None:
        settings = {"limits/gap": options.gap, "randomization/randomseedshift": options.seed}
        for name, setting in (settings | options.passed_on("limits/time")).items():
            try:
                with muted():
                    self._model.setParam(name, setting)
            except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
                raise OptionError(
                    f"SCIP refuses {name}={setting!r} in solver_options: {error}. "
                    "If the option is another solver's, name that solver with solver=."
                ) from error
        node_limit = self._model.getParam("limits/totalnodes")
        self._node_limit = math.inf if node_limit < 0 else node_limit
        self.gap = Gap(self._model.getParam("limits/gap"), self._model.getParam("limits/absgap"))

    def _load(self) -> None:
        problem, program, model = self._problem, self._problem.program, self._model
        scaling = self._scaling
        self._variables = variables = [
            model.addVar(vtype="I" if integer else "C", lb=_side(lower), ub=_side(upper))
            for lower, upper, integer in zip(*scaling.bounds, problem.integer, strict=True)
        ]
        self._terms = [Term(variable) for variable in variables[: program.size]]
        self._terms += [Term(variables[i], variables[j]) for i, j in program.products.tolist()]
        for row in range(len(program.rows)):
            columns, values, lower, upper = scaling.rows[row]
            self._add_row(self._sum(columns, values), lower, upper)
        for body, lower, upper in scaling.nonlinear_rows(variables, _FUNCTIONS):
            self._add_row(body, lower, upper)
        for level, members, weights in problem.ordered_sets:
            add = model.addConsSOS1 if level == 1 else model.addConsSOS2
            add([variables[member] for member in members], weights)

        objective = problem.nonlinear_objective(variables, _FUNCTIONS)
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
        model, program = self._model, self._problem.program
        self._earlier_nodes = self._nodes
        model.freeTransform()
        if self._problem.extraction.complete:
            spared = _AFTER_CUTS | ({} if strengthening.incumbent is None else _AFTER_POINTS)
            if program.integer.any() or len(program.products) > OBBT_PRODUCTS:
                spared["propagating/obbt/freq"] = -1
            model.setParams({name: spared[name] for name in spared.keys() - self._users_options})
        lower, upper = self._scaling.box(strengthening.lower, strengthening.upper)
        for index in np.flatnonzero(lower > program.lower):
            model.chgVarLb(self._variables[index], lower[index])
        for index in np.flatnonzero(upper < program.upper):
            model.chgVarUb(self._variables[index], upper[index])
        variables = self._variables
        self._terms += [
            Term(variables[i], variables[j]) for i, j in strengthening.new_products.tolist()
        ]
        for columns, values, *sides in (cut.row for cut in strengthening.linear_cuts):
            self._add_row(self._sum(columns, values), *sides)

    def start_from(self, point: Floats) -> None:
        model = self._model
        start = model.createOrigSol()
        for variable, level in zip(self._variables, point, strict=True):
            model.setSolVal(start, variable, level)
        if self._ceiling is not None:
            value = self._scaling.objective_factor * self._problem.objective_at(point)
            model.setSolVal(start, self._ceiling, value)
        if model.getStageName() in ("PRESOLVING", "PRESOLVED", "SOLVING"):
            model.trySol(start, printreason=False)
        else:
            model.addSol(start)

    def run(self, seconds: float, watch: Watcher, turn: float = math.inf) -> Claim:
        model = self._model
        # SCIP's limit is on its total time, which stands still between runs.
        model.setParam("limits/time", min(model.getSolvingTime() + seconds, INFINITY))
        end = model.getSolvingTime() + turn
        try:
            with muted(not self._tee):
                interrupted = run_until_interrupted(lambda: self._search(watch, end), self._stop)
        except Exception as error:  # PySCIPOpt raises no narrower class.
            return self._claim("error", f"SCIP failed: {error}")
        reason = "userinterrupt" if interrupted else model.getStatus()
        is_turn_over = reason == "totalnodelimit" and model.getNTotalNodes() < self._node_limit
        if is_turn_over or (
            self._is_paused and not interrupted and reason in ("userinterrupt", "unknown")
        ):
            reason = "timelimit"
        if reason in _STATUSES:
            return self._claim(_STATUSES[reason])
        status: Status = "time_limit" if reason.endswith("limit") else "error"
        return self._claim(status, f"SCIP stopped with status {reason}.")

    def _search(self, watch: Watcher, end: float) -> None:
        """A time limit inside the root node costs SCIP the rest of it, so a turn ends at a node."""
        model = self._model
        while not self._is_stopped:
            # Each pause would print a summary in the middle of the log.
            pause = int((self._nodes - self._earlier_nodes) * PAUSE_GROWTH) + 1
            most = min(pause if not self._tee or end < math.inf else math.inf, self._node_limit)
            model.setParam("limits/totalnodes", -1 if most == math.inf else most)
            model.optimizeNogil()
            self._nodes = self._earlier_nodes + model.getNTotalNodes()
            if model.getStatus() != "totalnodelimit" or model.getNTotalNodes() >= self._node_limit:
                return
            watch(self._minimised(model.getDualbound()), self._minimised(model.getPrimalbound()))
            if model.getSolvingTime() >= end:
                return
            self._trade_points()

    def _trade_points(self) -> None:
        point, self.waiting_point = self.waiting_point, None
        if point is not None:
            self.start_from(point)
        if self._model.getNSols() and self._model.getPrimalbound() != self._latest_value:
            self.latest_point, self._latest_value = self._best_point(), self._model.getPrimalbound()

    def _best_point(self) -> Floats:
        best = self._model.getBestSol()
        return np.array([self._model.getSolVal(best, variable) for variable in self._variables])

    def pause(self) -> None:
        """End the run, from another thread, as a time limit would."""
        self._is_paused = True
        self._stop()

    def _stop(self) -> None:
        self._is_stopped = True
        with suppress(Exception):  # Some stages refuse; the request comes again.
            self._model.interruptSolve()

    def _claim(self, status: Status, message: str = "") -> Claim:
        model = self._model
        point, objective, bound = None, None, -math.inf
        # In the stages between these, where an error can leave it, a query aborts the process.
        if model.getStageName() in ("PRESOLVING", "PRESOLVED", "SOLVING", "SOLVED"):
            self._nodes = self._earlier_nodes + model.getNTotalNodes()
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

    def close(self) -> None:
        with muted(not self._tee):
            self._model.freeProb()


def _side(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
