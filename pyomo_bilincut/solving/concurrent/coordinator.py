"""A solve with workers or a checkpoint.

The calling process solves the whole model, as it would alone. Between its steps it lends open nodes
of its tree, and blocks, to the workers, verifies their points, and saves the checkpoint.
"""

from __future__ import annotations

import logging
import math
import pickle
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.parameters import thread_count
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.reductions import origin
from pyomo_bilincut.running.processes import describe
from pyomo_bilincut.search.open_nodes import OpenNode, covering, least_bound
from pyomo_bilincut.solving.concurrent.checkpoint import Best, Checkpoint, SavedSolve
from pyomo_bilincut.solving.concurrent.dispatcher import Dispatcher
from pyomo_bilincut.solving.concurrent.node_pool import HOME, NodePool
from pyomo_bilincut.solving.concurrent.tree_worker import COVER_SIZE, exchange, status_of
from pyomo_bilincut.solving.concurrent.workers import Workers
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.loading import driver_for

if TYPE_CHECKING:
    from pyomo_bilincut.decomposition.batch import BlockBatch
    from pyomo_bilincut.decomposition.lagrangian import Lagrangian
    from pyomo_bilincut.search.forest import AnyTree, Forest

logger = logging.getLogger("pyomo_bilincut")

# The workers start when the gap is still open after this much work.
START_WORK = 0.25
# The work between two savings of the checkpoint.
SAVING_WORK = 2.0
# One wait for news, when all open nodes are with the workers and no solver is left.
WAITING = Work("waiting for workers", 0.02)
# The source of a bound that was saved.
CHECKPOINT = "checkpoint"


class Coordinator:
    def __init__(
        self, model: Any, solver: Any, options: Options, workers: Callable[..., Workers] = Workers
    ) -> None:
        self._checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
        if self._checkpoint and options.disjunctions == "auto":
            options = replace(options, disjunctions=self._checkpoint.disjunctions)
        if self._checkpoint and not self._checkpoint.may_move_origin:
            options = replace(options, disabled=options.disabled | {origin.NAME})
        self._has_workers = options.jobs > 1 or options.scheduler is not None
        if self._has_workers and options.threads is None:
            threads = max(thread_count(None) // options.jobs, 1) if options.jobs > 1 else 1
            options = replace(options, threads=threads)
        self.driver = home = driver_for(model, solver, options, Driver, moves_origin=True)
        self._given = model, home.plain.solver.name if solver == "auto" else solver
        self._dispatcher, self._open_workers = Dispatcher(), workers
        self._racers_proof = home.state.new_proof("")
        self._start, self._saved_at = SavedSolve(), 0.0
        self._tree: AnyTree | None = None
        # While nodes are on their way, a checkpoint could lack them.
        self._is_moving_nodes = False
        home.native.on_blocks = self._take_up

    def run(self, on_step: Callable[[], Any]) -> Status:
        home = self.driver
        try:
            if self._checkpoint:
                gap = home.plain.solver.gap._replace(relative=home.options.gap)
                self._resume(self._checkpoint.open_for(home.state.problem, gap))
            self._workers = self._open_workers(home.options, self._dispatcher)
        except BaseException:
            home.plain.solver.close()
            raise
        with closing(self._workers):
            if self._has_workers:
                self._workers.start(lambda: home.budget.spent >= START_WORK)
            status = home.run(on_step, self._take_step)
        if status != "interrupted":
            self._hear_news()
        self._save()
        for cause in dict.fromkeys(self._workers.failures):
            home.state.notes.append(f"A worker failed, and the others did its work: {cause}.")
        return home.status() if status == "time_limit" else status

    def _resume(self, start: SavedSolve) -> None:
        state, self._start = self.driver.state, start
        self._hear(start.best, start.tolerance)
        nodes = [node for part in start.parts for node in part]
        by_tree = -math.inf if start.space is None else min(start.closed_bound, least_bound(nodes))
        state.claim(state.new_proof(CHECKPOINT), max(start.whole_bound, by_tree))
        if start.space is not None and nodes:
            everywhere = np.full(len(nodes[0].lower), math.inf)
            closed = [OpenNode(start.closed_bound, -everywhere, everywhere)]
            nodes += closed if start.closed_bound < math.inf else []
            self.driver.native.search.saved_nodes = {start.space: nodes}

    def _take_up(self, blocks: Lagrangian) -> None:
        blocks.prices, blocks.share = self._start.prices, self._post

    def _post(self, batch: BlockBatch) -> None:
        with self._workers.changed:
            self._dispatcher.batch = batch
            self._workers.changed.notify_all()

    def _take_step(self) -> bool:
        home = self.driver
        self._hear_news()
        if home.budget.spent > self._saved_at + SAVING_WORK:
            self._save()
        if home.is_answered:
            self._workers.close()
        if home.take_step(is_short=True):
            return True
        with self._workers.changed:
            pool = self._dispatcher.pool
            is_waiting = pool and pool.lent_nodes and self._tree and not self._tree.can_grow
            if not is_waiting or home.is_answered or home.budget.is_spent:
                return False
            self._workers.changed.wait(WAITING.per_call)
        home.budget.charge(WAITING)
        return True

    def _hear_news(self) -> None:
        home, dispatcher = self.driver, self._dispatcher
        is_sound = home.has_searched and not home.own_proof.is_refuted
        with self._workers.changed:
            home.other_nodes, dispatcher.nodes = home.other_nodes + dispatcher.nodes, 0
            self._hear_racers()
            if is_sound and (forest := home.native.search.forest):
                self._share(forest)
            else:
                self._tree = dispatcher.pool = None
            self._workers.changed.notify_all()
        is_due = self._has_workers and home.budget.spent >= START_WORK and not home.is_answered
        if is_due and dispatcher.race_setup is None and not (self._tree or home.wants_a_tree):
            dispatcher.race_setup = self._race_setup()

    def _hear(self, best: Best | None, tolerance: float | None) -> None:
        state = self.driver.state
        if best and best.objective < state.objective:
            state.offer(best.point, best.source)
        if tolerance is not None:
            state.allow_for_tolerances(tolerance)

    def _hear_racers(self) -> None:
        state, racers = self.driver.state, self._dispatcher.racers.values()
        for racer in racers:
            self._hear(racer.best, racer.tolerance)
        if leader := max(racers, key=lambda racer: racer.bound, default=None):
            self._racers_proof.restate(-math.inf, leader.bound_by)
            state.claim(self._racers_proof, leader.bound)
        self._dispatcher.best = Best.of(state)

    def _share(self, forest: Forest) -> None:
        """Take the workers' points and bound into our tree, and trade open nodes with them."""
        home, dispatcher, incumbent = self.driver, self._dispatcher, forest.incumbent
        if (tree := forest.tree_to_share(self._tree)) is not self._tree and self._has_workers:
            assert tree is not None
            setup = tree.copier, incumbent.program.without_names(), home.options.gap
            dispatcher.pool = NodePool(pickle.dumps(setup))
        self._tree = tree
        if tree is None or (pool := dispatcher.pool) is None:
            return
        if home.state.point is not None and home.state.objective < incumbent.value:
            home.native.start_from(home.state.point)
        while dispatcher.candidates:
            incumbent.offer(dispatcher.candidates.pop(0))
        pool.incumbent, pool.target = incumbent.point, incumbent.target(tree.bound)
        pool.record(HOME, status_of(tree))
        self._is_moving_nodes, tree.lent_bound = True, tree.bound
        if task := pool.task_for(HOME):
            pool.record(HOME, replace(status_of(tree, exchange(tree, task)), cover=[]))
        self._is_moving_nodes, tree.lent_bound = False, pool.lent_bound
        home.hear_search()

    def _race_setup(self) -> bytes:
        """Empty if the model cannot be sent."""
        problem = self.driver.state.problem
        options = replace(self.driver.options, tee=False, solutions=1, jobs=1, scheduler=None)
        options = replace(options, checkpoint=None, disjunctions=problem.disjunctions)
        try:
            return cloudpickle.dumps((*self._given, options, problem.model.digest()))
        except Exception as error:  # Pickling runs the model's own code.
            cause = describe(error)
            self._workers.failures.append(f"the model or solver does not pickle ({cause})")
            return b""

    def _save(self) -> None:
        state, self._saved_at = self.driver.state, self.driver.budget.spent
        if self._checkpoint is None or self._is_moving_nodes:
            return
        bound = state.bound if state.bound < math.inf else -math.inf
        saved = replace(self._open_nodes(), best=Best.of(state), whole_bound=bound)
        prices = (self.driver.native.blocks or self._start).prices
        try:
            self._checkpoint.save(replace(saved, tolerance=state.tolerance, prices=prices))
        except BilincutError as error:  # A full disk must not cost the answer.
            if (note := f"The checkpoint was not saved: {error}.") not in state.notes:
                state.notes.append(note)
                logger.warning(note)

    def _open_nodes(self) -> SavedSolve:
        home, tree, pool = self.driver, self._tree, self._dispatcher.pool
        if home.is_answered or home.own_proof.is_refuted:
            return SavedSolve()
        if tree is None:
            return self._start
        with self._workers.changed:
            parts = [tree.open_nodes, *(pool.lent_nodes if pool else ())]
            closed = min(tree.closed_bound, pool.closed_bound if pool else tree.lent_bound)
        covers = tuple(covering(nodes, COVER_SIZE) for nodes in parts if nodes)
        space = home.native.search.space if covers else None
        return SavedSolve(space=space, parts=covers, closed_bound=closed)
