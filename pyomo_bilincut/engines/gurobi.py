"""Gurobi, through gurobipy."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB, nlfunc

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.interrupting import run_until_interrupted
from pyomo_bilincut.engines.options import Options, holds_objective_value
from pyomo_bilincut.engines.protocol import Claim, Gap, NoLicenceError, Watcher
from pyomo_bilincut.errors import OptionError, SolverUnavailableError
from pyomo_bilincut.reductions.scaling import Scaling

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
# The parameters in the objective's units, which a gurobi.env file may set too.
_OBJECTIVE_PARAMETERS = ("Cutoff", "BestObjStop", "BestBdStop", "MIPGapAbs")


class GurobiBackend:
    name = "gurobi"
    resumable = can_try_quickly = True

    def __init__(self, scaling: Scaling, options: Options) -> None:
        try:
            self._environment = gp.Env(params={"OutputFlag": 0})
        except gp.GurobiError as error:
            raise NoLicenceError(
                f'Gurobi has no usable licence ({error}). Use solver="scip".'
            ) from error
        self._model = gp.Model(env=self._environment)
        self._problem, self._program = scaling.problem, scaling.problem.program
        is_kept = holds_objective_value(options.solver_options or ()) or any(
            map(self._is_set, _OBJECTIVE_PARAMETERS)
        )
        self._scaling = replace(scaling, keeps_objective=is_kept, evens_hyperbolas=True)
        # What is left of a time limit in gurobi.env, over all runs.
        self._allowance = self._model.Params.TimeLimit
        # After an error the model may answer no question, so the callback keeps these.
        self._last_point: Floats | None = None
        self._last_bound = -math.inf
        self._has_run = False
        self._waiting_point: Floats | None = None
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

    def _is_set(self, parameter: str) -> bool:
        _, _, present, _, _, default = self._model.getParamInfo(parameter)
        return bool(present != default)

    def _load(self) -> None:
        problem, program, model = self._problem, self._problem.program, self._model
        scaling = self._scaling
        kinds = [GRB.INTEGER if integer else GRB.CONTINUOUS for integer in problem.integer]
        self._variables = [
            model.addVar(lower, upper, vtype=kind)
            for lower, upper, kind in zip(*scaling.bounds, kinds, strict=True)
        ]
        for row in range(len(program.rows)):
            self._add_row(*scaling.rows[row])
        functions = {name: getattr(nlfunc, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
        functions["abs"] = self._absolute
        for body, lower, upper in scaling.nonlinear_rows(self._variables, functions):
            self._defined(body, lower, upper)
        for level, members, weights in problem.ordered_sets:
            model.addSOS(level, [self._variables[member] for member in members], weights)
        objective = problem.nonlinear_objective(self._variables, functions)
        weight = scaling.objective_weight
        if objective is None:
            columns = np.flatnonzero(program.cost)
            goal = self._sum(columns, weight * program.cost[columns]) + weight * program.offset
        else:
            goal = self._defined(weight * objective)
        model.setObjective(goal, GRB.MAXIMIZE if weight < 0 else GRB.MINIMIZE)

    def _sum(self, columns: Ints, values: Floats) -> Any:
        program, variable = self._program, self._variables.__getitem__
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
        # What is not asked for keeps its value from gurobi.env.
        asked = {"MIPGap": options.gap, "Seed": options.seed or None, "Threads": options.threads}
        settings = {name: setting for name, setting in asked.items() if setting is not None}
        for name, setting in [*settings.items(), *options.passed_on("TimeLimit").items()]:
            try:
                self._model.setParam(name, setting)
            except (gp.GurobiError, TypeError, ValueError) as error:
                raise OptionError(
                    f"Gurobi refuses {name}={setting!r} in solver_options: {error}. "
                    "If the option is another solver's, name that solver with solver=."
                ) from error
        self._logs = bool(options.tee or self._model.Params.LogFile)
        absolute = self._model.Params.MIPGapAbs if self._is_set("MIPGapAbs") else 0.0
        self.gap = Gap(self._model.Params.MIPGap, absolute)

    def add(self, strengthening: Strengthening) -> None:
        model, variables = self._model, self._variables[: self._problem.program.size]
        self._earlier_nodes = self._nodes
        lower, upper = self._scaling.box(strengthening.lower, strengthening.upper)
        model.setAttr("LB", variables, lower.tolist())
        model.setAttr("UB", variables, upper.tolist())
        room = max(0, SMALL_LICENCE_ROWS - self._row_count())
        self._program = self._program.with_products(strengthening.new_products)
        cuts = [self._add_row(*cut.row)[0] for cut in strengthening.linear_cuts]
        if len(cuts) > room and not self._licensed():
            model.remove(cuts[room:])

    def start_from(self, point: Floats) -> None:
        if self._has_run:
            # A new Start would make Gurobi drop its tree, so the callback hands the point in.
            self._waiting_point = point
        else:
            self._model.setAttr("Start", self._variables, point.tolist())

    def _hand_in(self, point: Floats) -> None:
        model, self._waiting_point = self._model, None
        best = self._minimised(model.cbGet(GRB.Callback.MIPNODE_OBJBST))
        if self._problem.objective_at(point) < best:
            with suppress(gp.GurobiError):  # A Compute Server takes no point from a callback.
                model.cbSetSolution(self._variables, point.tolist())
                model.cbUseSolution()

    def _events(self) -> dict[str, list[int]]:
        """Before version 13 a callback cannot choose its events."""
        nodes = [] if self._waiting_point is None else [GRB.Callback.MIPNODE]
        wheres = [GRB.Callback.MIP, GRB.Callback.MIPSOL, *nodes]
        return {"wheres": wheres} if GRB.VERSION_MAJOR >= 13 else {}

    def run(self, seconds: float, watch: Watcher, turn: float = math.inf) -> Claim:
        def observe(model: Any, where: int) -> None:
            if where == GRB.Callback.MIP:
                self._last_bound = self._minimised(model.cbGet(GRB.Callback.MIP_OBJBND))
                watch(self._last_bound, self._minimised(model.cbGet(GRB.Callback.MIP_OBJBST)))
            elif where == GRB.Callback.MIPNODE and self._waiting_point is not None:
                self._hand_in(self._waiting_point)
            elif where == GRB.Callback.MIPSOL:
                found = self._minimised(model.cbGet(GRB.Callback.MIPSOL_OBJ))
                if found <= self._minimised(model.cbGet(GRB.Callback.MIPSOL_OBJBST)):
                    self._last_point = np.array(model.cbGetSolution(self._variables))

        model, self._has_run = self._model, True
        model.Params.OutputFlag = 0
        model.Params.TimeLimit = min(seconds, turn, self._allowance)
        model.Params.LogToConsole = self._tee
        model.Params.OutputFlag = self._logs
        try:
            interrupted = run_until_interrupted(
                lambda: model.optimize(observe, **self._events()), model.terminate
            )
        except gp.GurobiError as error:
            # Off the thread that made the model, an error may come without its text.
            reason = str(error) or _ERROR_NAMES.get(error.errno, "")
            is_limit = error.errno == GRB.Error.OUT_OF_MEMORY and self._is_set("MemLimit")
            return Claim(
                "time_limit" if is_limit else "error",
                self._last_point,
                bound=self._last_bound,
                nodes=self._nodes,
                message=f"Gurobi failed with error {error.errno}: {reason}"
                + (" (MemLimit was reached)." if is_limit else ""),
            )
        self._allowance = max(0.0, self._allowance - model.Runtime)
        if interrupted:
            return self._claim("interrupted")
        if model.Status == GRB.CUTOFF or (
            model.Status == GRB.INFEASIBLE and self._is_set("Cutoff")
        ):
            message = "Gurobi found no point that is better than its Cutoff."
            return replace(self._claim("time_limit", message), bound=self._cutoff)
        if model.Status in _STATUSES:
            return self._claim(_STATUSES[model.Status])
        reason = _STATUS_NAMES.get(model.Status, str(model.Status))
        status: Status = "time_limit" if reason.endswith("_LIMIT") else "error"
        if reason == "LOCALLY_OPTIMAL":
            status = "feasible"
        return self._claim(status, f"Gurobi stopped with status {reason}.")

    def _claim(self, status: Status, message: str = "") -> Claim:
        model = self._model
        self._nodes = self._earlier_nodes + int(getattr(model, "NodeCount", 0))
        point, objective, bound = None, None, -math.inf
        if getattr(model, "SolCount", 0):
            point, objective = np.array(model.getAttr("X", self._variables)), model.ObjVal
            objective = self._minimised(objective)
        if status in ("optimal", "time_limit", "interrupted"):
            with suppress(AttributeError):
                bound = min(self._minimised(model.ObjBound), self._cutoff)
        if (
            status == "optimal"
            and objective is not None
            and not (math.isfinite(bound) or model.IsMIP)
        ):
            # A convex model is solved without a search, and may come with no bound.
            bound = objective
        return Claim(status, point, objective, bound, self._nodes, message)

    @property
    def _cutoff(self) -> float:
        return self._minimised(self._model.Params.Cutoff) if self._is_set("Cutoff") else math.inf

    def _minimised(self, value: float) -> float:
        number = value if abs(value) < GRB.INFINITY else math.copysign(math.inf, value)
        return number / self._scaling.objective_weight

    def close(self) -> None:
        self._model.dispose()
        self._environment.dispose()
