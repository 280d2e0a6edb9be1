"""The parts of a model that a solver leaves out without a word, and a bound that holds there.

A solver stays clear of poles, and drops tiny coefficients. Its proof is then for another model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.poles import poles_of
from pyomo_bilincut.reductions.scaling import Scaling


class BlindSpot(NamedTuple):
    """No point that the solver may have missed is below `bound`."""

    bound: float = math.inf
    reason: str = ""


def blind_spot(scaling: Scaling, smallest_coefficient: float, budget: Budget) -> BlindSpot:
    """The one with the least bound."""
    if (name := scaling.with_a_coefficient_below(smallest_coefficient)) is not None:
        return BlindSpot(
            -math.inf,
            f"it takes a tiny coefficient of '{name}' for 0. "
            "Use a larger unit for that term's variable",
        )
    poles = [pole for pole in poles_of(scaling.problem) if not pole.is_harmless]
    if not poles:
        return BlindSpot()
    from pyomo_bilincut.engines.pole_bounds import bounds_beside

    least = BlindSpot()
    for pole, bound in zip(poles, bounds_beside(poles, scaling.problem, budget), strict=False):
        if bound < least.bound:
            least = BlindSpot(
                bound,
                f"it leaves out the points where {str(pole.argument.node)[:60]} in "
                f"'{pole.owner.name}' is within 1e-9 of 0. Bound that away from 0, or rescale it",
            )
        if bound == -math.inf:
            break
    return least
