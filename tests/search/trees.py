"""The compiled tree with no root before it, so that nothing else hides its faults."""

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.search.incumbent import Incumbent
from pyomo_bilincut.search.node_relaxation import NodeRelaxation
from pyomo_bilincut.search.open_nodes import OpenNode
from pyomo_bilincut.search.tree import Tree
from tests.programs import make_program, with_products

COMPILED_ALONE = {"range reduction", "semidefinite tree"}
ONE_NODE = 1e-9


def bare_tree(program, cutoff=None, *, for_solve=False, gap=1e-6):
    """The tree and its incumbent. Only with `for_solve` does it seek points, and use dominance."""
    parameters = Parameters(cuts=None, for_solve=for_solve, gap=gap)
    best = Incumbent(program, gap)
    if cutoff is not None:
        best.point, best.value = np.zeros(program.size), cutoff
    root = NodeRelaxation(program, Box.of(program), parameters, Statistics())
    tree = Tree.under(root, best, Budget())
    tree.add([OpenNode(-np.inf, root.box.lower, root.box.upper)])
    return tree, best


def grown(tree, work):
    tree.grow(Budget().step(work))
    return tree


def pauses(tree, count):
    """After one node, and then after ever longer steps."""
    for step in range(count):
        yield grown(tree, ONE_NODE if step < 3 else 1e-5 * 2**step)


def values_of(program, points):
    return with_products(points, program.products) @ program.cost + program.offset


def feasible_among(program, points):
    """By the rows alone."""
    columns, is_kept = with_products(points, program.products), np.ones(len(points), bool)
    for row in range(len(program.rows)):
        used, values, low, high = program.rows[row]
        activity = columns[:, used] @ values
        is_kept &= (low <= activity) & (activity <= high)
    return points[is_kept]


def assert_held(nodes, program, points, below):
    """Each point with a value below that one is in a node whose bound it does not beat."""
    values = values_of(program, points)
    rounding = 1e-12 * (np.abs(with_products(points, program.products)) @ np.abs(program.cost))
    is_lost = values + rounding < below
    points, values = points[is_lost], (values + rounding)[is_lost]
    for bound, lower, upper, _ in nodes:
        if not len(points):
            break
        slack = 1e-12 * np.abs(points)
        is_held = ((lower <= points + slack) & (points - slack <= upper)).all(axis=1)
        is_lost = ~(is_held & (bound <= values))
        points, values = points[is_lost], values[is_lost]
    assert not len(points), f"{points[0]} with the value {values[0]} is in no node"


def assert_keeps(tree, program, points):
    assert not np.isnan(tree.bound)
    nodes = tree.open_nodes
    assert tree.bound <= min([tree.closed_bound, *(node.bound for node in nodes)])
    assert_held(nodes, program, points, tree.closed_bound)


def sampled_program(seed, decades=0, size=5, integers=0):
    """Products and squares on a shifted box, with loose rows, and many points that keep to them."""
    random = np.random.default_rng(seed)
    pairs = [(x, y) for x in range(size) for y in range(x, size) if random.random() < 0.5]
    pairs = np.array(pairs or [(0, 1)])
    width = 10.0 ** random.uniform(-decades, decades, size)
    lower = width * random.choice([0, 0, -1, -0.5, -0.2, 0.5, -3, 30], size)
    integer = np.arange(size) < integers
    lower[integer], width[integer] = random.integers([[-3], [1]], [[3], [5]], (2, integers))
    shares = random.uniform(-0.3, 1.3, (3000, size)).clip(0, 1)
    points = np.where(integer, np.round(lower + width * shares), lower + width * shares)
    columns = with_products(points, pairs)
    cost, *rows = random.normal(size=(4, size + len(pairs))) / (np.ptp(columns, axis=0) + 1e-30)
    rows = np.array(rows) * 10.0 ** random.uniform(-decades, decades, (3, 1))
    # Halfway to the next value, so that rounding decides no point.
    sides = [np.unique(activity.astype(np.float32)) for activity in rows @ columns.T]
    sides = [each[len(each) // 3 :][:2].mean(dtype=float) for each in sides]
    program = make_program(lower, lower + width, pairs, rows, sides, [np.inf] * 3, cost, integer)
    return program, feasible_among(program, points)
