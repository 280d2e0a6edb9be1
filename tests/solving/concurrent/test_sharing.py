"""Real searches that trade nodes at every chance, judged by SCIP alone."""

from functools import partial

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from benchmarks import replay
from pyomo_bilincut.core import sharing
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.search import forest
from pyomo_bilincut.solving import schedule
from pyomo_bilincut.solving.concurrent import coordinator, tree_worker
from tests.solving.concurrent.models import circles, knapsack


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    for module, name in (tree_worker, "TURN"), (schedule, "SHORT_TURN"), (forest, "SHORTEST_TURN"):
        monkeypatch.setattr(module, name, 0.003)
    monkeypatch.setattr(coordinator, "START_WORK", 0.0)
    monkeypatch.setattr(replay, "LATENCY", 0.001)
    # Or the solver ends these small models before our tree has nodes to share.
    monkeypatch.setattr(sharing, "EARLY_WEIGHT", 0.0)


@pytest.mark.parametrize(
    ("build", "cuts"), [(circles, "hull"), (partial(knapsack, 24), "hull"), (knapsack, None)]
)
def test_three_processes_prove_the_optimum_and_no_bound_passes_it(build, cuts):
    model, bounds = build(), []
    sign = next(model.component_data_objects(pyo.Objective)).sense
    optimum = sign * bc.solve(build(), "scip", cuts=None, gap=1e-6).objective
    options = Options(cuts, threads=1, jobs=3)
    driver, workers = replay.replay(
        model, "scip", options, 0.0, lambda driver: bounds.append(driver.state.bound)
    )
    assert workers.work > 0 and (workers.nodes_sent > 0) == bool(cuts)
    assert driver.status() == "optimal" and not driver.own_proof.is_refuted
    assert driver.state.objective == pytest.approx(optimum, rel=2e-4)
    assert max(bounds) <= optimum + 1e-5 * abs(optimum)
