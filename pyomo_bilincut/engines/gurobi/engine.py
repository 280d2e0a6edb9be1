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
from pyomo_bilincut.engines.gurobi import quirks
from pyomo_bilincut.engines.options import Options, holds_objective_value, refusal, spelt
from pyomo_bilincut.engines.protocol import Abilities, Claim, Gap, NoLicenceError
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.engines.threads import SolverThread
from pyomo_bilincut.engines.translation import Translator
from pyomo_bilincut.engines.turns import TurnTaker
from pyomo_bilincut.errors import SolverUnavailableError

# The rows, and the variables, that the licence which comes with `pip install gurobipy` admits.
SMALL_LICENCE_ROWS = 2000
# On nonconvex models, one of Gurobi's own units of work takes from one to four seconds.
WORK_UNIT = 2.3
# An answer within this much work is tested for as long.
QUICK_ANSWER = 0.02
# Once our search has handed over a point, what is left to do is the bound.
BOUND_FOCUS = 3
# A big M magnifies what Gurobi allows an integer.
_STRICT = {"IntFeasTol": 1e-9, "FeasibilityTol": 1e-8}

_STATUSES: dict[int, Status] = {
    GRB.OPTIMAL: "optimal",
    GRB.TIME_LIMIT: "time_limit",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.INTERRUPTED: "time_limit",
}
_STATUS_NAMES = {getattr(GRB.Status, name): name for name in dir(GRB.Status) if name.isupper()}
_ERROR_NAMES = {getattr(GRB.Error, name): name for name in dir(GRB.Error) if name.isupper()}
# The parameters in the objective's units, which a gurobi.env file may set too.
_OBJECTIVE_PARAMETERS = ("Cutoff", "BestObjStop", "BestBdStop", "MIPGapAbs")
# One of these is set where Gurobi runs on a Compute Server, or in the Instant Cloud.
_REMOTE_PARAMETERS = ("ComputeServer", "CSManager", "CloudAccessID")
_EVENTS = [GRB.Callback.MIP, GRB.Callback.MIPNODE, GRB.Callback.MIPSOL]


class GurobiEngine(TurnTaker):
    """A problem in Gurobi, which waits in its callback between turns."""

    name = "gurobi"
    abilities = Abilities(
        can_pause=True, can_try_quickly=True, can_be_strict=True, smallest_coefficient=1e-13
    )

    def __init__(self, scaling: Scaling, options: Options) -> None:
        super().__init__(is_muted=False, work_limit=options.work_limit)
        try:
            environment = options.licence.take(lambda: gp.Env(params={"OutputFlag": 0}))
        except gp.GurobiError as error:
            raise NoLicenceError(
                f'Gurobi has no usable licence ({error}). Use solver="scip".'
            ) from error
        self._model = gp.Model(env=environment)
        self._is_remote, self._sends_nodes = any(map(self._is_set, _REMOTE_PARAMETERS)), False
        # An environment is one job on a server, and a job runs one model at a time.
        self.abilities = self.abilities._replace(can_be_copied=not self._is_remote)
        self._problem, self._program = scaling.problem, scaling.problem.program
        is_kept = holds_objective_value(options.solver_options or ()) or any(
            map(self._is_set, _OBJECTIVE_PARAMETERS)
        )
        self._scaling = replace(scaling, keeps_objective=is_kept, evens_hyperbolas=True)
        # A gurobi.env file may set one.
        self._own_time_limit = self._model.Params.TimeLimit
        self._options, self._holds_licence = options, True
        try:
            self._load()
            self._require_licence()
            self._configure(options)
        except BaseException:
            self.close()
            raise

    def _require_licence(self) -> None:
        if not quirks.is_licensed(self._model):
            own_rows = len(self._program.rows) + len(self._problem.model.nonlinear)
            rows = max(self._row_count(), own_rows)
            raise SolverUnavailableError(
                f"Gurobi's licence is too small for this model of {self._model.NumVars} "
                f"variables and {rows} constraints. The one that comes with pip admits "
                f"{SMALL_LICENCE_ROWS} constraints and {SMALL_LICENCE_ROWS} variables, or 200 "
                'variables in a nonlinear model. Use solver="scip", or install a full licence.'
            )

    def _is_set(self, parameter: str) -> bool:
        _, _, present, *_, default = self._model.getParamInfo(parameter)
        return bool(present != default)

    def _load(self) -> None:
        problem, program, model = self._problem, self._problem.program, self._model
        scaling = self._scaling
        kinds = [GRB.INTEGER if integer else GRB.CONTINUOUS for integer in problem.integer]
        self._variables = [
            model.addVar(lower, upper, vtype=kind)
            for lower, upper, kind in zip(*scaling.bounds, kinds, strict=True)
        ]
        if len(self._variables) > SMALL_LICENCE_ROWS:  # A refusal need not wait for the rows.
            self._require_licence()
        for row in scaling.in_time(range(len(program.rows))):
            self._add_row(*scaling.rows[row])
        functions = {name: getattr(nlfunc, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
        functions |= {"abs": self._absolute, "factor": lambda expression: expression}
        translator = Translator(scaling, self._variables, functions)
        for body, lower, upper in translator.rows():
            self._defined(body, lower, upper)
        for _, level, members, weights in problem.model.sets:
            model.addSOS(level, [self._variables[member] for member in members], weights)
        objective = translator.objective()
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

    def _configure(self, options: Options) -> None:
        # What is not asked for keeps its value from gurobi.env.
        asked = {"MIPGap": options.gap, "Seed": options.seed or None, "Threads": options.threads}
        settings = {name: setting for name, setting in asked.items() if setting is not None}
        settings |= _STRICT if self._scaling.is_strict else {}
        for name, setting in [*settings.items(), *options.passed_on("TimeLimit").items()]:
            try:
                self._model.setParam(name, setting)
            except (gp.GurobiError, TypeError, ValueError) as error:
                raise refusal("Gurobi", name, setting, error) from error
        self._logs = bool(options.tee or self._model.Params.LogFile)
        has_cutoff = self._is_set("Cutoff")
        self._cutoff = self._minimised(self._model.Params.Cutoff) if has_cutoff else math.inf
        absolute = self._model.Params.MIPGapAbs if self._is_set("MIPGapAbs") else 0.0
        self.gap = Gap(self._model.Params.MIPGap, absolute)

    def add(self, strengthening: Strengthening) -> None:
        model, variables = self._model, self._variables[: self._problem.program.size]
        lower, upper = self._scaling.box(strengthening.lower, strengthening.upper)
        model.setAttr("LB", variables, lower.tolist())
        model.setAttr("UB", variables, upper.tolist())
        is_chosen = spelt(self._options.solver_options or (), ["MIPFocus"])
        if strengthening.incumbent is not None and not (is_chosen or self._is_set("MIPFocus")):
            model.Params.MIPFocus = BOUND_FOCUS
        room = max(0, SMALL_LICENCE_ROWS - self._row_count())
        self._program = self._program.with_products(strengthening.new_products)
        cuts = [self._add_row(*cut.row)[0] for cut in strengthening.linear_cuts]
        if len(cuts) > room and not quirks.is_licensed(model):
            model.remove(cuts[room:])

    def _take_thread(self, seconds: float) -> SolverThread:
        return SolverThread()

    def _observe(self, model: Any, where: int) -> None:
        if where == GRB.Callback.MIPSOL:
            found = self._minimised(model.cbGet(GRB.Callback.MIPSOL_OBJ))
            if found <= self._minimised(model.cbGet(GRB.Callback.MIPSOL_OBJBST)):
                self._points.append(np.array(model.cbGetSolution(self._variables)))
                self._watch(self._bound, found)
        elif where == GRB.Callback.MIPNODE:
            # Unlike its other events, those of nodes come at the same work in every run.
            self._sends_nodes = True
            self._note_progress("MIPNODE")
        elif not self._sends_nodes and quirks.lacks_node_events(model, where, self._is_remote):
            self._note_progress("MIP")

    def _note_progress(self, event: str) -> None:
        def ask(figure: str) -> float:
            return float(self._model.cbGet(getattr(GRB.Callback, f"{event}_{figure}")))

        self._work = WORK_UNIT * self._model.cbGet(GRB.Callback.WORK)
        bound = min(self._minimised(ask("OBJBND")), self._cutoff)
        if bound > self._bound:
            self._bound = bound
            self._watch(bound, math.inf)
        if self._turn_is_over:
            self._nodes = int(ask("NODCNT"))
            self._rest()
        if self._waiting_point is not None:
            self._hand_in(self._waiting_point, self._minimised(ask("OBJBST")))

    def _hand_in(self, point: Floats, best: float) -> None:
        model, self._waiting_point = self._model, None
        if self._problem.objective_at(point) < best:
            with suppress(gp.GurobiError):  # A Compute Server takes no point from a callback.
                model.cbSetSolution(self._variables, point.tolist())
                model.cbUseSolution()

    def _solve(self, seconds: float) -> Claim:
        model, work_limit = self._model, self._options.work_limit
        if self._waiting_point is not None:
            model.setAttr("Start", self._variables, self._waiting_point.tolist())
            self._waiting_point = None
        model.Params.OutputFlag = 0
        model.Params.TimeLimit = min(seconds, self._own_time_limit)
        if work_limit is not None:  # A convex model has no node at which to end a turn.
            model.Params.WorkLimit = min(model.Params.WorkLimit, work_limit / WORK_UNIT)
        model.Params.LogToConsole = self._options.tee
        model.Params.OutputFlag = self._logs
        try:
            model.optimize(self._observe, wheres=_EVENTS)
        except gp.GurobiError as error:
            # Off the thread that made the model, an error may come without its text.
            reason = str(error) or _ERROR_NAMES.get(error.errno, "")
            is_limit = error.errno == GRB.Error.OUT_OF_MEMORY and self._is_set("MemLimit")
            return Claim(
                "time_limit" if is_limit else "error",
                bound=self._bound,
                nodes=self._nodes,
                message=f"Gurobi failed with error {error.errno}: {reason}"
                + (" (MemLimit was reached)." if is_limit else ""),
            )
        self._work = WORK_UNIT * model.Work
        if model.Status == GRB.CUTOFF or (
            model.Status == GRB.INFEASIBLE and self._is_set("Cutoff")
        ):
            message = "Gurobi found no solution that is better than its Cutoff."
            return replace(self._claim("time_limit", message), bound=self._cutoff)
        is_answer = model.Status in (GRB.OPTIMAL, GRB.INFEASIBLE)
        is_doubtful = not model.SolCount or (model.NumIntVars and self._program.products.size)
        if is_answer and is_doubtful and self._work < QUICK_ANSWER and self._options.cuts:
            rival = quirks.rival_without_presolve(model, QUICK_ANSWER / WORK_UNIT)
            self._points.extend([] if rival is None else [rival[: len(self._variables)]])
        if model.Status in _STATUSES:
            return self._claim(_STATUSES[model.Status])
        reason = _STATUS_NAMES.get(model.Status, str(model.Status))
        status: Status = "time_limit" if reason.endswith("_LIMIT") else "error"
        if reason == "LOCALLY_OPTIMAL":
            status = "feasible"
        return self._claim(status, f"Gurobi stopped with status {reason}.")

    def _claim(self, status: Status, message: str = "") -> Claim:
        model = self._model
        self._nodes = int(getattr(model, "NodeCount", 0))
        point, objective, bound = None, None, -math.inf
        if getattr(model, "SolCount", 0):
            point, objective = np.array(model.getAttr("X", self._variables)), model.ObjVal
            objective = self._minimised(objective)
        if status in ("optimal", "time_limit"):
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

    def _minimised(self, value: float) -> float:
        number = value if abs(value) < GRB.INFINITY else math.copysign(math.inf, value)
        return number / self._scaling.objective_weight

    def _interrupt(self) -> None:
        self._model.terminate()

    def _free(self) -> None:
        if self._holds_licence:
            self._holds_licence = False
            self._model.dispose()
            self._options.licence.give_back()
