"""A worker that searches open nodes of the coordinator's tree. It needs no model and no solver."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.search.open_nodes import OpenNode, covering

if TYPE_CHECKING:
    from pyomo_bilincut.search.forest import AnyTree
    from pyomo_bilincut.search.incumbent import Incumbent

# The work of one task.
TURN = 0.1
# A worker tells where its open nodes lie after this much work,
COVER_WORK = 2.0
# and this much more for each of them.
COVER_WORK_A_NODE = 2e-4
# It merges them into at most so many boxes for that.
COVER_SIZE = 128


@dataclass(frozen=True)
class TreeTask:
    """Take these nodes, and then give away so many shares, or else search for one turn."""

    worker: int
    # The pickle of what makes a `TreeWorker`, in the first task for a tree.
    setup: bytes | None = None
    # In the search's own variables.
    incumbent: Floats | None = None
    nodes: Sequence[OpenNode] = ()
    shares: int = 0

    def __call__(self) -> TreeStatus:
        if self.setup is not None:
            _workers[self.worker] = TreeWorker(*pickle.loads(self.setup))
        if self.worker not in _workers:
            raise BilincutError("the worker's process was replaced")
        return _workers[self.worker].carry_out(self)


@dataclass(frozen=True)
class TreeStatus:
    """How a copy of the tree stands after a task."""

    # On all that it has been given and has not given away.
    bound: float = math.inf
    # On those of these points that are in no open node.
    closed_bound: float = math.inf
    # The number of nodes that it can still search.
    width: int = 0
    given: Sequence[list[OpenNode]] = ()
    # Now and then, a few boxes that hold all its open nodes.
    cover: list[OpenNode] | None = None
    # Points that beat the incumbent. None prunes before the coordinator has verified it.
    candidates: Sequence[Floats] = ()
    # Of this task.
    work: float = 0.0
    nodes: int = 0


def exchange(tree: AnyTree, task: TreeTask) -> list[list[OpenNode]]:
    """Give a tree the task's nodes, and take the shares that the task asks for."""
    tree.add(task.nodes)
    return tree.give_away(task.shares) if task.shares else []


def status_of(tree: AnyTree, given: Sequence[list[OpenNode]] = ()) -> TreeStatus:
    return TreeStatus(tree.own_bound, tree.closed_bound, tree.width * tree.can_grow, given)


class TreeWorker:
    def __init__(
        self, copier: Callable[[Incumbent], AnyTree], program: QuadraticProgram, gap: float
    ) -> None:
        from pyomo_bilincut.search.incumbent import Incumbent

        # On another machine, the kernel may still have to be compiled.
        warmup.load("tree")
        self._candidates: list[Floats] = []
        self._incumbent = Incumbent(program, gap, self._candidates.append)
        self._tree, self._uncovered_work = copier(self._incumbent), 0.0

    def carry_out(self, task: TreeTask) -> TreeStatus:
        tree, budget, nodes = self._tree, Budget(), self._tree.nodes
        if task.incumbent is not None:
            self._incumbent.take(task.incumbent)
        given = exchange(tree, task)
        if not task.shares:
            tree.grow(budget.step(TURN))
        self._uncovered_work += budget.spent
        cover = None
        if self._uncovered_work > COVER_WORK + COVER_WORK_A_NODE * tree.width:
            cover, self._uncovered_work = covering(tree.open_nodes, COVER_SIZE), 0.0
        candidates = sorted(self._candidates, key=self._incumbent.program.objective_at)
        self._candidates.clear()
        status = replace(status_of(tree, given), cover=cover, candidates=candidates)
        return replace(status, work=budget.spent, nodes=tree.nodes - nodes)


_workers: dict[int, TreeWorker] = {}


def warm_up() -> None:
    """The task of a new process, while the coordinator solves the root."""
    import_module("pyomo_bilincut.decomposition.batch")
    warmup.ready("tree")
