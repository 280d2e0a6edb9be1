"""Values that are too good to be true, as tolerances make them on badly scaled models."""

import numpy as np
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.engines.protocol import Claim
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.search.root import mccormick_loop
from pyomo_bilincut.search.tree import Tree
from tests.models import one_product
from tests.programs import make_program
from tests.solving.problems import attempt_on


def test_a_tree_that_finds_nothing_below_its_cutoff_proves_only_the_cutoff():
    """The optimum is 1."""
    program = make_program([0, 0], [1, 1], [(0, 1)], [[0, 0, 1]], [0.25], [np.inf], [1, 1, 0])
    with own_highs_threads():
        loop, _ = mccormick_loop(program, Settings(), Budget())
        Tree(loop, PointPool(program, 1e-4, np.array([0.35, 0.35]))).grow()
    assert loop.bound == pytest.approx(0.7)


@pytest.mark.parametrize(("claimed", "status"), [(1.2, "optimal"), (1.0, "error")])
def test_a_point_that_is_worse_than_its_solver_says_is_doubted(claimed, status):
    claim = Claim("optimal", np.array([0.6, 0.6]), claimed, bound=claimed)
    assert attempt_on(one_product(), "scip")._judge(claim)[0] == status
