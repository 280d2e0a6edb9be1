"""The parts of a model that a solver leaves out without a word, and a bound that holds there.

A solver stays clear of poles, and drops tiny coefficients. Its proof is then for another model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.poles import harmful, poles_of
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.model.text import text_of


class BlindSpot(NamedTuple):
    """No point that the solver may have missed is below `bound`."""

    bound: float = math.inf
    reason: str = ""
    # The model has no point at all. SCIP can crash on one whose only "points" lie on a pole.
    is_model_empty: bool = False


def blind_spot(scaling: Scaling, smallest_coefficient: float, budget: Budget) -> BlindSpot:
    """The one with the least bound."""
    if budget.is_out_of_time:
        return BlindSpot(-math.inf, "no time was left to see what it leaves out")
    if (name := scaling.with_a_coefficient_below(smallest_coefficient)) is not None:
        return BlindSpot(
            -math.inf,
            f"it takes a tiny coefficient of '{name}' for 0. "
            "Use a larger unit for that term's variable",
        )
    if not (poles := list(poles_of(scaling.problem))):
        return BlindSpot()
    poles = harmful(poles, scaling.problem)
    from pyomo_bilincut.engines.pole_bounds import bounds_beside
    from pyomo_bilincut.propagation.fbbt import Infeasible

    least, model = BlindSpot(), scaling.problem.model
    try:
        for pole, bound in zip(poles, bounds_beside(poles, scaling.problem, budget), strict=True):
            if bound < least.bound:
                text = text_of(model.graph, pole.argument.node, model.program.variable_names)
                least = BlindSpot(
                    bound,
                    f"it leaves out the points where {text[:60]} in "
                    f"'{pole.row.name}' is within {pole.radius:.1g} of 0. "
                    "Bound that away from 0, or rescale it",
                )
            if bound == -math.inf:
                break
    except Infeasible:
        return BlindSpot(is_model_empty=True)
    return least
