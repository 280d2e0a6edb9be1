"""Real searches that split at every chance, judged by SCIP alone."""

import math
from concurrent.futures import Future
from itertools import product

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from benchmarks.replay import replay
from pyomo_bilincut.core import sharing
from pyomo_bilincut.search import forest
from pyomo_bilincut.solving.concurrent import board, part_driver, remote
from pyomo_bilincut.solving.schedule import Sharing
from tests.solving.concurrent.models import circles, knapsack


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(part_driver, "TURN", 0.03)
    monkeypatch.setattr(board, "CONTEST_HELPERS", 1)
    monkeypatch.setattr(part_driver, "LEAST_OPEN_NODES", 2)
    # Or the solver ends these small models before our tree has nodes to share.
    monkeypatch.setattr(sharing, "EARLY_WEIGHT", 0.0)
    yield
    while remote._drivers:
        for run in remote._drivers.popitem()[1]._runs:
            run.solver.close()


def served(task):
    answer = Future()
    answer.set_result(remote.serve(task))
    return answer


@pytest.mark.parametrize(
    ("build", "way", "solver"),
    [
        *product([circles, knapsack], [Sharing.NODES, Sharing.BOX], ["scip"]),
        (circles, Sharing.SUBTREES, "scip"),
        (circles, Sharing.BOX, "gurobi"),
    ],
)
def test_the_parts_prove_the_optimum_and_no_bound_passes_it(build, way, solver, monkeypatch):
    if way is Sharing.NODES:
        # Or our tree ends them within its first turns.
        monkeypatch.setattr(part_driver, "TURN", 0.003)
    if way is Sharing.SUBTREES:
        # Or our tree ends it before the solver has subtrees.
        monkeypatch.setattr(forest, "MOST_COLUMNS", 0)
    model, bounds = build(), []
    sign = next(model.component_data_objects(pyo.Objective)).sense
    optimum = sign * bc.solve(build(), "scip", cuts=None, gap=1e-6).objective

    def share_at_first(now, has_subtrees):
        turns = {Sharing.NODES: 400, Sharing.SUBTREES: 90 * has_subtrees, Sharing.BOX: 40}
        is_due = len(bounds) < turns[way]
        return way, 1 if is_due else math.inf

    monkeypatch.setattr(part_driver, "way_to_share", share_at_first)
    run = replay(model, solver, 3, served, 0.0, lambda run: bounds.append(run.board.bound))
    assert run.parts and not run.board.refuted
    assert run.board.best.objective == pytest.approx(optimum, rel=2e-4)
    assert max(bounds) <= optimum + 1e-5 * abs(optimum)
    assert bounds[-1] == pytest.approx(optimum, rel=2e-4)
