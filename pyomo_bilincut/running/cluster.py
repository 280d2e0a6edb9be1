"""Pools on the workers of a Dask cluster.

Solving in a Dask worker itself would let one crash take its other threads' tasks along, and Dask
would then try it on further workers.
"""

from __future__ import annotations

import logging
import queue
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.running.processes import Failure, Pool, WarmUp, describe

logger = logging.getLogger("pyomo_bilincut")

# How often a quiet cluster is asked which workers it has.
ASK_SECONDS = 1.0
# A Dask worker's address, and the number of one of its threads.
Seat = tuple[str, int]
_NO_WORKERS = (
    "The Dask cluster at %s has no workers, so the runs wait. "
    "Start one with `dask worker %s`, or stop with Ctrl-C."
)


class Cluster:
    def __init__(
        self, function: Callable[[Any], Any], scheduler: Any, warm_up: WarmUp = None
    ) -> None:
        """`scheduler` is an address, or a client, which stays open."""
        self._is_ours = isinstance(scheduler, str)
        self._client = _connected(scheduler) if self._is_ours else scheduler
        self._given = uuid.uuid4().hex, function, warm_up
        self._futures: set[Any] = set()
        self._closed = False

    @property
    def seats(self) -> list[Seat]:
        """Those that it has now. None if the scheduler is gone."""
        with suppress(Exception):
            threads = self._client.nthreads().items()
            return [(address, number) for address, count in threads for number in range(count)]
        return []

    def run(self, task: Any, seat: Seat) -> Any:
        """As `Pool.run`."""
        return next(self.run_all([task], seat), (task, Failure("the Dask worker has left")))[1]

    def run_all(self, tasks: Sequence[Any], seat: Seat | None = None) -> Iterator[tuple[Any, Any]]:
        """A cluster with no workers is waited for, as a batch queue may yet start some."""
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures, had_workers = {}, True
        for task in tasks:
            # Dask would take a task that is a tuple or a list apart.
            call, key = partial(_run_in_pool, *self._given, task, seat), uuid.uuid4().hex
            future = self._client.submit(call, key=f"bilincut-{key}", workers=seat and [seat[0]])
            future.add_done_callback(done.put)
            futures[future] = task
            self._futures.add(future)
        while futures and not self._closed:
            try:
                finished = done.get(timeout=ASK_SECONDS)
            except queue.Empty:
                if seat and seat not in self.seats:  # Dask would wait for it for ever.
                    return
                # If the scheduler is gone, Dask soon fails the futures, which says so.
                has_workers = bool(self.seats) or self._client.status != "running"
                if had_workers and not has_workers:
                    logger.warning(_NO_WORKERS, *[self._client.scheduler.address] * 2)
                had_workers = has_workers
            else:
                yield futures.pop(finished), self._outcome(finished)

    def _outcome(self, future: Any) -> Any:
        try:
            return future.result(timeout=60 * ASK_SECONDS)
        except Exception as error:
            return Failure(describe(error))
        finally:
            self._futures.discard(future)
            future.release()

    def close(self) -> None:
        self._closed = True
        # Dask cannot stop a task that has begun, but its process can be ended.
        with suppress(Exception):
            self._client.cancel(list(self._futures.copy()))
            self._client.run(_end_pool, self._given[0], on_error="ignore")
        self._futures.clear()
        if self._is_ours:
            self._client.close()


def _connected(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise BilincutError("A scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not address.strip():
        raise BilincutError("The scheduler's address is empty; give one such as tcp://HOST:8786.")
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise BilincutError(f"No Dask scheduler answers at {address}: {error}") from None


# On a Dask worker, the processes of each caller.
_POOLS: dict[str, Pool] = {}


def _run_in_pool(caller: str, function: Any, warm_up: WarmUp, task: Any, seat: Seat | None) -> Any:
    return _POOLS.setdefault(caller, Pool(function, warm_up)).run(task, seat)


def _end_pool(caller: str) -> None:
    # A closed pool stays, to turn away a task that is just starting.
    _POOLS.setdefault(caller, Pool(bool)).close()
