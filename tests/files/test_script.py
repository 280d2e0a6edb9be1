import sys

import pytest

from pyomo_bilincut import BilincutError
from pyomo_bilincut.files.script import run_script
from tests.files.samples import saved

START = "import pyomo.environ as pyo\n"


@pytest.mark.parametrize(
    "text",
    [
        "m = alias = pyo.ConcreteModel('this')",
        "other = pyo.ConcreteModel(); model = pyo.ConcreteModel('this')",
        "def pyomo_create_model(options, model_options): return pyo.ConcreteModel('this')",
        "m = pyo.ConcreteModel('this')\nif __name__ == '__main__': raise SystemExit",
        "from bilincut_neighbour import NAME\nm = pyo.ConcreteModel(NAME)",
    ],
)
def test_the_model_is_found(tmp_path, text):
    saved(tmp_path, "bilincut_neighbour.py", "NAME = 'this'")
    before = sys.path[:], sys.argv
    assert run_script(saved(tmp_path, "m.py", START + text)).name == "this"
    assert (sys.path, sys.argv) == before


def test_an_abstract_model_takes_data(tmp_path):
    script = saved(tmp_path, "m.py", START + "m = pyo.AbstractModel(); m.p = pyo.Param()")
    assert run_script(script, saved(tmp_path, "m.dat", "param p := 4;")).p.value == 4


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x = 1", "defines no Pyomo model"),
        ("a = pyo.ConcreteModel(); b = pyo.ConcreteModel()", "several models"),
        ("1 / 0", "line 2: ZeroDivisionError"),
        ("raise SystemExit(4)", "line 2: SystemExit"),
        ("def", "SyntaxError.*line 2"),
    ],
)
def test_a_script_that_fails(tmp_path, text, said):
    with pytest.raises(BilincutError, match=rf"m\.py: .*{said}"):
        run_script(saved(tmp_path, "m.py", START + text))
