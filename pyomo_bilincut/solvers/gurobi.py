"""Gurobi, through gurobipy."""

from __future__ import annotations

import math
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB, nlfunc

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.errors import OptionError, SolverUnavailableError
from pyomo_bilincut.relaxation.strengthening import Strengthening
from pyomo_bilincut.solvers.interrupting import run_until_interrupted
from pyomo_bilincut.solvers.options import Options
from pyomo_bilincut.solvers.problem import Problem
from pyomo_bilincut.solvers.result import Status
from pyomo_bilincut.solvers.search import Outcome, Watcher

# The rows that the licence which comes with `pip install gurobipy` admits.
SMALL_LICENCE_ROWS = 2000

_STATUSES: dict[int, Status] = {
    GRB.OPTIMAL: "optimal",
    GRB.TIME_LIMIT: "time_limit",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.INTERRUPTED: "interrupted",
}
_STATUS_NAMES = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}
_ERROR_NAMES = {getattr(GRB.Error, name): name for name in dir(GRB.Error) if name.isupper()}
# Before version 13 a callback cannot choose its events.
_EVENTS = {"wheres": [GRB.Callback.MIP]} if GRB.VERSION_MAJOR >= 13 else {}


class GurobiSearch:
    name = "gurobi"
    resumable = True

    def __init__(self, problem: Problem, options: Options) -> None:
        try:
            self._environment = gp.Env(params={"OutputFlag": 0})
        except gp.GurobiError as error:
            raise SolverUnavailableError(
                f'Gurobi has no usable licence ({error}). Use solver="scip".'
            ) from error
        self._model = gp.Model(env=self._environment)
        self._problem = problem
        self._tee = options.tee
        self._earlier_nodes = self._nodes = 0
        try:
            self._load()
            if not self._licensed():
                raise SolverUnavailableError(
                    f"Gurobi's licence is too small for this model of {self._model.NumVars} "
                    f"variables and {self._row_count()} constraints. The one that comes with pip "
                    f"admits {SMALL_LICENCE_ROWS} constraints, and 200 variables in a nonlinear "
                    'model. Use solver="scip", or install a full licence.'
                )
            self._configure(options)
        except BaseException:
            self.close()
            raise

    def _load(self) -> None:
        problem, program, model = self._problem, self._problem.program, self._model
        kinds = [GRB.INTEGER if integer else GRB.CONTINUOUS for integer in problem.integer]
        self._variables = [
            model.addVar(lower, upper, vtype=kind)
            for lower, upper, kind in zip(problem.lower, problem.upper, kinds, strict=True)
        ]
        for row in range(len(program.rows)):
            self._add_row(*program.rows[row])
        functions = {name: getattr(nlfunc, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
        functions["abs"] = self._absolute
        for body, lower, upper in problem.nonlinear_rows(self._variables, functions):
            self._defined(body, lower, upper)
        for level, members, weights in problem.ordered_sets:
            model.addSOS(level, [self._variables[member] for member in members], weights)
        objective = problem.nonlinear_objective(self._variables, functions)
        if objective is None:
            columns = np.flatnonzero(program.cost)
            model.setObjective(self._sum(columns, program.cost[columns]) + program.offset)
        else:
            model.setObjective(self._defined(objective))

    def _sum(self, columns: Ints, values: Floats) -> Any:
        program, variable = self._problem.program, self._variables.__getitem__
        plain = columns < program.size
        total = gp.LinExpr(values[plain].tolist(), list(map(variable, columns[plain].tolist())))
        if plain.all():
            return total
        first, second = program.products[columns[~plain] - program.size].T.tolist()
        total = gp.QuadExpr(total)
        total.addTerms(
            values[~plain].tolist(), list(map(variable, first)), list(map(variable, second))
        )
        return total

    def _add_row(self, columns: Ints, values: Floats, lower: float, upper: float) -> list[Any]:
        body = self._sum(columns, values)
        add = self._model.addLConstr if isinstance(body, gp.LinExpr) else self._model.addQConstr
        sides = [(GRB.GREATER_EQUAL, lower), (GRB.LESS_EQUAL, upper)]
        if lower == upper:
            sides = [(GRB.EQUAL, lower)]
        return [add(body, sense, side) for sense, side in sides if math.isfinite(side)]

    def _defined(self, body: Any, lower: float = -math.inf, upper: float = math.inf) -> Any:
        """A new variable equal to `body`: the only form in which Gurobi takes a function."""
        variable = self._model.addVar(lower, upper)
        self._model.addConstr(variable == body)
        return variable

    def _absolute(self, argument: Any) -> Any:
        variable = self._model.addVar()
        self._model.addGenConstrAbs(variable, self._defined(argument))
        return variable

    def _row_count(self) -> int:
        model = self._model
        model.update()
        return int(model.NumConstrs + model.NumQConstrs + model.NumGenConstrs + model.NumSOS)

    def _licensed(self) -> bool:
        """Only `optimize` tells whether the licence admits the model."""
        self._model.Params.OutputFlag = 0
        self._model.Params.TimeLimit = 0
        try:
            self._model.optimize()
        except gp.GurobiError as error:
            # Any other error comes again in `run`, which reports it.
            return bool(error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED)
        self._model.reset()
        return True

    def _configure(self, options: Options) -> None:
        settings = {"MIPGap": options.gap, "Seed": options.seed, "Threads": options.threads or 0}
        for name, setting in (settings | options.passed_on("TimeLimit")).items():
            try:
                self._model.setParam(name, setting)
            except (gp.GurobiError, TypeError, ValueError) as error:
                raise OptionError(
                    f"Gurobi refuses {name}={setting!r} in solver_options: {error}. "
                    "If the option is another solver's, name that solver with solver=."
                ) from error
        self._logs = bool(options.tee or self._model.Params.LogFile)

    def add(self, strengthening: Strengthening) -> None:
        model, variables = self._model, self._variables[: self._problem.program.size]
        self._earlier_nodes = self._nodes
        model.setAttr("LB", variables, strengthening.lower.tolist())
        model.setAttr("UB", variables, strengthening.upper.tolist())
        room = max(0, SMALL_LICENCE_ROWS - self._row_count())
        cuts = [
            self._add_row(cut.columns, cut.values, cut.rhs, math.inf)[0]
            for cut in strengthening.linear_cuts
        ]
        if len(cuts) > room and not self._licensed():
            model.remove(cuts[room:])
        if strengthening.incumbent is not None:
            model.setAttr("Start", variables, strengthening.incumbent.tolist())

    def run(self, seconds: float, watch: Watcher) -> Outcome:
        def observe(model: Any, where: int) -> None:
            if where == GRB.Callback.MIP:
                bound = model.cbGet(GRB.Callback.MIP_OBJBND)
                watch(_number(bound), _number(model.cbGet(GRB.Callback.MIP_OBJBST)))

        model = self._model
        model.Params.OutputFlag = 0
        model.Params.TimeLimit = seconds
        model.Params.LogToConsole = self._tee
        model.Params.OutputFlag = self._logs
        try:
            interrupted = run_until_interrupted(
                lambda: model.optimize(observe, **_EVENTS), model.terminate
            )
        except gp.GurobiError as error:
            # Off the thread that made the model, an error may come without its text.
            reason = str(error) or _ERROR_NAMES.get(error.errno, "")
            return self._outcome("error", f"Gurobi failed with error {error.errno}: {reason}")
        if interrupted:
            return self._outcome("interrupted")
        if model.Status in _STATUSES:
            return self._outcome(_STATUSES[model.Status])
        reason = _STATUS_NAMES.get(model.Status, str(model.Status))
        status: Status = "time_limit" if reason.endswith("_LIMIT") else "error"
        if reason == "LOCALLY_OPTIMAL":
            status = "feasible"
        return self._outcome(status, f"Gurobi stopped with status {reason}.")

    def _outcome(self, status: Status, message: str = "") -> Outcome:
        model = self._model
        self._nodes = self._earlier_nodes + int(getattr(model, "NodeCount", 0))
        point, objective, bound = None, None, -math.inf
        if getattr(model, "SolCount", 0):
            point, objective = np.array(model.getAttr("X", self._variables)), model.ObjVal
        if status in ("optimal", "time_limit", "interrupted"):
            bound = _number(getattr(model, "ObjBound", -math.inf))
        if status == "optimal" and objective is not None and not math.isfinite(bound):
            # A convex model is solved without a search, and may come with no bound.
            bound = objective
        return Outcome(status, point, objective, bound, self._nodes, message)

    def close(self) -> None:
        self._model.dispose()
        self._environment.dispose()


def _number(value: float) -> float:
    return value if abs(value) < GRB.INFINITY else math.copysign(math.inf, value)
