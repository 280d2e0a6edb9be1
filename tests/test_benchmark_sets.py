import shutil
from pathlib import Path

from benchmarks import tables
from benchmarks.__main__ import main
from benchmarks.runs import Run
from benchmarks.sets import SETS
from pyomo_bilincut.files.write import write
from tests.models import one_product


def test_a_named_set_shows_its_held_out_third_and_a_baseline_and_is_not_run_twice(
    tmp_path, capsys, no_workers
):
    folder, runs, old = tmp_path / "qplib", tmp_path / "runs.csv", tmp_path / "old.csv"
    folder.mkdir()
    for name in "abc":
        write(one_product(), folder / f"{name}.mps")
    (folder / "reference.csv").write_text("name,best_known\na,1\nb,1\nc,0.5\n")
    arguments = ["qplib", "--instances", str(tmp_path), "--csv", str(runs)]
    arguments += ["--variants", "alone", "hull", "root"]
    assert main([*arguments, "--in-view"]) == 0
    assert "held-out" not in capsys.readouterr().out

    shutil.copy(runs, old)
    assert main([*arguments, "--baseline", str(old)]) == 1
    shown, progress = capsys.readouterr()
    assert {line.split()[0] for line in progress.splitlines()} == {"c"}
    everything, held_out = shown.split("The held-out third")
    assert "| gurobi after bilincut.hull | 3 | 3 | 0.00 |" in everything
    assert "| scip alone, baseline | 2 | 2 | 0.00 |" in everything
    (line,) = (line for line in held_out.splitlines() if line.startswith("| scip alone |"))
    cells = line.replace(" ", "").split("|")
    assert (cells[2], cells[7], cells[9]) == ("1", "0", "1")


SCRIPT = """
from tests.models import one_product

def model(case, form):
    if (case.stem, form) == ("c", "polar"):
        raise ValueError("no such bus")
    return one_product()
"""


def test_each_grid_is_built_in_two_forms_and_a_run_that_raises_is_named(tmp_path, capsys):
    (folder := tmp_path / "grids").mkdir()
    for name in "abc":
        (folder / f"{name}.m").touch()
    (folder / "build.py").write_text(SCRIPT)
    (folder / "reference.csv").write_text("name,best_known\na,1\nb,0.5\nc,1\n")
    arguments = ["grids", "--instances", str(tmp_path), "--solvers", "scip", "--variants", "solve"]
    assert main(arguments) == 1
    shown = capsys.readouterr().out
    assert "RAISED: scip in bc.solve on c-polar: ValueError: no such bus" in shown
    assert shown.count("WRONG: scip in bc.solve on b-") == 2
    lines = [line for line in shown.splitlines() if line.startswith("| scip in bc.solve |")]
    everything, held_out = (line.replace(" ", "").split("|") for line in lines)
    assert (everything[2], *everything[9:12]) == ("6", "2", "1", "0")
    assert (held_out[2], *held_out[9:12]) == ("2", "0", "1", "0")


def test_the_library_is_held_out_by_whole_families(tmp_path):
    for name in ("alkyl", "batch1", "batch2", "chain50", "chain400", "dispatch"):
        (tmp_path / f"{name}.nl").touch()
    assert SETS["library"].held_out(tmp_path) == {"chain50", "chain400"}


def test_a_run_is_late_past_a_tenth_plus_a_second_and_a_false_infeasible_is_wrong():
    usual = {"status": "time_limit", "objective": None, "bound": None, "sign": 1, "seconds": 11.9}
    ends = {"a": {}, "b": {"seconds": 12.1}, "c": {"status": "infeasible"}}
    results = {Run(Path(name), "scip", "hull", 10.0): usual | end for name, end in ends.items()}
    assert list(tables.mishaps(results)) == ["LATE: scip in bc.solve on b took 12.1 s of 10"]
    (wrong,) = tables.contradictions(results, {name: {"best_known": "3"} for name in ends})
    assert "on c has the bound inf, past 3.0" in wrong


def test_a_set_with_no_known_values_is_judged_by_its_best_runs():
    ends = [
        ("low", 1, 3.0),
        ("low", 1, 2.0),
        ("low", 1, None),
        ("high", -1, 5.0),
        ("high", -1, 4.0),
    ]
    results = {
        Run(Path(name), str(solver), None): {"sign": sign, "objective": value}
        for solver, (name, sign, value) in enumerate(ends)
    }
    best = tables.best_found(results)
    assert {name: float(line["best_known"]) for name, line in best.items()} == {"low": 2, "high": 5}
