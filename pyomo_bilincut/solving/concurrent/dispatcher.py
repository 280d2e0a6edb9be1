"""Each worker's next task, and what the workers have reported. It does no work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.solving.concurrent.checkpoint import Best
from pyomo_bilincut.solving.concurrent.node_pool import NodePool
from pyomo_bilincut.solving.concurrent.racer import RaceStatus, RaceTask
from pyomo_bilincut.solving.concurrent.tree_worker import TreeTask

if TYPE_CHECKING:
    from pyomo_bilincut.decomposition.batch import BlockBatch, Lot


class Dispatcher:
    """Workers solve blocks, or else share the pool's tree, or else race, once that is set up."""

    def __init__(self) -> None:
        self.batch: BlockBatch | None = None
        self.pool: NodePool | None = None
        self.race_setup: bytes | None = None
        self.best: Best | None = None
        # What the coordinator has yet to hear.
        self.candidates: list[Floats] = []
        self.nodes = 0
        self.racers: dict[int, RaceStatus] = {}
        # The pool of each worker's last task, which a restart of the tree may have replaced.
        self._pools: dict[int, NodePool] = {}
        # The batch of each worker that is solving blocks.
        self._batches: dict[int, BlockBatch] = {}

    def task_for(self, worker: int) -> Lot | TreeTask | RaceTask | None:
        """None if it has to wait."""
        if self.batch is not None and (lot := self.batch.lend()):
            self._batches[worker] = self.batch
            return lot
        if self.pool is not None:
            self._pools[worker] = self.pool
            return self.pool.task_for(worker)
        if worker not in self.racers:
            return RaceTask(worker, self.race_setup, self.best) if self.race_setup else None
        return None if self.racers[worker].is_done else RaceTask(worker, None, self.best)

    def record(self, worker: int, status: Any) -> None:
        """The answer to its last task."""
        if worker in self._batches:
            return self._batches.pop(worker).answers.update(status.by_block)
        self.nodes += status.nodes
        if isinstance(status, RaceStatus):
            self.racers[worker] = status
        else:
            self.candidates += status.candidates
            self._pools[worker].record(worker, status)

    def lose(self, worker: int) -> None:
        if worker in self._pools:
            self._pools.pop(worker).lose(worker)
