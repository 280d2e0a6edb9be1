"""A sample of what `python -m tests.scaled` runs by the thousand."""

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from tests.scaled.paths import RIGHT, our_faults, verdicts
from tests.scaled.twins import scaled_model


def test_no_path_is_wrong_and_nearly_all_give_an_answer():
    found = {seed: verdicts(seed) for seed in range(3, 23)}
    assert {seed: faults for seed in found if (faults := our_faults(found[seed]))} == {}
    every = [verdict for paths in found.values() for verdict in paths.values()]
    assert every.count(RIGHT) > 0.9 * len(every)


@pytest.mark.parametrize("seed", [386, 495, 784])
def test_an_implied_equality_does_not_mislead_gurobi(seed):
    assert verdicts(seed)["hull", "gurobi"] == RIGHT


@pytest.mark.parametrize(
    "solver, seed",
    [("gurobi", seed) for seed in (708, 1024, 2682, 10238, 10734)]
    + [("scip", seed) for seed in (1522, 2155, 7461)],
)
def test_a_quick_and_wrong_answer_gets_a_second_opinion(solver, seed):
    model, optimum, size, _ = scaled_model(seed)
    result = bc.solve(model, solver, time_limit=20, threads=1)
    assert result.objective == pytest.approx(optimum, abs=2e-3 * size)
    assert result.bound == pytest.approx(optimum, abs=2e-3 * size)


def test_no_cut_is_written_twice():
    report = pyo.TransformationFactory("bilincut.relax").apply_to(scaled_model(659)[0])
    assert len({*map(str, report.inequalities)}) == report.cuts > 0


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("most", [1e3, None])
@pytest.mark.parametrize("weight", [1.0, 200.0, 1e10])
@pytest.mark.parametrize("slack", [0, 1])
def test_a_product_of_small_values_meets_its_side(slack, weight, most, solver):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, most)) for _ in range(2))
    m.short = pyo.Var(bounds=(0, 1), initialize=0)
    m.area = pyo.Constraint(expr=weight * (m.x * m.y + slack * m.short) >= weight * 4e-6)
    m.cost = pyo.Objective(expr=1e3 * m.x + 4e3 * m.y + 1e7 * slack * m.short)
    m.x.value, m.y.value = 2e-3, 1e-3
    result = bc.solve(m, solver, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(8, rel=1e-3))
