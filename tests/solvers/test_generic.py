import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_bilincut as bc
from pyomo_bilincut.errors import SolverUnavailableError
from tests.models import one_product
from tests.solvers import problems
from tests.solvers.problems import attempt_on, optional, state, two


@pytest.mark.parametrize(
    "solver",
    [
        lambda: "gurobi_direct",
        lambda: "gurobi_persistent",
        lambda: "scip_direct",
        lambda: pyo.SolverFactory("gurobi_direct"),
        lambda: NewSolverFactory("scip_direct"),
    ],
)
@pytest.mark.parametrize("name", ["product", "maximised with a constant", "integers", "fixed"])
def test_any_interface_gives_the_optimum_despite_a_dual_suffix(solver, name, capfd):
    build, optimum = problems.QUADRATIC[name]
    m = build()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = bc.solve(m, solver(), time_limit=20, threads=1, seed=3)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert pyo.value(m.cost) == pytest.approx(result.objective)
    assert m.cost.sense * (result.bound - optimum) <= 1e-6
    assert m.dual.active and m.component("_bilincut") is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["gurobi_direct", "scip_direct"])
def test_statuses_come_through(solver):
    assert bc.solve(problems.infeasible(), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(problems.infeasible()), solver).status == "infeasible"
    assert bc.solve(problems.with_ray(one_product()), solver).status == "unbounded"
    assert bc.solve(two(lambda x, y: [x * y == 0.5], None), solver).status == "optimal"


def test_a_point_at_the_time_limit_is_not_taken_for_a_bound():
    result = bc.solve(problems.hard(), "gurobi_direct", cuts=None, time_limit=0.7, threads=1)
    assert result.status == "time_limit"
    assert result.bound is None or result.gap > 0.01


@pytest.mark.parametrize("solver", [optional("xpress")])
def test_a_local_solver_proves_nothing(solver):
    m = problems.QUADRATIC["squares"][0]()
    result = bc.solve(m, solver, cuts=None)
    assert (result.status, result.bound) == ("feasible", None)
    assert m.x.value**2 + m.y.value**2 >= 1 - 1e-5
    m.rows.add(m.x + m.y <= 0.9)
    assert bc.solve(m, solver, cuts=None).status == "error"


@pytest.mark.parametrize("solver", [optional("cplex"), optional("xpress")])
def test_a_small_licence_is_named(solver):
    m = two(lambda x, y: [x * x + y * y <= 1], lambda x, y: x)
    m.more = pyo.Var(range(5000), bounds=(0, 1))
    m.cost.expr += sum(m.more.values())
    try:
        result = bc.solve(m, solver, cuts=None)
    except SolverUnavailableError as error:
        assert "licence" in str(error)
    else:
        assert result.status == "optimal"


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_any_solver_proves_a_linear_optimum(solver):
    result = bc.solve(problems.QUADRATIC["linear"][0](), solver)
    assert (result.status, result.objective, result.bound) == ("optimal", 0.5, 0.5)


def test_a_solver_that_raises_gives_an_error_status():
    result = bc.solve(one_product(), "highs", cuts=None)
    assert result.status == "error" and "degree" in result.message


def test_an_unknown_solver_is_named(capfd):
    with pytest.raises(SolverUnavailableError, match="gorubi"):
        bc.solve(one_product(), "gorubi")
    assert capfd.readouterr() == ("", "")


def test_a_solver_object_keeps_its_options():
    solver = pyo.SolverFactory("gurobi_direct")
    solver.options["MIPGap"] = 0.5
    result = bc.solve(problems.hard(), solver, cuts=None, time_limit=20, threads=1)
    assert dict(solver.options) == {"MIPGap": 0.5}
    assert result.status == "optimal" and result.gap > 0.01


def test_variables_outside_a_block_keep_their_values():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.123)
    m.part = pyo.Block()
    m.part.y = pyo.Var(bounds=(0, 1))
    m.part.row = pyo.Constraint(expr=m.x * m.part.y >= 0.25)
    m.part.cost = pyo.Objective(expr=m.x + m.part.y)
    before = state(m)
    assert attempt_on(m.part, "scip_direct").run() == "optimal"
    assert state(m) == before
