"""Wolfe's method: the point of a row's hull nearest to the target, which gives the deepest cut.

The corral is a set of points of the row, with the target as origin. `factor` is the upper Cholesky
factor of their Gram matrix plus all ones, from which the nearest point of their affine hull comes
in two triangular solves. None of this bears on validity: it only proposes a direction.
"""

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.kernels.compiling import Record, inner, non_literal
from pyomo_bilincut.separation.hull.local_row import MAX_COORDINATES
from pyomo_bilincut.separation.hull.oracle import minimise, write_minimiser

MAX_POINTS = MAX_COORDINATES + 2
# Stop at a cut that is this share as deep as the deepest.
DEPTH_SHARE = 0.9
# A point that is below this share of the distance is progress enough: it need not be the least.
PROGRESS_SHARE = 0.3
# A point this close to the corral's affine hull, squared, would make the factor singular.
LEAST_PIVOT = 1e-14
ITERATIONS_PER_COORDINATE = 20

CORRAL = np.dtype(
    [
        ("count", np.int64),
        ("points", np.float64, (MAX_POINTS, MAX_COORDINATES)),
        # By columns, so that removing a point moves whole lines.
        ("factor", np.float64, (MAX_POINTS, MAX_POINTS)),
        ("weights", np.float64, MAX_POINTS),
        ("affine", np.float64, MAX_POINTS),
        ("nearest", np.float64, MAX_COORDINATES),
    ]
)


@inner
def _dot(left: Floats, right: Floats, length: int) -> float:
    total = 0.0
    for index in range(length):
        total += left[index] * right[index]
    return total


@inner
def _admit(corral: Record, dimension: int) -> bool:
    """Take in the point that was written after the last one."""
    count = corral.count
    point, column = corral.points[count], corral.factor[count]
    for index in range(count):
        gram = 1.0 + _dot(corral.points[index], point, dimension)
        known = _dot(corral.factor[index], column, index)
        column[index] = (gram - known) / corral.factor[index, index]
    pivot = 1.0 + _dot(point, point, dimension) - _dot(column, column, count)
    if pivot < LEAST_PIVOT or count == MAX_POINTS - 1:
        return False
    column[count], corral.weights[count] = np.sqrt(pivot), 0.0
    corral.count += 1
    return True


@inner
def _remove(corral: Record, gone: int, dimension: int) -> None:
    corral.count -= 1
    factor = corral.factor
    for index in range(gone, corral.count):
        corral.weights[index] = corral.weights[index + 1]
        for at in range(dimension):
            corral.points[index, at] = corral.points[index + 1, at]
        for at in range(index + 2):
            factor[index, at] = factor[index + 1, at]
    # Rotations clear the entries that the shift left below the diagonal.
    for index in range(gone, corral.count):
        a, b = factor[index, index], factor[index, index + 1]
        length = np.sqrt(a * a + b * b)
        cosine, sine = a / length, b / length
        for later in range(index, corral.count):
            a, b = factor[later, index], factor[later, index + 1]
            factor[later, index] = cosine * a + sine * b
            factor[later, index + 1] = cosine * b - sine * a


@inner
def _solve_affine(corral: Record) -> None:
    affine, factor, total = corral.affine, corral.factor, 0.0
    for index in range(corral.count):
        affine[index] = (1.0 - _dot(factor[index], affine, index)) / factor[index, index]
    for index in range(corral.count - 1, -1, -1):
        value = affine[index] = affine[index] / factor[index, index]
        total += value
        for earlier in range(index):
            affine[earlier] -= value * factor[index, earlier]
    for index in range(corral.count):
        affine[index] /= total


@inner
def _settle(corral: Record, dimension: int) -> None:
    """Move to the corral's nearest point, and drop the points that it does not need."""
    weights, affine = corral.weights, corral.affine
    while True:
        _solve_affine(corral)
        step, blocking = 1.0, non_literal(-1)
        for index in range(corral.count):
            if affine[index] < 0 and weights[index] < step * (weights[index] - affine[index]):
                step, blocking = weights[index] / (weights[index] - affine[index]), index
        for index in range(corral.count):
            weights[index] += step * (affine[index] - weights[index])
        if blocking < 0:
            break
        _remove(corral, blocking, dimension)
    for at in range(dimension):
        corral.nearest[at] = 0.0
    for index in range(corral.count):
        for at in range(dimension):
            corral.nearest[at] += weights[index] * corral.points[index, at]


@inner
def find_direction(
    row: Record, search: Record, corral: Record, direction: Floats, least_depth: float, steps: int
) -> bool:
    """Write a direction that may cut off the target. False if the hull is within `least_depth`."""
    dimension = row.size + row.products
    for at in range(dimension):
        direction[at] = 0.5 - row.target[at]
    corral.count = 0
    cutoff = enough = distance = np.inf
    for _ in range(ITERATIONS_PER_COORDINATE * dimension):
        value = minimise(row, search, direction, cutoff, enough)
        if value >= cutoff or search.overflowed or search.steps > steps:
            break
        point = corral.points[corral.count]
        write_minimiser(row, search, point)
        for at in range(dimension):
            point[at] = (point[at] - row.target[at]) * row.metric[at]
        if not _admit(corral, dimension):
            break
        _settle(corral, dimension)
        distance = np.sqrt(_dot(corral.nearest, corral.nearest, dimension))
        if not distance > least_depth:
            return False
        for at in range(dimension):
            direction[at] = corral.nearest[at] * row.metric[at] / distance
        at_target = _dot(direction, row.target, dimension)
        cutoff, enough = at_target + DEPTH_SHARE * distance, at_target + PROGRESS_SHARE * distance
    return distance < np.inf
