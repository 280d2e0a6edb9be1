"""Small blocks go to Clarabel, whose accuracy does not suffer from a badly conditioned network."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.semidefinite import conic
from pyomo_bilincut.separation.semidefinite.lifted import Lifted, SdpIterate
from pyomo_bilincut.separation.semidefinite.working_set import WorkingSet

ITERATIONS = Work("semidefinite", 2e-3, 1.0)
# An iteration's cost for each entry of the rows.
ENTRY_WORK = 6e-7
USUAL_ITERATIONS, MAX_ITERATIONS = 30, 150
# A cut's triangle inequalities come in so many waves, and each is a solve from scratch.
WAVES = 4
# A smaller dual, beside the largest, is that of a row with slack.
LEAST_DUAL = 1e-7


def block_work(variables: int) -> float:
    """An iteration factorises a dense matrix over the block's entries."""
    entries = (variables + 1) * (variables + 2) / 2
    return 1e-5 + 6e-8 * entries**2 + 8e-11 * entries**3


def predicted_work(cliques: list[Ints], program: QuadraticProgram) -> float:
    entries = len(program.rows.values) + 10 * len(program.products)
    each = sum(block_work(len(c)) for c in cliques) + ENTRY_WORK * entries
    solves = WAVES if is_like_a_cut(program) else 1
    return solves * USUAL_ITERATIONS * each


def is_like_a_cut(program: QuadraticProgram) -> bool:
    """Whether, as for a graph's maximum cut, all products are in one sum and none is a square."""
    rows = program.rows
    sums = (rows.sum_by_row(rows.columns >= program.size) > 0).sum()
    sums += program.cost[program.size :].any()
    return sums == 1 and not np.equal(*program.products.T).any()


def iterates(lifted: Lifted, budget: Budget) -> Iterator[SdpIterate]:
    """A solution for each working set."""
    rows, size = lifted.rows, len(lifted.box.lower)
    is_square = np.append(np.zeros(size, bool), np.equal(*lifted.box.products.T))
    lasting = (np.arange(len(rows)) < lifted.lp_rows) | conic.is_equality(rows)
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


def _solve(
    lifted: Lifted, working: WorkingSet, allowed: int, seconds: float
) -> tuple[SdpIterate | None, int]:
    rows, width, (lower, upper) = working.rows, len(lifted.cost), lifted.box.unit_ranges
    # The envelopes keep the products below their upper bounds.
    upper = np.where(np.arange(width) < len(lifted.box.lower), upper, np.inf)
    cones = [_cones(block, width) for block in lifted.blocks]
    limits = {"max_iter": allowed, "time_limit": seconds, "iterative_refinement_enable": False}
    found = conic.solve(rows, lower, upper, lifted.cost, cones, limits)
    if found is None:
        return None, allowed
    factors = [each.factors(duals) for each, duals in zip(cones, found.cone_duals, strict=True)]
    return SdpIterate(
        found.point, rows, working.members, found.duals, factors, True
    ), found.iterations


def _cones(blocks: Ints, width: int) -> conic.Cones:
    i, j, weights = conic.triangle(blocks.shape[1])
    columns = blocks[:, i, j].ravel() % (width + 1)
    entries = np.tile(weights, len(blocks)), columns, np.arange(len(columns) + 1)
    forms = sparse.csr_array(entries, (len(columns), width + 1))
    return conic.Cones(conic.SEMIDEFINITE, len(i), forms)
