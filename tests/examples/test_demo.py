import runpy
from pathlib import Path

DEMO = Path(__file__).resolve().parents[2] / "examples" / "demo.py"


def test_the_demo_prints_both_solves(capsys):
    comparison = runpy.run_path(str(DEMO))["main"](time_limit=3)
    shown = capsys.readouterr().out
    for word in ("baseline", "strengthened", "status", "objective", "bound", "gap", "nodes"):
        assert word in shown
    assert comparison.contradiction is None
    assert comparison.strengthened.objective is not None
