import numpy as np
import pytest

from benchmarks import ablation, reading, tables
from benchmarks.__main__ import main
from benchmarks.instances import Separable
from benchmarks.runs import Run
from pyomo_bilincut.files.write import write
from pyomo_bilincut.modeling.intake.extraction import extract
from tests.models import one_product


@pytest.mark.parametrize("signs", ["nonneg", "mixed"])
def test_a_generated_instance_repeats_and_holds_the_point_of_ones(signs):
    first, again = (
        extract(Separable(signs, 50, 10, 7).model(), fixed_are_constants=True).program.rows
        for _ in "ab"
    )
    assert np.array_equal(first.values, again.values)
    assert (first.sum_by_row(first.values) >= first.lower).all()
    assert (first.values.min() < 0) == (signs == "mixed")


def test_a_folder_runs_with_every_peer_and_a_wrong_bound_fails_it(tmp_path, capsys):
    write(one_product(), tmp_path / "one.lp")
    arguments = ["solve", "--folder", str(tmp_path), "--csv", str(tmp_path / "runs.csv")]
    assert main(arguments) == 0
    assert capsys.readouterr().out.count("| 1 of 1 | ") == 6
    (tmp_path / "reference.csv").write_text("name,best_known\none,0.9\n")
    assert main(arguments) == 1
    assert "WRONG" in capsys.readouterr().out


def test_an_unsolved_run_counts_as_the_time_limit():
    instance = Separable("mixed", 50, 10, 1)
    unsolved = {"status": "time_limit", "seconds": 61.0, "objective": 10.0, "bound": 9.0}
    solved = {"status": "optimal", "seconds": 3.0, "objective": 10.0, "bound": 10.0}
    results = {Run(instance, "scip", None, 60): unsolved, Run(instance, "scip", "hull", 60): solved}
    lines = tables.peers(results).splitlines()
    assert lines[2].startswith("| scip alone | 0 of 1 | 60.00 | 1.00 | 1.00 | 10.000 |")
    assert lines[3].startswith("| scip in bc.solve | 1 of 1 | 3.00 | 20.00 |")


def test_a_gap_well_above_the_solvers_own_counts_as_harm():
    instance, stopped = Separable("mixed", 50, 10, 1), {"status": "time_limit", "seconds": 60.0}
    results = {
        Run(instance, "scip", cuts, 60): stopped | {"objective": 100.0, "bound": bound}
        for cuts, bound in [(None, 98.0), ("cover", 96.6), ("hull", 96.4)]
    }
    assert [line.split("|")[-2].strip() for line in tables.peers(results).splitlines()[2:]] == list(
        "001"
    )


def test_the_ablation_runs_each_variant(tmp_path, capsys, no_workers):
    write(one_product(), tmp_path / "one.lp")
    assert main(["ablation", "--folder", str(tmp_path), "--solvers", "scip"]) == 0
    shown = capsys.readouterr().out
    assert shown.count("| 1 of 1 | ") == 4 + len(ablation.PARTS)


def test_the_reading_benchmark_has_a_figure_for_each_heading(capsys):
    reading.main(["20", "--memory"])
    headings, figures = (line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines())
    assert len(figures) == len(headings) and min(map(float, figures)) > 0
