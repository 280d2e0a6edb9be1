import pyomo.environ as pyo
import pytest

from tests.scaled import shifted


@pytest.mark.parametrize("seed", [2, 8])
def test_presolve_proves_the_true_optimum_on_map_coordinates(seed, monkeypatch):
    monkeypatch.setattr(shifted, "ORIGINS", (5e6, -4.2e6))
    model, _, _, optimum = shifted.shifted_model(seed)
    report = pyo.TransformationFactory("bilincut.presolve").apply_to(model, work_limit=2)
    assert report.is_optimal and report.objective == pytest.approx(optimum, abs=5e-4)
    assert pyo.value(model.goal) == pytest.approx(optimum, abs=5e-4)
