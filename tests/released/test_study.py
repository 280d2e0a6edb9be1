"""A study from each released version resumes."""

import csv

import pytest

from tests.cli.running import run_json
from tests.released.stored import DATA, RELEASES, stored_json

pytestmark = pytest.mark.usefixtures("no_workers")


def lines(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_stored_run_is_taken_with_its_figures(release, folder, capfd):
    studies = stored_json(release, "studies")
    (_, first), (_, second) = (
        run_json(capfd, "compare", *words.split(), "--csv", "study.csv") for words in studies
    )
    resumed = [run for run in [*first["runs"], second] if run["resumed"]]
    stored = [line for line in lines(DATA / release / "study.csv") if not line["error"]]
    assert len(resumed) == len(stored) == 5
    for run, line in zip(resumed, stored, strict=True):
        assert run["speedup"] == pytest.approx(float(line["speedup"]))
        for side in ("baseline", "strengthened"):
            for figure in ("objective", "bound", "nodes", "seconds"):
                assert run[side][figure] == float(line[f"{side}_{figure}"])


@pytest.mark.parametrize("release", RELEASES[:1])
def test_a_run_under_a_work_limit_is_told_from_the_stored_ones(release, folder, capfd):
    _, words = stored_json(release, "studies")
    line = ["compare", *words.split(), "--csv", "study.csv", "--work-limit"]
    assert [run_json(capfd, *line, limit)[1]["resumed"] for limit in (9, 9.0)] == [False, True]
    assert '"--work-limit": 9.0' in lines(folder / "study.csv")[-1]["options"]


@pytest.mark.parametrize("release", RELEASES[:1])
@pytest.mark.parametrize("debris", [b"\0" * 9, b"\x1a"])
def test_what_a_crash_leaves_between_and_in_the_lines_is_skipped(release, debris, folder, capfd):
    _, words = stored_json(release, "studies")
    path = folder / "study.csv"
    kept = path.read_bytes().replace(b"\n", debris + b"\n" + debris).removesuffix(debris)
    path.write_bytes(kept + debris)
    code, study = run_json(capfd, "compare", *words.split(), "--seeds", 2, "--csv", "study.csv")
    assert (code, [run["resumed"] for run in study["runs"]]) == (0, [True, False])
    assert path.read_bytes().startswith(kept + b"packing.lp,")


def test_further_runs_follow_the_stored_lines(release, folder, capfd):
    _, words = stored_json(release, "studies")
    code, study = run_json(capfd, "compare", *words.split(), "--seeds", 2, "--csv", "study.csv")
    assert (code, [run["resumed"] for run in study["runs"]]) == (0, [True, False])
    assert (
        (folder / "study.csv").read_bytes().startswith((DATA / release / "study.csv").read_bytes())
    )
    assert lines(folder / "study.csv")[-1]["seed"] == "1"
