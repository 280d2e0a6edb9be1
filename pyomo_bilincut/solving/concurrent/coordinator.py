"""A solve with workers or a checkpoint. The calling process keeps the board, and works too."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import cloudpickle

from pyomo_bilincut.core.parameters import thread_count
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.reductions import origin
from pyomo_bilincut.running.processes import describe
from pyomo_bilincut.solving.concurrent.board import PARTS, Board, Snapshot
from pyomo_bilincut.solving.concurrent.checkpoint import Checkpoint
from pyomo_bilincut.solving.concurrent.fingerprint import fingerprint
from pyomo_bilincut.solving.concurrent.messages import Best
from pyomo_bilincut.solving.concurrent.part_driver import PartDriver
from pyomo_bilincut.solving.concurrent.workers import Workers
from pyomo_bilincut.solving.loading import driver_for

logger = logging.getLogger("pyomo_bilincut")

HOME = 0
# The workers start when the gap is still open after this much work.
START_WORK = 0.6
# The work between two savings of the checkpoint, and the seconds of one wait for news.
SAVING_WORK, WAIT_SECONDS = 2.0, 0.05


class Coordinator:
    def __init__(self, model: Any, solver: Any, options: Options) -> None:
        self._checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
        if self._checkpoint and options.disjunctions == "auto":
            options = replace(options, disjunctions=self._checkpoint.disjunctions)
        if self._checkpoint and not self._checkpoint.may_move_origin:
            options = replace(options, disabled=options.disabled | {origin.NAME})
        self._has_workers = options.jobs > 1 or options.scheduler is not None
        if self._has_workers and options.threads is None:
            threads = max(thread_count(None) // options.jobs, 1) if options.jobs > 1 else 1
            options = replace(options, threads=threads)
        self.driver = home = driver_for(model, solver, options, PartDriver, moves_origin=True)
        if self._has_workers:
            home.expect_company()
        self._given = model, home.plain.solver.name if solver == "auto" else solver
        self._proof, self._changed = home.state.new_proof(PARTS), threading.Condition()
        self._board, self._saved_at = Board(), 0.0
        self._is_alone = self._has_called = False

    def run(self, on_step: Callable[[], Any]) -> Status:
        home, options = self.driver, self.driver.options
        try:
            if self._checkpoint:
                gap = home.plain.solver.gap._replace(relative=options.gap)
                self._board = Board(self._checkpoint.open_for(home.state.problem, gap))
            self._workers = Workers(options.jobs, options.scheduler)
        except BaseException:
            home.plain.solver.close()
            raise
        with closing(self._workers):
            status = home.run(on_step, self._take_step)
        self._hear_news()
        self._save()
        home.finish(self._board.nodes(but=HOME))
        home.state.notes += self._notes()
        return home.status() if status == "time_limit" else status

    def _take_step(self) -> bool:
        home, board, is_in_vain = self.driver, self._board, self._is_in_vain
        self._hear_news()
        if home.budget.spent > self._saved_at + SAVING_WORK:
            self._save()
        if not self._is_alone and (home.is_answered or is_in_vain):
            self._workers.close()
            self._is_alone = True
        if home.budget.is_spent:
            return False
        if self._is_alone:
            if not home.is_answered:
                home.go_on_alone(board.refuted)
            return home.take_step()
        with self._changed:
            if (order := board.order_for(HOME)) is None:
                self._changed.wait(WAIT_SECONDS)
                self._saved_at -= WAIT_SECONDS
                return True
        account = home.obey(order)
        with self._changed:
            board.record(HOME, account)
            self._changed.notify_all()
        if self._has_workers and not (self._has_called or home.is_answered):
            self._call_workers()
        return True

    @property
    def _is_in_vain(self) -> bool:
        """Whether the calling process had better go on alone, on the whole box."""
        with self._changed:
            board = self._board
            return board.is_finished or bool(board.refuted) or self._proof.is_refuted

    def _hear_news(self) -> None:
        state, board = self.driver.state, self._board
        if self._is_alone:
            return
        with self._changed:
            best, bound, source = board.best, board.bound, board.bound_by
            is_sound = not board.refuted
        if best and best.objective < state.objective:
            state.offer(best.point, best.source)
        if board.tolerance is not None:
            state.allow_for_tolerances(board.tolerance)
        self._proof.restate(-math.inf, source)
        state.claim(self._proof, bound if is_sound else -math.inf)

    def _call_workers(self) -> None:
        home, self._has_called = self.driver, True
        options = replace(home.options, tee=False, solutions=1, jobs=1, scheduler=None)
        options = replace(options, checkpoint=None, disjunctions=home.state.problem.disjunctions)
        try:
            setup = cloudpickle.dumps((*self._given, options, fingerprint(home.state.problem)))
        except Exception as error:  # Pickling runs the model's own code.
            self._workers.failures.append(
                f"the model or solver does not pickle ({describe(error)})"
            )
        else:
            is_due = lambda: home.budget.spent >= START_WORK  # noqa: E731
            self._workers.start(self._board, self._changed, setup, is_due)

    def _save(self) -> None:
        state, self._saved_at = self.driver.state, self.driver.budget.spent
        if self._checkpoint is None:
            return
        with self._changed:
            snapshot = self._board.snapshot()
        if self._is_alone:
            bound = state.bound if state.point is not None else -math.inf
            snapshot = Snapshot(whole_bound=bound, tolerance=state.tolerance)
        if state.point is not None and not (snapshot.best and snapshot.best[0] < state.objective):
            snapshot = replace(
                snapshot, best=Best(state.objective, state.point, state.point_by or "")
            )
        try:
            self._checkpoint.save(snapshot)
        except BilincutError as error:  # A full disk must not cost the answer.
            if (note := f"The checkpoint was not saved: {error}.") not in state.notes:
                state.notes.append(note)
                logger.warning(note)

    def _notes(self) -> list[str]:
        failures = dict.fromkeys(self._workers.failures)
        notes = [f"A worker failed, and the others did its work: {cause}." for cause in failures]
        if self._proof.is_refuted:
            notes.append("A solution passed the bound of the parts, so they were dropped.")
        return notes
