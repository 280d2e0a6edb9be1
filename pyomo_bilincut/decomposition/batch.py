"""The subproblems of one round, which the calling process and any workers solve side by side.

The caller goes through all of them from the front, and skips those that are answered. Workers take
them from the back. So nobody waits, and what a lost worker took is simply solved again.
"""

from __future__ import annotations

from typing import NamedTuple

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.decomposition.subproblem import BlockAnswer, BlockProblem
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable
from pyomo_bilincut.kernels import warmup

# A worker takes subproblems until they may need this much work.
LOT_WORK = 0.03


class Answers(NamedTuple):
    by_block: dict[int, BlockAnswer]
    work: float


class Lot(NamedTuple):
    """A worker's task."""

    by_block: dict[int, BlockProblem]

    def __call__(self) -> Answers:
        warmup.load("tree")
        budget = Budget()
        answers = {at: each.solve(budget) for at, each in self.by_block.items()}
        return Answers(answers, budget.spent)


class BlockBatch:
    def __init__(self, by_block: dict[int, BlockProblem]) -> None:
        self._subproblems, self._unlent = by_block, list(by_block)
        self.answers: dict[int, BlockAnswer] = {}
        self._last_own = -1

    def lend(self) -> Lot | None:
        lot: dict[int, BlockProblem] = {}
        while self._unlent and self._unlent[-1] > self._last_own:
            at = self._unlent.pop()
            lot[at] = self._subproblems[at]
            if len(lot) * lot[at].work >= LOT_WORK:
                break
        return Lot(lot) if lot else None

    def solve(self, allowance: Allowance) -> Resumable[dict[int, BlockAnswer]]:
        for at, subproblem in self._subproblems.items():
            budget = yield from allowance.wait()
            if at not in self.answers:
                self._last_own = at
                self.answers[at] = subproblem.solve(budget)
        return dict(self.answers)
