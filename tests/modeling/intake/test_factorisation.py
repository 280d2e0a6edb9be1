"""Rows that are not quadratic: what they give, and how it is written."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

import pyomo_bilincut as bc
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.modeling.problem import Problem
from tests.modeling.helpers import apply, optimum, printed
from tests.solving.problems import unwatched

# The part, its definition by hand, the range of `z` and the cost of `z`.
SHAPES = {
    "quotient": (lambda x, z: x / z, lambda w, x, z: w * z == x, (1, 2), -0.3),
    "triple": (lambda x, z: x * z, lambda w, x, z: w == x * z, (0.5, 1), 0.3),
    "root": (lambda x, z: pyo.sqrt(x), lambda w, x, z: w * w == x, (0, 1), 0.3),
}


def covering(shape, by_hand=False, size=5, rows=3):
    part, definition, span, price = SHAPES[shape]
    random, m = np.random.default_rng(2), pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(size), bounds=(0, 1)), pyo.Var(range(size), bounds=(0, 1))
    m.z = pyo.Var(range(size), bounds=span)
    w = [part(m.x[i], m.z[i]) for i in range(size)]
    if by_hand:
        m.w = w = pyo.Var(range(size), bounds=(0, 1))
        m.named = pyo.Constraint(range(size), rule=lambda m, i: definition(w[i], m.x[i], m.z[i]))
    m.rows = pyo.ConstraintList()
    for _ in range(rows):
        weights, members = random.uniform(0.2, 1, 3), random.choice(size, 3, replace=False)
        terms = zip(weights.tolist(), members.tolist(), strict=True)
        m.rows.add(sum(a * w[i] * m.y[i] for a, i in terms) >= 0.45 * weights.sum())
    costs = random.uniform(0.2, 1, (size, 3)).tolist()
    m.cost = pyo.Objective(
        expr=sum(a * m.x[i] + b * m.y[i] + price * c * m.z[i] for i, (a, b, c) in enumerate(costs))
    )
    return m


def program_of(m):
    return extract(m, fixed_are_constants=True).in_factorable_form().program


def three(bounds=(1, 2)):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=bounds) for _ in range(3))
    return m


@pytest.mark.parametrize("shape", SHAPES)
def test_a_row_as_written_is_as_strong_as_with_its_parts_named(shape):
    exact = optimum(covering(shape, by_hand=True), "gurobi_direct")
    named, m = apply("hull", covering(shape, by_hand=True)), covering(shape)
    written, gap = apply("hull", m), exact - named.initial_bound
    assert named.bound - 0.03 * gap <= written.bound <= exact + 1e-5
    assert written.bound - written.initial_bound > 0.4 * (exact - written.initial_bound)
    assert [row.used for row in written.rows] == [True] * 3
    assert not list(m._bilincut.component_data_objects(pyo.Var))
    assert bc.solve(covering(shape), "scip").objective == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"form": "linear"}, None])
def test_each_form_keeps_the_optimum(options, tmp_path):
    m = covering("quotient", size=3, rows=1)
    exact = optimum(m.clone())
    report = apply("hull", m) if options is None else apply("cover", m, **options)
    assert report.cuts and any("(x[0]/z[0])" in str(cut) for cut in report.inequalities)
    assert optimum(m) == pytest.approx(exact, abs=1e-4)
    m.write(str(tmp_path / "cut.nl"))


def test_equal_parts_are_one_variable():
    m = three()
    m.first = pyo.Constraint(expr=2 * m.x / m.z * m.y + pyo.sqrt(m.x + m.y) >= 3)
    m.second = pyo.Constraint(expr=m.x / (3 * m.z) + (m.y + m.x) ** 0.5 <= 3)
    assert list(program_of(m).variable_names)[3:] == ["(x/z)", "(x + y)", "sqrt(x + y)"]


def test_a_product_of_sums_is_not_multiplied_out():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), range(30), bounds=(0, 0.05))
    m.row = pyo.Constraint(expr=math.prod(sum(m.x[i, :]) for i in range(12)) >= 1)
    assert len(program_of(m).rows.values) < 12 * 30 + 60


@pytest.mark.parametrize("step", [lambda e, x: pyo.sqrt(e + x), lambda e, x: e * x])
def test_a_deep_expression_is_read_and_written(step):
    m = three((0.999, 1.001))
    deep = m.x
    for _ in range(1500):
        deep = step(deep, m.y)
    m.row = pyo.Constraint(expr=deep * m.z >= 0.5)
    program = program_of(m)
    assert 1500 <= program.size <= 3010
    assert "y" in (name := program.variable_names[program.size - 1]) and len(name) < 3000


def test_a_named_expression_is_read_once():
    m = three((0, 1))
    m.level = pyo.Expression(range(40))
    m.level[0] = m.x
    for i in range(1, 40):
        m.level[i] = m.level[i - 1] * pyo.exp(-m.level[i - 1])
    m.row = pyo.Constraint(expr=m.level[39] <= 1)
    assert len(program_of(m).functions) == 39


def test_a_quotient_is_multiplied_through_and_is_a_weighted_mean():
    m = three((0, 10))
    m.grade = pyo.Constraint(expr=(m.x + 4 * m.y) / (m.x + m.y) <= 2)
    m.cost = pyo.Objective(expr=-m.y)
    program = program_of(m)
    assert (program.lower[-1], program.upper[-1]) == (1, 4)
    report = apply("hull", m)
    assert report.bound == pytest.approx(-5, abs=1e-4)
    (cut,) = (
        m._bilincut.cuts[i] for i, c in enumerate(report.inequalities) if c.kind == "quotient"
    )
    assert cut.body.polynomial_degree() == 1


def test_a_denominator_of_either_sign_loses_neither_branch():
    m = three((-2, 2))
    m.row = pyo.Constraint(expr=1 / m.x <= 1)
    m.cost = pyo.Objective(expr=m.x)
    assert apply("hull", m).bound == pytest.approx(-2)
    assert not len(m._bilincut.cuts) and not len(m._bilincut.derived_bounds)


def test_a_solve_never_takes_a_zero_denominator_for_a_point():
    m = covering("quotient", size=8, rows=6)
    m.a, m.b = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.same = pyo.Constraint(expr=m.a == m.b)
    m.cost.expr += m.a * m.x[0] / m.b
    result = bc.solve(m, "scip", time_limit=3, threads=1)
    assert m.b.value > 0 and pyo.value(m.cost) == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("goal", "least"),
    [
        (lambda m: 3 * m.x**0.7 + 2 * m.y**0.7, 3 + 2 * 2**0.7),
        (lambda m: pyo.exp(m.x) - 5 * m.x - m.y, 3 - 5 * math.log(5)),
        (lambda m: abs(m.x - 1.2) + pyo.log(m.y), math.log(1.8)),
        (lambda m: pyo.cos(m.x), math.cos(2)),
    ],
)
def test_a_nonlinear_objective_is_bounded(goal, least):
    m = three()
    m.row = pyo.Constraint(expr=m.x + m.y >= 3)
    m.cost = pyo.Objective(expr=goal(m))
    assert least - 0.05 <= bc.bound(m).bound <= least + 1e-5
    report = apply("relax", m)
    assert report.dropped == ()
    assert report.bound - 0.01 <= optimum(m, "gurobi_direct", convex=True) <= least + 1e-5


@pytest.mark.parametrize("name", ["hull", "cover", "relax"])
def test_changes_are_found_in_copies_and_all_is_reversed(name):
    m = covering("root")
    m.power = pyo.Param(initialize=0.7, mutable=True)
    m.part = pyo.Expression(expr=m.x[0] ** m.power)
    m.extra = pyo.Constraint(expr=m.part * m.y[1] >= 0.1)
    m.cost.expr += pyo.log(1 + m.x[1])
    before, report = printed(m), apply(name, m)
    for change, words in [
        (lambda copy: copy.power.set_value(2), "'extra' changed: the Param 'power'"),
        (lambda copy: copy.part.set_value(copy.x[0]), "'extra' changed"),
        (lambda copy: copy.del_component("extra"), "'extra' was removed"),
        (lambda copy: copy.cost.set_value(copy.x[0]), "objective 'cost' changed"),
        (lambda copy: copy.x[0].setub(3), "'x[0]' grew"),
    ]:
        for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
            assert bc.check(copy) == []
            change(copy)
            assert words in " ".join(bc.check(copy))
    apply(name, m, reverse=report)
    assert printed(m) == before


def test_units_stay_consistent():
    m, u = pyo.ConcreteModel(), pyo.units
    m.x, m.t = pyo.Var(bounds=(0, 4), units=u.m**2), pyo.Var(bounds=(1, 2), units=u.s)
    m.y = pyo.Var(bounds=(0, 1))
    m.row = pyo.Constraint(expr=pyo.sqrt(m.x) / m.t * m.y >= 0.5 * u.m / u.s)
    m.cost = pyo.Objective(expr=m.x / u.m**2 + m.y)
    assert apply("hull", m).cuts
    assert_units_consistent(m)


def test_a_model_that_is_quadratic_to_its_solver_stays_so():
    m = covering("triple")
    m.z.fix(1)
    exact = optimum(m.clone(), "gurobi_direct")
    apply("hull", m)
    assert optimum(m, "gurobi_direct") == pytest.approx(exact, rel=1e-4)


def test_the_search_alone_solves_a_model_with_functions():
    problem = Problem(covering("root"))
    claim = NativeEngine(problem, Options("hull", threads=1)).run(Budget(20), unwatched)
    exact = optimum(covering("root", by_hand=True), "gurobi_direct")
    assert (claim.bound, problem.objective_at(claim.point)) == pytest.approx([exact] * 2, 3e-4)
