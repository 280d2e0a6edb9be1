import csv
import json
import os
import re
import signal
import subprocess
import sys

import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.cli import main
from pyomo_bilincut.cli.terminal import as_json, printable
from pyomo_bilincut.files.formats import READABLE
from pyomo_bilincut.solving.printing import figure
from tests.cli.running import SCRIPT, SMALL, hard_file, run, run_json, start
from tests.files.samples import saved

COMMANDS = ["inspect", "bound", "strengthen", "solve", "compare"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "m.lp", SMALL)
    saved(tmp_path, "m.py", SCRIPT)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_the_exit_codes(capfd, command):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    out = capfd.readouterr().out
    assert stop.value.code == 0 and f"example:\n  bilincut {command} " in out and "130" in out


def test_help_lists_every_readable_suffix(capfd):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    listed = set(re.findall(r"\.(\w+)", capfd.readouterr().out))
    assert listed >= {*READABLE, "gz", "bz2", "xz", "py"}


def test_reports_spell_names_as_the_file_does(capfd, tmp_path):
    text = SMALL.replace("cover[bold]", "c[inf]").replace(" u ", " u[nan] ")
    saved(tmp_path, "q.lp", text)
    _, found = run_json(capfd, "inspect", "q.lp")
    assert [row["name"] for row in found["rows"]] == ["c[inf]", "=open(1)"]
    assert "u[nan]" in found["rows"][1]["reason"]
    saved(tmp_path, "q.lp", text.replace("0.25", "4"))
    assert "bounds: c[inf]." in run(capfd, "bound", "q.lp")[1]


def test_help_loads_nothing_heavy():
    probe = (
        "import sys; from pyomo_bilincut.cli.arguments import parse; parse(['solve', 'm.lp']);"
        "print({'scipy', 'numba', 'gurobipy', 'pyscipopt'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"


@pytest.mark.parametrize(
    "words",
    [
        "",
        "solve",
        "solve m.lp --time-limit nan",
        "bound m.lp --work-limit -1",
        "solve m.lp --option x",
        "solve m.lp --data m.dat",
        "compare m.lp --seeds 0",
        "strengthen m.lp -o s.lp --form conic",
    ],
)
def test_a_wrong_command_line_exits_with_2(words):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == 2


def test_inspect(capfd):
    code, found = run_json(capfd, "inspect", "m.lp")
    assert (code, found["variables"], found["cuts"]) == (0, 4, 0)
    assert {r["name"]: r["used"] for r in found["rows"]} == {"cover[bold]": True, "=open(1)": False}
    _, out, _ = run(capfd, "inspect", "m.lp")
    assert "\ncover[bold]  yes\n" in out and "\n=open(1)     no " in out and "Remedy" in out
    assert "do not help" not in out


@pytest.mark.parametrize("options", [[], ["--cuts", "cover"], ["--solver", "clarabel"]])
def test_bound(capfd, options):
    code, found = run_json(capfd, "bound", "m.lp", *options)
    assert code == 0 and found["initial_bound"] == pytest.approx(0.5)
    assert 0.9 < found["bound"] <= 1 + 1e-6
    assert "McCormick" in run(capfd, "bound", "m.lp", *options)[1]


@pytest.mark.parametrize(
    "options", ["s.lp", "s.mps.gz", "s.nl", "s.lp --cuts cover --form conic", "s.mps --form convex"]
)
def test_strengthen_keeps_the_optimum_and_raises_the_bound(capfd, options):
    code, found = run_json(capfd, "strengthen", "m.lp", "-o", *options.split())
    assert code == 0 and found["cuts"] > 0
    assert bc.solve(bc.read(found["output"]), cuts=None).objective == pytest.approx(1, abs=1e-2)
    if "--form" not in options:
        assert run_json(capfd, "inspect", found["output"])[1]["initial_bound"] > 0.9


def test_strengthen_fills_a_folder(capfd, tmp_path):
    os.mkdir("out")
    saved(tmp_path, "n.py", SCRIPT)
    code, out, _ = run(capfd, "strengthen", "m.lp", "-o", "out", "n.py")
    assert code == 0 and sorted(os.listdir("out")) == ["m.lp", "n.lp"]
    assert "such as x[red] to x(red)" in out


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("strengthen m.lp -o m.lp", "is an input"),
        ("strengthen m.lp -o soft.lp", "is an input"),
        ("strengthen m.lp -o hard.lp", "is an input"),
        ("strengthen m.lp -o .", "is an input"),
        ("strengthen a.nl -o a.nl.gz", "a.row: is an input"),
        ("compare m.lp --csv m.lp", "is an input"),
        ("strengthen m.lp -o s.txt", "unknown format"),
        ("strengthen m.lp -o s.lp --format nl", "does not match"),
        ("strengthen m.lp -o no/s.lp", "does not exist"),
        ("strengthen m.lp m.py -o s.lp", "give a folder"),
        ("solve m.lp m.py -o .", "two outputs"),
        ("compare m.lp --plot p.txt", "unknown format"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(capfd, tmp_path, words, said):
    os.symlink("m.lp", "soft.lp")
    os.link("m.lp", "hard.lp")
    saved(tmp_path, "a.row", "names")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = run(capfd, *words.split())
    assert (code, out, err.count("\n")) == (1, "", 1) and said in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_solve_writes_the_solution(capfd, tmp_path):
    for extension in ("csv", "json", "sol"):
        code, found = run_json(capfd, "solve", "m.lp", "--solution", f"best.{extension}")
        assert (code, found["status"]) == (0, "optimal")
        assert found["objective"] == pytest.approx(1, abs=1e-4)
    half = pytest.approx(0.5, abs=0.02)
    assert json.loads((tmp_path / "best.json").read_text())["variables"]["=y"] == half
    assert float(dict(csv.reader((tmp_path / "best.csv").read_text().splitlines()))["'=y"]) == half
    name, value = (tmp_path / "best.sol").read_text().splitlines()[1].split()
    assert (name, float(value)) == ("x[red]", half)


def test_infeasible_is_an_answer_with_no_solution(capfd, tmp_path):
    saved(tmp_path, "m.lp", SMALL.replace("0.25", "2"))
    code, found = run_json(capfd, "solve", "m.lp", "-o", "best.sol")
    assert (code, found["status"], found["solution"]) == (0, "infeasible", None)
    assert not os.path.exists("best.sol")


def test_compare_one_file(capfd, tmp_path):
    code, found = run_json(capfd, "compare", "m.py", "--solver", "scip", "--plot", "p.svg")
    assert code == 0 and found["contradiction"] is None and found["speedup"] > 0
    assert found["baseline"]["solver"] == found["strengthened"]["solver"] == "scip"
    assert "strengthened incumbent" in (tmp_path / "p.svg").read_text()


def test_a_bad_file_gets_one_line_and_the_others_go_on(capfd):
    code, out, err = run(capfd, "inspect", "gone.lp", "m.lp")
    assert (code, err) == (1, "bilincut: gone.lp: no such file or directory\n")
    assert out.startswith("== m.lp\n")
    code, (gone, there) = run_json(capfd, "inspect", "gone.lp", "m.lp")
    assert code == 1 and "no such file" in gone["error"] and there["variables"] == 4


def test_nothing_but_json_reaches_standard_output(tmp_path):
    saved(tmp_path, "m.py", SCRIPT + "import atexit; atexit.register(print, 'goodbye')")
    out, err = start("solve", "m.py", "--json", "--tee").communicate()
    assert json.loads(out)["status"] == "optimal"
    assert "a script's print" in err and "a library's banner" in err


@pytest.mark.parametrize(("solver", "mark"), [("gurobi", "Expl Unexpl"), ("scip", "dualbound")])
def test_ctrl_c_prints_what_is_known(tmp_path, solver, mark):
    words = ["--solver", solver, "--cuts", "none", "--threads", 1, "--time-limit", 60]
    process = start("solve", hard_file(tmp_path), "--json", "--tee", *words)
    next(line for line in process.stderr if mark in line)
    process.send_signal(signal.SIGINT)
    found = json.loads(process.communicate()[0])
    assert (process.returncode, found["status"]) == (130, "interrupted")


def test_output_is_safe_to_print_and_to_parse():
    assert printable("a\x1b[2Jé\udcff", "ascii") == r"a\x1b[2J\xe9\udcff"
    assert json.loads(as_json({"a": [float("nan"), (float("-inf"), 1.5)]})) == {
        "a": [None, [None, 1.5]]
    }


def test_rounding_noise_prints_as_zero():
    assert [figure(value) for value in (-8e-14, -0.0, 2e-7, None)] == ["0", "0", "2e-07", "-"]


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"bilincut {bc.__version__}\n"


@pytest.mark.parametrize(
    "words", ["bound", "bound --solver clarabel", "strengthen -o out.lp", "solve", "compare"]
)
def test_a_work_limit_ends_a_command_at_the_same_place_each_time(
    capfd, tmp_path, words, no_workers
):
    def figures(limit):
        _, data = run_json(capfd, *words.split(), hard_file(tmp_path), "--work-limit", limit)
        data = data.get("strengthened", data)
        return data["bound"], data.get("objective"), data.get("nodes"), data.get("cuts")

    assert figures(0.3) == figures(0.3) != figures(0)


def test_the_form_of_the_disjunctions_is_chosen(capfd, tmp_path):
    choice = "from pyomo.gdp import Disjunction\nx = model.x\n"
    choice += "model.choice = Disjunction(expr=[[x[1] <= 0.25], [x[1] >= 0.8]])\n"
    saved(tmp_path, "m.py", SCRIPT + choice)
    for method, said in (("bigm", "big Ms"), ("hull", "their hull")):
        _, data = run_json(capfd, "solve", "m.py", "--disjunctions", method)
        assert data["objective"] == pytest.approx(0.8 + 0.25 / 0.8, rel=1e-3)
        assert said in data["message"]


def test_a_result_is_printed_once(capfd):
    _, out, err = run(capfd, "solve", "m.lp")
    assert "status optimal" in out and "status optimal" not in err


def test_a_conflict_has_the_files_own_names(capfd, tmp_path):
    (tmp_path / "bad.lp").write_text(
        "Minimize\n x(1)\nSubject To\n name: x(1) + y[inf] >= 5\n"
        "Bounds\n x(1) <= 1\n y[inf] <= 1\nEnd\n"
    )
    conflict = run_json(capfd, "solve", tmp_path / "bad.lp")[1]["conflict"]
    assert conflict["constraints"] == ["name"]
    assert sorted(conflict["bounds"]) == ["x(1) <= 1", "y[inf] <= 1"]
