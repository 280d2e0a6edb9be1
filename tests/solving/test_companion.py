"""With threads to spare, plain SCIP runs beside our own search."""

import os
import signal
import threading

import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.solving import policy
from pyomo_bilincut.solving.result import Interrupted
from tests.models import separable
from tests.solving import problems


@pytest.fixture(autouse=True)
def no_head_start(monkeypatch):
    monkeypatch.setattr(policy, "QUICK_TRY_SECONDS", 0.0)
    monkeypatch.setattr(policy, "FIRST_QUICK_TRY_SECONDS", 0.0)


@pytest.mark.parametrize("size", [8, 14])
def test_either_side_may_finish_first(size):
    exact = bc.solve(separable(size, mixed=True), "gurobi", cuts=None).objective
    result = bc.solve(separable(size, mixed=True), "scip", threads=2)
    assert result.status == "optimal" and result.objective == pytest.approx(exact, rel=2e-4)
    assert result.message == ""


def test_the_plain_solver_answers_where_our_search_finds_nothing(monkeypatch):
    def idle(attempt, cuts, plan):
        while attempt.remaining > 0:
            threading.Event().wait(0.01)
        return "time_limit"

    monkeypatch.setattr(policy, "_search", idle)
    assert bc.solve(separable(), "scip", threads=2).status == "optimal"
    assert bc.solve(problems.infeasible(), "scip", threads=2).status == "infeasible"


def test_ctrl_c_stops_both_sides():
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(Interrupted) as stop:
        bc.solve(separable(150, 8, mixed=True), "scip", threads=2, gap=0)
    assert stop.value.results[-1].status == "interrupted"
    assert bc.solve(separable(), "scip", threads=2).status == "optimal"
