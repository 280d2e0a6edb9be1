import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.relaxation.relaxation import Relaxation
from tests.programs import make_program


def test_what_cancels_on_the_unit_box_does_not_reach_the_lp():
    # 0.3*(x - 0.7)*(y - 1.1) >= 0.1, with linear terms that are off by a rounding.
    row = [-0.3 * 1.1 * (1 + 1e-15), -0.3 * 0.7 * (1 - 1e-15), 0.3]
    program = make_program([0.7, 1.1], [1.7, 2.1], [(0, 1)], [row], [0.1 - 0.3 * 0.77], [np.inf])
    relaxation = Relaxation(program, Box(program.lower, program.upper, program.products))
    columns, values = relaxation.lp.rows[0][:2]
    assert columns.tolist() == [2]
    assert 1 / 3 - 1e-9 < relaxation.lp.rows.lower[0] / values[0] < 1 / 3
