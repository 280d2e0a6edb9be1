"""An objective that takes only evenly spaced values, as a count does. A bound then rounds up."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.heuristics.outputs import with_true_costs
from pyomo_bilincut.model.nonlinear import NonlinearProgram

# A bound that is no more than this share of a step above a value stays as it is.
NEAR = 1e-4
# Beyond this size, a float does not tell whole numbers apart by that much.
LARGEST = 1e9


class ObjectiveStep(NamedTuple):
    """The optimum is `offset` plus a multiple of `step`."""

    offset: float
    step: float

    @classmethod
    def of(cls, program: NonlinearProgram) -> ObjectiveStep | None:
        """None unless all costs are whole, and are on integers or on products of integers."""
        program, _ = with_true_costs(program)
        is_whole = np.append(program.integer, program.integer[program.products].all(axis=1))
        cost = program.cost[: len(is_whole)][is_whole]
        is_all = np.count_nonzero(cost) == np.count_nonzero(program.cost) > 0
        if not (is_all and (cost == cost.round()).all() and np.abs(cost).max() < LARGEST):
            return None
        return cls(program.offset, float(np.gcd.reduce(cost.astype(np.int64))))

    def rounded_up(self, bound: float) -> float:
        if not max(abs(bound), abs(self.offset)) < LARGEST:
            return bound
        steps = math.ceil((bound - self.offset) / self.step - NEAR)
        return max(bound, self.offset + steps * self.step)
