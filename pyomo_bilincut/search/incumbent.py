"""The best feasible point known, and the starts from which a better one is sought."""

from __future__ import annotations

import math

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics.slp import LocalSearch
from pyomo_bilincut.search.loop import CutLoop

# The spread of the random factors on the costs, as a natural logarithm.
COST_NOISE = 0.4
# A restart from the best point sends this many products to their other end.
KICKED_PRODUCTS = 3
# LP work for one start on a model of some hundred rows. Larger models get fewer starts.
WORK_PER_START = 3e5
# Smaller gains, relative, are the same local minimum again.
LEAST_IMPROVEMENT = 1e-5


class Incumbent:
    def __init__(self, loop: CutLoop) -> None:
        self._program, self._settings = loop.program, loop.settings
        self.point: Floats | None = None
        self.value = math.inf
        self._offer(loop.settings.incumbent)

    @property
    def enough(self) -> float:
        """The bound that closes the gap."""
        if self.point is None:
            return math.inf
        return self.value - self._settings.gap * abs(self.value)

    def settles(self, loop: CutLoop) -> bool:
        return loop.bound >= self.enough

    def _offer(self, point: Floats | None) -> bool:
        """Whether the point is a real improvement."""
        if point is None:
            return False
        program, before = self._program, self.value
        value = float(program.cost @ program.columns_at(point) + program.offset)
        if value < before:
            self.point, self.value = point, value
        return value < before - LEAST_IMPROVEMENT * abs(value)

    def _relaxed_for_other_costs(self, loop: CutLoop) -> Floats | None:
        relaxation = loop.relaxation
        noise = np.exp(COST_NOISE * loop.random.standard_normal(len(relaxation.cost)))
        cost = relaxation.cost * noise
        if np.count_nonzero(cost) == 1:
            # The objective is one variable, and scaling its cost would change nothing.
            cost += (relaxation.box.unit_ranges[1] == 1) * np.log(noise) / len(cost)
        solution = relaxation.lp.solve(cost, loop.deadline, new_cost=True)
        return None if solution is None else relaxation.box.model_point(solution.point)

    def _kicked(self, loop: CutLoop, best: Floats, relaxed: Floats) -> Floats:
        """The best point, changed in some products on which the relaxation disagrees with it."""
        box, random = loop.relaxation.box, loop.random
        point = box.unit_point(best)
        doubt = np.abs(point - box.unit_point(relaxed)).clip(max=1)[box.products].sum(axis=1) + 0.02
        count = min(KICKED_PRODUCTS, len(doubt))
        factors = box.products[random.choice(len(doubt), count, False, doubt / doubt.sum())]
        point[factors] = point[factors].mean(axis=1, keepdims=True) < 0.5
        return box.model_point(point)

    def search(self, loop: CutLoop, patience: int) -> None:
        """Descend from the relaxation's point, then from others until `patience` in a row fail."""
        # With integers the solver's own heuristics do better.
        if loop.solution is None or loop.program.integer.any():
            return
        relaxation = loop.relaxation
        search = LocalSearch(loop.program, relaxation.box)
        relaxed = relaxation.box.model_point(loop.solution.point)
        self._offer(search.descend(relaxed, self.point, loop.deadline))
        failures, work = 0, relaxation.lp.work + 3 * patience * WORK_PER_START
        while failures < patience and relaxation.lp.work + search.work < work:
            if loop.out_of_time or self.settles(loop):
                return
            if self.point is not None and failures % 2:
                start: Floats | None = self._kicked(loop, self.point, relaxed)
            else:
                start = self._relaxed_for_other_costs(loop)
            found = None if start is None else search.descend(start, self.point, loop.deadline)
            failures = 0 if self._offer(found) else failures + 1
