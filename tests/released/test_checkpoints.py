"""A checkpoint from each released version resumes, with its solution, bound and open nodes."""

import json
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.search import branch_and_cut, forest
from pyomo_bilincut.solving.concurrent.first_checkpoint import migrated
from tests.released.stored import DATA, pickles, stored_json, unpickled

FILES = Path(__file__).parent / "files"


@pytest.fixture
def resumed(tmp_path, monkeypatch):
    """Solves a model from a stored checkpoint, and checks that all of that was taken in."""
    first_nodes = []

    def noting_forest(root, incumbent, saved):
        first_nodes.extend(saved)
        return forest.Forest(root, incumbent, saved)

    monkeypatch.setattr(branch_and_cut, "Forest", noting_forest)

    def resume(model, stored, optimum):
        path, news = Path(shutil.copy(stored, tmp_path)), []
        saved = json.loads(path.read_text())
        sign = next(model.component_data_objects(pyo.Objective)).sense
        result = bc.solve(model, "scip", threads=1, checkpoint=path, callback=news.append)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4))
        first = news[0] if news else result
        assert first.objective is not None and sign * first.bound >= saved["bound"] - 1e-9
        highest = max(sign * each.bound for each in [*news, result])
        assert highest <= sign * optimum + 1e-5 * abs(optimum)
        assert (result.work > 0) == bool(saved["parts"])
        bounds = {float(bound) for part in saved["parts"] for bound, *_ in part}
        assert bounds <= {node.bound for node in first_nodes}

    return resume


@pytest.mark.parametrize(("release", "name"), pickles("checkpoint_"))
def test_a_checkpoint_resumes_to_the_optimum(release, name, resumed):
    model, name = unpickled(release, name), name.removeprefix("checkpoint_")
    optimum = stored_json(release, "optima")[name]
    resumed(model, DATA / release / "checkpoints" / f"{name}.json", optimum)


@pytest.mark.parametrize(("name", "optimum"), stored_json("3b53dec", "optima_of_files").items())
def test_the_checkpoint_of_a_file_resumes_to_the_optimum(name, optimum, resumed):
    resumed(bc.read(FILES / name), DATA / "3b53dec" / "checkpoints" / f"{name}.json", optimum)


@pytest.mark.parametrize("way", ["bigm", "hull"])
def test_no_bound_is_kept_for_other_data_in_a_disjunct(way):
    saved = json.loads((DATA / "3b53dec" / "checkpoints" / f"curved_{way}.json").read_text())
    model = unpickled("3b53dec", f"checkpoint_curved_{way}")
    assert migrated(saved, Problem(model, way))["bound"] == saved["bound"]
    row = model.choice.disjuncts[1].constraint[1]
    row.set_value(row.body >= row.lb - 1e-9)
    kept = migrated(saved, Problem(model, way))
    assert kept["point"] is not None and (kept["bound"], kept["parts"]) == ("-inf", [])


def test_no_bound_is_kept_for_a_model_that_was_changed_after_reading(tmp_path):
    path = shutil.copy(DATA / "3b53dec" / "checkpoints" / "knapsack.pip.json", tmp_path)
    model = bc.read(FILES / "knapsack.pip")
    model.cost.set_value(model.cost.expr - 500)
    result = bc.solve(model, "scip", threads=1, checkpoint=path, work_limit=0.01)
    optimum = stored_json("3b53dec", "optima_of_files")["knapsack.pip"] - 500
    assert result.objective is not None and (result.bound is None or result.bound <= optimum)
