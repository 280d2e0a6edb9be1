"""Rational arithmetic, as a judge of rounding."""

import math
from fractions import Fraction

import numpy as np

from pyomo_bilincut.core.rows import Rows


def exact(values):
    return np.array([Fraction(value) for value in np.ravel(values).tolist()]).reshape(
        np.shape(values)
    )


def rows_of(matrix, lower, upper=None):
    matrix, lower = np.array(matrix, float), np.array(lower, float)
    upper = np.full(len(lower), math.inf) if upper is None else upper
    return Rows.of(
        (np.flatnonzero(line), line[line != 0], low, high)
        for line, low, high in zip(matrix, lower, upper, strict=True)
    )


def enclosure(values):
    """The nearest floats below and above each fraction."""
    near = values.astype(float)
    return (
        np.where(exact(near) > values, np.nextafter(near, -math.inf), near),
        np.where(exact(near) < values, np.nextafter(near, math.inf), near),
    )


def tight_rows(matrix, point):
    """Rows that the exact point meets with no float to spare."""
    return rows_of(matrix, *enclosure(exact(matrix) @ point))


def holds(rows, point):
    """Whether every row holds at a point of fractions."""
    levels = exact(rows.dense(len(point))) @ point
    sides = zip(rows.lower.tolist(), levels, rows.upper.tolist(), strict=True)
    return all(low <= level <= high for low, level, high in sides)


def signed_sizes(random, decades, shape):
    return random.choice([-1, 1], shape) * 10.0 ** random.uniform(-decades, decades, shape)
