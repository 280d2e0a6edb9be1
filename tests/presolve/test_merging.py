from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.presolve.merging import Merging
from pyomo_bilincut.search.scaled import Scaled
from tests.programs import global_minimum, make_program, with_products
from tests.search.trees import bare_tree, grown

PAIRS = [(0, 2), (1, 2), (0, 1), (2, 3), (2, 7)]


def with_copies(seed):
    """x1 is x0, x4 and x5 name x1*x2, x7 is 0, and x6 is twice x3, which is no tie."""
    random = np.random.default_rng(seed)
    a, b, c = random.integers(-3, 4), *random.uniform(-2, 2, 2)
    point = np.array([a, a, b, c, a * b, a * b, 2 * c, 0.0])
    lower, upper = point - random.uniform(0, 3, 8), point + random.uniform(0, 3, 8)
    lower[[1, 7]], upper[[1, 7]] = [a - 2, 0], [a + 2, 0]
    ties, unit = np.zeros((4, 13)), 10.0 ** random.integers(-2, 4)
    for row, (x, y, slope) in enumerate([(0, 1, 1), (4, 9, 1), (5, 4, 1), (6, 3, 2)]):
        ties[row, [x, y]] = unit, -unit * slope
    others = random.uniform(-1, 1, (3, 13))
    sides = others @ with_products(point[None], np.array(PAIRS))[0] - random.random(3)
    rows = np.vstack([ties, others]), [0] * 4 + [*sides], [0] * 4 + [np.inf] * 3
    program = make_program(lower, upper, PAIRS, *rows, random.uniform(-1, 1, 13))
    program.integer[1] = True
    return program, point


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_feasible_point_keeps_its_value_and_its_rows_in_fewer_columns(seed):
    program, point = with_copies(seed)
    merging = Merging.of(program)
    smaller, levels = merging.program, np.zeros(len(merging.program.cost))
    levels[merging.target] = program.columns_at(point)
    assert (smaller.size, len(smaller.products)) == (5, 4)
    assert smaller.columns_at(levels[: smaller.size]) == pytest.approx(levels)
    assert smaller.cost @ levels == pytest.approx(program.objective_at(point))
    assert smaller.rows.activity(levels) == pytest.approx(
        program.rows.activity(program.columns_at(point)), abs=1e-9
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_on_merged_columns_proves_the_optimum_of_the_given_program(seed):
    program, _ = with_copies(seed)
    least, tree = global_minimum(program), grown(bare_tree(program, for_solve=True)[0], 5.0)
    assert tree.bound <= least + 1e-5
    assert tree.bound == pytest.approx(least, rel=3e-4, abs=1e-4)


def test_a_function_is_not_merged_with_its_own_argument():
    program = make_program([0, 0], [1, 1], [], [[1, -1]], [0], [0], [1, 0])
    cosine = UnivariateConstraints(("cos",), np.zeros(1), np.array([0]), np.array([1]))
    tree = grown(bare_tree(replace(program, functions=cosine), for_solve=True)[0], 5.0)
    assert tree.bound == pytest.approx(0.739085, rel=3e-4)


def test_a_merged_variable_is_measured_by_its_typical_size_and_not_by_a_loose_bound():
    program = make_program([0, 0, 0], [1e6, 1e7, 1], [(0, 2)], [[1, -1, 0, 0]], [0], [0], [1] * 4)
    box = replace(Box.of(program), typical=np.array([10.0, 10.0, 1.0]))
    scaled = Scaled(program, Rows.of([]), box, 1.0, has_dominance=False)
    assert scaled.variables_of(np.ones(3)).max() < 100
