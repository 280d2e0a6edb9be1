"""On a form that a solver is known to misjudge, a transformation adds nothing and says why."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from tests.modeling.helpers import apply, optimum
from tests.solving.concurrent.models import knapsack

DUTIES = 900, 600
# Both run. Their areas then share the floor as the roots of their duties.
BEST = 260 + 45 - sum(map(math.sqrt, DUTIES)) ** 2 / 45


def coolers(form, weight):
    m = pyo.ConcreteModel()
    m.area, m.flow = pyo.Var([0, 1], bounds=(1, 40)), pyo.Var([0, 1], bounds=(0, 800))
    m.runs = pyo.Var([0, 1], domain=pyo.Binary)
    m.one = pyo.Var(bounds=(0, 2))
    m.one.fix(1)

    def rule(m, i):
        heat, duty, runs = weight * m.area[i] * m.flow[i], weight * DUTIES[i], m.runs[i]
        return {
            "switch": heat >= duty * runs,
            "turned round": duty * runs - heat <= 0,
            "big M": heat >= duty - 2 * duty * (1 - runs),
            "fixed side": heat >= duty * m.one,
            "fixed weight": m.one * heat >= duty * runs,
            "disjunct": [[heat >= duty, runs == 1], [runs == 0]],
        }[form]

    m.heat = (Disjunction if form == "disjunct" else pyo.Constraint)([0, 1], rule=rule)
    m.floor = pyo.Constraint(expr=m.area[0] + m.area[1] <= 45)
    gain = sum(130 * m.runs[i] + m.area[i] - m.flow[i] for i in (0, 1))
    m.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    return m


FORMS = ["switch", "turned round", "big M", "fixed side", "fixed weight", "disjunct"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "weight"), [("hull", 0.03), ("cover", 0.5), ("hull", 1)])
def test_a_switched_hyperbola_gets_cuts_only_with_a_weight_of_one(form, name, weight):
    report = apply(name, m := coolers(form, weight), work_limit=0.1)
    is_withheld = any("Gurobi can misjudge heat" in note for note in report.notes)
    assert is_withheld == (weight != 1)
    if is_withheld or form == "switch":
        assert bool(report.cuts or report.tightened) != is_withheld
    if form == "disjunct":
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert optimum(m, "gurobi_direct") == pytest.approx(BEST, rel=1e-3)


def test_a_disjunct_alone_gets_none_either():
    m = coolers("disjunct", 0.03)
    assert "misjudge" in str(apply("hull", m.heat[0].disjuncts[0]))


@pytest.mark.parametrize("curve", [lambda x: x**2, lambda x: x**1.5, lambda x: pyo.exp(x / 3)])
@pytest.mark.parametrize(("error", "is_withheld"), [(1e-12, True), (-1e-4, False)])
def test_a_bound_that_a_curve_misses_by_rounding(curve, error, is_withheld):
    m = coolers("switch", 1)
    m.speed = pyo.Var(bounds=(0.7, 2))
    m.power = pyo.Var(bounds=(curve(0.7) * (1 + error), 9))
    m.curve = pyo.Constraint(expr=curve(m.speed) == m.power)
    m.idle = pyo.Constraint(expr=m.speed <= 0.7 + 1.3 * m.runs[0])
    report = apply("hull", m, work_limit=0.1)
    assert ("SCIP can misjudge curve" in str(report)) == is_withheld != bool(report.cuts)


@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_presolve_leaves_gurobi_no_start_that_it_could_take_for_the_optimum(solver):
    m = knapsack()
    m.switched = pyo.Constraint(expr=0.1 * m.s[0] * m.s[1] >= 0.5 * m.n[2])
    report = apply("presolve", m, solver=solver, threads=1, work_limit=0.04)
    assert not report.is_optimal
    assert ("misjudge switched" in str(report)) == (solver == "auto") == (m.s[0].value is None)


@pytest.mark.parametrize(("least", "is_withheld"), [(0, True), (1e-9, False)])
def test_presolve_fixes_nothing_where_scip_would_then_see_an_entropy(least, is_withheld):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(least, 3)), pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.share, m.heat = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-2, 2))
    m.mixing = pyo.Constraint(expr=m.heat == m.x * pyo.log(m.x / m.n))
    m.need = pyo.Constraint(expr=m.share * m.n >= 0.5)
    m.cost = pyo.Objective(expr=1e5 * (12 * m.x + m.heat + m.share + m.n))
    report = apply("presolve", m, threads=1, work_limit=0.5)
    assert ("SCIP can fail on mixing" in str(report)) == is_withheld != bool(report.tightened)
    assert report.objective == pytest.approx(1.5e5, rel=1e-3)
