"""A solve on any number of workers, on few cores: real searches, the real board, and counted work
as the clock."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle

from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.reductions.disjunctions import problem_of
from pyomo_bilincut.solving.concurrent.board import Board
from pyomo_bilincut.solving.concurrent.coordinator import START_WORK
from pyomo_bilincut.solving.concurrent.fingerprint import fingerprint
from pyomo_bilincut.solving.concurrent.messages import Account
from pyomo_bilincut.solving.concurrent.remote import Task

# A new process takes about this long to import the package and its kernels.
START_UP = 2.0
# No order is answered sooner. So those given within this time can be carried out side by side.
SHORTEST_TURN = 0.1


@dataclass
class Replay:
    board: Board
    clock: float = 0.0
    # The work of all, and that of those who had no part yet.
    work: float = 0.0
    racing: float = 0.0
    parts: int = 0


def replay(
    model: Any,
    solver: str,
    workers: int,
    submit: Callable[[Task], Future[Account]],
    delay: float = START_WORK + START_UP,
    on_account: Callable[[Replay], Any] = bool,
) -> Replay:
    """`submit` has `remote.serve` called, here or in other processes."""
    options, problem = Options("hull", threads=1), problem_of(model)
    options = replace(options, disjunctions=problem.disjunctions)
    setup = cloudpickle.dumps((model, solver, options, fingerprint(problem)))
    run, has_had_a_part = Replay(Board()), set()
    spent: dict[int, float] = {}
    events: list[tuple[float, int, Account | None]] = [
        (delay * (worker > 0), worker, None) for worker in range(workers)
    ]
    idle: list[int] = []
    under_way: deque[tuple[float, int, Future[Account]]] = deque()
    while events or under_way:
        if under_way and (not events or under_way[0][0] + SHORTEST_TURN <= events[0][0]):
            began, worker, answer = under_way.popleft()
            work = answer.result().work
            turn, spent[worker] = work - spent.get(worker, 0.0), work
            run.work += turn
            run.racing += turn * (worker not in has_had_a_part)
            heapq.heappush(events, (began + max(turn, SHORTEST_TURN), worker, answer.result()))
            continue
        run.clock, worker, account = heapq.heappop(events)
        if account is not None:
            run.board.record(worker, account)
            run.parts += len(account.given)
            has_had_a_part |= {worker} if account.given else set()
            on_account(run)
        if _is_closed(run.board, options.gap) or run.board.is_finished:
            break
        waiting, idle = [*idle, worker], []
        for worker in waiting:
            if (order := run.board.order_for(worker)) is None:
                idle.append(worker)
                continue
            task = Task(worker, order, None if worker in spent else setup)
            has_had_a_part |= {worker} if order.part else set()
            under_way.append((run.clock, worker, submit(task)))
    return run


def _is_closed(board: Board, gap: float) -> bool:
    best = board.best
    return best is not None and best.objective - board.bound <= gap * abs(best.objective)
