import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import psutil
import pytest

from pyomo_bilincut import BilincutError
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.running.runner import run_all

# Tasks for `eval`, which any process can import.
CRASH = "__import__('os').kill(__import__('os').getpid(), 9)"
WARM = "__import__('os').environ['BILINCUT_WARM']"
WARM_UP = partial(exec, "import os; os.environ['BILINCUT_WARM'] = 'warm'")


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as started:
        yield started


@pytest.fixture(params=["local", "dask"])
def place(request):
    if request.param == "local":
        return {"jobs": 2}
    return {"scheduler": request.getfixturevalue("cluster").scheduler_address}


def test_a_crash_costs_only_its_own_task(place):
    tasks = ["1 + 1", CRASH, "1 / 0", "lambda: 0", WARM]
    outcomes = dict(run_all(eval, tasks, warm_up=WARM_UP, **place))
    assert (outcomes["1 + 1"], outcomes[WARM]) == (2, "warm")
    assert "died (Killed" in outcomes[CRASH].message
    assert outcomes["1 / 0"] == Failure("ZeroDivisionError: division by zero")
    assert isinstance(outcomes["lambda: 0"], Failure)


def test_closing_ends_the_processes(place):
    tasks = ["__import__('time').sleep(600)", "__import__('os').getpid()"]
    outcomes = run_all(eval, tasks, **place)
    _, process = next(outcomes)
    outcomes.close()
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


def test_a_lost_dask_worker_loses_no_task(cluster, tmp_path):
    once = f"""import os, pathlib, time
mark = pathlib.Path({str(tmp_path / "mark")!r})
if not mark.exists():
    mark.touch()
    os.kill(os.getppid(), 9)
    time.sleep(600)
"""
    outcomes = dict(run_all(exec, [once, "pass"], scheduler=cluster.scheduler_address))
    assert outcomes == {once: None, "pass": None}


def test_an_absent_scheduler_is_named():
    dask = pytest.importorskip("dask")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(BilincutError, match=f"No Dask scheduler answers at {address}"):
            list(run_all(time.sleep, [0], scheduler=address))


def test_a_task_that_overstays_is_ended(place):
    watch = (
        "from pyomo_bilincut.running.processes import watched\nimport time\nwith watched({}): {}"
    )
    hangs = watch.format(0.1, "time.sleep(600)")
    slow_afterwards = watch.format(0.2, "pass\ntime.sleep(0.4)")
    outcomes = dict(run_all(exec, [hangs, slow_afterwards], **place))
    assert "hung" in outcomes[hangs].message and outcomes[slow_afterwards] is None


def test_a_cluster_with_no_workers_is_named_and_waited_for():
    distributed = pytest.importorskip("distributed")
    messages = []

    class StartAWorker(logging.Handler):
        def emit(self, record):
            messages.append(record.getMessage())
            empty.scale(1)
            empty.wait_for_workers(1)

    logger, handler = logging.getLogger("pyomo_bilincut"), StartAWorker()
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as empty:
        logger.addHandler(handler)
        try:
            assert list(run_all(abs, [-2], scheduler=empty.scheduler_address)) == [(-2, 2)]
        finally:
            logger.removeHandler(handler)
        assert len(messages) == 1 and f"{empty.scheduler_address} has no workers" in messages[0]


@pytest.mark.parametrize("entries", [[], [""]])
def test_a_worker_imports_no_module_from_the_working_folder(tmp_path, monkeypatch, entries):
    for name in ("signal", "pickle", "queue", "psutil"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", ".")
    monkeypatch.setattr("sys.path", entries + list(filter(None, sys.path)))
    assert list(run_all(abs, [-2])) == [(-2, 2)]


def test_a_busy_worker_ends_with_the_process_that_started_it():
    program = (
        "from pyomo_bilincut.running.processes import Pool\n"
        "pool = Pool(eval)\n"
        "print(pool.run('__import__(\"os\").getpid()'), flush=True)\n"
        "pool.run('__import__(\"time\").sleep(600)')"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as caller:
        worker = psutil.Process(int(caller.stdout.readline()))
        caller.kill()
    with suppress(psutil.NoSuchProcess):
        for _ in range(300):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.1)
        pytest.fail("The worker lives on.")
