"""Values that are too good to be true, as tolerances make them on badly scaled models."""

import numpy as np
import pytest

from pyomo_bilincut.engines.protocol import Claim
from tests.models import one_product
from tests.programs import make_program
from tests.search.searching import searched
from tests.solving.problems import attempt_on


def test_a_tree_that_finds_nothing_below_its_cutoff_proves_only_the_cutoff():
    """The optimum is 1."""
    program = make_program([0, 0], [1, 1], [(0, 1)], [[0, 0, 1]], [0.25], [np.inf], [1, 1, 0])
    found = searched(program, np.array([0.35, 0.35]), {"range reduction", "hull", "cover"})
    assert found.bound == pytest.approx(0.7)


@pytest.mark.parametrize(("claimed", "status"), [(1.2, "optimal"), (1.0, "error")])
def test_a_point_that_is_worse_than_its_solver_says_is_doubted(claimed, status):
    claim = Claim("optimal", np.array([0.6, 0.6]), claimed, bound=claimed)
    assert attempt_on(one_product(), "scip")._judge(claim)[0] == status
