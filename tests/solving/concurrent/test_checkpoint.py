import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.cli import main
from pyomo_bilincut.solving import schedule
from pyomo_bilincut.solving.concurrent import coordinator
from tests.models import one_product
from tests.solving.concurrent.models import circles, knapsack, needs_a_tree

KILLED = """
import json, os, pathlib, sys
import pyomo_bilincut as bc
from pyomo_bilincut.solving.concurrent import coordinator
from tests.solving.concurrent.models import needs_a_tree

coordinator.SAVING_WORK = 0.0

def die(progress, path=pathlib.Path(sys.argv[1])):
    if path.exists() and any(len(part) > 2 for part in json.loads(path.read_text())["parts"]):
        os.kill(os.getpid(), 9)

bc.solve(needs_a_tree(), "scip", threads=1, checkpoint=sys.argv[1], callback=die)
"""


def test_a_killed_solve_resumes_with_its_point_bound_and_open_nodes(tmp_path):
    path, root = tmp_path / "solve.json", Path(__file__).parents[3]
    assert subprocess.run([sys.executable, "-c", KILLED, path], cwd=root).returncode == -9
    saved, news = json.loads(path.read_text()), []
    result = bc.solve(needs_a_tree(), "scip", threads=1, checkpoint=path, callback=news.append)
    assert news[0].objective is not None and news[0].bound >= saved["bound"]
    fresh = bc.solve(needs_a_tree(), "scip", threads=1)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(fresh.objective, rel=1e-4),
    )
    again = bc.solve(needs_a_tree(), "scip", checkpoint=path)
    assert (again.status, again.objective, again.work) == ("optimal", result.objective, 0)
    assert list(tmp_path.iterdir()) == [path]


def test_a_smaller_gap_is_searched_for(tmp_path):
    rough = bc.solve(knapsack(), "scip", gap=0.2, threads=1, checkpoint=tmp_path / "c")
    exact = bc.solve(knapsack(), "scip", threads=1, checkpoint=tmp_path / "c")
    assert rough.gap > 1e-4 >= exact.gap
    assert exact.objective == pytest.approx(bc.solve(knapsack(), cuts=None).objective, rel=2e-4)


def test_what_a_rough_solve_pruned_is_searched_after_it_was_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(coordinator, "SAVING_WORK", 0.0)
    monkeypatch.setattr(schedule, "SHORT_TURN", 0.01)
    path, copies = tmp_path / "solve.json", []

    def keep(progress):
        if path.exists() and json.loads(text := path.read_text())["parts"]:
            copies.append(text)

    bc.solve(circles(6), "scip", gap=0.1, threads=1, checkpoint=path, callback=keep)
    # Six points in a square of side 10 are at best 10*sqrt(13)/6 apart.
    most = 100 * 13 / 36
    for text in (copies[-1], path.read_text()):
        path.write_text(text)
        exact = bc.solve(circles(6), "scip", threads=1, checkpoint=path)
        assert (exact.status, exact.objective) == ("optimal", pytest.approx(most, rel=1e-4))
        assert exact.bound >= most * (1 - 1e-6)


def priced(price=2.0, power=3.0, most=4.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, most)), pyo.Var(bounds=(0, 4))
    m.power = pyo.Param(initialize=power, mutable=True)
    m.row = pyo.Constraint(expr=pyo.exp(m.x / m.power) * m.y >= 2)
    m.cost = pyo.Objective(expr=price * m.x + m.y)
    return m


@pytest.mark.parametrize("change", [{"price": 2.5}, {"power": 3 + 1e-9}, {"most": 5.0}])
def test_other_data_are_refused_but_other_values_are_not(tmp_path, change):
    path = tmp_path / "solve.json"
    bc.solve(model := priced(), "scip", checkpoint=path)
    assert bc.solve(model, "gurobi", checkpoint=path).status == "optimal"
    before = path.read_bytes()
    with pytest.raises(bc.BilincutError, match=r"solve\.json: is the checkpoint of another model"):
        bc.solve(priced(**change), "scip", checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "not a whole one"),
        (lambda text: "min x\nend\n", "is not a checkpoint"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "of version 3"),
        (lambda text: text.replace('"closed_bound": "inf"', '"closed_bound": 9'), "damaged"),
    ],
)
def test_a_file_that_is_no_whole_checkpoint_is_refused_and_kept(tmp_path, damage, words):
    path = tmp_path / "solve.json"
    bc.solve(one_product(), "scip", checkpoint=path)
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(bc.BilincutError, match=words):
        bc.solve(one_product(), "scip", checkpoint=path)
    assert path.read_text() == text


def test_the_command_takes_jobs_and_a_checkpoint(tmp_path, capsys):
    one_product().write(str(model := tmp_path / "m.lp"))
    path = tmp_path / "solve.json"
    assert main(["solve", str(model), "-j", "2", "--checkpoint", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "optimal"
    assert json.loads(path.read_text())["version"] == 2


@pytest.mark.parametrize(("solver", "option"), [("scip", "limits/absgap"), ("gurobi", "MIPGapAbs")])
def test_a_smaller_absolute_gap_is_searched_for(tmp_path, solver, option):
    call = {"cuts": None, "threads": 1, "checkpoint": tmp_path / "c"}
    rough = bc.solve(knapsack(), solver, solver_options={option: 1e9}, **call)
    exact = bc.solve(knapsack(), solver, **call)
    assert rough.objective != pytest.approx(rough.bound, rel=1e-4)
    assert exact.objective == pytest.approx(exact.bound, rel=1.2e-4)


def test_a_constraint_is_not_taken_for_the_objective(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.row = pyo.Constraint(expr=m.x**3 <= 0)
    bc.solve(m, "scip", checkpoint=tmp_path / "c")
    m.row.deactivate()
    m.cost = pyo.Objective(expr=m.x**3)
    with pytest.raises(bc.BilincutError, match="another model"):
        bc.solve(m, "scip", checkpoint=tmp_path / "c")


def test_a_file_is_taken_from_the_start_of_a_solve(tmp_path):
    def solve_another(_):
        bc.solve(priced(price=3), "scip", checkpoint=tmp_path / "c")

    with pytest.raises(bc.BilincutError, match="another model"):
        bc.solve(priced(), "scip", checkpoint=tmp_path / "c", callback=solve_another)


def test_what_another_model_saves_meanwhile_is_not_overwritten(tmp_path, caplog):
    path, other = tmp_path / "c", tmp_path / "other"
    bc.solve(priced(price=3), "scip", checkpoint=other)

    def overwrite(_):
        path.write_bytes(other.read_bytes())

    result = bc.solve(priced(), "scip", checkpoint=path, callback=overwrite)
    assert result.status == "optimal" and path.read_bytes() == other.read_bytes()
    assert "another model" in result.message and "another model" in caplog.text
