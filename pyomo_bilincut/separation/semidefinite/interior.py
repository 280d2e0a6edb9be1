"""Small blocks go to Clarabel, whose accuracy does not suffer from a badly conditioned network."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.semidefinite.lifted import ONE, Iterate, Lifted
from pyomo_bilincut.separation.semidefinite.working_set import WorkingSet

ITERATIONS = Work("semidefinite", 2e-3, 1.0)
# An iteration's cost for each entry of the rows.
ENTRY_WORK = 4e-7
USUAL_ITERATIONS, MAX_ITERATIONS = 30, 150
# A narrower range, for the size of a row's entries, is an equality that rounding has widened.
EQUAL = 1e-9
# Its tolerances are relative to the largest side, so it gets no bound beyond this.
FAR = 1e4
# A smaller dual, beside the largest, is that of a row with slack.
LEAST_DUAL = 1e-7


def block_work(variables: int) -> float:
    """An iteration factorises a dense matrix over the block's entries."""
    entries = (variables + 1) * (variables + 2) / 2
    return 1e-5 + 4e-8 * entries**2 + 8e-11 * entries**3


def predicted_work(cliques: list[Ints], program: QuadraticProgram) -> float:
    entries = len(program.rows.values) + 10 * len(program.products)
    return USUAL_ITERATIONS * (sum(block_work(len(c)) for c in cliques) + ENTRY_WORK * entries)


def iterates(lifted: Lifted, budget: Budget) -> Iterator[Iterate]:
    """A solution for each working set."""
    rows, size = lifted.rows, len(lifted.box.lower)
    is_square = np.append(np.zeros(size, bool), np.equal(*lifted.box.products.T))
    lasting = (np.arange(len(rows)) < lifted.lp_rows) | is_equality(rows)
    # Without its secant, a new square could grow until its block holds nothing back.
    lasting |= (rows.sum_by_row(is_square[rows.columns]) > 0) & (rows.lengths == 2)
    working = WorkingSet(lifted, lasting)
    for_blocks = sum(len(block) * block_work(block.shape[1] - 1) for block in lifted.blocks)
    while True:
        each = for_blocks + ENTRY_WORK * len(working.rows.values)
        allowed = int(min(MAX_ITERATIONS, budget.left / each))
        iterate, count = _solve(lifted, working, allowed, budget.seconds_left)
        budget.charge(ITERATIONS, count * each)
        if iterate is None:
            return
        yield iterate
        binds = np.abs(iterate.duals) > LEAST_DUAL * np.abs(iterate.duals).max(initial=0.0)
        if budget.left < count * each or not working.renew(iterate.point, binds, budget):
            return


def is_equality(rows: Rows) -> Bools:
    return rows.upper - rows.lower < EQUAL * rows.extreme_sizes()[1]


def _solve(
    lifted: Lifted, working: WorkingSet, allowed: int, seconds: float
) -> tuple[Iterate | None, int]:
    import clarabel

    rows, width, (lower, upper) = working.rows, len(lifted.cost), lifted.box.unit_ranges
    lower, upper = np.where(lower < -FAR, -np.inf, lower), np.where(upper > FAR, np.inf, upper)
    limits = Rows(np.arange(width + 1), np.arange(width), np.ones(width), lower, upper)
    every = Rows.stack([rows, limits])
    matrix = sparse.csr_array((every.values, every.columns, every.starts), (len(every), width))
    equal = is_equality(every)
    floors, ceilings = np.isfinite(every.lower) & ~equal, np.isfinite(every.upper) & ~equal
    ceilings[len(rows) + len(lifted.box.lower) :] = False
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(floors.sum() + ceilings.sum())),
    ]
    parts = [-matrix[equal], -matrix[floors], matrix[ceilings]]
    sides = [-(every.lower[equal] + every.upper[equal]) / 2, -every.lower[floors]]
    sides.append(every.upper[ceilings])
    for block in lifted.blocks:
        i, j, weights = _triangle(block)
        columns = block[:, i, j].ravel()
        places, values = np.flatnonzero(columns != ONE), -np.tile(weights, len(block))
        entries = values[places], (places, columns[places])
        parts.append(sparse.csr_array(entries, (len(columns), width)))
        sides.append((columns == ONE).astype(float))
        cones += [clarabel.PSDTriangleConeT(block.shape[1])] * len(block)

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = settings.presolve_enable = False
    settings.max_threads, settings.max_iter, settings.time_limit = 1, allowed, seconds
    settings.direct_solve_method = "faer"
    settings.tol_gap_rel = settings.tol_gap_abs = 1e-7
    data = sparse.csc_matrix((width, width)), lifted.cost, sparse.csc_matrix(sparse.vstack(parts))
    try:
        solution = clarabel.DefaultSolver(*data, np.concatenate(sides), cones, settings).solve()
    except BaseException as error:  # A panic in its eigenvalues is no `Exception`.
        if type(error).__name__ != "PanicException":
            raise
        return None, allowed
    point, multipliers = np.array(solution.x), np.array(solution.z)
    if not (np.isfinite(point).all() and np.isfinite(multipliers).all()):
        return None, solution.iterations
    pieces = np.split(multipliers, np.cumsum([len(side) for side in sides])[:-1])
    duals = np.zeros(len(every))
    for chosen, sign, piece in zip((equal, floors, ceilings), (1, 1, -1), pieces, strict=False):
        duals[chosen] += sign * piece
    factors = [_factors(*pair) for pair in zip(lifted.blocks, pieces[3:], strict=True)]
    return Iterate(
        point, rows, working.members, duals[: len(rows)], factors, True
    ), solution.iterations


def _triangle(block: Ints) -> tuple[Ints, Ints, Floats]:
    """The order and the weights of a matrix's entries in Clarabel's cone."""
    i, j = np.tril_indices(block.shape[1])
    return i, j, np.where(i == j, 1.0, math.sqrt(2.0))


def _factors(block: Ints, packed: Floats) -> Floats:
    i, j, weights = _triangle(block)
    matrices = np.zeros(block.shape)
    matrices[:, i, j] = packed.reshape(len(block), -1) / weights
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values.clip(min=0.0))[:, None]
