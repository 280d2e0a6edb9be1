"""A worker that solves the whole model with a seed of its own, where there is no tree to share."""

from __future__ import annotations

import math
import pickle
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from pyomo_bilincut.engines.options import LARGEST_SEED
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.solving.concurrent.checkpoint import Best
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.loading import driver_for

_drivers: dict[int, Driver] = {}


@dataclass(frozen=True)
class RaceTask:
    """Take one short step."""

    worker: int
    # In its first task: the pickle of the model, the solver, the options and the digest.
    setup: bytes | None = None
    best: Best | None = None

    def __call__(self) -> RaceStatus:
        if self.setup is not None:
            _drivers[self.worker] = _loaded(self.worker, self.setup)
        if self.worker not in _drivers:
            raise BilincutError("the worker's process was replaced")
        driver = _drivers[self.worker]
        state, work, nodes = driver.state, driver.budget.spent, driver.nodes or 0
        if self.best and self.best.objective < state.objective:
            state.offer(self.best.point, self.best.source)
        is_done = not driver.take_step(is_short=True)
        return RaceStatus(
            # Whoever holds the model itself is to say that it is infeasible.
            state.bound if state.bound < math.inf else -math.inf,
            state.best_proof.source if state.best_proof else "",
            Best.of(state),
            state.tolerance,
            is_done,
            driver.budget.spent - work,
            (driver.nodes or 0) - nodes,
        )


@dataclass(frozen=True)
class RaceStatus:
    """How a racer stands after a task. Values are for minimising."""

    bound: float = -math.inf
    bound_by: str = ""
    best: Best | None = None
    # The absolute gap at which its solver stopped.
    tolerance: float | None = None
    is_done: bool = False
    # Of this task.
    work: float = 0.0
    nodes: int = 0


def _loaded(worker: int, setup: bytes) -> Driver:
    model, solver, options, expected = pickle.loads(setup)
    seed = (options.seed + worker) % (LARGEST_SEED + 1)
    driver = driver_for(model, solver, replace(options, seed=seed), Driver, moves_origin=True)
    if driver.state.problem.model.digest() != expected:
        raise BilincutError("the worker reads the model otherwise; check the versions there")
    threadpool_limits(options.threads)
    return driver
