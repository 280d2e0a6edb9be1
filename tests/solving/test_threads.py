"""Solves on many threads, and plain SCIP beside our own search."""

import os
import signal
import subprocess
import sys
import threading

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.solving.result import Interrupted
from tests.models import one_product, separable

# SCIP takes a slot for each thread on which it differentiates a function.
REQUEST = """
import threading
import pyomo.environ as pyo, pyomo_bilincut as bc
from tests.models import one_product

def request():
    m = one_product()
    m.heat = pyo.Constraint(expr=pyo.exp(m.x * m.y) + m.x**1.5 >= 1.9)
    print(bc.solve(m, {solver!r}, cuts=None, threads=1).status + " ", end="", flush=True)
"""


def statuses(solver, script, root):
    command = [sys.executable, "-c", REQUEST.format(solver=solver) + script]
    return subprocess.check_output(command, cwd=root, text=True, timeout=300).split()


@pytest.mark.parametrize(
    ("solver", "step"), [("scip", "t.start()"), ("scip_direct", "t.start() or t.join()")]
)
def test_more_calling_threads_than_scip_has_slots(solver, step, pytestconfig):
    script = f"for t in [threading.Thread(target=request) for _ in range(70)]: {step}"
    script = f"import pyscipopt, pyomo_bilincut.solving.api\n{script}"
    assert statuses(solver, script, pytestconfig.rootpath) == ["optimal"] * 70


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_a_thread_may_solve_after_the_main_one_has_ended(solver, pytestconfig):
    script = "threading.Thread(target=lambda: threading.main_thread().join() or request()).start()"
    assert statuses(solver, script, pytestconfig.rootpath) == ["optimal"]


def test_our_search_runs_on_its_threads_after_the_main_one_has_ended(pytestconfig):
    script = """
from tests.models import separable
def search():
    threading.main_thread().join()
    result = bc.solve(separable(60, 8, mixed=True), "scip", threads=2, work_limit=1, gap=0)
    print(result.bound_by, repr(result.message))
threading.Thread(target=search).start()
"""
    assert statuses("scip", script, pytestconfig.rootpath) == ["bilincut", "''"]


def test_a_solve_does_not_use_the_walker_that_pyomo_shares_among_threads(monkeypatch):
    m = one_product()
    m.heat = pyo.Constraint(expr=pyo.exp(m.x * m.y) + m.x**1.5 >= 1.9)
    monkeypatch.setattr(pyo.expr.identify_variables, "visitor", None)
    assert bc.solve(m, "scip").status == "optimal"


@pytest.mark.parametrize("size", [8, 14])
def test_either_side_may_finish_first(size):
    exact = bc.solve(separable(size, mixed=True), "gurobi", cuts=None).objective
    result = bc.solve(separable(size, mixed=True), "scip", threads=2)
    assert result.status == "optimal" and result.objective == pytest.approx(exact, rel=2e-4)
    assert result.message == ""


def test_ctrl_c_stops_both_sides():
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(Interrupted) as stop:
        bc.solve(separable(150, 8, mixed=True), "scip", threads=2, gap=0)
    assert stop.value.results[-1].status == "interrupted"
    assert bc.solve(separable(), "scip", threads=2).status == "optimal"
