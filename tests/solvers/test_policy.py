"""The whole way through the real cut loop, with the quick try cut to nothing."""

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.solvers import policy
from tests.models import separable
from tests.solvers import problems

pytestmark = pytest.mark.parametrize("solver", problems.DIRECT)


@pytest.fixture(autouse=True)
def no_quick_try(monkeypatch):
    monkeypatch.setattr(policy, "QUICK_TRY_SECONDS", 0.0)
    monkeypatch.setattr(policy, "FIRST_QUICK_TRY_SECONDS", 0.0)


@pytest.mark.parametrize("cuts", ["hull", "cover"])
@pytest.mark.parametrize("mixed", [False, True])
def test_cuts_keep_the_optimum(solver, cuts, mixed):
    comparison = bc.compare(separable(size=14, mixed=mixed), solver, cuts, threads=1)
    baseline, strengthened = comparison.baseline, comparison.strengthened
    assert (baseline.status, strengthened.status) == ("optimal", "optimal")
    assert strengthened.objective == pytest.approx(baseline.objective, rel=2e-4)
    assert strengthened.report.bound > strengthened.report.initial_bound
    assert strengthened.message == ""


@pytest.mark.parametrize("name", problems.QUADRATIC | {"objective": None})
def test_known_optima(solver, name):
    build, optimum = (problems.QUADRATIC | problems.NONLINEAR)[name]
    result = bc.solve(build(), solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert result.bound == pytest.approx(optimum, rel=2e-4)


def test_a_row_that_the_loop_cannot_see_still_holds(solver):
    m = separable()
    m.hidden = pyo.Constraint(expr=pyo.exp(m.x[0] + m.y[1]) >= 7)
    comparison = bc.compare(m, solver)
    assert comparison.strengthened.objective == pytest.approx(comparison.baseline.objective, 2e-4)


def test_models_with_no_optimum(solver):
    assert bc.solve(problems.infeasible(), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(separable()), solver).status == "unbounded"


def test_tee_prints_a_line_a_round(solver, capsys):
    result = bc.solve(separable(), solver, tee=True)
    assert capsys.readouterr().out.count("bilincut round") >= result.report.rounds > 0
