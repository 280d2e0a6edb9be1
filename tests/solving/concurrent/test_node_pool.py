"""The pool, with holders whose open nodes are whole numbers."""

import math
import pickle

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.search.open_nodes import OpenNode, covering
from pyomo_bilincut.solving.concurrent.node_pool import HOME, NodePool
from pyomo_bilincut.solving.concurrent.tree_worker import TreeStatus, TreeTask


class Holder:
    """Each turn, it closes its least cell. A cell's bound is its number."""

    def __init__(self, seen, cells=()):
        self.seen, self.cells = seen, sorted(cells)

    def carry_out(self, task, tells=False):
        self.cells, given = sorted(self.cells + [int(node.bound) for node in task.nodes]), []
        if task.shares:
            given, self.cells = [nodes_of(self.cells[1::2])], self.cells[::2]
        elif self.cells:
            self.seen.add(self.cells.pop(0))
        bound, cover = min(self.cells, default=math.inf), nodes_of(self.cells) if tells else None
        return TreeStatus(bound, math.inf, len(self.cells), given, cover)


def nodes_of(cells):
    return [OpenNode(cell, np.array([cell]), np.array([cell])) for cell in cells]


def started(count, cells):
    pool, seen = NodePool(b"setup"), set()
    pool.target = cells
    holders = {number: Holder(seen, range(cells * (number == HOME))) for number in range(count)}
    pool.record(HOME, holders[HOME].carry_out(TreeTask(HOME)))
    return pool, holders, seen


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 6), st.randoms(use_true_random=True))
def test_no_cell_is_dropped_or_passed_by_the_bound_whoever_dies(cells, count, random):
    (pool, holders, seen), pending = started(count, cells), {}
    for _ in range(5000):
        number = random.choice(list(holders))
        if number != HOME and random.random() < 0.03:
            pool.lose(number)
            pending.pop(number, None)
            holders[max(holders) + 1] = Holder(seen)
            del holders[number]
        elif number in pending:
            pool.record(number, pending.pop(number))
        elif task := pool.task_for(number):
            pending[number] = holders[number].carry_out(task, random.random() < 0.2)
            if number == HOME:
                pool.record(HOME, pending.pop(HOME))
        away = set(range(cells)) - seen - set(holders[HOME].cells)
        assert pool.lent_bound <= min(away, default=math.inf)
        assert away <= {node.lower[0] for nodes in pool.lent_nodes for node in nodes}
        if len(seen) == cells:
            break
    assert len(seen) == cells


def test_all_holders_keep_busy_and_the_pool_keeps_nothing_of_closed_nodes():
    (pool, holders, seen), sizes = started(4, 400), []
    while len(seen) < 400:
        for number, holder in holders.items():
            if task := pool.task_for(number):
                pool.record(number, holder.carry_out(task, tells=True))
        sizes.append(len(pickle.dumps(pool)))
    assert len(sizes) < 400 / 3 and sizes[-1] < max(sizes) / 10


def test_one_that_lags_gives_to_one_that_is_far_ahead():
    def shares(ahead):
        pool = NodePool(b"")
        pool.target = 1.0
        pool.record(HOME, TreeStatus(0.0, width=100))
        pool.record(1, TreeStatus(ahead, width=10))
        return pool.task_for(1).shares, pool.task_for(HOME).shares

    assert (shares(0.001), shares(0.9)) == ((0, 0), (0, 1))


def test_what_a_holder_cannot_close_keeps_its_bound():
    pool = NodePool(b"")
    pool.record(1, TreeStatus(3.0, width=0))
    pool.lose(1)
    assert pool.lent_bound == 3.0 and not pool.lent_nodes


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 12))
def test_a_covering_holds_each_node_under_a_bound_no_higher(seed, most):
    random = np.random.default_rng(seed)
    ends = np.sort(random.normal(size=(30, 2, 3)) * [1e-3, 1, 1e6], axis=1)
    ends[:5, 1, 0] = math.inf
    nodes = [OpenNode(random.normal(), *pair) for pair in ends]
    cover = covering(nodes, most)
    assert len(cover) <= most
    for bound, lower, upper, _ in nodes:
        assert any(b <= bound and all(low <= lower) and all(upper <= up) for b, low, up, _ in cover)
