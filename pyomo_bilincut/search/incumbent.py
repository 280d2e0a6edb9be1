"""The best point known: checked by the caller, and passed on as soon as it is found."""

from __future__ import annotations

import math
from collections.abc import Callable

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.model.nonlinear import NonlinearProgram
from pyomo_bilincut.presolve.reformulation import Reformulation

# The cutoff is this far above the point's value, so that the point stays well inside.
RELATIVE_MARGIN, ABSOLUTE_MARGIN = 1e-6, 1e-9
# With no point, the gap is taken to be this share of the bound.
GUESSED_GAP = 0.2

# A point as the model has it, or None if it is not one of the model's.
CheckPoint = Callable[[Floats], Floats | None]
OnPoint = Callable[[Floats], None]


class Incumbent(PointPool):
    """The pool is for the reformulation, if there is one. The caller never sees its terms."""

    def __init__(
        self,
        program: QuadraticProgram,
        gap: float,
        check_point: CheckPoint | None = None,
        on_point: OnPoint | None = None,
        reformulation: Reformulation | None = None,
        written: NonlinearProgram | None = None,
    ) -> None:
        super().__init__(reformulation.program if reformulation else program, gap, written)
        self._check, self._on_point, self.reformulation = check_point, on_point, reformulation

    def for_reformulation(self, changed: Reformulation) -> Incumbent:
        other = Incumbent(self.program, self._gap, self._check, self._on_point, changed)
        if self.point is not None:
            other.take(self.point)
        return other

    @property
    def given_point(self) -> Floats | None:
        return None if self.point is None else self._as_given(self.point)

    @property
    def cutoff(self) -> float:
        return self.value + RELATIVE_MARGIN * abs(self.value) + ABSOLUTE_MARGIN

    @property
    def tree_cutoff(self) -> float:
        """A little above the pruning bound, so that it closes the gap on any reckoning."""
        bound = self.pruning_bound
        return bound + 0.01 * (self.value - bound) if self.value < math.inf else math.inf

    def target(self, bound: float) -> float:
        """What the progress of a bound is measured against."""
        return self.value if self.value < math.inf else bound + GUESSED_GAP * max(abs(bound), 1e-3)

    def take(self, given: Floats, *, is_news: bool = False) -> None:
        """Keep a checked point, if it is the best yet."""
        own = self.reformulation.apply(given) if self.reformulation else given
        known = self.value if is_news else min(self.value, self.program.objective_at(own))
        self.adopt(own)
        if self.value < known and self._on_point and self.point is not None:
            self._on_point(self._as_given(self.point))

    def _keep(self, point: Floats) -> None:
        given = self._as_given(point)
        if (checked := self._check(given) if self._check else given) is not None:
            self.take(checked, is_news=True)

    def _as_given(self, point: Floats) -> Floats:
        return self.reformulation.invert(point) if self.reformulation else point
