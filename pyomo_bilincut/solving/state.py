"""What is known so far: the best verified point, and the bounds that no such point passes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.tolerances import AGREEMENT_TOLERANCE, FEASIBILITY_TOLERANCE
from pyomo_bilincut.model.sizes import objective_unit
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, tidied
from pyomo_bilincut.solving.result import ROUNDING_GAP
from pyomo_bilincut.solving.solutions import Gallery


@dataclass(eq=False)
class Proof:
    """What an engine has claimed of one model. A claim of infinity is "infeasible"."""

    source: str
    # It holds only for the points below this, since the model lacks some others.
    ceiling: float = math.inf
    # It falls with any of these.
    premises: tuple[Proof, ...] = ()
    claimed: float = -math.inf
    _is_refuted: bool = False

    @property
    def is_refuted(self) -> bool:
        return self._is_refuted or any(premise.is_refuted for premise in self.premises)

    def counted(self, bound: float) -> float:
        return -math.inf if self.is_refuted else min(bound, self.ceiling)

    @property
    def bound(self) -> float:
        return self.counted(self.claimed)

    def raise_to(self, bound: float) -> None:
        self.claimed = max(self.claimed, bound)

    def restate(self, bound: float, source: str) -> None:
        """For a proof that sums up others, and so may fall."""
        self.claimed, self.source = bound, source

    def refute(self) -> None:
        self._is_refuted = True


class SolveState:
    """Values are for minimising."""

    def __init__(self, problem: Problem, solutions: int = 1) -> None:
        self.gallery = Gallery(problem, solutions)
        self.problem, self.unit = problem, objective_unit(problem.model)
        self.improving_points: list[Floats] = []
        self.objective = math.inf
        self.point_by: str | None = None
        self.notes = list(problem.notes)
        self._proofs: list[Proof] = []
        self.tolerance: float | None = None
        # The user is content with this distance between point and bound.
        self.absolute_gap = 0.0

    @property
    def point(self) -> Floats | None:
        return self.improving_points[-1] if self.improving_points else None

    @property
    def best_proof(self) -> Proof | None:
        standing = (proof for proof in self._proofs if proof.bound > -math.inf)
        return max(standing, key=lambda proof: proof.bound, default=None)

    @property
    def bound(self) -> float:
        """One that stands passes the point by tolerances at the most."""
        return min(proof.bound, self.objective) if (proof := self.best_proof) else -math.inf

    def new_proof(self, source: str, ceiling: float = math.inf, *premises: Proof) -> Proof:
        self._proofs.append(Proof(source, ceiling, premises))
        return self._proofs[-1]

    def claim(self, proof: Proof, bound: float) -> None:
        """The best point may refute the proof, now or later."""
        proof.raise_to(bound)
        self._test_proofs()

    def offer(self, point: Floats, source: str) -> str | None:
        """Keep the point if it is feasible and the best yet. Returns what it breaks, if any."""
        point = tidied(self.problem, point)
        if self.point is not None and np.array_equal(point, self.point):
            return None  # Our search offers its point after each step, and the check is slow.
        if broken := fault(self.problem, point):
            return broken
        self.gallery.add(objective := self.problem.objective_at(point), point)
        if objective < self.objective:
            if self.point is None or self.exceeds(self.objective, objective):
                self.point_by = source
            self.improving_points.append(point)
            self.objective = objective
            self._test_proofs()
        return None

    def _test_proofs(self) -> None:
        for proof in self._proofs:
            if self.exceeds(proof.bound, self.objective):
                proof.refute()

    def exceeds(self, value: float, limit: float) -> bool:
        """By more than feasibility tolerances explain."""
        return value > limit + AGREEMENT_TOLERANCE * max(self.unit, abs(limit))

    def allow_for_tolerances(self, absolute_gap: float) -> None:
        """A solver has finished. It measured the gap from its own point, by its own rule."""
        self.tolerance = absolute_gap

    @property
    def slack(self) -> float:
        """The distance between point and bound that counts as none."""
        if self.tolerance is None:
            return ROUNDING_GAP * min(self.unit, 1.0)
        return FEASIBILITY_TOLERANCE * max(self.unit, abs(self.objective)) + self.tolerance

    def gap_is_within(self, gap: float) -> bool:
        bound = self.bound
        if self.point is None or self.problem.objective is None:
            return self.point is not None
        allowed = max(gap * max(abs(self.objective), abs(bound)) + self.slack, self.absolute_gap)
        return bound > -math.inf and self.objective - bound <= allowed
