"""Tangents of a whole convex row, cone or objective, where envelopes see only its terms.

For a convex form `Q`, `(x - t)' Q (x - t) >= 0` at any point `t`. With the row, that is its
gradient cut at `t`, and other rows with the same products gain too. A cone `|u| <= v` has the
tangent `u.d <= v` for each direction `d`. Solvers keep such rows whole, so they get none of these.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.convexity import (
    RANK_TOLERANCE,
    Affine,
    Shape,
    is_convex,
    row_shape,
    second_order_cone,
)
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, SparseRow
from pyomo_bilincut.separation.round import LEAST_VIOLATION, Cuts, Round, once_a_program

# For each entry of the forms.
SEARCH = Work("gradient", 3e-4, 5e-7)
# A shorter cone is the hull separator's.
LEAST_CONE_TERMS = 4


class _Convex(NamedTuple):
    # The products of each convex side.
    forms: Rows
    cones: list[list[Affine]]


class GradientSeparator:
    name = "gradient"
    families: tuple[str, ...] = ("hull",)

    def separate(self, round: Round) -> Cuts | None:
        box, (forms, cones) = round.sources.box, _convex_parts(round.sources.program)
        if not (len(forms) or cones):
            return None
        round.budget.charge(SEARCH, len(forms.values) + 20 * sum(map(len, cones)))
        of_cones = Rows.of(_cone_tangent(cone, round.model_point, box.reach) for cone in cones)
        of_forms = _tangents(box.to_unit.exactly(forms), box.products, round.point)
        cuts = Rows.stack([of_forms, box.to_unit.apply(of_cones)])
        violation = cuts.lower - cuts.activity(round.point)
        cuts = cuts.take(violation > LEAST_VIOLATION * cuts.extreme_sizes()[1])
        return Cuts(cuts, [()] * len(cuts), box, is_for_solvers=False)


def _tangents(forms: Rows, products: Ints, point: Floats) -> Rows:
    size = len(point) - len(products)
    is_product = forms.columns >= size
    row, columns = forms.row_of_entry[is_product], forms.columns[is_product]
    weights = forms.values[is_product]
    x, y = products[columns - size].T
    values = np.concatenate([weights, -weights * point[y], -weights * point[x]])
    side = -np.bincount(row, weights * point[x] * point[y], len(forms)).astype(float)
    cuts = Rows.summed(np.tile(row, 3), np.concatenate([columns, x, y]), values, side)
    return cuts.widened(10 * RANK_TOLERANCE * cuts.magnitude(np.maximum(np.abs(point), 1.0)))


def _cone_tangent(cone: list[Affine], point: Floats, reach: Floats) -> SparseRow:
    levels = np.array([part.values @ point[part.columns] + part.constant for part in cone[1:]])
    weights = np.append(1.0, -levels / (np.linalg.norm(levels) or 1.0))
    parts = [part.scaled(weight) for part, weight in zip(cone, weights, strict=True)]
    columns, values = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
    # An eigenvalue that was taken for zero counts by its root at the apex.
    slack = math.sqrt(RANK_TOLERANCE) * (np.abs(values) @ reach[columns])
    side = np.array([-sum(part.constant for part in parts) - slack])
    return Rows.summed(np.zeros(len(columns), int), columns, values, side)[0]


@once_a_program
def _convex_parts(program: QuadraticProgram) -> _Convex:
    priced, size = np.flatnonzero(program.cost), program.size
    objective = Rows.of([(priced, -program.cost[priced], -1.0, math.inf)])
    sides = Rows.stack([program.rows.take(program.targeted).one_sided(), objective])
    is_square = np.append(np.zeros(size, bool), np.equal(*program.products.T))[sides.columns]
    squares, terms = sides.sum_by_row(is_square), sides.sum_by_row(sides.columns >= size)
    forms, cones = [], []
    for side in np.flatnonzero(np.isfinite(sides.lower) & (squares > 1)).tolist():
        columns, values, lower, _ = sides[side]
        if is_convex(*program.quadratic_part(columns, -values)):
            # Squares alone have their own tangents.
            if terms[side] > squares[side]:
                forms.append((columns[columns >= size], -values[columns >= size], 0.0, math.inf))
        elif terms[side] >= LEAST_CONE_TERMS and (
            row_shape(program, sides[side]) == Shape.STANDARD_CONE
            and (cone := second_order_cone(program, columns, -values, -lower))
        ):
            cones.append(cone)
    return _Convex(Rows.of(forms), cones)
