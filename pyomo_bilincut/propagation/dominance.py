"""A dual reduction: keep only the cheapest way to make each lone pair's product."""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.lone_pairs import LonePairs
from pyomo_bilincut.propagation.fbbt import MARGIN, narrowed
from pyomo_bilincut.propagation.request import Request


class Dominance:
    name = "dominance"

    def tighten(self, box: Box, request: Request) -> Box:
        program = request.relaxation.program
        # Without a cutoff, every feasible point must stay.
        if request.cutoff == math.inf or not len(pairs := LonePairs.of(program)):
            return box
        low, high = box.lower[pairs.factors], box.upper[pairs.factors]
        # A factor that may rest on its own bound says nothing of the spending beyond it.
        least = np.where(low > pairs.lower, low * pairs.prices, 0.0).max(axis=1)
        most = np.where(high < pairs.upper, high * pairs.prices, np.inf).min(axis=1)
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[pairs.factors] = np.maximum(low, pairs.at((1.0 - MARGIN) * least))
        upper[pairs.factors] = np.minimum(high, pairs.at((1.0 + MARGIN) * most))
        return narrowed(box, lower, upper, program)
