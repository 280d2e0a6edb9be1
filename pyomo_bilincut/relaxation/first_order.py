"""A first-order method for large LPs: restarted Halpern PDHG with reflection (Lu and Yang).

An iteration is two products with the matrix, so the time grows with the model's size, where the
simplex method's grows with its square. The cut loop needs only a rough point, and any duals prove
a bound.

HiGHS 1.16 has two such methods, and both are slower here. `hipdlp` ignores a starting solution.
`pdlp` takes one, but is slow to converge from it. In the root loop of one separable model of 5,000
rows of mixed sign, on one thread, the LPs take 9 s with this method, 28 s with `hipdlp` for about
the same bound, and 37 s with `pdlp` from the last solution, for half the rounds and a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.rows import Rows

ITERATIONS_PER_LOOK = 100
# A run restarts from its last point when it is this share of all iterations so far.
LONG_RUN = 0.36
# The first weight of the dual steps against the primal, for costs of size 1. It is corrected from
# how far each side has come, but only after runs long enough to tell.
FIRST_WEIGHT, TELLING_RUN = 1.5, 500
POWER_ITERATIONS = 30
# The power method underestimates the norm, and steps that are too long diverge.
NORM_MARGIN = 1.05


def _norm(
    matrix: sparse.csr_array, transposed: sparse.csr_array, is_late: Callable[[], bool]
) -> float:
    vector = np.random.default_rng(0).random(matrix.shape[1], np.float32)
    for _ in range(POWER_ITERATIONS):
        vector = transposed @ (matrix @ (vector / _length(vector)))
        if is_late():
            break
    return NORM_MARGIN * math.sqrt(_length(vector))


def _single(vector: Floats) -> Any:
    return vector.astype(np.float32)


def _length(vector: Floats) -> float:
    return math.sqrt((vector * vector).sum()) or 1.0


def iterates(
    rows: Rows,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    point: Floats,
    duals: Floats,
    is_late: Callable[[], bool],
) -> Iterator[tuple[Floats, Floats]]:
    """Points and duals that converge to a solution, one pair every `ITERATIONS_PER_LOOK`.

    Once it `is_late`, each iteration gives a pair.
    """
    # Rows of unit length, with the columns left on the unit box, converge several times sooner
    # than the usual scaling of both.
    lengths = np.sqrt(rows.sum_by_row(rows.values**2))
    lengths[lengths == 0] = 1.0
    pattern = rows.columns.astype(np.int32), rows.starts.astype(np.int32)
    values = rows.values / lengths[rows.row_of_entry]
    # Single precision is enough for a rough point, and halves the memory that each step reads.
    vectors = cost, lower, upper, point, duals * lengths, rows.lower / lengths, rows.upper / lengths
    cost, lower, upper, point, duals, least, most = map(_single, vectors)
    matrix = sparse.csr_array((_single(values), *pattern), (len(rows), len(cost)))
    transposed = matrix.T.tocsr()
    step = 1.0 / _norm(matrix, transposed, is_late)
    weight, total = FIRST_WEIGHT * (float(np.abs(cost).max()) or 1.0), 0
    while True:
        primal_step, dual_step = step / weight, step * weight
        floor, ceiling = dual_step * least, dual_step * most
        anchor, anchor_duals = point, duals
        for run in count(1):
            new_point = point - primal_step * (cost - transposed @ duals)
            new_point = np.minimum(np.maximum(new_point, lower), upper)
            reflected = 2.0 * new_point - point
            moved = duals - dual_step * (matrix @ reflected)
            new_duals = np.maximum(moved + floor, 0.0) + np.minimum(moved + ceiling, 0.0)
            total += 1
            if run % ITERATIONS_PER_LOOK == 0 or is_late():
                yield new_point.astype(float), new_duals / lengths
                if run >= LONG_RUN * total:
                    break
            pull = 1.0 / (run + 1)
            point = reflected + pull * (anchor - reflected)
            duals = (1.0 - pull) * (2.0 * new_duals - duals) + pull * anchor_duals
        point, duals = new_point, new_duals
        if run >= TELLING_RUN:
            weight = math.sqrt(weight * _length(duals - anchor_duals) / _length(point - anchor))
