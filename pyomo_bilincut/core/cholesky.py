"""Cholesky factors of large sparse matrices, at a cost that is known before it is paid."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

# A sparse factorisation does this many times fewer multiplications a second than a dense one.
SPARSE_SLOWDOWN = 30


def cholesky(matrix: Any, most_multiplications: float) -> Any:
    """A sparse `F` with `F' F = matrix`. None unless that is positive definite, and cheap enough.

    In the order of Cuthill and McKee, all fill stays between each row's first entry and the
    diagonal. The number of rows that reach over a column so bounds the cost of that column.
    """
    size = matrix.shape[0]
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    ordered = matrix[order][:, order].tocsr()
    firsts = np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    fronts = np.cumsum(np.bincount(firsts, minlength=size) - 1.0)
    sparse_cost, dense_cost = SPARSE_SLOWDOWN * (fronts @ fronts), size**3 / 3
    if min(sparse_cost, dense_cost) > most_multiplications:
        return None
    with suppress(np.linalg.LinAlgError, RuntimeError):  # A pivot is not positive.
        if dense_cost < sparse_cost:
            return sparse.csr_matrix(np.linalg.cholesky(ordered.toarray()).T[:, np.argsort(order)])
        found = splu(ordered.tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True})
        pivots = found.U.diagonal()
        if (pivots > 0).all() and (found.perm_r == found.perm_c).all():
            return (sparse.diags(pivots**-0.5) @ found.U)[
                :, found.perm_c[np.argsort(order)]
            ].tocsr()
    return None
