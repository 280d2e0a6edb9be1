"""Disjuncts and logic as rows, and points judged by the model as it is written."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.verify import fault, held_point
from pyomo_bilincut.modeling.writer import PyomoCopy
from tests.claims.choices import Case
from tests.modeling.helpers import optimum, printed
from tests.modeling.test_disjunct_cuts import nested
from tests.solving.problems import claim_of, solver_on

METHODS = ["bigm", "hull"]


def sizes():
    """The optimum is 2, in `small`."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1000)), pyo.Var(bounds=(0, 1000))
    m.need = pyo.Param(initialize=1, mutable=True)
    m.small, m.large = Disjunct(), Disjunct()
    m.small.row = pyo.Constraint(expr=m.x * m.y >= m.need)
    m.large.row = pyo.Constraint(expr=m.x * m.y >= 4)
    m.size = Disjunction(expr=[m.small, m.large])
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


def hold(m, x, y, small, large):
    m.x.value, m.y.value = x, y
    m.small.indicator_var.value, m.large.indicator_var.value = small, large


def algebraic(model, method):
    return PyomoCopy(Problem(model, method).model, {}, is_for_solver=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_the_rows_have_the_optimum_that_enumeration_finds(seed, method):
    case = Case(seed)
    problem = Problem(case.model, method)
    written = algebraic(case.model, method)
    result = bc.solve(written.block, "gurobi", cuts=None, gap=1e-6, threads=1, time_limit=5)
    if result.status == "infeasible":
        assert case.best() == np.inf
        return
    assert result.objective / case.unit <= case.best() + 1e-4 * max(1, abs(case.best()))
    point = np.array([variable.value for variable in written.variables], float)
    point = np.where(np.isnan(point), np.clip(0, problem.lower, problem.upper), point)
    assert fault(problem, point) is None
    problem.load(point)
    assert case.at_loaded_point()[0] is None
    # The user's values alone give the whole point back.
    written.load(held_point(Problem(case.model, method)))
    assert held_point(Problem(written.block)) is not None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("values", "named"),
    [
        ((1, 1, True, False), None),
        ((1, 0.999, True, False), "'small.row' is violated"),
        ((2, 2, True, True), "'size' has 2"),
        ((2, 2, False, False), "'size' has 0"),
        ((1, 1, False, True), "'large.rule' is false"),
    ],
)
def test_a_point_is_judged_in_the_users_terms(method, values, named):
    m = sizes()
    m.large.rule = pyo.LogicalConstraint(expr=m.small.indicator_var)
    hold(m, *values)
    problem = Problem(m, method)
    own = {v.name: v.value for v in m.component_data_objects(pyo.Var, descend_into=(Disjunct,))}
    found = fault(
        problem, np.array([own.get(name, 0) for name in problem.program.variable_names], float)
    )
    assert found is None if named is None else named in found
    assert (held_point(problem) is None) == (named is not None)


def test_an_old_point_does_not_survive_a_changed_param():
    m = sizes()
    hold(m, 1, 1, True, False)
    m.need = 1.01
    assert bc.solve(m, "scip").objective == pytest.approx(2 * 1.01**0.5, rel=2e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "spell",
    [
        lambda a, b, c, n: (a & b) | ~c,
        lambda a, b, c, n: a.xor(b.xor(c)),
        lambda a, b, c, n: ~pyo.exactly(2, a, b, ~c),
        lambda a, b, c, n: pyo.atmost(1, a, b, c).equivalent_to(a.implies(c)),
        lambda a, b, c, n: pyo.atleast(n, a, b | c, True),
        lambda a, b, c, n: pyo.land(a, ~a) | pyo.lor(b, False),
    ],
)
def test_logic_allows_just_the_values_that_make_it_true(spell, method):
    m = sizes()
    m.truth, m.count = pyo.BooleanVar(range(3)), pyo.Var(domain=pyo.Integers, bounds=(2, 2))
    m.count.value = 2
    m.rule = pyo.LogicalConstraint(expr=spell(*m.truth.values(), m.count))
    m.small.row.deactivate(), m.large.row.deactivate()
    m.on = pyo.Var(range(3), domain=pyo.Binary)
    m.wanted = pyo.Param(range(3), mutable=True)
    m.pin = pyo.Constraint(range(3), rule=lambda m, i: m.on[i] == m.wanted[i])
    for truth, binary in zip(m.truth.values(), m.on.values(), strict=True):
        truth.associate_binary_var(binary)
    for values in itertools.product([False, True], repeat=3):
        for at, value in enumerate(values):
            m.truth[at].value, m.wanted[at] = value, int(value)
        written = algebraic(m, method)
        # A whole solve would go on to seek the conflict.
        status = claim_of(solver_on(written.block, "gurobi")).status
        assert status == ("optimal" if pyo.value(m.rule.expr) else "infeasible")


def test_a_reference_neither_relaxes_a_row_nor_imposes_one():
    m = sizes()
    m.floor = pyo.Constraint(expr=m.x >= 3)
    m.large.view, m.view = pyo.Reference([m.floor]), pyo.Reference([m.large.row])
    assert bc.solve(m, "scip").objective == pytest.approx(3 + 1 / 3, rel=2e-4)
    m.large.indicator_var.fix(False)
    assert bc.solve(m, "scip").objective == pytest.approx(3 + 1 / 3, rel=2e-4)


def test_a_given_m_serves_only_where_no_other_follows():
    m = sizes()
    m.BigM = pyo.Suffix()
    m.BigM[None] = 1e-3
    assert optimum(algebraic(m, "bigm").block) == pytest.approx(2, rel=1e-4)
    m.large.cap, m.BigM[None] = pyo.Constraint(expr=m.x <= 5), 100
    m.x.setub(None)
    result = bc.solve(m, "scip")
    assert result.objective == pytest.approx(2, rel=2e-4)
    assert "BigM Suffix is large enough for: large.cap" in result.message


def test_the_base_point_keeps_clear_of_a_pole():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.choice = Disjunction(expr=[[pyo.log(m.x) + 1 / m.y >= 2], [m.x == 0, m.y == 0]])
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert bc.solve(m, "gurobi").objective == pytest.approx(0, abs=1e-6)


def fixed_charges():
    m = pyo.ConcreteModel()
    m.flow, m.cost = pyo.Var(range(3), bounds=(0, 100)), pyo.Var(range(3), bounds=(0, 500))
    m.unit = Disjunction(
        range(3), rule=lambda m, i: [[m.flow[i] == 0], [m.cost[i] >= 20 + (i + 1) * m.flow[i]]]
    )
    m.need = pyo.Constraint(expr=sum(m.flow.values()) >= 60)
    m.total = pyo.Objective(expr=sum(m.cost.values()))
    return m


def test_auto_takes_the_hull_only_where_it_pays_and_there_is_time():
    assert "hull" in Problem(fixed_charges()).notes[0]
    assert "big M" in Problem(fixed_charges(), budget=Budget(1e-3)).notes[0]
    m = fixed_charges()
    m.floor = pyo.Constraint(expr=sum(m.cost.values()) >= 200)
    problem = Problem(m)
    assert "big M" in problem.notes[0] and problem.model.size == 12


def test_reports_name_the_users_rows_and_variables():
    m = nested()
    before, report = printed(m), bc.bound(m).report
    names = [entry.name for entry in (*report.rows, *report.tightened)]
    assert report.rows and all(m.find_component(name) is not None for name in names)
    assert printed(m) == before


def test_a_solver_through_pyomo_takes_the_rows():
    m = nested()
    assert bc.solve(m, "scip_direct").objective == pytest.approx(0.82, abs=2e-3)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda m: setattr(m.small, "goal", pyo.Objective(expr=m.x)), "small.goal"),
        (lambda m: setattr(m.small, "lost", Disjunct()), "small.lost"),
        (lambda m: setattr(m, "lost", Disjunct()), "lost"),
        (lambda m: setattr(m, "rule", pyo.LogicalConstraint(expr=pyo.lnot(m.x >= 1))), "rule"),
        (lambda m: (m.small.deactivate(), m.small.indicator_var.unfix()), "small"),
    ],
)
def test_what_cannot_be_written_is_refused_by_name(change, named):
    change(m := sizes())
    with pytest.raises(bc.BilincutError, match=f"'{named}'"):
        Problem(m)


def test_an_unknown_method_is_refused():
    with pytest.raises(bc.BilincutError, match="'bigm' or 'hull'"):
        Problem(sizes(), "chull")
