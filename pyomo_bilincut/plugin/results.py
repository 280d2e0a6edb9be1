"""A `Result` as the results objects of Pyomo's two solver interfaces."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

from pyomo import opt
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Constraint, Objective, SymbolMap, Var
from pyomo.core.base.label import NumericLabeler

from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.pyomo_internals import NumberedLoader, set_symbols
from pyomo_bilincut.modeling.statement import clear_imported_suffixes
from pyomo_bilincut.modeling.suffixes import NO_PRICES, load_suffixes, suffix_entries, wants_prices
from pyomo_bilincut.solving.prices import Pricer
from pyomo_bilincut.solving.printing import explanation
from pyomo_bilincut.solving.result import Result, relative_gap

# For each way to end: the new termination condition, the old one, and the solver's old status.
_ENDINGS = {
    "optimal": ("convergenceCriteriaSatisfied", "optimal", "ok"),
    "feasible": ("unknown", "feasible", "ok"),
    "time_limit": ("maxTimeLimit", "maxTimeLimit", "aborted"),
    "solver_limit": ("iterationLimit", "maxEvaluations", "aborted"),
    "interrupted": ("interrupted", "userInterrupt", "aborted"),
    "infeasible": ("provenInfeasible", "infeasible", "warning"),
    "unbounded": ("unbounded", "unbounded", "warning"),
    "error": ("error", "error", "error"),
}


class Loader(NumberedLoader):
    """The solutions by number, the best first. Prices are worked out when first asked for."""

    def __init__(self, result: Result, model: Any, pricer: Pricer | None) -> None:
        self._result, self._model, self._pricer = result, model, pricer

    def get_number_of_solutions(self) -> int:
        return len(self._result.solutions)

    def get_solution_ids(self) -> list[int]:
        return list(range(len(self._result.solutions)))

    def _values(self) -> Iterator[tuple[Any, float]]:
        if (self.chosen or 0) not in self.get_solution_ids():
            raise NoSolutionError()
        return self._result.solutions[self.chosen or 0].by_variable()

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(self._values())
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._prices(NoDualsError).duals
        return {row: duals[row] for row in (duals if cons_to_load is None else cons_to_load)}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        costs = self._prices(NoReducedCostsError).reduced_costs
        return ComponentMap(
            (v, costs[v]) for v in (costs if vars_to_load is None else vars_to_load)
        )

    def _prices(self, error: type[Exception] | None) -> Any:
        prices = None
        if self._pricer is not None and self._result.solutions:
            prices = self._pricer.of(self.chosen or 0, self._values())
        if prices is None and error is not None:
            raise error(NO_PRICES) if self._result.solutions else error()
        return prices

    def suffix_entries(self) -> dict[str, Any]:
        prices = self._prices(None) if wants_prices(self._model) else None
        return suffix_entries(self._model, self._values(), prices)

    def load_import_suffixes(self) -> None:
        clear_imported_suffixes(self._model)
        load_suffixes(self._model, self.suffix_entries())


def _ending(result: Result) -> tuple[str, str, str]:
    return _ENDINGS["solver_limit" if result.limit == "solver" else result.status]


def results_of(result: Result, model: Any, config: Any, pricer: Pricer | None) -> Any:
    results = modern.Results()
    results.termination_condition = modern.TerminationCondition[_ending(result)[0]]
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
    vars(legacy)["extra_info"] = SimpleNamespace(result=result)
    _, condition, status = _ending(result)
    solver, problem = legacy.solver, legacy.problem
    solver.name, solver.status = results.solver_name, opt.SolverStatus[status]
    solver.termination_condition = opt.TerminationCondition[condition]
    solver.message = solver.termination_message = explanation(result)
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
    symbols = SymbolMap(NumericLabeler("x"))
    set_symbols(legacy, symbols if result.solutions and not is_loaded else None)
    solutions = [
        _legacy_solution(result, k, results.solution_loader, goals, symbols)
        for k in range(len(result.solutions))
    ]
    if solutions and not is_loaded:
        # `load_from` takes `solution(0)` first, which is the last one inserted.
        for solution in (*solutions[1:], solutions[0]):
            legacy.solution.insert(solution)
    elif solutions and hasattr(model, "solutions"):
        # `pyomo solve` prints what the model has on record.
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_symbol_map(symbols)
        for solution in solutions:
            model.solutions.add_solution(solution, id(symbols), solution is solutions[-1])
    return legacy


def _legacy_solution(
    result: Result, number: int, loader: Any, goals: list[Any], symbols: Any
) -> Any:
    solution, objective = opt.Solution(), result.solutions[number].objective
    is_optimal = result.status == "optimal" and not number
    solution.status = opt.SolutionStatus["optimal" if is_optimal else "feasible"]
    solution.gap = relative_gap(objective, result.bound) if number else result.gap
    for goal in goals:
        solution.objective[symbols.getSymbol(goal)] = {"Value": objective}
    with loader.solution(number):
        tables = {"value": loader.get_vars(), **loader.suffix_entries()}
    for name, numbers in tables.items():
        table = solution.variable if name in ("value", "rc") else solution.constraint
        for component, entry in numbers.items():
            table.setdefault(symbols.getSymbol(component), {})[name.title()] = entry
    return solution
