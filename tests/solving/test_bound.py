"""One set of known answers, on every solver."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.errors import ModelError, OptionError, SolverUnavailableError
from pyomo_bilincut.solving import bound
from tests.models import one_product, separable
from tests.shared import instance_path, needs_instances, reference
from tests.solving import problems
from tests.solving.problems import optional, state, two

each_solver = pytest.mark.parametrize(
    "solver", ["clarabel", "gurobi", "scip", optional("cplex"), optional("xpress")]
)


def cone(row, goal):
    m = pyo.ConcreteModel()
    m.u = pyo.Var(bounds=(3, 5))
    m.v = pyo.Var(bounds=(4, 5))
    m.p = pyo.Var(domain=pyo.NonNegativeReals)
    m.q = pyo.Var(domain=pyo.NonNegativeReals)
    m.cone = pyo.Constraint(expr=row(m))
    m.cost = pyo.Objective(expr=goal(m))
    return m


FREE = (None, None)
KNOWN = {
    "linear": (lambda: two(lambda x, y: [x + 2 * y == 1], lambda x, y: x + y + 7), 7.5),
    "mccormick": (lambda: two(lambda x, y: [x * y + x + y >= 1], lambda x, y: x + y), 2 / 3),
    "maximised product": (problems.QUADRATIC["maximised with a constant"][0], 3.5),
    "integers": (
        lambda: two(lambda x, y: [x + y >= 0.5], lambda x, y: x + y, domain=pyo.Binary),
        0.5,
    ),
    "fixed": (problems.with_fixed, 1.1125),
    "disc": (lambda: two(lambda x, y: [x * x + y * y <= 2], lambda x, y: x + y, FREE), -2.0),
    "ellipse": (
        lambda: two(lambda x, y: [-x * x - x * y - y * y >= -3], lambda x, y: x + y, FREE),
        -2.0,
    ),
    "parabola": (lambda: two(lambda x, y: [(x - 1) ** 2 <= y], lambda x, y: x + y, FREE), 0.75),
    "rank one": (
        lambda: two(lambda x, y: [(x + 2 * y) ** 2 <= 4], lambda x, y: -x - y, (0, 9)),
        -2.0,
    ),
    "convex objective": (
        lambda: two(lambda x, y: [x + y >= 2], lambda x, y: x * x + x * y + y * y, FREE),
        3.0,
    ),
    "concave objective": (
        lambda: two(lambda x, y: [y >= x], lambda x, y: 4 * x - x * x - y, FREE, pyo.maximize),
        2.25,
    ),
    "second-order cone": (lambda: cone(lambda m: m.u**2 + m.v**2 <= m.p**2, lambda m: m.p), 5.0),
    "rotated cone": (
        lambda: cone(lambda m: m.u**2 + m.v**2 <= 2 * m.p * m.q, lambda m: m.p + m.q),
        5 * math.sqrt(2),
    ),
    "dropped row": (
        lambda: two(lambda x, y: [pyo.Expr_if(x >= y, x, y) >= 0.5], lambda x, y: x + 1),
        1.0,
    ),
}


@each_solver
@pytest.mark.parametrize("name", KNOWN)
def test_known_bound(solver, name, capfd):
    build, value = KNOWN[name]
    m = build()
    before = state(m)
    result = bc.bound(m, solver, cuts=None)
    assert (result.status, result.solver, result.objective) == ("optimal", solver, None)
    assert result.bound == pytest.approx(value, rel=1e-5)
    assert state(m) == before
    assert capfd.readouterr() == ("", "")


@each_solver
def test_a_relaxation_with_no_optimum_gets_its_status(solver):
    apart = two(lambda x, y: [x * x + y * y <= 1, x + y >= 1.5], lambda x, y: x)
    for m, status in [(apart, "infeasible"), (problems.with_ray(one_product()), "unbounded")]:
        result = bc.bound(m, solver, cuts=None)
        assert (result.status, result.bound) == (status, None)


@each_solver
@pytest.mark.parametrize("cuts", ["cover", "hull"])
def test_cuts_raise_the_bound_alike_on_every_solver(solver, cuts):
    m = separable(mixed=True)
    result = bc.bound(m, solver, cuts)
    assert result.bound == pytest.approx(bc.bound(m, cuts=cuts).bound, rel=1e-5)
    assert result.report.initial_bound + 0.01 < result.bound
    assert result.bound <= bc.solve(m, cuts=None).objective + 1e-5


@pytest.mark.parametrize("solver", ["clarabel", "gurobi", "scip"])
def test_a_solve_that_is_cut_short_keeps_the_loops_bound(solver, monkeypatch):
    monkeypatch.setattr(bound, "Budget", lambda *limits: Budget(time_limit=0))
    result = bc.bound(separable(size=20, mixed=True), solver)
    assert (result.status, result.bound) == ("time_limit", result.report.bound)
    assert result.bound > result.report.initial_bound and result.bound_by == "bilincut"


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_solver_that_fails_leaves_the_proved_bound(sense):
    m = two(lambda x, y: [x * y >= 0.25], lambda x, y: sense * (x + y), sense=sense)
    result = bc.bound(m, "highs", "cover")  # It takes no cone.
    assert 0.9 < sense * result.bound <= 1 and result.bound_by in ("bilincut", "clarabel")


@each_solver
@pytest.mark.parametrize("most", [1e3, 1e5, 1e7])
def test_no_solvers_word_is_taken_for_a_bound(solver, most):
    m = two(lambda x, y: [y == x * x], lambda x, y: 1e-3 * y - x, FREE)
    m.x.bounds = (0, most)
    assert -251 <= bc.bound(m, solver).bound <= -250


@each_solver
def test_a_faint_coefficient_counts(solver):
    m = two(lambda x, y: [1e-10 * x + y >= 1], lambda x, y: y)
    m.x.setub(5e9)
    assert bc.bound(m, solver).bound == pytest.approx(0.5, abs=1e-5)


@each_solver
def test_a_conflict_that_propagation_finds_is_infeasible(solver):
    m = two(lambda x, y: [x * y >= 7 * y, y >= 700, x * y <= 2 * y + 120], lambda x, y: y, (2, 900))
    assert bc.bound(m, solver).status == "infeasible"


def test_a_dense_model_with_little_time_gets_the_bound_of_the_cut_loop(monkeypatch):
    monkeypatch.setattr(bound, "LARGE", 0)
    monkeypatch.setattr(bound, "CONVEX_MODEL", bound.CONVEX_MODEL._replace(per_unit=100))
    result = bc.bound(one_product(), time_limit=60)
    assert (result.status, result.bound_by) == (
        "time_limit",
        "bilincut",
    ) and 0.9 < result.bound <= 1


@needs_instances
@pytest.mark.parametrize("solver", ["clarabel", "scip"])
def test_a_badly_scaled_feasible_model_gets_a_bound(solver):
    result = bc.bound(bc.read(instance_path("minlplib", "forest")), solver, work_limit=2)
    best = float(reference("minlplib")["forest"]["best_known"])
    assert best <= result.bound <= result.report.bound


@pytest.mark.parametrize("width", [1e6, 1e8, 1e9])
def test_a_wide_square_gets_its_bound(width):
    m = two(lambda x, y: [y == x * x], lambda x, y: 1e-6 * y - x, FREE)
    m.x.bounds = (0, width)
    assert -251000 <= bc.bound(m).bound <= -250000


@each_solver
@pytest.mark.parametrize("most", [1e6, 1e8])
def test_a_large_variable_with_a_small_cost_counts(solver, most):
    m = two(lambda x, y: [x * y >= 0.25], lambda x, y: 1e4 * (x + y))
    m.sold = pyo.Var(bounds=(0, None))
    m.rows.add(m.sold <= most * m.x)
    m.cost.expr -= 1e4 / most * m.sold
    # The best is to sell all, with x = 1 and y = 1/4.
    assert 2499 <= bc.bound(m, solver).bound <= 2500.001


@pytest.mark.parametrize("gain", [1e-3, 1e-6])
def test_a_ray_with_a_small_cost_gives_no_bound(gain):
    m = two(lambda x, y: [x * y >= 0.25], lambda x, y: 1e6 * (x + y))
    m.sold = pyo.Var(bounds=(0, None))
    m.cost.expr -= gain * m.sold
    assert bc.bound(m).bound is None


def test_integers_outside_a_block_stay_integers():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Binary)
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.x >= 0.5)
    m.part.cost = pyo.Objective(expr=m.x)
    before = state(m)
    assert bc.bound(m.part, cuts=None).bound == pytest.approx(0.5)
    assert state(m) == before


def test_bad_input_is_refused():
    with pytest.raises(OptionError, match="cuts"):
        bc.bound(one_product(), cuts="conic")
    with pytest.raises(SolverUnavailableError, match="mosaic"):
        bc.bound(one_product(), "mosaic")
    with pytest.raises(ModelError, match="uses a condition"):
        bc.bound(two(lambda x, y: [x >= y], lambda x, y: pyo.Expr_if(x >= y, x, y)))
    with pytest.raises(ModelError, match="convex relaxation"):
        bc.solve(problems.QUADRATIC["squares"][0](), "clarabel")
