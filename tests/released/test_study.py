"""A study from the released version resumes."""

import csv

import pytest

from tests.cli.running import run_json
from tests.released.stored import DATA, stored_json

FIRST, SECOND = stored_json("studies")


def lines(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_stored_run_is_taken_with_its_figures(folder, capfd):
    _, first = run_json(capfd, "compare", *FIRST.split(), "--csv", "study.csv")
    _, second = run_json(capfd, "compare", *SECOND.split(), "--csv", "study.csv")
    resumed = [run for run in [*first["runs"], second] if run["resumed"]]
    stored = [line for line in lines(DATA / "study.csv") if not line["error"]]
    assert len(resumed) == len(stored) == 5
    for run, line in zip(resumed, stored, strict=True):
        assert run["speedup"] == pytest.approx(float(line["speedup"]))
        for side in ("baseline", "strengthened"):
            for figure in ("objective", "bound", "nodes", "seconds"):
                assert run[side][figure] == float(line[f"{side}_{figure}"])


def test_further_runs_follow_the_stored_lines(folder, capfd):
    code, study = run_json(capfd, "compare", *SECOND.split(), "--seeds", 2, "--csv", "study.csv")
    assert (code, [run["resumed"] for run in study["runs"]]) == (0, [True, False])
    assert (folder / "study.csv").read_bytes().startswith((DATA / "study.csv").read_bytes())
    assert lines(folder / "study.csv")[-1]["seed"] == "1"
