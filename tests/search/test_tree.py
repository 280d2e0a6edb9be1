import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

import pyomo_bilincut as bc
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.heuristics import registry
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.search.branch_and_cut import BranchAndCut
from pyomo_bilincut.search.node_relaxation import NodeRelaxation
from pyomo_bilincut.search.semidefinite_tree import SemidefiniteTree
from pyomo_bilincut.separation.semidefinite import admm, interior, plan
from tests.models import separable
from tests.programs import global_minimum, make_program, with_products
from tests.search.searching import searched, started
from tests.search.trees import bare_tree, grown

INF, BY_THE_TREE = np.inf, {"range reduction"}


def program_of(model):
    return extract(model, fixed_are_constants=True).program


@pytest.mark.parametrize("seed", [1, 2])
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


@pytest.mark.parametrize("seed", range(4))
def test_branching_in_regions_alone_leads_from_a_poor_point_to_the_best(seed):
    random, size = np.random.default_rng(seed), 16
    weights, worth = random.uniform(1, 9, (2, size + size // 2))
    pairs = np.arange(size).reshape(-1, 2)
    program = make_program([0] * size, [1] * size, pairs, [weights], [-INF], [40], -worth)
    program.integer[:] = True
    columns = with_products(np.array(list(itertools.product((0, 1), repeat=size))), pairs)
    least = (columns[columns @ weights <= 40] @ -worth).min()
    others = set(registry.NAMES) - {"portfolio", "branch in region"}
    search = started(program, np.zeros(size), others, cuts=None)
    search.find_points(Budget(2.0))
    assert search.nodes == 0 and search.bound <= least
    assert program.objective_at(search.point) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_branches_on_complementary_pairs_as_an_enumeration_does(seed):
    random, count = np.random.default_rng(seed), 6
    size, pairs = 2 * count - 1, [(0, count), *((k, count + k - 1) for k in range(1, count))]
    tops, cost = 10.0 ** random.integers(0, 3, size), -random.random(size)
    matrix = random.uniform(-0.3, 1, (4, size)) / tops
    least = min(
        linprog(
            cost / tops,
            matrix,
            [2] * 4,
            bounds=[(0, tops[k] * (k not in off)) for k in range(size)],
        ).fun
        for off in itertools.product(*pairs)
    )
    rows, sides = block_diag(matrix, np.eye(count)), [2] * 4 + [0] * count
    cost = np.pad(cost / tops, (0, count))
    program = make_program([0] * size, tops, pairs, rows, [-INF] * len(rows), sides, cost)
    tree, _ = bare_tree(program, for_solve=True)
    assert grown(tree, 1.0).bound == pytest.approx(least, rel=1e-5)
    assert tree.nodes < 2 ** (count + 1)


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
        program, call, points = program_of(separable(40, 5, 1, mixed=True)), Budget(), []
        search = BranchAndCut(program, Parameters(for_solve=True), on_point=points.append)
        search.solve_root(call.step(1e-4))
        search.find_points(call.step(0.02))
        bounds = [search.bound]
        while search.can_raise_bound:
            search.raise_bound(call.step(0.002))
            bounds.append(search.bound)
        assert bounds == sorted(bounds) and len(bounds) > 4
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


def test_a_node_pickles_and_another_relaxation_takes_it_up():
    program, budget = program_of(separable(20, 5, mixed=True)), Budget()
    first, second = (
        NodeRelaxation(program, Box.of(program), Parameters(cuts="cover"), Statistics())
        for _ in range(2)
    )
    first.solve(budget)
    assert first.run_round(budget, thorough=False)
    second.enter(pickle.loads(pickle.dumps(first.saved())), budget)
    second.solve(Budget(1e-9))  # That is too little for anything but its basis.
    assert second.solution.point == pytest.approx(first.solution.point)


def test_ctrl_c_in_a_semidefinite_node_leaves_the_bound_true(monkeypatch):
    monkeypatch.setattr(plan, "DENSE_PRODUCTS", 20)
    monkeypatch.setattr(interior, "predicted_work", lambda *_: 0.0)
    search = started(dense(4, 8, False), disabled={"tree", *BY_THE_TREE})
    search.raise_bound(Budget().step(1e-6))
    before = search.bound

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SemidefiniteTree, "_relax", interrupted)
    with pytest.raises(KeyboardInterrupt):
        search.raise_bound(Budget())
    assert search.bound == before


def dense(seed, size, is_binary):
    """A quadratic objective and rows, on a shifted box."""
    random = np.random.default_rng(seed)
    pairs = [(x, y) for x in range(size) for y in range(x + is_binary, size)]
    lower = np.zeros(size) if is_binary else random.uniform(-3, 1, size)
    upper = lower + (1.0 if is_binary else random.uniform(0.5, 3, size))
    point = np.round(random.random(size)) if is_binary else random.uniform(lower, upper)
    cost, *rows = random.normal(size=(5, size + len(pairs)))
    sides = np.array(rows) @ [*point, *(point[x] * point[y] for x, y in pairs)] + 0.1
    program = make_program(lower, upper, pairs, rows, [-INF] * len(rows), sides, cost)
    program.integer[:] = is_binary
    return program


@pytest.mark.parametrize("by_admm", [False, True])
@pytest.mark.parametrize("is_binary", [False, True])
def test_semidefinite_nodes_prove_the_minimum(is_binary, by_admm, monkeypatch):
    monkeypatch.setattr(plan, "DENSE_PRODUCTS", 20)
    monkeypatch.setattr(admm if by_admm else interior, "predicted_work", lambda *_: 0.0)
    nodes = 0
    seeds = (2, 6) if is_binary else (5, 4)
    for seed in seeds[:1] if by_admm else seeds:
        program = dense(seed, 8, is_binary)
        least, search = global_minimum(program), started(program, disabled={"tree"})
        search.find_points(Budget(0.1))
        search.raise_bound(Budget(10.0))
        assert search.bound <= least + 1e-5 * abs(least), seed
        assert search.bound == pytest.approx(least, rel=2e-4), seed
        tallies = search.strengthening(Budget()).statistics
        nodes += sum(tally.calls for tally in tallies if tally.name == "semidefinite in nodes")
    assert nodes


def test_a_semidefinite_tree_and_its_copy_prove_the_minimum_between_them(monkeypatch):
    monkeypatch.setattr(plan, "DENSE_PRODUCTS", 20)
    least, search = global_minimum(program := dense(4, 8, False)), started(program, None, {"tree"})
    while not (tree := search.forest.tree_to_share(None)) or tree.width == 1:
        search.raise_bound(Budget().step(1e-6))
    copy = pickle.loads(pickle.dumps(tree.copier))(search.forest.incumbent)
    copy.add(pickle.loads(pickle.dumps(tree.give_away(1)[0])))
    tree.lent_bound = copy.bound
    tree.grow(Budget())
    assert search.bound <= copy.bound <= least
    copy.grow(Budget())
    tree.lent_bound = copy.bound
    assert search.bound == pytest.approx(least, rel=2e-4)


def test_a_refused_point_is_split_off_and_the_tree_goes_on():
    program = make_program([0, 0], [1, 1], [(0, 1)], [[1, 1, 0]], [0], [2], [1, 2, 0])
    program.integer[:] = True
    parameters = Parameters(for_solve=True, disabled=frozenset(registry.NAMES))
    search = BranchAndCut(program, parameters, check_point=lambda x: x if x.any() else None)
    search.solve_root(Budget())
    search.raise_bound(Budget(1.0))
    assert search.point.tolist() == [1, 0] and search.bound <= 1


def test_a_program_with_no_variable_has_its_constant_for_a_bound():
    search = started(replace(make_program([], [], [], np.empty((0, 0)), [], [], []), offset=3.0))
    search.raise_bound(Budget())
    assert search.bound <= 3.0 and not search.can_raise_bound
    assert not search.strengthening(Budget()).linear_cuts
