import re
import runpy
from pathlib import Path

import pytest

from tests.modeling.helpers import apply, optimum

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "label"), [("covering", "Least cost"), ("pooling", "Most profit")]
)
def test_an_example_prints_the_optimum_that_a_solver_finds_alone(name, label, capsys):
    script = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    shown = float(re.search(rf"{label}: (\S+)", capsys.readouterr().out)[1])
    exact = optimum(script["build_model"](), "gurobi_direct")
    assert shown == pytest.approx(exact, rel=1e-3)

    report = apply("hull", script["build_model"]())
    assert abs(report.bound - exact) < 0.9 * abs(report.initial_bound - exact)
