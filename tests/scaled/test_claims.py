"""Values that are too good to be true, as tolerances make them on badly scaled models."""

import time

import numpy as np
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.settings import Settings
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.relaxation.lp import own_highs_threads
from pyomo_bilincut.search.loop import CutLoop
from pyomo_bilincut.search.tree import split
from pyomo_bilincut.solvers.backends.protocol import Claim
from tests.models import one_product
from tests.programs import make_program
from tests.solvers.problems import attempt_on


def test_a_tree_that_finds_nothing_below_its_cutoff_proves_only_the_cutoff():
    """The optimum is 1."""
    program = make_program([0, 0], [1, 1], [(0, 1)], [[0, 0, 1]], [0.25], [np.inf], [1, 1, 0])
    with own_highs_threads():
        loop = CutLoop(program, Box.of(program), Settings(), time.perf_counter(), np.inf)
        loop.solve()
        split(loop, PointPool(program, 1e-4, np.array([0.4, 0.4])), np.ones(2, bool))
    assert loop.bound == pytest.approx(0.8)


@pytest.mark.parametrize(("claimed", "status"), [(1.2, "optimal"), (1.0, "error")])
def test_a_point_that_is_worse_than_its_solver_says_is_doubted(claimed, status):
    claim = Claim("optimal", np.array([0.6, 0.6]), claimed, bound=claimed)
    assert attempt_on(one_product(), "scip")._judge(claim)[0] == status
