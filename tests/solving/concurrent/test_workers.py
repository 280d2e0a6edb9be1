"""Solves with real worker processes."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.running import processes
from pyomo_bilincut.solving.concurrent import coordinator
from pyomo_bilincut.solving.concurrent.node_pool import HOME, NodePool
from tests.models import one_product
from tests.solving.concurrent.models import needs_a_tree


def workers():
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            found += [process] * ("_serve(answers)" in " ".join(process.cmdline()))
    return found


@pytest.fixture
def on_lending(monkeypatch):
    """Its actions are taken as another process gets nodes. The caller waits for that."""
    actions, task_for, take_step = [], NodePool.task_for, coordinator.Coordinator._take_step

    def watched(pool, worker):
        task = task_for(pool, worker)
        if worker != HOME and task and task.nodes and actions:
            actions.pop(0)()
        return task

    def patient(self):
        while actions and self._tree and self._tree.width > 1:
            self._hear_news()
            time.sleep(0.02)
        return take_step(self)

    # Or the caller would wait for workers that its work has not yet started.
    monkeypatch.setattr(coordinator, "START_WORK", 0.0)
    monkeypatch.setattr(coordinator.Coordinator, "_take_step", patient)
    monkeypatch.setattr(NodePool, "task_for", watched)
    return actions


@pytest.fixture(scope="module")
def optimum():
    return bc.solve(needs_a_tree(), "scip", threads=1).objective


def test_an_easy_model_starts_no_worker(monkeypatch):
    started = []
    monkeypatch.setattr(processes, "_Process", lambda work: started.append(True))
    result = bc.solve(one_product(), "scip", jobs=4)
    assert result.status == "optimal" and not started
    assert result.work == bc.solve(one_product(), "scip", threads=1).work


def test_the_nodes_of_a_dead_worker_are_searched_again(on_lending, optimum):
    on_lending.append(lambda: workers()[0].kill())
    result = bc.solve(model := needs_a_tree(), "scip", jobs=2)
    assert not on_lending and not workers() and "A worker failed" in result.message
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    assert pyo.value(model.cost) == pytest.approx(result.objective)
    assert max(bound for _, bound, _ in result.trace if bound) <= optimum * (1 + 1e-6)
    assert result.report.bound <= optimum


def test_a_cluster_that_loses_a_worker_drops_no_node_and_keeps_no_task(on_lending, optimum):
    distributed = pytest.importorskip("distributed")
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        (pid,) = client.run(os.getpid).values()
        on_lending.append(lambda: os.kill(pid, signal.SIGKILL))
        result = bc.solve(needs_a_tree(), "scip", scheduler=client)
        assert not on_lending and client.status == "running"
        for _ in range(300):
            if not (cluster.scheduler.tasks or workers()):
                break
            time.sleep(0.1)
        assert not cluster.scheduler.tasks and not workers()
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_during_a_finaliser_is_not_lost(jobs):
    class Pressing:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    held = [Pressing()]
    with pytest.raises(bc.Interrupted):
        bc.solve(needs_a_tree(), "scip", jobs=jobs, callback=lambda progress: held.clear())


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_keeps_the_point_and_leaves_no_process(on_lending):
    on_lending.append(lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT))
    with pytest.raises(bc.Interrupted) as stop:
        bc.solve(model := needs_a_tree(), "scip", jobs=2, time_limit=120)
    (result,) = stop.value.results
    assert result.bound < result.objective == pytest.approx(pyo.value(model.cost))
    assert not workers()


def test_a_model_that_does_not_pickle_gets_no_racer():
    model = needs_a_tree()
    model.lock = threading.Lock()
    result = bc.solve(model, "scip", cuts=None, jobs=2, work_limit=0.6)
    assert result.status == "time_limit" and "does not pickle" in result.message


def test_a_script_needs_no_guard_and_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from pyomo_bilincut.running.runner import run_all\n"
        "print('start', flush=True)\n"
        "print(*run_all(lambda x: print(x) or 2 * x, [4]))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == "start\n(4, 8)\n"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"jobs": 0}, "jobs must be a whole number"),
        ({"scheduler": 8786}, "scheduler must be a Dask client"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"checkpoint": True}, "checkpoint must be a file's name"),
    ],
)
def test_a_wrong_option_is_named_by_the_pyomo_solver_too(options, words):
    with pytest.raises(OptionError, match=words):
        bc.solve(one_product(), **options)
    with pytest.raises(OptionError, match=words):
        pyo.SolverFactory("bilincut").solve(one_product(), options=options)


def test_an_error_on_the_way_to_a_worker_counts_as_its_failure(on_lending):
    on_lending.append(lambda: 1 / 0)
    result = bc.solve(needs_a_tree(), "scip", jobs=2, callback=lambda _: not on_lending)
    assert "A worker failed" in result.message and "ZeroDivisionError" in result.message
