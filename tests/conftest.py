import gc
import signal
import threading

import pytest

from pyomo_bilincut.kernels import warmup


def pytest_configure():
    """A background job inherits Ctrl-C as ignored, and several tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish(session):
    """On a fresh clone, a test with a time limit would otherwise go without the kernels."""
    if not session.config.option.collectonly:
        warmup.load()
        # A full collection of all that is loaded by now can use up a short time limit.
        gc.freeze()


@pytest.fixture(autouse=True)
def no_earlier_threads(request, monkeypatch):
    """Beside another thread a solver's banner may show, and Dask leaves threads behind."""
    if "capfd" in request.fixturenames:
        every, earlier = threading.enumerate, set(threading.enumerate())
        earlier.remove(threading.main_thread())
        monkeypatch.setattr(
            threading, "enumerate", lambda: [t for t in every() if t not in earlier]
        )


@pytest.fixture
def no_workers(monkeypatch):
    """Runs are made in this process. A worker takes seconds to start, and has tests of its own."""

    def run_here(function, tasks, **_):
        return ((task, function(task)) for task in tasks)

    for module in "pyomo_bilincut.cli.comparing", "benchmarks.__main__":
        monkeypatch.setattr(f"{module}.run_all", run_here)
