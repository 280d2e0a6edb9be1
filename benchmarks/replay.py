"""A solve with any number of workers, in one process: real searches and the real coordinator, with
counted work as the clock."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.solving.concurrent import racer, tree_worker
from pyomo_bilincut.solving.concurrent.coordinator import START_WORK, Coordinator
from pyomo_bilincut.solving.concurrent.dispatcher import Dispatcher
from pyomo_bilincut.solving.driver import Driver

# A new process takes about this long to import the package and its kernel.
START_UP = 1.2
# No task is answered sooner.
LATENCY = 0.003


class SimulatedWorkers:
    """Stands in for `Workers`. They catch up with the calling process between its steps."""

    def __init__(self, jobs: int, delay: float) -> None:
        self.changed, self.failures = threading.Condition(), list[str]()
        # The work of all, and the open nodes that they were sent.
        self.work, self.nodes_sent = 0.0, 0
        self._due = dict.fromkeys(range(1, jobs), delay)
        self._statuses: dict[int, Any] = {}

    def __call__(self, options: Options, dispatcher: Dispatcher) -> Any:
        self._dispatcher = dispatcher
        return self

    def start(self, is_due: Callable[[], bool]) -> None:
        pass

    def catch_up(self, clock: float) -> None:
        while self._due and self._due[worker := min(self._due, key=self._due.__getitem__)] <= clock:
            if worker in self._statuses:
                self._dispatcher.record(worker, self._statuses.pop(worker))
            self._due[worker] += LATENCY
            if task := self._dispatcher.task_for(worker):
                status = self._statuses[worker] = task()
                self._due[worker] += status.work
                self.work += status.work
                self.nodes_sent += len(getattr(task, "nodes", ()))

    def close(self) -> None:
        self._due.clear()
        tree_worker._workers.clear()
        while racer._drivers:
            for run in racer._drivers.popitem()[1]._runs:
                run.solver.close()


def replay(
    model: Any,
    solver: str,
    options: Options,
    delay: float = START_WORK + START_UP,
    on_step: Callable[[Driver], Any] = id,
) -> tuple[Driver, SimulatedWorkers]:
    """The driver's work is the time that the solve would take."""
    workers = SimulatedWorkers(options.jobs, delay)
    driver = (coordinator := Coordinator(model, solver, options, workers)).driver

    def between_steps() -> None:
        workers.catch_up(driver.budget.spent)
        on_step(driver)

    coordinator.run(between_steps)
    return driver, workers
