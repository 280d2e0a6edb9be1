"""A study's CSV after a spreadsheet has saved it."""

import csv
import io
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut import BilincutError
from pyomo_bilincut.running.processes import Failure
from pyomo_bilincut.solving.result import Comparison, Result
from pyomo_bilincut.study.runs import Source, StudyRun
from pyomo_bilincut.study.study_csv import StudyCsv

SETTINGS = {
    "solver": "auto",
    "cuts": "hull",
    "time_limit": 60.0,
    "gap": 1e-4,
    "threads": 1,
    "solver_options": {"Cuts": 0, "Heuristics": 0.5},
}


def run(seed):
    return StudyRun(Path("mél;ange.lp"), Source(Path(), None, {}, "3e" * 32), seed, SETTINGS)


def comparison(seed):
    baseline = Result("time_limit", -1234.5, -1300.25, 60.125, 12345 + seed, "scip")
    return Comparison(baseline, Result("optimal", -1234.5, -1234.5, 1.375, 0, "scip"))


def rows_of_a_study(path):
    study = StudyCsv(path, "0.1.0")
    for seed in (0, 1):
        study.add(run(seed), Failure("out of memory"))
        study.add(run(seed), comparison(seed))
    return list(csv.reader(path.read_text(encoding="utf-8").splitlines()))


def saved(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    style=st.sampled_from([".15g", ".10E", ".6f"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    changes=st.sets(st.sampled_from(["open end", "sorted", "columns", "notes", "title", "case"])),
)
def test_no_run_is_lost(separator, mark, style, encoding, end, quoting, changes):
    def respelt(cell):
        try:
            return format(float(cell), style).replace(".", mark)
        except ValueError:
            return (
                cell.title() if "case" in changes and cell != "scip" and "{" not in cell else cell
            )

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.csv")
        rows = [list(map(respelt, row)) for row in rows_of_a_study(path)]
        if "sorted" in changes:
            rows[1:] = rows[:0:-1]
        if "columns" in changes:
            rows = [row[::-1] for row in rows]
        if "notes" in changes:
            rows = [[*rows[0], "note"], *([*row, f"two{end}lines"] for row in rows[1:])]
        if "title" in changes:
            rows = [["Results"], [], *rows]
        text = saved(rows, delimiter=separator, lineterminator=end, quoting=quoting)
        content = (text.rstrip("\r\n") if "open end" in changes else text).encode(encoding)
        path.write_bytes(content)

        StudyCsv(path, "0.1.0").add(run(2), comparison(2))
        study = StudyCsv(path, "0.1.0")
        assert [study.finished(run(seed)) for seed in range(4)] == [
            *map(comparison, range(3)),
            None,
        ]
        assert path.read_bytes().startswith(content)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("baseline_objective", "n/a", "not a plain number"),
        ("baseline_objective", "NaN", "not a plain number"),
        ("baseline_objective", "inf", "not finite"),
        ("baseline_bound", "20. Mai", "not a plain number"),
        ("baseline_bound", "25.000.000.049", "not a plain number"),
        ("baseline_nodes", "12,346", "thousands separator"),
        ("baseline_nodes", "12.346", "not a whole number"),
        ("baseline_seconds", "6.0125E+16", "not the time"),
        ("baseline_seconds", "0.00", "not the time"),
        ("baseline_status", "done", "not a status"),
        ("sense", "max", "neither"),
        ("time_limit", "1 min", "not a plain number"),
        ("sha256", "3E+300", "hexadecimal"),
    ],
)
def test_a_damaged_cell_is_named(tmp_path, column, cell, cause):
    path = tmp_path / "study.csv"
    rows = rows_of_a_study(path)
    rows[4][rows[0].index(column)] = cell
    path.write_bytes(content := saved(rows).encode())
    with pytest.raises(BilincutError, match=f"study.csv: line 5 has .* for {column}, .*{cause}"):
        StudyCsv(path, "0.1.0").finished(run(1))
    assert path.read_bytes() == content


@pytest.mark.parametrize("side", [0, 1])
def test_a_solver_error_keeps_its_cause_and_is_not_finished(tmp_path, side):
    results = [comparison(0).baseline] * 2
    results[side] = Result("error", None, -1400.0, 2.5, 7, "scip", message="error in\nLP solver")
    StudyCsv(path := tmp_path / "study.csv", "0.1.0").add(run(0), Comparison(*results))
    assert StudyCsv(path, "0.1.0").finished(run(0)) is None
    (line,) = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    assert line["error"] == f"{('baseline', 'strengthened')[side]}: error in LP solver"


def test_a_setting_that_was_rounded_away_is_named(tmp_path):
    rows_of_a_study(path := tmp_path / "study.csv")
    path.write_bytes(path.read_bytes().replace(b",0.0001,", b",0.00,"))
    study = StudyCsv(path, "0.1.0")
    assert study.finished(run(0)) is None
    assert (study.other_settings(run(0)), study.other_settings(run(2))) == (["gap"], [])
