"""Clarabel on rows, bounds and cones. Nothing that it returns is trusted."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.rows import Rows

LINEAR, SECOND_ORDER, SEMIDEFINITE = "linear", "second order", "semidefinite"
# A narrower range, for the size of a row's entries, is an equality that rounding has widened.
EQUAL = 1e-9
# Its tolerances are relative to the largest side, so it gets no bound beyond this.
FAR = 1e4


class Cones(NamedTuple):
    """Cones of one kind, each on `size` lines of `forms`, whose last column is the constant 1."""

    kind: str
    size: int
    forms: Any

    @property
    def order(self) -> int:
        """That of a semidefinite matrix with so many entries in its triangle."""
        return math.isqrt(2 * self.size)

    def factors(self, duals: Floats) -> Floats:
        """For each semidefinite cone, an `F` such that `F F'` is nearest to its dual."""
        i, j, weights = triangle(self.order)
        matrices = np.zeros((len(duals) // self.size, self.order, self.order))
        matrices[:, i, j] = duals.reshape(-1, self.size) / weights
        values, vectors = np.linalg.eigh(matrices)
        return vectors * np.sqrt(values.clip(min=0.0))[:, None]

    def projected(self, duals: Floats) -> Floats:
        """Duals near these that are in the cones, but for rounding."""
        if self.kind == SEMIDEFINITE:
            factors, (i, j, weights) = self.factors(duals), triangle(self.order)
            return ((factors @ factors.transpose(0, 2, 1))[:, i, j] * weights).ravel()
        lines = duals.reshape(-1, self.size).copy()
        lines[:, 0] = np.maximum(lines[:, 0], np.linalg.norm(lines[:, 1:], axis=1))
        return lines.ravel()


class PrimalDual(NamedTuple):
    point: Floats
    duals: Floats
    cone_duals: list[Floats]
    iterations: int
    # If so, the duals are meant to show that.
    is_infeasible: bool


def triangle(order: int) -> tuple[Ints, Ints, Floats]:
    """The places and the weights of a matrix's entries in Clarabel's cone."""
    i, j = np.tril_indices(order)
    return i, j, np.where(i == j, 1.0, math.sqrt(2.0))


def is_equality(rows: Rows) -> Bools:
    return rows.upper - rows.lower < EQUAL * rows.extreme_sizes()[1]


def solve(
    rows: Rows,
    lower: Floats,
    upper: Floats,
    cost: Floats,
    cones: list[Cones],
    options: dict[str, Any],
) -> PrimalDual | None:
    """None where it breaks down. The `options` are settings of Clarabel."""
    import clarabel

    width = len(cost)
    lower, upper = np.where(lower < -FAR, -np.inf, lower), np.where(upper > FAR, np.inf, upper)
    limits = Rows(np.arange(width + 1), np.arange(width), np.ones(width), lower, upper)
    every = Rows.stack([rows, limits])
    matrix = sparse.csr_array((every.values, every.columns, every.starts), (len(every), width))
    equal = is_equality(every)
    floors, ceilings = np.isfinite(every.lower) & ~equal, np.isfinite(every.upper) & ~equal
    parts = [-matrix[equal], -matrix[floors], matrix[ceilings]]
    sides = [-(every.lower[equal] + every.upper[equal]) / 2, -every.lower[floors]]
    sides.append(every.upper[ceilings])
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(floors.sum() + ceilings.sum())),
    ]
    for each in cones:
        parts.append(-each.forms[:, :width])
        sides.append(each.forms[:, [width]].toarray().ravel())
        if each.kind == LINEAR:
            kinds.append(clarabel.NonnegativeConeT(len(sides[-1])))
        elif each.kind == SECOND_ORDER:
            kinds += [clarabel.SecondOrderConeT(each.size)] * (len(sides[-1]) // each.size)
        else:
            kinds += [clarabel.PSDTriangleConeT(each.order)] * (len(sides[-1]) // each.size)

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = settings.presolve_enable = False
    settings.max_threads, settings.direct_solve_method = 1, "faer"
    settings.tol_gap_rel = settings.tol_gap_abs = 1e-7
    for name, value in options.items():
        setattr(settings, name, value)
    data = sparse.csc_matrix((width, width)), cost, sparse.csc_matrix(sparse.vstack(parts))
    try:
        found = clarabel.DefaultSolver(*data, np.concatenate(sides), kinds, settings).solve()
    except BaseException as error:  # A panic in its eigenvalues is no `Exception`.
        if type(error).__name__ != "PanicException":
            raise
        return None
    point, multipliers = np.array(found.x), np.array(found.z)
    if not (np.isfinite(point).all() and np.isfinite(multipliers).all()):
        return None
    pieces = np.split(multipliers, np.cumsum([len(side) for side in sides])[:-1])
    duals = np.zeros(len(every))
    for chosen, sign, piece in zip((equal, floors, ceilings), (1, 1, -1), pieces, strict=False):
        duals[chosen] += sign * piece
    # It can break down on the way to that status, with a dual value far above the point's.
    has_diverged = found.obj_val_dual > 10 * (1.0 + abs(found.obj_val))
    is_infeasible = "PrimalInfeasible" in str(found.status) or has_diverged
    return PrimalDual(point, duals[: len(rows)], pieces[3:], found.iterations, is_infeasible)
