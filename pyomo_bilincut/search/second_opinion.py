"""A short search for a point that beats a solver's "optimal", or refutes its "infeasible".

It needs no kernel, so a model that the solver finishes at once stays quick.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.propagation.fbbt import Infeasible
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.search.incumbent import CheckPoint, Incumbent
from pyomo_bilincut.search.root import Root

PATIENCE = 2
# For the thorough search, which is the only one for integers.
THOROUGH_WORK = 0.03


def best_point(
    program: QuadraticProgram,
    parameters: Parameters,
    budget: Budget,
    incumbent: Floats | None = None,
    check_point: CheckPoint | None = None,
    written: NonlinearProgram | None = None,
) -> Floats | None:
    best = Incumbent(program, parameters.gap, check_point, written=written)
    if incumbent is not None:
        best.take(incumbent)
    root = Root(program, replace(parameters, max_rounds=0, disabled=parameters.disabled | {"obbt"}))
    with suppress(Infeasible), own_highs_threads():
        root.solve(budget.step(np.inf))
        work = THOROUGH_WORK * program.integer.any()
        root.node.look_for_points(best, budget, PATIENCE, work)
    return best.point
