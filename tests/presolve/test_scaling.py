import numpy as np
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.presolve.scaling import typical_sizes
from pyomo_bilincut.propagation.fbbt import propagate
from tests.programs import make_program


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e6])
def test_the_padding_of_a_derived_bound_is_no_size(scale):
    """`x >= y/3` bounds `x` from below, and then seems to have a tiny side at that corner."""
    rows, sides = [[3, -1, 0], [2, -1, 0]], ([0, -np.inf], [np.inf, 0])
    program = make_program([-np.inf, 40 * scale], [np.inf, 68 * scale], [(0, 1)], rows, *sides)
    box = propagate(program, Box.of(program), Budget())
    assert box.lower[0] == pytest.approx(40 * scale / 3)
    assert (typical_sizes(program, box, None) > scale).all()
