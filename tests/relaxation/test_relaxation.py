import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.relaxation.lp import LinearProgram, LpStatus, own_highs_threads
from pyomo_bilincut.relaxation.relaxation import Relaxation
from tests.core.exact import exact, rows_of, signed_sizes
from tests.programs import make_program


def test_what_cancels_on_the_unit_box_does_not_reach_the_lp():
    # 0.3*(x - 0.7)*(y - 1.1) >= 0.1, with linear terms that are off by a rounding.
    row = [-0.3 * 1.1 * (1 + 1e-15), -0.3 * 0.7 * (1 - 1e-15), 0.3]
    program = make_program([0.7, 1.1], [1.7, 2.1], [(0, 1)], [row], [0.1 - 0.3 * 0.77], [np.inf])
    relaxation = Relaxation(program, Box(program.lower, program.upper, program.products))
    columns, values = relaxation.lp.rows[0][:2]
    assert columns.tolist() == [2]
    assert 1 / 3 - 1e-9 < relaxation.lp.rows.lower[0] / values[0] < 1 / 3


def test_bound_and_cutoff_allow_for_the_rounding_of_a_shifted_objective():
    for seed in range(30):
        random = np.random.default_rng(seed)
        lower, cost = 1e6 * signed_sizes(random, 1, 3), random.uniform(0.1, 1, 3)
        program = make_program(lower, lower + 1, [], [], [], [], cost)
        least = exact(cost) @ exact(lower)
        with own_highs_threads():
            relaxation = Relaxation(program, Box.of(program))
            bound = relaxation.bound(relaxation.lp.solve(relaxation.cost, Budget()))
        assert least - 1e-6 < bound <= least, seed
        # The low corner, which the LP has at zero, is within a cutoff at its own value.
        assert relaxation.in_lp_units(float(least)) >= 0, seed


def test_infeasible_counts_only_with_a_proof():
    """HiGHS drops the tiny entry, with which the row can hold on the larger box."""
    rows, verdicts = rows_of([[1, 1e-13]], [2]), []
    for most in (1.0, 1e14):
        with own_highs_threads():
            lp = LinearProgram(rows, np.zeros(2), np.array([1, most]))
            lp.solve(np.ones(2), Budget())
            assert lp.status is LpStatus.INFEASIBLE
            verdicts.append(lp.conflicting_rows())
    assert verdicts == [[0], None]
