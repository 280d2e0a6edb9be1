"""Numbers on which a solver's answer is luck: no cuts for a plain solve, and a right `solve`."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.hyperbolas import Hyperbolas
from pyomo_bilincut.core.rows import Rows
from tests.modeling.helpers import apply, optimum
from tests.scaled.paths import FORMS
from tests.scaled.test_blocks import transformed
from tests.scaled.twins import scaled_model
from tests.tangled import tangled

# Of `with_a_hyperbola`, by a search over a fine grid of x and b.
OPTIMUM = 27.0712


def with_a_hyperbola(weight, most=10, shift=0.0):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, 3))
    m.x, m.y = (pyo.Var(bounds=(shift, most and most + shift)) for _ in range(2))
    x, y = m.x - shift, m.y - shift
    m.area = pyo.Constraint(expr=weight * x * y >= weight * 0.85)
    m.need = pyo.Constraint(expr=m.b + 5.4 * m.a * m.b + m.a * x >= 11.8)
    m.cost = pyo.Objective(expr=3.4 * m.a + 10.9 * m.b + 8.8 * x + 4 * y)
    return m


def withheld_note(model, form):
    report = transformed(model, form)
    assert (report.cuts, report.tightened) == (0, ())
    assert not list(model._bilincut.component_data_objects(pyo.Constraint))
    assert report.bound is not None
    (note,) = report.notes
    return note


def test_the_grid_has_that_optimum():
    x, b = np.meshgrid(np.linspace(0.1, 3, 1500), np.linspace(0, 3, 1500))
    costs = 3.4 * (11.8 - b) / (5.4 * b + x) + 10.9 * b + 8.8 * x + 4 * 0.85 / x
    assert costs.min() == pytest.approx(OPTIMUM, abs=1e-3)


MISJUDGED = [(0.22, 10, 0.0), (0.01, 1e6, 0.0), (0.22, 10, -4.0), (1e3, None, 0.0)]


@pytest.mark.parametrize("solver", ["gurobi", "gurobi_direct"])
@pytest.mark.parametrize("cuts", [None, "hull"])
@pytest.mark.parametrize("case", MISJUDGED)
def test_gurobi_does_not_take_a_start_for_the_optimum(case, cuts, solver):
    model, shift = with_a_hyperbola(*case), case[2]
    model.a.value, model.b.value, model.x.value, model.y.value = 1, 3, 1 + shift, 1 + shift
    result = bc.solve(model, solver, cuts=cuts, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-3))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", MISJUDGED)
def test_a_row_that_gurobi_can_misjudge_stops_all_cuts(case, form):
    model = with_a_hyperbola(*case)
    note = withheld_note(model, form)
    assert "misjudge area" in note and "Divide such a constraint" in note
    assert optimum(model, "gurobi_direct") == pytest.approx(OPTIMUM, rel=1e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("weight", "most"), [(1, 10), (1, None), (30, 10), (1e-7, 10)])
def test_a_hyperbola_keeps_its_cuts_where_they_are_safe_or_needed(weight, most, form):
    model = with_a_hyperbola(weight, most)
    assert transformed(model, form).cuts
    assert optimum(model, "scip_direct") == pytest.approx(OPTIMUM, rel=1e-3)


@pytest.mark.parametrize(("weight", "is_cut"), [(0.5, True), (1e-4, False)])
def test_in_a_large_model_only_a_very_small_weight_stops_the_cuts(weight, is_cut):
    model = with_a_hyperbola(weight)
    model.area.set_value(weight * model.x * model.y >= weight * 20)
    # The rest of a large model: it costs more than x and y can, so a cutoff does not bound them.
    model.rest = pyo.Var(range(2), bounds=(0, 1e3))
    model.other = pyo.Constraint(expr=model.rest[0] * model.rest[1] >= 25e4)
    model.cost.expr += model.rest[0] + model.rest[1]
    assert bool(transformed(model, "hull").cuts) is is_cut


def test_a_convex_model_keeps_its_linear_cuts():
    model = with_a_hyperbola(0.22)
    model.need.deactivate()
    assert transformed(model, "linear cover").cuts


@given(
    st.floats(1e-6, 1e6),
    st.tuples(st.floats(-50, 50), st.floats(-50, 50)),
    st.floats(0.1, 100),
    st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1]), st.sampled_from([1, -1])),
)
def test_a_hyperbola_is_read_in_every_quadrant_and_from_either_side(weight, centre, area, signs):
    (a, b), (along_x, along_y, side) = centre, signs
    q = weight * along_x * along_y
    # Column 2 is a variable that its bounds fix at 3.
    values, demand = side * np.array([-q * b, -q * a, 1.0, q]), weight * area - q * a * b + 3
    limits = (demand, math.inf) if side > 0 else (-math.inf, -demand)
    rows = Rows.of([(np.flatnonzero(values), values[values != 0], *limits)])
    ends = np.sort([[a + along_x, a + 20 * along_x], [b + along_y, b + 30 * along_y], [3, 3]])
    box = Box(*ends.T.astype(float), np.array([[0, 1]]))
    found = Hyperbolas.among(rows, box)
    assert found.is_convex.tolist() == [True]
    assert found.weight[0] == pytest.approx(weight)
    assert found.demand[0] == pytest.approx(weight * area, rel=1e-6)
    assert found.most(box)[0] == pytest.approx(600)


def two_rows(*, units=1.0, goal=1.0, penalty=10.0, most=10, whole=False):
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, most * units)) for _ in range(2))
    m.z = pyo.Var(bounds=(0, 3), within=pyo.Integers if whole else pyo.Reals)
    m.short = pyo.Var(bounds=(0, 1))
    x, y = m.x / units, m.y / units
    m.need = pyo.Constraint(expr=x * y + 0.1 * x * m.z + m.short >= 4)
    m.cost = pyo.Objective(expr=goal * (x + y + m.z + penalty * m.short))
    return m


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("risky", "harmless", "words"),
    [
        ({"penalty": 1e6}, {"penalty": 1e4}, ["cost of short", "Lower that penalty"]),
        ({"penalty": 1e8}, {"penalty": 1e4}, ["cost of short"]),
        ({"goal": 1e-6}, {"goal": 1e-4}, ["cost of x, y", "Multiply the objective"]),
        ({"units": 1e5, "goal": 10}, {"units": 1e3}, ["coefficient of need", "larger units"]),
        ({"most": 1e17, "whole": True}, {"most": 1e17}, ["bound of x, y", "Remove"]),
        ({"most": 1e17, "whole": True}, {"most": 1e20, "whole": True}, ["bound of x, y"]),
    ],
)
def test_extreme_numbers_stop_all_cuts_and_the_note_has_the_remedy(risky, harmless, words, form):
    note = withheld_note(two_rows(**risky), form)
    assert [word for word in words if word not in note] == []
    assert transformed(two_rows(**harmless), form).cuts
    result = bc.solve(two_rows(**risky), "scip")
    assert result.objective == pytest.approx(4 * risky.get("goal", 1), rel=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_a_swallowed_row_is_copied_beside_a_hazard_unless_it_is_a_faint_equality(form):
    model = two_rows(units=1e2, penalty=1e6)
    body = 1e-8 * model.need.body
    model.need.set_value(body >= 4e-8)
    assert "larger copies: need" in transformed(model, form).notes[0]
    # The penalty still magnifies what SCIP allows past the slack's bound, so judge by the rest.
    optimum(model, "scip_direct")
    assert pyo.value(model.x + model.y) == pytest.approx(400, rel=2e-3)
    model.need.set_value(body == 4e-8)
    assert "coefficient of need" in withheld_note(model, form)


def test_what_cancellation_left_behind_is_no_hazard():
    model = two_rows()
    model.need.set_value(model.need.body + 1e-13 * model.z >= 4)
    assert transformed(model, "hull").cuts


@pytest.mark.parametrize(("penalty", "is_cut"), [(10, True), (1e8, False)])
def test_a_hazard_stops_the_cuts_inside_disjuncts_too(penalty, is_cut):
    model = two_rows(penalty=penalty)
    model.choice = Disjunction(expr=[[model.x * model.z >= 6], [model.y * model.z >= 7]])
    transformed(model, "hull")
    assert any(case.component("_bilincut") for case in model.choice.disjuncts) is is_cut


@pytest.mark.parametrize("seed", [69, 428, 1080])
def test_no_cut_is_itself_a_row_that_gurobi_can_misjudge(seed):
    model = scaled_model(seed)[0]
    report = transformed(model, "hull")
    ranges = {x.name: x.bounds for x in model.x.values()}
    ranges |= {entry.name: entry.after for entry in report.tightened}
    assert report.cuts
    for cut in model._bilincut.cuts.values():
        parts = generate_standard_repn(cut.body)
        slopes = dict(zip((x.name for x in parts.linear_vars), parts.linear_coefs, strict=True))
        if len(parts.quadratic_vars) != 1:
            continue
        ((x, y),), (q,) = parts.quadratic_vars, parts.quadratic_coefs
        a, b = -slopes.pop(y.name, 0) / q, -slopes.pop(x.name, 0) / q
        if not slopes and abs(q) < 1 and cut.lb + q * a * b > 0:
            assert ranges[x.name][0] < a < ranges[x.name][1]
            assert ranges[y.name][0] < b < ranges[y.name][1]


def test_the_convex_relaxation_keeps_its_cuts():
    report = pyo.TransformationFactory("bilincut.relax").apply_to(with_a_hyperbola(0.22))
    assert report.cuts and not any("Nothing was added" in note for note in report.notes)


@pytest.mark.parametrize("has_own_variable", [False, True])
def test_products_with_faint_costs_get_nothing(has_own_variable):
    """With the cuts, Gurobi called -0.0149 optimal here, where the optimum is -0.0172."""
    model, _ = tangled(7, "wide", seed=104)
    model.cost.expr = 1e-4 * model.cost.expr
    if has_own_variable:
        model.t = pyo.Var()
        model.named, model.cost.expr = pyo.Constraint(expr=model.t == model.cost.expr), model.t
    report = apply("hull", model, max_rounds=2)
    assert not report.cuts and "Multiply the objective" in report.notes[0]
