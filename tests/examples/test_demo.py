import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc

DEMO = Path(__file__).resolve().parents[2] / "examples" / "demo.py"


def test_the_demo_prints_both_solves(capsys):
    comparison = runpy.run_path(str(DEMO))["main"](time_limit=2)
    shown = capsys.readouterr().out
    for word in ("baseline", "strengthened", "status", "objective", "bound", "gap", "nodes"):
        assert word in shown
    assert comparison.contradiction is None
    assert comparison.strengthened.objective is not None


def test_the_water_network_is_solved_with_cuts_that_move_its_bound(capsys):
    example = runpy.run_path(str(DEMO.with_name("water_network.py")))
    comparison = example["main"](time_limit=1)
    assert "strengthened" in capsys.readouterr().out and comparison.contradiction is None
    result = bc.solve(example["build_model"]())
    assert (result.status, result.objective) == ("optimal", pytest.approx(304.587, rel=2e-4))
    report = pyo.TransformationFactory("bilincut.hull").apply_to(example["build_model"]())
    assert report.initial_bound + 10 < report.bound <= result.objective
