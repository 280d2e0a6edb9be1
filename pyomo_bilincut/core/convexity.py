"""Tell whether a quadratic form is convex."""

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints

# Rounding can push a zero eigenvalue this far below zero, relative to a unit diagonal.
EIGENVALUE_TOLERANCE = 1e-12


def is_convex(pairs: Ints, weights: Floats) -> bool:
    """Whether `sum weights[k] * x[pairs[k, 0]] * x[pairs[k, 1]]` is convex."""
    is_square = pairs[:, 0] == pairs[:, 1]
    if (weights[is_square] < 0).any():
        return False
    if is_square.all():
        return True
    variables, local = np.unique(pairs, return_inverse=True)
    if is_square.sum() < len(variables):
        return False
    first, second = local.reshape(-1, 2).T
    matrix = np.zeros((len(variables), len(variables)))
    matrix[first, second] = weights
    matrix += matrix.T
    scale = np.sqrt(matrix.diagonal())
    least = np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0]
    return bool(least >= -EIGENVALUE_TOLERANCE)
