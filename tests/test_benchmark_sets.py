import shutil

from benchmarks.__main__ import main
from pyomo_bilincut.files.write import write
from tests.models import one_product


def test_a_named_set_shows_its_held_out_third_and_a_baseline_and_is_not_run_twice(tmp_path, capsys):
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
