"""Pausing, sharing, the memory cap, Ctrl-C, and doing without the kernel."""

import pickle
import signal
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.search import scaled
from pyomo_bilincut.search.branch_and_cut import BranchAndCut
from pyomo_bilincut.search.compiled import loop
from pyomo_bilincut.search.open_nodes import covering
from tests.programs import make_program
from tests.search.trees import (
    COMPILED_ALONE,
    ONE_NODE,
    assert_held,
    assert_keeps,
    bare_tree,
    grown,
    sampled_program,
    values_of,
)

SEEDS = st.integers(0, 10**9)


def narrow_windows(size=20, seed=0):
    """Binaries whose weights must meet two narrow ranges, which no LP sees, and all its points."""
    random = np.random.default_rng(seed)
    pairs = [(x, x + 1) for x in range(size - 1)]
    weights, cost = random.uniform(1, 2, (2, size)), random.normal(size=2 * size - 1) / size
    middle, room = weights @ (np.arange(size) % 2), 3 * 2 ** (-size / 2)
    rows = np.pad(weights, ((0, 0), (0, size - 1))), middle - room, middle + room
    program = make_program([0] * size, [1] * size, pairs, *rows, cost, [True] * size)
    one, other = (reduce(np.add.outer, np.outer(row, [0, 1])) for row in weights)
    points = np.argwhere(np.maximum(abs(one - middle[0]), abs(other - middle[1])) < room) * 1.0
    return program, points[values_of(program, points).argsort()]


@pytest.fixture(scope="module")
def hard():
    program, points = narrow_windows()
    return program, points, program.objective_at(points[0])


def rooted(program, point=None, disabled=COMPILED_ALONE, saved=None):
    """With McCormick's root, and no point but the given one."""
    parameters = Parameters(cuts=None, for_solve=True, disabled=frozenset(disabled))
    search = BranchAndCut(
        program, parameters, check_point=None if point is None else lambda _: None
    )
    search.saved_nodes = saved or {}
    if point is not None:
        search.offer(point)
    search.solve_root(Budget())
    return search


def widths_to_the_end(tree, program, points):
    widths = []
    while tree.can_grow:
        widths.append(grown(tree, 5e-4).width)
        if len(widths) % 20 == 0:
            assert_keeps(tree, program, points)
    return widths


def test_at_the_memory_cap_it_goes_depth_first_and_still_proves_the_minimum(hard, monkeypatch):
    program, points, least = hard
    free = max(widths_to_the_end(bare_tree(program, least + 1.0)[0], program, points))
    monkeypatch.setattr(scaled, "NODE_BYTES", 0)
    monkeypatch.setattr(scaled, "LEAST_NODES", 250)
    tree, _ = bare_tree(program, least + 1.0)
    assert max(widths_to_the_end(tree, program, points)) <= 250 < free
    assert tree.bound == pytest.approx(least)


def test_with_next_to_no_memory_the_bound_stays_true(hard, monkeypatch):
    program, points, least = hard
    monkeypatch.setattr(scaled, "NODE_BYTES", 0)
    monkeypatch.setattr(scaled, "LEAST_NODES", 8)
    tree, _ = bare_tree(program)
    assert max(widths_to_the_end(tree, program, points)) <= 8
    assert -np.inf < tree.bound <= least


def test_pauses_change_neither_the_nodes_nor_the_bound(hard):
    program, _, least = hard
    whole, stepped = (bare_tree(program, least, gap=1e-4)[0] for _ in range(2))
    bounds = []
    while stepped.can_grow:
        bounds.append(grown(stepped, ONE_NODE if len(bounds) < 200 else 1e-3).bound)
    assert bounds == sorted(bounds) and len(bounds) > 20
    assert (grown(whole, 10.0).nodes, whole.bound) == (stepped.nodes, stepped.bound)


def test_a_step_keeps_near_its_work_and_a_run_repeats(hard):
    def run():
        search, call, log = rooted(hard[0]), Budget(), []
        while search.can_raise_bound:
            search.raise_bound(call.step(0.002))
            log.append((search.bound, search.nodes, call.spent))
        assert search.bound == pytest.approx(hard[2], rel=2e-4)
        return log, search.point.tolist()

    log, point = run()
    assert (log, point) == run()
    assert len(log) > 3 and np.median(np.diff([spent for *_, spent in log])) < 0.004


@settings(derandomize=True, deadline=None, max_examples=20)
@given(SEEDS, st.sampled_from([0, 4]), st.integers(0, 3), st.integers(1, 3))
def test_shares_and_the_trees_that_take_them_up_hold_every_point(seed, decades, integers, shares):
    program, points = sampled_program(seed, decades, size=7, integers=integers)
    donor, best = bare_tree(program)
    trees = [donor]
    for hand in grown(donor, 5e-4).give_away(shares):
        trees.append(pickle.loads(pickle.dumps(donor.copier))(best))
        trees[-1].add(pickle.loads(pickle.dumps(hand)))
    for work in (0.0, ONE_NODE, 5e-4):
        nodes = [node for tree in trees for node in grown(tree, work).open_nodes]
        assert_held(nodes, program, points, min(tree.closed_bound for tree in trees))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(SEEDS, st.sampled_from([COMPILED_ALONE, ()]), st.sampled_from([1, 4, 100]))
def test_a_search_that_resumes_from_saved_nodes_loses_no_point(seed, off, most):
    program, points = narrow_windows(13, seed)
    saved, closed = None, program.objective_at(points[-1])
    for _ in range(2):
        search = rooted(program, points[-1], off, saved)
        search.raise_bound(Budget().step(0.004))
        if tree := search.forest.tree_to_share(None):
            nodes, closed = covering(tree.open_nodes, most), min(closed, tree.closed_bound)
            assert_held(nodes, program, points, closed)
            saved = {search.space: nodes}


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_ctrl_c_at_any_moment_leaves_a_tree_that_is_true_and_can_go_on(hard):
    program, points, least = hard
    tree, presses = bare_tree(program, least + 1.0)[0], 0
    earlier = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        while tree.can_grow:
            try:
                signal.setitimer(signal.ITIMER_VIRTUAL, 1e-3)
                while tree.can_grow:
                    grown(tree, 1e-4)
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            except KeyboardInterrupt:
                presses += 1
            assert_keeps(tree, program, points)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
    assert presses and tree.bound == pytest.approx(least)


def test_a_stop_is_heard_between_short_calls_of_the_kernel(monkeypatch):
    program, calls, grow = sampled_program(0, size=40)[0], [], loop.grow
    monkeypatch.setattr(loop, "grow", lambda *given: calls.append(True) or grow(*given))
    tree, _ = bare_tree(program)
    tree.grow(budget := Budget(is_stopped=lambda: len(calls) == 2))
    assert tree.can_grow and len(calls) == 2 and budget.spent < 0.2


def test_under_a_time_limit_the_tree_waits_for_a_missing_kernel_and_then_joins(monkeypatch):
    program, points = narrow_windows(13)
    search, call, started = rooted(program), Budget(time_limit=1000), []
    with monkeypatch.context() as missing:
        missing.setattr(warmup, "_loaded", warmup._loaded - {"tree"})
        missing.setattr(warmup, "cached_files", lambda family: set())
        missing.setattr(warmup, "start", started.append)
        missing.setattr(loop, "grow", lambda *_: pytest.fail("it would compile on the clock"))
        search.raise_bound(call.step(0.2))
    assert "tree" in started and search.can_raise_bound and not search.nodes
    search.raise_bound(call)
    assert search.bound == pytest.approx(values_of(program, points).min(), rel=2e-4)
