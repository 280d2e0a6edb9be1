"""Cuts and bounds for power networks, judged by sampled voltages and by SCIP."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.decomposition import structure
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.propagation.fbbt import propagate
from pyomo_bilincut.relaxation.relaxation import Relaxation
from pyomo_bilincut.search.branch_and_cut import BranchAndCut, strengthen
from pyomo_bilincut.separation.phasors.recognition import network_of
from pyomo_bilincut.separation.semidefinite import conic, separator
from pyomo_bilincut.separation.semidefinite.nodes import node_bound
from pyomo_bilincut.separation.semidefinite.plan import plan_for
from tests.decomposition.models import inner, parts
from tests.grids import FORMS, HIGH, LINES, LOW, WIDEST, grid, set_voltages, voltages
from tests.modeling.helpers import apply, optimum


def value_at_root(m):
    """That of the best solution that SCIP finds there."""
    pyo.SolverFactory("scip_direct").solve(m, options={"limits/totalnodes": 1})
    return pyo.value(m.cost)


@cache
def solved():
    value_at_root(m := grid("rectangular"))
    return m


def least():
    return pyo.value(solved().cost)


def balance(m):
    for made, row in zip(m.made.values(), m.balances.values(), strict=True):
        made.set_value(made.value + pyo.value(row.body - row.upper), skip_validation=True)


def draw_point(m, random):
    """It meets every constraint, but maybe not the bounds on the outputs."""
    for switch in m.on.values():
        switch.value = int(random.random() < 0.7)
    logarithms = np.log([voltages(random), m.planted])
    for share in 0.8 ** np.arange(50):
        set_voltages(m, np.exp([share, 1 - share] @ logarithms))
        if min(row.slack() for row in m.limits.values()) >= 0:
            break
    balance(m)


def assert_keeps_all_voltages(m, random):
    for _ in range(50):
        draw_point(m, random)
        assert min(cut.slack() for cut in m._bilincut.cuts.values()) >= -1e-9


@pytest.mark.parametrize("form", FORMS)
def test_one_cut_reaches_the_optimum_however_the_network_is_written(form):
    m = grid(form)
    report = apply("hull", m)
    assert [cut.kind for cut in report.inequalities] == ["semidefinite"]
    assert least() * (1 - 2e-5) <= report.bound <= least() * (1 + 1e-6)
    best = np.array([complex(solved().e[i].value, solved().f[i].value) for i in range(5)])
    set_voltages(m, best * abs(best[0]) / best[0])
    balance(m)
    assert -1e-6 <= m._bilincut.cuts[0].slack() <= 1e-4
    assert_keeps_all_voltages(m, np.random.default_rng(0))


@pytest.mark.parametrize("form", FORMS)
def test_the_limits_on_magnitudes_and_angles_are_read(form):
    program = Problem(grid(form)).extraction.in_factorable_form().program
    network = network_of(program, propagate(program, Box.of(program)))
    assert np.allclose(network.squares, [(LOW**2, HIGH**2)] * 5)
    assert len(network.angles) == len(LINES)
    assert np.abs(list(network.angles.values())).max() <= WIDEST + 1e-6


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_the_units_of_power_do_not_matter(form):
    assert apply("hull", grid(form, base=1000.0)).bound == pytest.approx(least(), rel=1e-3)


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_the_relaxation_carries_the_bound(form):
    m = grid(form)
    apply("relax", m)
    assert optimum(m, "gurobi_direct", convex=True) == pytest.approx(least(), rel=1e-3)


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_the_relaxation_has_a_cone_for_each_line(form):
    m = grid(form)
    report = apply("relax", m, max_rounds=0, tighten_bounds=False)
    assert (report.cuts, len(m._bilincut.phasor_cones)) == (0, len(LINES))
    gap = least() - optimum(m, "gurobi_direct", convex=True)
    assert 0 <= gap < 0.5 * (least() - report.bound)


def test_without_cliques_the_bound_is_that_of_the_cones(monkeypatch):
    monkeypatch.setattr(separator, "MOST_NETWORK_WORK", 0.0)
    apply("relax", m := grid("rectangular"), max_rounds=0, tighten_bounds=False)
    cones = optimum(m, "gurobi_direct", convex=True)
    assert bc.bound(grid("rectangular")).bound == pytest.approx(cones, rel=1e-5)


@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_the_cones_of_the_relaxation_keep_all_voltages(form, switched):
    m, random = grid(form, switched=switched), np.random.default_rng(0)
    m.made.setlb(-100)
    m.made.setub(100)
    levels = list(m.component_data_objects(pyo.Var))
    apply("relax", m, max_rounds=0, tighten_bounds=False)
    for _ in range(3):
        draw_point(m, random)
        m.del_component("held")
        m.held = pyo.Constraint(
            range(len(levels)), rule=lambda _, k: levels[k] == pyo.value(levels[k])
        )
        assert optimum(m) > -np.inf


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_lines_that_can_be_switched_off_still_lose_power(form):
    m = grid(form, switched=True)
    report = apply("hull", m)
    assert report.bound - report.initial_bound > 0.5 * (least() - report.initial_bound)
    assert report.bound <= least()
    assert_keeps_all_voltages(m, np.random.default_rng(0))


@pytest.mark.parametrize("has_cliques", [False, True])
@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_wrong_duals_give_a_weak_cut_and_never_an_invalid_one(form, has_cliques, monkeypatch):
    random, solve = np.random.default_rng(1), conic.solve

    def spoiled(*arguments):
        found = solve(*arguments)
        duals, *others = (
            z + random.normal(0, 1e-4, z.shape) for z in [found.duals, *found.cone_duals]
        )
        return found._replace(duals=duals, cone_duals=others)

    monkeypatch.setattr(conic, "solve", spoiled)
    monkeypatch.setattr(separator, "MOST_NETWORK_WORK", float(has_cliques))
    m = grid(form)
    report = apply("hull", m)
    assert [cut.kind for cut in report.inequalities] == ["semidefinite"]
    assert report.bound <= least()
    assert_keeps_all_voltages(m, random)


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_an_overloaded_network_is_proved_infeasible(form):
    program = Problem(grid(form, load=2.05)).extraction.in_factorable_form().program
    assert strengthen(program, Parameters(max_rounds=1)).conflict
    assert strengthen(program, Parameters(cuts=None)).conflict is None


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_the_bound_needs_no_copy_of_the_model(form, monkeypatch):
    m = grid(form)
    monkeypatch.setattr(type(m), "clone", None)
    result = bc.bound(m)
    assert (result.status, result.bound) == ("optimal", pytest.approx(least(), rel=1e-3))
    assert bc.bound(grid(form, load=2.05)).status == "infeasible"


def test_loads_that_are_fixed_variables_count_until_they_move():
    m = grid("rectangular")
    m.demand = pyo.Var(range(5), initialize=0)
    m.demand.fix()
    for bus, row in zip(m.demand, list(m.balances.values())[::2], strict=True):
        row.set_value(row.expr.arg(0) + m.demand[bus] == row.expr.arg(1))
    assert apply("hull", m).bound == pytest.approx(least(), rel=1e-3)
    m.demand[0].value = -0.5
    assert "demand[0]" in str(bc.check(m))


def test_what_a_network_dominates_gets_no_blocks(monkeypatch):
    model, network = inner(parts("budget", 12)), inner(grid("rectangular")).program
    assert structure.dominant_network(network) and structure.find_structure(model, Budget())
    monkeypatch.setattr(structure, "dominant_network", lambda program: True)
    assert not structure.find_structure(model, Budget())
    m = grid("polar")
    assert apply("hull", m).cuts == 1


def test_a_cosine_near_its_crest_is_no_sliver():
    m = grid("polar")
    m.turned = pyo.Var(bounds=(-1, 1))
    m.near = pyo.Constraint(expr=(-0.005, m.turned, 0.005))
    m.strong = pyo.Constraint(expr=1e4 * pyo.cos(m.turned) >= m.made[0, 0])
    assert apply("hull", m).cuts == 1


def test_distances_in_a_plane_are_no_network():
    m = pyo.ConcreteModel()
    x, y = m.x, m.y = [pyo.Var(range(4), bounds=(-1, 1)) for _ in "xy"]
    pairs = [(i, j) for i in x for j in range(i)]
    m.apart = pyo.Constraint(
        pairs, rule=lambda _, i, j: (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 >= 1
    )
    program = Problem(m).program
    assert network_of(program, Box.of(program)) is None


@cache
def with_paid_losses(form):
    """Where losses pay, the cones make up some that no voltages give."""
    m = grid(form)
    m.cost.set_value(m.cost.expr - 30 * pyo.quicksum(m.made[:, 0]))
    program = Problem(m).extraction.in_factorable_form().program
    return program, value_at_root(m) if form == "rectangular" else with_paid_losses(FORMS[0])[1]


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_branching_on_magnitudes_and_angles_closes_what_the_cones_leave(form):
    program, best = with_paid_losses(form)
    search = BranchAndCut(program, Parameters(disabled=frozenset({"tree"})))
    search.solve_root(Budget())
    first = search.bound
    search.raise_bound(Budget(0.6))
    assert first < best * (1 - 1e-3)
    assert (first + best) / 2 < search.bound <= best


@pytest.mark.parametrize("form", ["rectangular", "polar"])
def test_a_search_under_a_cutoff_closes_the_gap_and_keeps_the_optimum(form):
    program, best = with_paid_losses(form)
    relaxation = Relaxation(program, propagate(program, Box.of(program)))
    plan, cutoff = plan_for(program, relaxation.box), best * (1 + 1e-4)
    bounds, restart = [-np.inf], None
    for _ in range(4):
        bound, _, restart, _ = node_bound(
            relaxation, plan, restart, bounds[-1], cutoff, cutoff, Budget()
        )
        bounds.append(bound)
    assert any(node.bound > cutoff - 1e-9 for node in restart)
    assert best * (1 - 3e-4) < bounds[-1] <= best * (1 + 1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_limit_on_power_gives_one_on_the_current(form):
    program = Problem(grid(form)).extraction.in_factorable_form().program
    assert len(network_of(program, propagate(program, Box.of(program))).currents) == 2 * len(LINES)
