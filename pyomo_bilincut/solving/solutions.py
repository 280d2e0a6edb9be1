"""The pool of distinct solutions that a solve keeps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.modeling.problem import Problem

# Two points are distinct if an integer differs, or another variable by this share of its size.
DISTINCT = 1e-3


class Gallery:
    """The best distinct points so far, best first."""

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem, self.size = problem, size
        self.entries: list[tuple[float, Floats]] = []

    def add(self, objective: float, point: Floats) -> None:
        alike = [entry for entry in self.entries if self._are_alike(entry[1], point)]
        if all(objective < value for value, _ in alike):
            others = [entry for entry in self.entries if not any(entry is each for each in alike)]
            ranked = sorted([*others, (objective, point)], key=lambda entry: entry[0])
            self.entries = ranked[: self.size]

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        problem = self._problem
        size = np.maximum(
            np.maximum(abs(one), abs(other)), np.minimum(problem.upper - problem.lower, 1)
        )
        differs = abs(one - other) > np.where(problem.integer, 0.5, DISTINCT * size)
        return not differs[: len(problem.variables)].any()

    def starts(self, seed: int) -> Callable[[], Floats]:
        """Draws one of its points, with some variables moved to anywhere within their bounds."""
        problem, random = self._problem, np.random.default_rng(seed)

        def draw() -> Floats:
            point = self.entries[random.integers(len(self.entries))][1]
            reach = 10 * (abs(point) + 1)
            lower, upper = np.clip([problem.lower, problem.upper], point - reach, point + reach)
            anywhere = random.uniform(lower - problem.integer / 2, upper + problem.integer / 2)
            share = max(random.random() ** 3, 2 / max(len(point), 1))
            return problem.snapped(np.where(random.random(len(point)) < share, anywhere, point))

        return draw
