"""What runs in a worker's process."""

from __future__ import annotations

import pickle
from dataclasses import replace
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from pyomo_bilincut.engines.options import LARGEST_SEED
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.solving.concurrent.fingerprint import fingerprint
from pyomo_bilincut.solving.concurrent.messages import Account, Order
from pyomo_bilincut.solving.concurrent.part_driver import PartDriver
from pyomo_bilincut.solving.loading import driver_for
from pyomo_bilincut.solving.schedule import Action

# The engine that each racer leaves out. The calling process is the first.
STRATEGIES = (None, Action.TREE, None, Action.PLAIN)


class Task(NamedTuple):
    worker: int
    order: Order
    # With its first order: the pickle of the model, solver, options and fingerprint.
    setup: bytes | None = None


_drivers: dict[int, PartDriver] = {}


def serve(task: Task) -> Account:
    if task.setup is not None:
        _drivers[task.worker] = racer(task.worker, task.setup)
    if task.worker not in _drivers:
        raise BilincutError("the worker's process was replaced")
    return _drivers[task.worker].obey(task.order)


def racer(number: int, setup: bytes) -> PartDriver:
    model, solver, options, expected = pickle.loads(setup)
    seed = (options.seed + number) % (LARGEST_SEED + 1)
    driver = driver_for(model, solver, replace(options, seed=seed), PartDriver, moves_origin=True)
    if fingerprint(driver.state.problem) != expected:
        raise BilincutError("the worker reads the model otherwise; check the versions there")
    threadpool_limits(options.threads)
    driver.expect_company()
    driver.resting = STRATEGIES[number % len(STRATEGIES)]
    return driver
