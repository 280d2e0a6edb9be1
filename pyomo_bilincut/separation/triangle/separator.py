"""Triangle inequalities wherever the program has all three products.

They hurt in numbers, as a dense model breaks thousands. There the semidefinite cut takes them in.
"""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.convexity import nonconvex_holders
from pyomo_bilincut.core.cuts import TRIANGLE
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.round import (
    LEAST_DEPTH,
    MAX_SPARSE_CUTS,
    Cuts,
    Round,
    once_a_program,
)
from pyomo_bilincut.separation.triangle.inequalities import (
    SIDES,
    most_violated,
    triangle_rows,
    triangles_among,
)

# For each triangle.
SEARCH = Work(TRIANGLE, 2e-4, 1e-7)


class TriangleSeparator:
    name = TRIANGLE
    families: tuple[str, ...] = ("hull",)

    def separate(self, round: Round) -> Cuts | None:
        program, box = round.sources.program, round.sources.box.unit
        triangles, holders = _triangles(program)
        if not triangles.size:
            return None
        round.budget.charge(SEARCH, triangles.shape[1])
        triangles = triangles[:, (box.bounded & (box.scale != 0))[triangles[:3]].all(axis=0)]
        chosen = most_violated(triangles, round.unit_point, LEAST_DEPTH, MAX_SPARSE_CUTS)
        products = triangles[3:, chosen // len(SIDES)].T.tolist()
        sources = [sorted({row for k in three for row in holders[k]}) for three in products]
        return Cuts(triangle_rows(triangles, chosen), sources, box)


@once_a_program
def _triangles(program: QuadraticProgram) -> tuple[Ints, dict[int, tuple[int, ...]]]:
    columns = np.arange(program.size, len(program.cost))
    triangles = triangles_among(program.products, columns)
    if not triangles.size:
        return triangles, {}
    holders = nonconvex_holders(program, np.where(np.isin(columns, triangles), columns, -1))
    return triangles[:, np.isin(triangles[3:], list(holders)).all(axis=0)], holders
