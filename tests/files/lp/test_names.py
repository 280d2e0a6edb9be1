import pytest

import pyomo_bilincut as bc
from tests.files.samples import describe, refusal, saved

GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


def lp_file(folder, row, rest="", top=""):
    text = f"{top}Minimize\n cost: x + y\nSubject To\n c: {row} >= 1\n{rest}End\n"
    return saved(folder, "m.lp", text)


def terms(path):
    return describe(bc.read(path))["row", "c"][1]


def test_a_solver_s_names_are_whole(tmp_path):
    names = ["buy-1", "New-York", "a+b", "2z", "t/h", "x/h", "A->B", "f(", "(1,2)", "a\\b", "p<3"]
    path = lp_file(tmp_path, " + ".join(names) + " + [ t/h^2 + buy-1 * x ]", top=GUROBI)
    assert terms(path) == dict.fromkeys([*names, "t/h*t/h", "buy-1*x"], 1)


def test_bounds_show_that_a_chunk_is_a_name(tmp_path):
    path = lp_file(tmp_path, "x-y + m^3", "Bounds\n x-y <= 2\n m^3 free\n", GUROBI)
    assert terms(path) == {"x-y": 1, "m^3": 1}


def test_a_person_s_chunks(tmp_path):
    path = lp_file(tmp_path, "x-1 + y-2z + coal_t/h + buy-1", "Generals\n buy-1\n")
    assert describe(bc.read(path))["row", "c"] == (
        2,
        {"x": 1, "y": 1, "z": -2, "coal_t/h": 1, "buy-1": 1},
        None,
    )


def test_a_row_added_to_a_solver_s_file(tmp_path):
    path = lp_file(tmp_path, "x", " d: [x*y]+2x>=3\n", GUROBI)
    assert describe(bc.read(path))["row", "d"] == (3, {"x": 2, "x*y": 1}, None)


@pytest.mark.parametrize(
    ("top", "row", "said"),
    [
        ("", "buy-1 + buy-2", "line 4: buy-1 may be a name or a difference"),
        ("", "x/y", "line 4: expected"),
        (GUROBI, "x-y", "line 5: x-y may be a name or an expression"),
        (GUROBI, "2x", "line 5: 2x may be a name or an expression"),
        (GUROBI, "x/y", "line 5: expected"),
        (GUROBI, "x + 5", "line 5: 5 may be a name or a constant"),
        (GUROBI, "x + 2 x", "line 5: x may stand for two variables"),
    ],
)
def test_what_can_be_read_in_two_ways(tmp_path, top, row, said):
    assert refusal(lp_file(tmp_path, row, top=top)).startswith(said)


def test_a_variable_called_as_a_heading(tmp_path):
    assert "gen may be a variable or a heading" in refusal(lp_file(tmp_path, "gen", "Bin\ngen\n"))
    path = saved(tmp_path, "m.lp", "Minimize\n gen\nSubject To\n gen >= 1\nEnd")
    assert describe(bc.read(path))["objective", "objective"] == (True, {"gen": 1}, 0)


def test_any_name_is_kept(tmp_path):
    text = """min
     name: =cost + é + x(1) + f[New-York,2] + name
    st
     bounds: bin + 2 + x >= 3
     R1: x <= 5
     x + é <= 6
    binary
      bin
    end"""
    found = describe(bc.read(saved(tmp_path, "m.lp", text)))
    assert set(found["objective", "name"][1]) == {"=cost", "é", "x(1)", "f[New-York,2]", "name"}
    assert found["row", "bounds"] == (1, {"bin": 1, "x": 1}, None)
    assert found["row", "R1"] == (None, {"x": 1}, 5)
    assert found["var", "bin"] == (0, 1, True)


def test_a_colon_in_a_declared_name_starts_no_label(tmp_path):
    path = lp_file(tmp_path, "a:b + x", "Bounds\n a:b <= 2\n", GUROBI)
    assert terms(path) == {"a:b": 1, "x": 1}
