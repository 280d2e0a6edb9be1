"""The best point known, where the program has points that the model has not."""

from __future__ import annotations

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.heuristics.pool import LEAST_IMPROVEMENT, PointPool, is_feasible


def pool_for(program: QuadraticProgram, settings: Settings, known: Floats | None) -> PointPool:
    if settings.check_point is None:
        return PointPool(program, settings.gap, known)
    return _CheckedPool(program, settings, known)


class _CheckedPool(PointPool):
    def __init__(self, program: QuadraticProgram, settings: Settings, known: Floats | None) -> None:
        super().__init__(program, settings.gap, known)
        assert settings.check_point is not None
        self._check = settings.check_point

    def offer(self, point: Floats | None) -> bool:
        before = self.value
        if point is None or not self.program.objective_at(point) < before:
            return False
        if is_feasible(self.program, point) and (checked := self._check(point)) is not None:
            self.adopt(checked)
        is_plain = self.value < before - LEAST_IMPROVEMENT * abs(self.value)
        self.improvements += is_plain
        return is_plain
