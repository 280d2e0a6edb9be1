"""The cuts of a relaxation, with where each comes from and how long it has been slack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Bools, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.cuts import CROWDED, Origin
from pyomo_bilincut.core.rows import Rows

# Entries of a cut below this, with the largest near 1, only trouble the LP.
LEAST_ENTRY = 1e-7


@dataclass(frozen=True, eq=False)
class CutPool:
    """Cuts that hold in `box`, over its unit columns. It never changes, so nodes may share it."""

    box: Box
    rows: Rows
    # None for a tangent of something convex, which solvers find for themselves.
    origins: tuple[Origin | None, ...]
    ages: Ints

    @classmethod
    def of(cls, box: Box, rows: Rows, origins: Sequence[Origin | None]) -> CutPool:
        rows = rows.normalised().without_residue(*box.unit_ranges, LEAST_ENTRY)
        return cls(box, rows, tuple(origins), np.zeros(len(origins), int))

    def __len__(self) -> int:
        return len(self.origins)

    def __add__(self, other: CutPool) -> CutPool:
        rows, ages = Rows.stack([self.rows, other.rows]), np.append(self.ages, other.ages)
        return CutPool(self.box, rows, self.origins + other.origins, ages)

    @property
    def is_crowded(self) -> Bools:
        return np.array([bool(origin and origin.kind in CROWDED) for origin in self.origins], bool)

    def on_box(self, box: Box) -> CutPool:
        """The same cuts for a box within this one."""
        return CutPool.of(box, box.rows_from(self.box, self.rows), self.origins)

    def aged(self, binding: Bools) -> CutPool:
        return CutPool(self.box, self.rows, self.origins, np.where(binding, 0, self.ages + 1))

    def take(self, kept: Bools) -> CutPool:
        origins = tuple(origin for origin, stays in zip(self.origins, kept, strict=True) if stays)
        return CutPool(self.box, self.rows.take(kept), origins, self.ages[kept])
