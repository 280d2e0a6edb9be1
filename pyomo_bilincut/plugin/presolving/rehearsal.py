"""New bounds can turn a solver's right answer into a wrong one, above all on extreme numbers.

Around a proved optimum its solve is over at once. So it is tried, and if it errs, on other bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.plugin.presolving.gains import near, start_alone
from pyomo_bilincut.solving.driver import Driver

# By the entries of the model. None is begun that would take more than this.
REHEARSAL, MOST_WORK = Work("rehearsal", 0.02, 1e-4), 0.05
# Each solver, and whether it is given the start.
RUNS = (("gurobi", False), ("gurobi", True), ("scip", False))
# The other shares of its size that a variable may keep to either side.
OTHER_ROOMS = (1e-5, 0.02, 0.3)
# An answer may be off by the gap, and by this share of the objective.
CLOSE_ENOUGH = 1e-3


def rehearsed(
    driver: Driver,
    gains: Strengthening,
    solver: str,
    copy_with: Callable[[Strengthening], Any],
    budget: Budget,
) -> Strengthening:
    """The first choice after which the solver is right, or else right most often."""
    state, problem = driver.state, driver.state.problem
    entries = len(problem.program.rows.values) + len(problem.program.cost)
    is_quadratic = problem.is_as_written and problem.model.is_quadratic
    if not is_quadratic or problem.objective is None or REHEARSAL.of(entries) > MOST_WORK:
        return gains
    from pyomo_bilincut.engines.through_pyomo.plain import claimed_optimum

    sign, size = problem.model.sign, abs(state.objective) or state.unit

    def faults(choice: Strengthening) -> Iterator[float | None]:
        """The relative error of each wrong answer, and None for each that is missing."""
        for name, warmstart in RUNS:
            if solver in ("auto", name) and not budget.is_out_of_time:
                budget.charge(REHEARSAL, entries)
                claim = claimed_optimum(copy_with(choice), name, budget.seconds_left, warmstart)
                error = None if claim is None else abs(sign * claim - state.objective) / size
                if error is None or error > driver.options.gap + CLOSE_ENOUGH:
                    yield error

    best, fewest = gains, list(faults(gains))
    for choice in _other_choices(driver, gains) if any(fewest) else ():
        found = list(faults(choice))
        if _harm(found) < _harm(fewest) and not budget.is_out_of_time:
            best, fewest = choice, found
        if not fewest:
            break
    return best


def _harm(faults: list[float | None]) -> int:
    """A false "infeasible" counts twice."""
    return len(faults) + faults.count(math.inf)


def _other_choices(driver: Driver, gains: Strengthening) -> Iterator[Strengthening]:
    problem, start = driver.state.problem, gains.incumbent
    assert start is not None
    # A penalty magnifies what a solver allows past a bound, unless the variable is fixed there.
    is_at_a_bound = (start == problem.lower) | (start == problem.upper)
    lower, upper = np.where(is_at_a_bound, start, [gains.lower, gains.upper])
    yield replace(gains, lower=lower, upper=upper)
    for room in OTHER_ROOMS:
        lower, upper = near(driver, start, 0.0, room)
        yield replace(gains, lower=lower, upper=upper)
    yield start_alone(problem, start)
