"""A checkpoint from each released version resumes, with its solution and its bound."""

import json
import shutil

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from tests.released.stored import DATA, pickles, stored_json, unpickled


@pytest.mark.parametrize(("release", "name"), pickles("checkpoint_"))
def test_a_checkpoint_resumes_to_the_optimum(release, name, tmp_path):
    model, name, news = unpickled(release, name), name.removeprefix("checkpoint_"), []
    path = tmp_path / "solve.json"
    shutil.copy(DATA / release / "checkpoints" / f"{name}.json", path)
    saved, optimum = json.loads(path.read_text()), stored_json(release, "optima")[name]
    sign = next(model.component_data_objects(pyo.Objective)).sense
    result = bc.solve(model, "scip", threads=1, checkpoint=path, callback=news.append)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4))
    first = news[0] if news else result
    assert first.objective is not None and sign * first.bound >= saved["bound"] - 1e-9
    assert max(sign * each.bound for each in [*news, result]) <= sign * optimum + 1e-5 * abs(
        optimum
    )
    assert (result.work > 0) == bool(saved["parts"])
