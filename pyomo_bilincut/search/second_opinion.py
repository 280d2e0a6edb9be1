"""A short search for a point that beats a solver's "optimal", or refutes its "infeasible".

It needs no kernel, so a model that the solver finishes at once stays quick.
"""

from __future__ import annotations

from contextlib import suppress

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.propagation.fbbt import Conflict
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.search.checked_pool import pool_for
from pyomo_bilincut.search.closing import propagated
from pyomo_bilincut.search.root import mccormick_loop

PATIENCE = 2
# For the thorough search, which is the only one for integers.
THOROUGH_SECONDS = 0.03


def best_point(program: QuadraticProgram, settings: Settings) -> Floats | None:
    budget = Budget(time_limit=settings.time_limit)
    pool = pool_for(program, settings, settings.incumbent)
    with suppress(Conflict), own_highs_threads():
        loop, box = mccormick_loop(program, settings, budget)
        loop.move_to(box)
        loop.move_to(propagated(loop, pool.value, box))
        loop.solve_with_squares()
        loop.look_for_points(pool, PATIENCE, THOROUGH_SECONDS * program.integer.any())
    return pool.point
