"""Large blocks go to ADMM, at one eigendecomposition a step, with Anderson's acceleration.

The state `u` holds a value for each row, each column and each entry of a block. A step projects it
on the sides, the bounds and the cone, which gives `s`, and then finds the columns that best fit
`2s - u`. The duals are `penalty*(s - u)`, and lie in their cones at every step. Equalities and long
rows enter the fit exactly. Short rows are linearised, so that thousands of them cost no fill.

SCS converges at about the same rate, but its wheel is 190 MB and it cannot change rows on the way.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.semidefinite.conic import is_equality
from pyomo_bilincut.separation.semidefinite.lifted import AdmmState, Lifted, SdpIterate
from pyomo_bilincut.separation.semidefinite.working_set import WorkingSet, carried

STEPS = Work("semidefinite", 4e-3, 1.0)
# A step's cost, and that for each entry of the rows and of their factorisation.
STEP_WORK, ENTRY_WORK = 1e-4, 4e-9
STEPS_PER_ROUND, USUAL_STEPS = 50, 600
RELAXATION, MEMORY = 1.6, 8
# Rows with more entries are long.
SHORT = 6
# Of a row of length 1, beside an entry of a block.
EQUALITY_WEIGHT, LONG_WEIGHT = 10.0, 3.0
# The penalty moves towards this share of the blocks' duals over their values, in size.
# The inequalities' duals count too, since the blocks may not bind at all.
BALANCE = 0.4
# A large penalty makes large duals, which ask for a larger one. So it ends at this many first ones.
MOST_PENALTY = 30.0


def block_work(variables: int) -> float:
    return 1e-5 + 1.4e-7 * (variables + 1) ** 2 + 3e-10 * (variables + 1) ** 3


def predicted_work(cliques: list[Ints], program: QuadraticProgram) -> float:
    """Agreement spreads from block to block, so many blocks take more steps."""
    each = STEP_WORK + sum(block_work(len(c)) for c in cliques)
    steps = USUAL_STEPS * len(cliques) ** 0.25
    return steps * (each + ENTRY_WORK * len(program.rows.values))


class _Splitting:
    """One step, for one working set. The state ends with the centre of the linearisation."""

    def __init__(self, lifted: Lifted, rows: Rows, corner: float) -> None:
        from scipy.sparse.linalg import splu

        self._lifted, width = lifted, len(lifted.cost)
        self.lines = [np.append(corner, np.ones(len(block[0]) - 1)) for block in lifted.blocks]
        pairs = zip(self.lines, lifted.blocks, strict=True)
        self.weights = np.concatenate([np.tile(np.outer(x, x).ravel(), len(b)) for x, b in pairs])
        in_blocks = np.bincount(lifted.entries, self.weights**2)[:-1]
        # A variable that only names a sum, as the objective's often does, must not set its scale.
        equal, is_long = is_equality(rows), rows.lengths > SHORT
        is_outside = in_blocks[rows.columns] == 0
        is_name = is_outside & (is_long & (rows.sum_by_row(is_outside) == 1))[rows.row_of_entry]
        lengths = np.sqrt(rows.sum_by_row(np.where(is_name, 1e-4, 1.0) * rows.values**2))
        weights = np.select([equal, is_long], [EQUALITY_WEIGHT, LONG_WEIGHT], 1.0)
        self.scale, self._is_exact = weights / lengths, equal | is_long
        values = rows.values * self.scale[rows.row_of_entry]
        matrix = sparse.csr_array((values, rows.columns, rows.starts), (len(rows), width))
        exact, short = matrix[self._is_exact], matrix[~self._is_exact]
        self._damping = abs(short).T @ abs(short).sum(axis=1) + 1e-12
        self._diagonal = 1.0 + in_blocks + self._damping
        self._exact: Any = exact.toarray() if exact.nnz > math.prod(exact.shape) / 4 else exact
        self._short, self._short_t, self._exact_t = short, short.T.tocsr(), self._exact.T
        normal = sparse.csc_array((self._exact / self._diagonal) @ self._exact_t)
        normal = sparse.csc_array(normal + sparse.eye_array(exact.shape[0]))
        self._factor = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        lower, upper = lifted.box.unit_ranges
        self._lower = np.append(rows.lower * self.scale, lower)
        self._upper = np.append(rows.upper * self.scale, upper)
        self.root = np.sqrt(self._damping)
        self.ends = np.cumsum([len(rows), width, len(lifted.entries)]).tolist()
        self.work = STEP_WORK + ENTRY_WORK * (matrix.nnz + 3 * short.nnz + self._factor.nnz)
        self.work += sum(len(block) * block_work(block.shape[1] - 1) for block in lifted.blocks)

    def step(self, state: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """The projection, and the move. It leaves the columns in `point`."""
        lifted, is_exact, (rows, limits, entries) = self._lifted, self._is_exact, self.ends
        projected, first = state.copy(), limits
        projected[:limits] = np.minimum(np.maximum(state[:limits], self._lower), self._upper)
        self.negative_parts = []
        for block in lifted.blocks:
            span = slice(first, first := first + block.size)
            values, vectors = np.linalg.eigh(state[span].reshape(block.shape))
            factor = vectors * np.sqrt(np.maximum(-values, 0.0))[:, None]
            projected[span] += (factor @ factor.transpose(0, 2, 1)).ravel()
            self.negative_parts.append(factor)

        target, centre = 2.0 * projected - state, state[entries:] / self.root
        pull = np.bincount(lifted.entries, self.weights * target[limits:entries])[:-1]
        pull += target[rows:limits] - cost + self._damping * centre
        pull += self._short_t @ (target[:rows][~is_exact] - self._short @ centre)
        point, wanted = pull / self._diagonal, target[:rows][is_exact]
        excess = self._factor.solve(self._exact @ point - wanted)
        self.point = point = point - (self._exact_t @ excess) / self._diagonal
        activity = np.empty(rows)
        activity[is_exact], activity[~is_exact] = wanted + excess, self._short @ point
        in_blocks = self.weights * np.append(point, 1.0)[lifted.entries]
        fitted = np.concatenate([activity, point, in_blocks, self.root * point])
        return projected, RELAXATION * (fitted - projected)

    def run(self, state: Floats, cost: Floats, budget: Budget) -> tuple[Floats, Floats]:
        """A round of steps. Returns the last state and its projection."""
        moves, images = np.zeros((2, MEMORY, len(state)))
        products, count, steps = np.zeros((MEMORY, MEMORY)), 0, 1
        projected, move = self.step(state, cost)
        for _ in range(STEPS_PER_ROUND):
            image, known = state + move, min(count, MEMORY)
            gram = products[:known, :known]
            # While the state only drifts, the moves are all alike and tell nothing.
            gram = gram + (1e-8 * gram.trace() + 1e-4 * (move @ move) + 1e-300) * np.eye(known)
            state = image - np.linalg.solve(gram, moves[:known] @ move) @ images[:known]
            projected, new = self.step(state, cost)
            if known and not new @ new <= 2.0 * (move @ move):  # The extrapolation went astray.
                state, count = image, 0
                projected, new = self.step(state, cost)
                steps += 1
            slot, count, steps = count % MEMORY, count + 1, steps + 1
            moves[slot], images[slot], move = new - move, state + new - image, new
            products[slot] = products[:, slot] = moves @ moves[slot]
            if budget.is_out_of_time:
                break
        budget.charge(STEPS, steps * self.work)
        return state, projected


def iterates(
    lifted: Lifted, budget: Budget, start: AdmmState | None = None
) -> Iterator[SdpIterate]:
    """One for each round of steps."""
    pool, width = lifted.rows, len(lifted.cost)
    is_long = (np.arange(len(pool)) < lifted.own_rows) & (pool.lengths > SHORT)
    working = WorkingSet(lifted, is_long | is_equality(pool))
    if start and len(start.state) - len(start.members) != 2 * width + len(lifted.entries):
        start = None
    numbers = working.resume(start) if start else working.members
    rows, corner = working.rows, start.corner if start else 2.0
    splitting = _Splitting(lifted, rows, corner)
    state = np.zeros(len(rows) + 2 * width + len(lifted.entries))
    penalty = first_penalty = float(np.linalg.norm(lifted.cost)) / math.sqrt(width) or 1.0
    if start:
        of_rows, state[len(rows) :] = np.split(start.state, [len(numbers)])
        state[working.members.searchsorted(numbers[numbers >= 0])] = of_rows[numbers >= 0]
        penalty *= start.penalty
    while True:
        state, projected = splitting.run(state, lifted.cost / penalty, budget)
        members, point, old = working.members, splitting.point, splitting
        values, duals = (np.split(x, old.ends) for x in (projected, penalty * (projected - state)))
        pairs = zip(old.negative_parts, old.lines, strict=True)
        factors = [math.sqrt(penalty) * part * line[:, None] for part, line in pairs]
        restart = AdmmState(members, len(pool), state, corner, penalty / first_penalty)
        yield SdpIterate(point, rows, members, duals[0] * old.scale, factors, restart=restart)

        working.renew(point, duals[0] != 0, budget)
        trace = point[lifted.diagonal[1]].sum() / sum(map(len, lifted.blocks))
        # A block's first line and column are scaled until its corner matches the rest of its trace.
        wanted = math.sqrt(max(trace, 1.0))
        if not (np.array_equal(members, working.members) and 0.7 < wanted / corner < 1.4):
            rows, corner = working.rows, corner if 0.7 < wanted / corner < 1.4 else wanted
            splitting = _Splitting(lifted, rows, corner)
            fresh = np.clip(rows.activity(point), rows.lower, rows.upper) * splitting.scale
            values[0] = carried(values[0], members, working.members, fresh)
            duals[0] = carried(duals[0], members, working.members, np.zeros(len(rows)))
            change = splitting.weights / old.weights
            values[2], duals[2] = values[2] * change, duals[2] / change
            values[3] = values[3] * splitting.root / old.root
        force = np.linalg.norm(duals[2]) + np.linalg.norm(duals[0][~is_equality(rows)])
        balanced = BALANCE * force / (np.linalg.norm(values[2]) or 1.0)
        penalty *= float(np.clip(math.sqrt(balanced / penalty), 0.3, 3.0))
        penalty = min(penalty, MOST_PENALTY * first_penalty)
        state = np.concatenate(values) - np.concatenate(duals) / penalty
