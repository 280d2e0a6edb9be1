import os
import select
import sys

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.cli.terminal import working
from pyomo_bilincut.core.muting import muted
from pyomo_bilincut.solving import progress
from tests.models import one_product


@pytest.fixture
def terminal(monkeypatch):
    """The end to read from, and a stream that writes to it."""
    ours, theirs = pytest.importorskip("pty").openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    with open(theirs, "w") as stream:
        yield ours, stream
    os.close(ours)


def read_until(descriptor, end):
    seen = ""
    while not seen.endswith(end):
        # The line is drawn again and again, so a text that never comes must not be waited for.
        assert len(seen) < 2000 and select.select([descriptor], [], [], 30)[0], seen
        seen += os.read(descriptor, 1).decode()
    return seen


def test_the_command_shows_a_solves_standing_in_the_objectives_own_sense(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal[1])
    model = one_product()
    model.cost.set_value(3 - model.x - model.y)
    model.cost.sense = pyo.maximize
    with working("solve m.lp") as activity:
        bc.solve(model, "scip", threads=1)
    assert activity.line.detail == pytest.approx((2, 2), abs=1e-3)
    assert read_until(terminal[0], " s: ").startswith("\rsolve m.lp ")


def test_the_line_shows_past_muting_and_is_cleared_even_after_an_error(terminal, monkeypatch):
    ours, stream = terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with pytest.raises(ZeroDivisionError), progress.status_line("bilincut"), muted():
        progress.listener()(progress.ShownFigures(9.0, 10.0))
        line = read_until(ours, " s: bound 9, solution 10, gap 10.00%").split("\r")[-1]
        raise ZeroDivisionError
    assert line.startswith("bilincut ")
    assert "\n" not in read_until(ours, f"\r{' ' * len(line)}")
    assert progress.listener() is None


def test_there_is_no_line_in_a_pipe_or_beside_a_log(terminal, monkeypatch):
    with progress.status_line("bilincut"):
        assert progress.listener() is None
    monkeypatch.setattr(sys, "stderr", terminal[1])
    with progress.status_line("bilincut", wanted=False):
        assert progress.listener() is None
