import pickle

import numpy as np
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.search.branch_and_cut import BranchAndCut
from pyomo_bilincut.search.tree import Tree
from pyomo_bilincut.search.worker import Worker
from tests.models import separable
from tests.programs import global_minimum, make_program
from tests.search.searching import searched, started

INF, BY_THE_TREE = np.inf, {"range reduction"}


def program_of(model):
    return extract(model, fixed_are_constants=True).program


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_proves_the_solvers_optimum(seed):
    exact = bc.solve(separable(20, 5, seed, mixed=True), "gurobi", None, gap=1e-6).objective
    program = program_of(separable(20, 5, seed, mixed=True))
    found = searched(program, disabled=BY_THE_TREE, work=30.0)
    value = program.objective_at(found.incumbent)
    assert found.bound <= exact + 1e-5
    assert (found.bound, value) == pytest.approx((exact, exact), rel=2e-4)


def mixed_integer(seed, products):
    random = np.random.default_rng(seed)
    size, pairs = 6, [(0, 1), (1, 4), (2, 5), (3, 3), (4, 5)][:products]
    lower = random.integers(-3, 2, size) * 1.0
    upper = lower + random.integers(1, 7, size)
    point = np.round(random.uniform(lower, upper))
    matrix = random.uniform(-1, 1, (4, size + products))
    sides = matrix @ [*point, *(point[x] * point[y] for x, y in pairs)] - random.random(4)
    cost = random.uniform(-1, 1, size + products)
    program = make_program(lower, upper, pairs, matrix, sides, [INF] * 4, cost)
    program.integer[:4] = True
    return program


@pytest.mark.parametrize("products", [0, 5])
def test_the_tree_solves_mixed_integer_programs(products):
    nodes = 0
    for seed in range(15):
        program = mixed_integer(seed, products)
        least, search = global_minimum(program), started(program, disabled=BY_THE_TREE)
        search.raise_bound(Budget(20.0))
        assert search.bound <= least + 1e-5, seed
        assert search.bound == pytest.approx(least, rel=3e-4, abs=1e-4), seed
        assert program.objective_at(search.point) == pytest.approx(least, rel=3e-4, abs=1e-4), seed
        nodes += search.nodes
    assert nodes > 15


def test_the_tree_proves_that_no_point_is_whole():
    rows = [[2, 2, 2, 0], [0, 0, 0, 1]]
    program = make_program([0] * 3, [3] * 3, [(0, 1)], rows, [7, 0.5], [7, INF], [1, 2, 3, 0])
    program.integer[:] = True
    search = started(program, disabled=BY_THE_TREE)
    assert not search.is_infeasible
    search.raise_bound(Budget())
    assert search.is_infeasible and not search.can_raise_bound
    assert search.strengthening(Budget()).conflict is not None


def test_short_steps_add_up_to_a_proof_and_repeat():
    def run():
        program, call, points = program_of(separable(20, 5, 1, mixed=True)), Budget(), []
        search = BranchAndCut(program, Parameters(for_solve=True), on_point=points.append)
        search.solve_root(call.step(1e-4))
        search.find_points(call.step(0.02))
        bounds = [search.bound]
        while search.can_raise_bound:
            search.raise_bound(call.step(0.002))
            bounds.append(search.bound)
        assert bounds == sorted(bounds) and len(bounds) > 10
        assert np.array_equal(points[-1], search.point)
        assert search.bound == pytest.approx(program.objective_at(search.point), rel=1e-4)
        return bounds, call.spent

    assert run() == run()


def test_a_point_that_the_caller_refuses_is_no_cutoff():
    program = program_of(separable(8, 4))
    search = BranchAndCut(program, Parameters(for_solve=True), check_point=lambda point: None)
    search.solve_root(Budget())
    search.raise_bound(Budget(0.5))
    assert search.point is None and search.bound <= global_minimum(program) + 1e-6


def test_a_node_pickles_and_another_worker_takes_it_up():
    program, budget = program_of(separable(20, 5, mixed=True)), Budget()
    first, second = (
        Worker(program, Box.of(program), Parameters(cuts="cover"), Statistics()) for _ in range(2)
    )
    first.solve(budget)
    assert first.run_round(budget, thorough=False)
    second.enter(pickle.loads(pickle.dumps(first.node())), budget)
    second.solve(Budget(1e-9))  # That is too little for anything but its basis.
    assert second.solution.point == pytest.approx(first.solution.point)


def test_ctrl_c_in_a_node_leaves_the_bound_true(monkeypatch):
    program = program_of(separable(20, 5, 0, mixed=True))
    search = started(program, disabled=BY_THE_TREE)
    search.raise_bound(Budget().step(1e-6))
    before = search.bound

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Tree, "_solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        search.raise_bound(Budget())
    assert search.bound == before
