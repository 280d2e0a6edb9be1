import math

import gurobipy
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from tests.modeling.helpers import CONIC_SOLVERS, apply, optimum, unit_box
from tests.models import one_product, separable


def mccormick(model, **options):
    return apply("relax", model, cuts=None, tighten_bounds=False, **options)


def model_of(rows, cost, bounds=(0, 1), sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x, m.y, m.t = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds), pyo.Var(bounds=(0, 10))
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.y, m.t):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(m.x, m.y, m.t), sense=sense)
    return m


# Each has a model, the value of its relaxation worked out by hand, and whether every row stays.
KNOWN = {
    "product": (lambda: one_product(), 0.5, False),
    "ball": (
        lambda: model_of(lambda x, y, t: [x * x + y * y <= 1], lambda x, y, t: x + y, (None, None)),
        -math.sqrt(2),
        True,
    ),
    "cone": (
        lambda: model_of(
            lambda x, y, t: [x * x + y * y <= t * t, x == 3, y == 4], lambda x, y, t: t, (-9, 9)
        ),
        5,
        True,
    ),
    "tilted cone": (
        lambda: model_of(
            lambda x, y, t: [(x - y) ** 2 + y * y <= t * t, x == 7, y == 4],
            lambda x, y, t: t,
            (-9, 9),
        ),
        5,
        True,
    ),
    "rotated cone": (
        lambda: model_of(lambda x, y, t: [4 * x * y >= t * t, t >= 1], lambda x, y, t: x + y),
        1,
        True,
    ),
    "secant": (
        lambda: model_of(lambda x, y, t: [x * x >= 3], lambda x, y, t: x, (-1, 3)),
        0,
        False,
    ),
    "square": (
        lambda: model_of(lambda x, y, t: [t == x * x], lambda x, y, t: t - x, (-1, 3)),
        -0.25,
        False,
    ),
    "convex side": (
        lambda: model_of(lambda x, y, t: [(x + y) ** 2 == 1], lambda x, y, t: -x - y, (-2, 2)),
        -1,
        False,
    ),
    "half envelope": (
        lambda: model_of(lambda x, y, t: [x * y <= 3], lambda x, y, t: -x - y, (1, None)),
        -4,
        False,
    ),
    "bilinear objective": (
        lambda: model_of(
            lambda x, y, t: [x + y <= 1], lambda x, y, t: x * y + 2, sense=pyo.maximize
        ),
        2.5,
        True,
    ),
    "convex objective": (
        lambda: model_of(lambda x, y, t: [x + y >= 1], lambda x, y, t: x * x + x * y + y * y),
        0.75,
        True,
    ),
    # In these two, the convex part alone would allow 0: the bound needs its linear copy.
    "shared square": (
        lambda: model_of(lambda x, y, t: [x * x >= 0.25], lambda x, y, t: x * x + 1),
        1.25,
        False,
    ),
    "convex row that shares": (
        lambda: model_of(lambda x, y, t: [x * x >= 0.25, x * x <= t], lambda x, y, t: t),
        0.25,
        False,
    ),
}


@pytest.mark.parametrize("solver", CONIC_SOLVERS)
@pytest.mark.parametrize("case", KNOWN)
def test_known_relaxations(case, solver):
    build, value, keeps_rows = KNOWN[case]
    m = build()
    rows = list(m.component_data_objects(pyo.Constraint))
    mccormick(m)
    assert all(row.active for row in rows) == keeps_rows
    assert optimum(m, solver, convex=True) == pytest.approx(value, abs=1e-4)


def test_a_convex_model_gains_no_variable():
    m = KNOWN["cone"][0]()
    m.cost.set_value(m.x**2 + m.t)
    mccormick(m)
    assert m.cost.active
    assert not list(m._bilincut.component_data_objects(pyo.Var))


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y, t: t * t <= x * y,
        lambda x, y, t: t * t <= x * x,
        lambda x, y, t: t * t >= x * x + y,
        lambda x, y, t: x * x <= t * t + y * y,
        lambda x, y, t: x * x <= t * t + 1,
    ],
)
def test_what_only_looks_like_a_cone_is_relaxed(row):
    m = model_of(lambda *variables: [row(*variables)], lambda x, y, t: x - t, (-1, 1))
    exact = optimum(m.clone())
    mccormick(m)
    assert not m.rows[1].active
    assert optimum(m, "gurobi_direct", convex=True) <= exact + 1e-5


@pytest.mark.parametrize(("relax_integers", "value"), [(True, 3), (False, 4)])
def test_integers(relax_integers, value):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.RangeSet(1, 6))
    m.b = pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=2 * m.n >= 5)
    m.square = pyo.Constraint(expr=m.b * m.b == (0.5 if relax_integers else 1))
    m.cost = pyo.Objective(expr=m.n + m.b)
    mccormick(m, relax_integers=relax_integers)
    assert (m.n.bounds, m.b.bounds) == ((1, 6), (0, 1))
    assert m.n.is_continuous() == m.b.is_continuous() == relax_integers
    assert optimum(m, "gurobi_direct", convex=True) == pytest.approx(value)


@pytest.mark.parametrize("solver", CONIC_SOLVERS)
def test_what_is_dropped_is_reported(solver):
    m = one_product()
    m.curved = pyo.Constraint(expr=pyo.Expr_if(m.x >= 0.5, m.x, m.y) >= 0.7)
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.z, sos=1)
    m.case = Disjunct([0, 1])
    m.case[0].row = pyo.Constraint(expr=m.x >= 0.9)
    m.case[1].row = pyo.Constraint(expr=m.y >= 0.9)
    m.either = Disjunction(expr=[m.case[0], m.case[1]])
    m.cost.expr += m.case[0].binary_indicator_var
    assert mccormick(m).dropped == ("curved", "one", "case[0]", "case[1]", "either")
    assert not m.case[0].indicator_var.fixed
    assert optimum(m, solver, convex=True) == pytest.approx(0.5, abs=1e-5)


def test_an_objective_that_cannot_be_bounded_is_refused():
    m = unit_box("x")
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 0.5, m.x, 1))
    with pytest.raises(bc.BilincutError, match="'cost', as it uses a condition"):
        mccormick(m)
    m.second = pyo.Objective(expr=m.x)
    with pytest.raises(bc.BilincutError, match="Several objectives"):
        mccormick(m)


@pytest.mark.parametrize("cuts", [None, "cover", "hull"])
@pytest.mark.parametrize("mixed", [False, True])
def test_solvers_agree_on_a_bound_between_the_loops_and_the_optimum(cuts, mixed):
    m = separable(mixed=mixed)
    exact = optimum(m.clone(), "gurobi_direct")
    report = apply("relax", m, cuts=cuts)
    assert (report.cuts > 0) == (cuts is not None)
    values = [optimum(m, solver, convex=True) for solver in CONIC_SOLVERS]
    assert values == pytest.approx([values[0]] * len(values), rel=1e-4)
    assert report.bound - 1e-4 <= values[0] <= exact + 1e-4


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    "case", ["separable", "shared square", "rotated cone", "bilinear objective"]
)
def test_files_read_back_with_the_same_value(tmp_path, suffix, case):
    m = separable(mixed=True) if case == "separable" else KNOWN[case][0]()
    apply("relax", m, cuts="cover")
    value = pytest.approx(optimum(m, "gurobi_direct", convex=True), abs=1e-4)
    path = str(tmp_path / f"convex.{suffix}")
    m.write(path)

    with gurobipy.Env(params={"OutputFlag": 0, "NonConvex": 0}) as env:
        gurobi = gurobipy.read(path, env)
        gurobi.optimize()
        assert gurobi.ObjVal == value
    if suffix == "lp":  # SCIP cannot read the `x ^ 2` of Pyomo's LP files, whatever the model.
        return
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.optimize()
    assert scip.getObjVal() == value
