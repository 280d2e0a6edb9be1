import csv
import json
import os
import signal
import time
from pathlib import Path

import pytest

from tests.cli.running import SCRIPT, SMALL, hard_file, run, run_json, start
from tests.files.samples import saved
from tests.released.stored import DATA


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "=a.lp", SMALL)


def recorded():
    return list(csv.DictReader(Path("runs.csv").read_text().splitlines()))


def record(line):
    with open("runs.csv", "a", newline="") as file:
        csv.writer(file).writerow(line.values())


def test_a_study_survives_failures_and_resumes(capfd, tmp_path, request):
    saved(tmp_path, "b.py", SCRIPT)
    saved(tmp_path, "crash.py", "import os; os._exit(9)")
    saved(tmp_path, "cut.lp", SMALL[:-5])
    words = ["compare", "=a.lp", "b.py", "--csv", "runs.csv", "--threads", 1]
    code, first = run_json(capfd, *words, "cut.lp", "gone.lp", "crash.py", "--plot", "p.png")
    assert (code, first["compared"], first["failed"], first["baseline"]["solved"]) == (1, 2, 3, 2)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    lines = {line["file"]: line for line in recorded()}
    assert float(lines["'=a.lp"]["strengthened_objective"]) == pytest.approx(1, abs=1e-4)
    assert "exit code 9" in lines["crash.py"]["error"] and "truncated" in lines["cut.lp"]["error"]

    code, again = run_json(capfd, *words)
    assert (code, again["resumed"], again["speedup"]) == (0, 2, first["speedup"])
    assert len(recorded()) == 5
    assert "\n=a.lp     0   optimal" in run(capfd, *words)[1]

    request.getfixturevalue("no_workers")
    # As if b.py had been run with another gap, under the second seed.
    record({**lines["b.py"], "seed": 1, "gap": 0.01})
    saved(tmp_path, "=a.lp", SMALL.replace("0.25", "0.16"))
    _, changed = run_json(capfd, *words, "--seeds", 2)
    assert [entry["resumed"] for entry in changed["runs"]] == [False, False, True, False]
    assert changed["runs"][0]["baseline"]["objective"] == pytest.approx(0.8, abs=1e-4)

    # Lines that rule each other out are reported wherever they come from.
    record({**lines["b.py"], "strengthened_bound": 5})
    code, out, _ = run(capfd, *words)
    assert code == 3 and "CONTRADICTION in b.py" in out


def test_ctrl_c_keeps_the_finished_runs(tmp_path):
    words = ["=a.lp", hard_file(tmp_path), "--csv", "runs.csv", "--threads", 1, "--time-limit", 60]
    process = start("compare", *words, "--json", start_new_session=True)
    while process.poll() is None and not (os.path.exists("runs.csv") and recorded()):
        time.sleep(0.05)
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate()
    found = json.loads(out)
    assert (process.returncode, found["compared"], found["pending"]) == (130, 1, 1)
    assert len(recorded()) == 1 and "Traceback" not in err


def test_a_study_on_dask(capfd):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = ["--seeds", 2, "--scheduler", cluster.scheduler_address, "--plot", "p.pdf"]
        code, found = run_json(capfd, "compare", "=a.lp", *words)
    assert (code, found["strengthened"]["solved"]) == (0, 2)
    assert [entry["seed"] for entry in found["runs"]] == [0, 1] and os.path.exists("p.pdf")


def test_a_refused_csv_is_left_as_it_was(capfd):
    content = (DATA / "282e6bd" / "study.csv").read_bytes().replace(b",20.5,", b",20. Mai,")
    Path("runs.csv").write_bytes(content)
    words = ["gone.lp", DATA / "282e6bd" / "small.lp", "--time-limit", 60, "--threads", 1]
    code, _, err = run(capfd, "compare", *words, "--csv", "runs.csv")
    assert code == 1 and "runs.csv: line 3 has '20. Mai' for baseline_objective" in err
    assert Path("runs.csv").read_bytes() == content
