import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Stopwatch
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.search.branch_and_cut import strengthen
from pyomo_bilincut.separation.semidefinite import admm, interior, separator
from pyomo_bilincut.separation.semidefinite.cliques import CliqueTree
from pyomo_bilincut.separation.semidefinite.plan import plan_for
from tests.modeling.helpers import apply, optimum
from tests.models import separable
from tests.tangled import BOXES, judge, only, tangled


def program_of(model):
    return extract(model, fixed_are_constants=True).program


def kinds(report):
    return {cut.kind for cut in report.inequalities}


@pytest.fixture(params=[admm, interior])
def method(request, monkeypatch):
    other = interior if request.param is admm else admm
    monkeypatch.setattr(other, "predicted_work", lambda *_: math.inf)
    only(monkeypatch, "semidefinite")


@pytest.mark.parametrize("box", BOXES)
def test_the_cut_keeps_sampled_points_and_the_optimum_and_closes_most_of_the_gap(box, method):
    model, points = tangled(9, box, seed=1, density=0.8)
    best = optimum(model, "gurobi_direct")
    report = apply("hull", model, tighten_bounds=False)
    assert "semidefinite" in kinds(report)
    judge(model, report, points)
    assert -1e-5 * abs(best) <= best - report.bound < 0.5 * (best - report.initial_bound)
    assert optimum(model, "gurobi_direct") == pytest.approx(best, rel=1e-4)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(BOXES)), st.integers(0, 999), st.sampled_from([0.3, 1.0]), st.booleans()
)
def test_wrong_duals_give_a_weak_cut_and_never_an_invalid_one(box, seed, density, squares):
    model, points = tangled(8, box, seed, density, squares=squares)
    random, best = np.random.default_rng(seed), separator._best

    def spoiled(*arguments):
        found, bound = best(*arguments)
        duals, *factors = (
            a * random.normal(1, 0.2, a.shape) for a in [found.duals, *found.factors]
        )
        return found._replace(duals=duals, factors=factors), bound

    with pytest.MonkeyPatch.context() as patch:
        only(patch, "semidefinite")
        patch.setattr(separator, "_best", spoiled)
        judge(model, apply("hull", model, tighten_bounds=False), points)


def test_a_dense_model_gets_one_cut_that_relax_and_bound_use_too():
    model, points = tangled(22, "unit", seed=2, rows=0, squares=False)
    result, variables = bc.bound(model), model.nvariables()
    report = apply("hull", model)
    assert [cut.kind for cut in report.inequalities] == ["semidefinite"]
    assert model.nvariables() == variables
    judge(model, report, points)
    assert report.bound == pytest.approx(optimum(model, "gurobi_direct"), rel=0.01)
    assert result.bound == pytest.approx(report.bound, rel=1e-3)
    assert "semidefinite" not in kinds(apply("cover", model, max_rounds=1))


def test_the_result_is_the_same_for_any_number_of_blas_threads():
    program, found = program_of(tangled(70, "unit", seed=3, rows=0, density=0.5)[0]), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(strengthen(program, Parameters(), Budget(1.0)))
    assert found[0].bound == found[1].bound > found[0].initial_bound
    assert np.array_equal(*(each.linear_cuts[0].values for each in found))


def test_an_odd_cycle_of_binaries_is_closed_with_no_product_that_the_model_lacks(method):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(7), domain=pyo.Binary)
    edges = [(i, (i + 1) % 7) for i in range(7)]
    m.cut = pyo.Objective(expr=sum(x[i] + x[j] - 2 * x[i] * x[j] for i, j in edges), sense=-1)
    found = strengthen(program_of(m), Parameters())
    assert found.initial_bound == pytest.approx(-7) and found.bound == pytest.approx(-6, abs=1e-3)
    assert not len(found.new_products)


def convex_model():
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x, m.t = pyo.Var(range(6), bounds=(-3, 3), domain=pyo.Integers), pyo.Var()
    lines = random.normal(size=(6, 6)).tolist()
    fit = sum((pyo.sum_product(line, m.x, index=range(6)) - 1) ** 2 for line in lines)
    m.fit, m.cost = pyo.Constraint(expr=m.t == fit), pyo.Objective(expr=m.t)
    return m


def pool_model():
    """Its objective has cycles, as every share meets every flow."""
    m = pyo.ConcreteModel()
    m.q, m.y = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(range(6), bounds=(0, 9))
    m.quality = pyo.Constraint(range(6), rule=lambda m, j: (m.q[0] - m.q[1]) * m.y[j] <= 1)
    m.cost = pyo.Objective(expr=sum((i - j) * m.q[i] * m.y[j] for i in m.q for j in m.y))
    return m


@pytest.mark.parametrize("build", [convex_model, pool_model, separable])
def test_structure_alone_shows_where_it_cannot_help(build):
    program = program_of(build())
    assert plan_for(program, Box.of(program)) is None


def test_an_infeasible_relaxation_gives_no_absurd_bound(method):
    model, _ = tangled(6, "unit", seed=5, rows=0)
    x = model.x
    model.near = pyo.Constraint(expr=(x[0] + x[1] + x[2] - 1) ** 2 + x[0] * x[3] <= -0.01)
    report = apply("hull", model, tighten_bounds=False)
    assert report.bound is None or report.bound < 100


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=1, max_size=30))
def test_each_edge_is_in_a_clique_and_each_clique_in_one_part(edges):
    tree = CliqueTree.of(np.array(edges), 99)
    for cost in (admm.block_work, interior.block_work):
        cliques = [set(clique.tolist()) for clique in tree.merged(cost)]
        assert all(any(set(edge) <= clique for clique in cliques) for edge in edges)
        assert not any(a <= b for a, b in itertools.permutations(cliques, 2))
        assert all(len(set(tree.parts(12)[list(clique)])) == 1 for clique in cliques)


def test_it_is_not_tried_where_the_lp_has_solved_the_model():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(25), domain=pyo.Binary)
    m.gain = pyo.Objective(expr=sum(x[i] * x[j] for i in x for j in range(i)) - 99 * x[0], sense=-1)
    report = apply("hull", m)
    assert report.bound == pytest.approx(276)
    assert "semidefinite" not in {tally.name for tally in report.statistics}


def test_a_relaxation_that_takes_all_its_seconds_leaves_some_for_a_solution(method, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(Stopwatch, "seconds", property(lambda _: clock[0]))
    best = separator._best

    def slow(relaxation, lifted, plan, known, budget):
        found = best(relaxation, lifted, plan, known, budget)
        clock[0] += budget.seconds_left
        return found

    model = tangled(22, "unit", seed=1, density=1.0)[0]
    monkeypatch.setattr(separator, "_best", slow)
    result = bc.solve(model, "scip", time_limit=1000, threads=1, gap=0.02)
    assert clock[0] > 0 and result.status == "optimal"


def test_a_sparse_maximum_cut_gets_its_bound_but_no_cut_for_a_plain_solver():
    def rings():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(15), within=pyo.Binary)
        edges = [(i, (i + step) % 15) for i in range(15) for step in (1, 5)]
        cut = sum(m.x[i] + m.x[j] - 2 * m.x[i] * m.x[j] for i, j in edges)
        m.cut = pyo.Objective(expr=cut, sense=pyo.maximize)
        return m

    def kinds(name):
        report = pyo.TransformationFactory(name).apply_to(rings())
        return {each.kind for each in report.inequalities}

    assert "semidefinite" not in kinds("bilincut.hull")
    assert "semidefinite" in kinds("bilincut.relax")
    assert bc.solve(rings(), "scip", None).objective <= bc.bound(rings()).bound + 1e-6 < 25
