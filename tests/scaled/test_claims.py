"""Values that are too good to be true, as tolerances make them on badly scaled models."""

import numpy as np
import pytest

from tests.programs import make_program
from tests.search.searching import searched


def test_a_tree_that_finds_nothing_below_its_cutoff_proves_only_the_cutoff():
    """The optimum is 1."""
    program = make_program([0, 0], [1, 1], [(0, 1)], [[0, 0, 1]], [0.25], [np.inf], [1, 1, 0])
    found = searched(program, np.array([0.35, 0.35]), {"range reduction", "hull", "cover"})
    assert found.bound == pytest.approx(0.7)
