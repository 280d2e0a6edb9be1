import math
from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.text import text_of
from pyomo_bilincut.modeling.intake.reader import Reader
from pyomo_bilincut.modeling.problem import Problem

PERIODS = 40
STEPS = {
    "bilinear": lambda wear, load, _: wear + 0.2 * load * (1 - wear),
    "curved": lambda wear, load, functions: wear + 0.1 * load * functions.exp(-wear),
    "linear": lambda wear, load, _: 0.5 * wear + 0.4 * wear + 0.1 * load**3,
}


def machine(step, periods=PERIODS):
    """Each of four shifts is worked or not. Written out, the last wear has 2**periods nodes."""
    m = pyo.ConcreteModel()
    m.works = pyo.Var(range(4), domain=pyo.Binary)
    m.wear = pyo.Expression(range(periods + 1), initialize=0.1)
    for t in range(periods):
        m.wear[t + 1] = STEPS[step](m.wear[t], m.works[4 * t // periods], pyo)
    m.pay = pyo.Expression(expr=sum((0.3 + 0.05 * k) * m.works[k] for k in range(4)))
    return m


def outcomes(step):
    """The pay and the last wear of every plan."""
    for plan in product((0, 1), repeat=4):
        wear = 0.1
        for t in range(PERIODS):
            wear = STEPS[step](wear, plan[4 * t // PERIODS], math)
        yield sum((0.3 + 0.05 * k) * plan[k] for k in range(4)), wear


@pytest.mark.parametrize("solver", ["scip", "gurobi", "scip_direct"])
@pytest.mark.parametrize("step", STEPS)
def test_a_recursion_in_a_constraint_is_solved(step, solver):
    m = machine(step)
    m.lasts = pyo.Constraint(expr=m.wear[PERIODS] <= 0.95)
    m.most = pyo.Objective(expr=m.pay, sense=pyo.maximize)
    components = list(m.component_objects())
    result = bc.solve(m, solver, threads=1)
    assert result.status == "optimal" and list(m.component_objects()) == components
    best = max(pay for pay, wear in outcomes(step) if wear <= 0.95)
    assert result.objective == pytest.approx(best) == pyo.value(m.pay)


@pytest.mark.parametrize("step", STEPS)
def test_a_recursion_in_the_objective_is_solved_beside_a_disjunction(step):
    m = machine(step)
    m.choice = Disjunction(expr=[[m.pay <= 0.5], [m.pay >= 0.7]])
    m.most = pyo.Objective(expr=m.pay - 1.2 * m.wear[PERIODS], sense=pyo.maximize)
    result = pyo.SolverFactory("bilincut").solve(m, options={"solver": "scip", "threads": 1})
    best = max(pay - 1.2 * wear for pay, wear in outcomes(step) if not 0.5 < pay < 0.7)
    assert result.problem.lower_bound == pytest.approx(best, abs=1e-5)


def test_a_short_recursion_goes_to_the_solver_as_it_is_written():
    m = machine("bilinear", periods=4)
    m.least = pyo.Objective(expr=m.wear[4])
    assert len(Problem(m).variables) == 4


def test_a_recursion_in_a_branch_is_refused_by_name():
    m = machine("bilinear")
    m.least = pyo.Objective(expr=pyo.Expr_if(m.pay >= 1, m.wear[PERIODS], 0))
    with pytest.raises(ModelError, match=r"'wear\[\d+\]' is part of a recursion"):
        bc.solve(m, "scip")


def test_a_part_of_a_recursion_is_written_with_the_name_of_its_state():
    m = machine("bilinear")
    root = (reader := Reader()).node(m, 1 - m.wear[PERIODS] * m.works[0])
    names = [variable.name for variable in reader.variables]
    assert text_of(reader.graph.graph(), root, names) == f"1 - wear[{PERIODS}]*works[0]"


def unnamed_wear(m, step, periods=PERIODS):
    wear = 0.1
    for t in range(periods):
        wear = STEPS[step](wear, m.works[4 * t // periods], pyo)
    return wear


@pytest.mark.parametrize("solver", ["scip", "scip_direct"])
@pytest.mark.parametrize("step", STEPS)
def test_a_recursion_through_python_variables_is_solved(step, solver):
    m = machine(step, periods=0)
    m.lasts = pyo.Constraint(expr=unnamed_wear(m, step) <= 0.95)
    m.most = pyo.Objective(expr=m.pay, sense=pyo.maximize)
    best = max(pay for pay, wear in outcomes(step) if wear <= 0.95)
    result = bc.solve(m, solver, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best)


def test_a_long_recursion_in_a_disjunct_is_solved():
    m = machine("bilinear", periods=0)
    m.choice = Disjunction(expr=[[unnamed_wear(m, "bilinear") <= 0.95], [m.pay <= 0.5]])
    assert bc.solve(m, "scip", work_limit=2).status == "optimal"
    assert pyo.TransformationFactory("bilincut.hull").apply_to(m, max_rounds=1).rows[0].used


def test_a_recursion_that_pyomo_cannot_copy_is_refused_by_name():
    m = machine("linear", periods=0)
    m.lasts = pyo.Constraint(expr=unnamed_wear(m, "linear", periods=200) <= 0.95)
    with pytest.raises(ModelError, match="'lasts' has a recursion that is too deep"):
        bc.bound(m)


def test_presolve_proves_the_optimum_of_a_recursion():
    m = machine("bilinear")
    m.lasts = pyo.Constraint(expr=m.wear[PERIODS] <= 0.95)
    m.most = pyo.Objective(expr=m.pay, sense=pyo.maximize)
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 2))
    m.area = pyo.Constraint(expr=m.x * m.y >= 1)
    report = pyo.TransformationFactory("bilincut.presolve").apply_to(m)
    best = max(pay for pay, wear in outcomes("bilinear") if wear <= 0.95)
    assert report.is_optimal and report.objective == pytest.approx(best)
