"""From a model and its options to a driver that is ready to run."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.engines.choice import choose, open_solver
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.engines.protocol import Solver
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import SolverUnavailableError
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions import origin
from pyomo_bilincut.solving.driver import Driver

Kind = TypeVar("Kind", bound=Driver)


@collector_paused()
def driver_for(
    model: Any, solver: Any, options: Options, kind: type[Kind], *, moves_origin: bool = False
) -> Kind:
    budget = Budget(options.work_limit, options.time_limit)
    scaling, engine, note = loaded(model, solver, options, budget, moves_origin)
    # The solver's own options override the argument, for our search too.
    options = replace(options, gap=min(engine.gap.relative, 1.0))
    # Two solvers' logs, in turns, could not be read.
    quiet = replace(options, tee=options.tee and not engine.abilities.can_pause)
    reopen = partial(open_solver, engine.name if solver == "auto" else solver, options=quiet)
    driver = kind(scaling, engine, reopen, NativeEngine(scaling.problem, options), options, budget)
    driver.state.notes.append(note)
    return driver


def loaded(
    model: Any, solver: Any, options: Options, budget: Budget, moves_origin: bool = False
) -> tuple[Scaling, Solver, str]:
    """The model in its solver, and a note on the choice of that."""
    moves_origin &= origin.NAME not in options.disabled
    problem = Problem(model, options.disjunctions, budget, moves_origin=moves_origin)
    scaling = Scaling(problem, is_out_of_time=lambda: budget.is_out_of_time)
    try:
        return scaling, *choose(solver, scaling, options)
    except SolverUnavailableError:
        if options.disjunctions != "auto" or problem.disjunctions != "hull":
            raise
    # A licence may admit big Ms where it refuses the hull's further variables.
    return loaded(model, solver, replace(options, disjunctions="bigm"), budget, moves_origin)
