"""Many tasks at once. A crash or a hang costs only its task."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import TypeVar

from pyomo_bilincut.running.cluster import Cluster
from pyomo_bilincut.running.processes import Failure, Pool, WarmUp

Task = TypeVar("Task")
Value = TypeVar("Value")


def run_all(
    function: Callable[[Task], Value],
    tasks: Sequence[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    warm_up: WarmUp = None,
) -> Generator[tuple[Task, Value | Failure], None, None]:
    """Yield each task with its outcome, as they finish. Closing the generator stops the rest.

    Each process calls `warm_up` before its first task, and what it prints is discarded. Both
    functions must be picklable; with the Dask `scheduler`, the cluster must be able to import them.
    """
    if not tasks:
        return
    if scheduler is not None:
        with closing(Cluster(function, scheduler, warm_up)) as cluster:
            yield from cluster.run_all(tasks)
        return
    with ThreadPoolExecutor(jobs) as threads, closing(Pool(function, warm_up)) as pool:
        futures = {threads.submit(pool.run, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures[future], future.result()
