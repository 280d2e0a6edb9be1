import json

import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.cli.outputs import write_solution
from tests.files.samples import OSIL, saved


def solution(path):
    write_solution(bc.read(path), None, path.with_suffix(".json"))
    return json.loads(path.with_suffix(".json").read_text())["variables"]


@pytest.mark.parametrize("extension", ["lp", "pip"])
def test_the_names_are_the_model_file_s(tmp_path, extension):
    names = ["x[inf]", "x[NaN,2]", "x[sup]", "x[01]", "y[1e3]", "y(1)", "name", "a.b", "z['q']"]
    path = saved(tmp_path, f"m.{extension}", f"min\n x[inf]: {' + '.join(names)}\nend")
    assert solution(path) == dict.fromkeys(names, 0)


def test_two_variables_of_one_name_both_have_a_value(tmp_path):
    path = saved(tmp_path, "m.osil", OSIL.replace('name="y"', 'name="n" lb="1"'))
    assert solution(path) == {"x[red]": 0, "n": 1, "n_": 0, "b": 0, "f": 0}


def test_an_unused_integer_is_whole(tmp_path):
    path = saved(tmp_path, "m.lp", "min\n x\nbounds\n 1.5 <= n <= 4\ngeneral\n n\nend")
    assert solution(path) == {"x": 0, "n": 2}
