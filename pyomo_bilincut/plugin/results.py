"""A `Result` as the results objects of Pyomo's two solver interfaces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pyomo import opt
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Constraint, Objective, SymbolMap, Var
from pyomo.core.base.label import NumericLabeler

from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.statement import clear_imported_suffixes
from pyomo_bilincut.solving.prices import NO_PRICES, Pricer, Prices, load_prices, price_suffixes
from pyomo_bilincut.solving.result import Result

# By status: the new termination condition, the old one, and the old status of the solver.
_ENDINGS = {
    "optimal": ("convergenceCriteriaSatisfied", "optimal", "ok"),
    "feasible": ("unknown", "feasible", "ok"),
    "time_limit": ("maxTimeLimit", "maxTimeLimit", "aborted"),
    "interrupted": ("interrupted", "userInterrupt", "aborted"),
    "infeasible": ("provenInfeasible", "infeasible", "warning"),
    "unbounded": ("unbounded", "unbounded", "warning"),
    "error": ("error", "error", "error"),
}


class Loader(SolutionLoader):
    """The solutions by number, the best first. Prices are worked out when first asked for."""

    def __init__(self, result: Result, model: Any, pricer: Pricer | None) -> None:
        self._result, self._pyomo_model, self._pricer = result, model, pricer
        self._chosen: int | None = None

    def get_number_of_solutions(self) -> int:
        return len(self._result.solutions)

    def get_solution_ids(self) -> list[int]:
        return list(range(len(self._result.solutions)))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        previous, self._chosen = self._chosen, solution_id
        return previous

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if (self._chosen or 0) not in self.get_solution_ids():
            raise NoSolutionError()
        values = self._result.solutions[self._chosen or 0].by_variable()
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if not self._result.solutions:
            raise NoDualsError()
        if (prices := self.prices()) is None:
            raise NoDualsError(NO_PRICES)
        rows = prices.duals if cons_to_load is None else cons_to_load
        return {row: prices.duals[row] for row in rows}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if not self._result.solutions:
            raise NoReducedCostsError()
        if (prices := self.prices()) is None:
            raise NoReducedCostsError(NO_PRICES)
        variables = prices.reduced_costs if vars_to_load is None else vars_to_load
        return ComponentMap((v, prices.reduced_costs[v]) for v in variables)

    def load_import_suffixes(self) -> None:
        clear_imported_suffixes(self._pyomo_model)
        if price_suffixes(self._pyomo_model):
            load_prices(self._pyomo_model, self.prices())

    def prices(self) -> Prices | None:
        if self._pricer is None:
            return None
        return self._pricer.of(self._chosen or 0, self.get_vars().items())


def results_of(result: Result, model: Any, config: Any, pricer: Pricer | None) -> Any:
    results = modern.Results()
    results.termination_condition = modern.TerminationCondition[_ENDINGS[result.status][0]]
    if result.solutions:
        is_optimal = result.status == "optimal"
        results.solution_status = modern.SolutionStatus["optimal" if is_optimal else "feasible"]
        results.incumbent_objective = result.objective
    results.objective_bound = result.bound
    if result.bound is None and (goals := components.unconditional(model, Objective)):
        is_infeasible = result.status == "infeasible"
        results.objective_bound = int(goals[0].sense) * (math.inf if is_infeasible else -math.inf)
    results.solution_loader = Loader(result, model, pricer)
    results.solver_config, results.solver_log = config, str(result)
    results.timing_info.wall_time = result.seconds
    results.extra_info.result = result
    return results


def legacy_results_of(results: Any, model: Any, *, is_loaded: bool) -> Any:
    """Unless the solution `is_loaded`, they hold what `model.solutions.load_from` needs."""
    result, legacy = results.extra_info.result, opt.SolverResults()
    _, condition, status = _ENDINGS[result.status]
    solver, problem = legacy.solver, legacy.problem
    solver.name, solver.status = results.solver_name, opt.SolverStatus[status]
    solver.termination_condition = opt.TerminationCondition[condition]
    solver.message = solver.termination_message = result.message
    solver.wallclock_time = solver.time = result.seconds

    goals = components.unconditional(model, Objective)
    problem.name, problem.number_of_objectives = model.name, len(goals)
    problem.number_of_variables = sum(1 for _ in model.component_data_objects(Var, active=True))
    problem.number_of_constraints = len(components.active_members(model, Constraint))
    for goal in goals:
        best = results.incumbent_objective
        ends = [results.objective_bound, int(goal.sense) * math.inf if best is None else best]
        problem.sense = goal.sense
        problem.lower_bound, problem.upper_bound = ends[:: int(goal.sense)]
    legacy._smap_id = None
    if not result.solutions:
        return legacy
    solution, symbols = _legacy_solution(results, model, goals)
    if not is_loaded:
        legacy.solution.insert(solution)
        legacy._smap, legacy._smap_id = symbols, id(symbols)
    elif hasattr(model, "solutions"):
        # `pyomo solve` prints what the model has on record.
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(solution, id(symbols))
    return legacy


def _legacy_solution(results: Any, model: Any, goals: list[Any]) -> tuple[Any, Any]:
    result, loader = results.extra_info.result, results.solution_loader
    solution, symbols = opt.Solution(), SymbolMap(NumericLabeler("x"))
    solution.status = opt.SolutionStatus["optimal" if result.status == "optimal" else "feasible"]
    solution.gap = result.gap
    for goal in goals:
        solution.objective[symbols.getSymbol(goal)] = {"Value": result.objective}
    for variable, level in loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": level}
    if price_suffixes(model) and (prices := loader.prices()):
        for row, price in prices.duals.items():
            solution.constraint[symbols.getSymbol(row)] = {"Dual": price}
        for variable, price in prices.reduced_costs.items():
            solution.variable[symbols.getSymbol(variable)]["Rc"] = price
    return solution, symbols
