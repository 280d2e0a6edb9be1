from dataclasses import replace

import numpy as np
import pytest

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.strengthening import Skip
from pyomo_bilincut.heuristics import registry as members
from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.relaxation import lp
from pyomo_bilincut.search.branch_and_cut import strengthen
from pyomo_bilincut.search.root import Root
from tests.models import separable
from tests.programs import global_minimum, make_program
from tests.search.searching import searched

INF = np.inf
XY = [(0, 1)]


def covering(upper=(1, 1), cost=(1, 1, 0), lower=(0, 0)):
    return make_program(lower, upper, XY, [[0, 0, 1]], [0.25], [INF], cost)


def program_of(model):
    return extract(model, fixed_are_constants=True).program


@pytest.mark.parametrize("tighten_bounds", [False, True])
@pytest.mark.parametrize("cuts", ["cover", "hull"])
def test_one_product_reaches_its_optimum(cuts, tighten_bounds):
    found = strengthen(covering(), Parameters(cuts=cuts, tighten_bounds=tighten_bounds))
    assert found.initial_bound == pytest.approx(0.5)
    assert 0.99 < found.bound <= 1.0
    assert {(cut.kind, cut.sources) for cut in found.linear_cuts} == {(cuts, (0,))}
    assert bool(found.conic_cuts) == (cuts == "cover")
    assert found.lower.tolist() == [0.249999 * tighten_bounds] * 2


@pytest.mark.parametrize(
    ("program", "skip", "variable"),
    [
        (covering(lower=(0, -INF)), Skip.UNBOUNDED, 1),
        (covering(lower=(0, -1e20), upper=(1, 1e20)), Skip.UNBOUNDED, 1),
        (
            make_program([0] * 3, [1] * 3, XY, [[0, 0, 1e9, 1]], [0.25], [INF]),
            Skip.BADLY_SCALED,
            None,
        ),
        (covering(lower=(0.5, 0.5)), Skip.REDUNDANT, None),
        (covering(lower=(1, 0)), Skip.FIXED, None),
        (replace(covering(), targeted=np.array([False])), Skip.NOT_TARGETED, None),
        (make_program([0, 0], [1, 1], XY, [[0, 0, 1]], [-INF], [0.5]), Skip.POLYHEDRAL, None),
        (make_program([0], [2], [(0, 0)], [[0, 1]], [-INF], [1]), Skip.CONVEX, None),
        (make_program([0] * 3, [1] * 3, XY, [[0, 0, 1, -1]], [0], [0]), Skip.DEFINITION, None),
    ],
)
def test_a_row_that_gives_no_cut_has_its_reason(program, skip, variable):
    found = strengthen(program, Parameters(tighten_bounds=False))
    assert found.uses == [(0, skip, variable)]
    assert not found.linear_cuts


def test_a_linear_row_in_a_defined_product_is_cut_in_that_variable():
    rows = [[0, 0, 1, 0, -2], [0, 0, 1, 1, 0]]
    program = make_program([0] * 4, [1, 1, 2, 1], XY, rows, [0, 0.5], [0, INF], [1, 1, 0, 3, 0])
    found = strengthen(program, Parameters(tighten_bounds=False))
    assert [use.skip for use in found.uses] == [Skip.DEFINITION, None]
    assert found.bound == pytest.approx(1.0, abs=0.01)
    assert max(cut.columns.max() for cut in found.linear_cuts) < program.size


def test_bounds_that_only_an_lp_can_see_are_found():
    # |x + y| <= 1 and |x - y| <= 1: no single row bounds a free variable.
    rows = [[1, 1, 0], [1, -1, 0], [0, 0, 1]]
    program = make_program([-INF] * 2, [INF] * 2, XY, rows, [-1, -1, 0.1], [1, 1, INF], [1, 0, 0])
    found = strengthen(program, Parameters())
    assert found.initial_bound == pytest.approx(-1)
    assert found.uses[0].skip is None
    assert (found.lower >= -1.001).all() and (found.upper <= 1.001).all()
    assert -1 < found.bound <= global_minimum(program) + 1e-6


def test_no_objective_and_an_unbounded_relaxation_still_get_cuts():
    free = make_program([0, 0, 0], [1, 1, INF], XY, [[0, 0, 0, 1]], [0.25], [INF], [1, 1, -1, 0])
    for program in (covering(cost=None), free):
        found = strengthen(program, Parameters())
        assert found.initial_bound is None and found.bound is None
        assert found.linear_cuts


@pytest.mark.parametrize("tighten_bounds", [False, True])
def test_an_infeasible_relaxation_names_its_rows_and_gets_nothing(tighten_bounds):
    rows = [[1, -1, 0], [0, 0, 1], [1, 1, 0]]
    program = make_program([0, 0], [1, 1], XY, rows, [-5, 0.9, -INF], [5, INF, 1], [1, 1, 0])
    found = strengthen(program, Parameters(tighten_bounds=tighten_bounds))
    assert found.conflict and set(found.conflict) <= {1, 2}
    assert not found.linear_cuts and (found.lower == 0).all()


def test_mccormick_alone_only_fills_in_missing_bounds():
    rows = [[0, 0, 1], [1, 1, 0]]
    program = make_program([0, 0], [1, INF], XY, rows, [0.25, -INF], [INF, 2], [1, 1, 0])
    found = strengthen(program, Parameters(cuts=None))
    assert found.bound == pytest.approx(found.initial_bound)
    assert (found.lower == 0).all() and found.upper[1] < 2.001 and not found.linear_cuts


def test_a_large_lp_gets_the_simplex_bound_from_the_first_order_method(monkeypatch):
    program = program_of(separable(60, 5, mixed=True))
    exact = strengthen(program, Parameters(tighten_bounds=False))
    monkeypatch.setattr(lp, "FIRST_ORDER_ROWS", 0)
    rough = strengthen(program, Parameters(tighten_bounds=False))
    assert exact.initial_bound * (1 - 2e-4) <= rough.initial_bound < exact.initial_bound
    assert rough.bound == pytest.approx(exact.bound, rel=0.01)
    # It cannot prove that there is no point, and hands over to the simplex method.
    rows = [[0, 0, 1], [1, 1, 0]]
    empty = make_program([0, 0], [1, 1], XY, rows, [0.9, -INF], [INF, 1], [1, 1, 0])
    assert strengthen(empty, Parameters(tighten_bounds=False)).conflict == [0, 1]


def test_cuts_that_do_not_move_the_bound_are_not_kept():
    rows = [[0, 0, 0, 1], [0, 0, 1, 0]]
    program = make_program([0] * 3, [1] * 3, XY, rows, [0.25, 0.5], [INF, INF], [0, 0, 1, 0])
    found = strengthen(program, Parameters())
    assert found.bound == pytest.approx(0.5)
    assert not found.linear_cuts


def test_limits_on_rounds_and_time_hold():
    program = program_of(separable(30, 5, mixed=True))
    seen = []
    assert strengthen(program, Parameters(max_rounds=2), on_round=seen.append).rounds == 2
    assert [progress.round for progress in seen] == [1, 2]
    stopped = strengthen(program, Parameters(), Budget(time_limit=0))
    assert stopped.hit_time_limit and stopped.rounds == 0


def test_the_cuts_are_the_same_on_any_number_of_threads():
    program = program_of(separable(60, 5, mixed=True))
    one, four = (strengthen(program, Parameters(threads=threads)) for threads in (1, 4))
    assert one.bound == four.bound
    assert [cut.rhs for cut in one.linear_cuts] == [cut.rhs for cut in four.linear_cuts]
    assert any(len(cut.sources) == 2 for cut in one.linear_cuts)


@pytest.mark.parametrize("seed", range(4))
def test_splitting_alone_finds_and_proves_the_minimum(seed):
    program = program_of(separable(8, 4, seed, mixed=True))
    least = global_minimum(program)
    found = searched(program, np.ones(program.size), {"range reduction"})
    assert least * (1 - 2e-4) <= found.bound <= least + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_splitting_never_loses_a_minimum_that_the_search_misses(seed, monkeypatch):
    monkeypatch.setattr(members, "HEURISTICS", [])
    program = program_of(separable(8, 4, seed, mixed=True))
    least = global_minimum(program)
    found = searched(program, np.ones(program.size), work=1.0)
    assert found.initial_bound < found.bound <= least + 1e-6


def test_before_a_solve_the_box_closes_in_on_the_minimum():
    program = program_of(separable(10, 4))
    found = searched(program)
    value = program.cost @ program.columns_at(found.incumbent)
    assert value == pytest.approx(global_minimum(program), rel=1e-4)
    assert found.bound == pytest.approx(value, rel=2e-3)


@pytest.mark.parametrize(("tiny_demands", "is_first_order"), [(1, True), (30, False)])
def test_a_few_wide_variables_do_not_cost_a_large_lp_its_method(
    tiny_demands, is_first_order, monkeypatch
):
    monkeypatch.setattr(lp, "FIRST_ORDER_ROWS", 0)
    size = 150
    demands = np.where(np.arange(size) < tiny_demands, 1e-8, 0.3)
    matrix = np.hstack([np.zeros((size, 2 * size)), np.eye(size)])
    box, pairs = (np.zeros(2 * size), np.ones(2 * size)), np.arange(2 * size).reshape(-1, 2)
    program = make_program(*box, pairs, matrix, demands, [INF] * size, [1] * 2 * size + [0] * size)
    with lp.own_highs_threads():
        (root := Root(program, Parameters(cuts=None, tighten_bounds=False))).solve(Budget())
    assert root.node.relaxation.lp.is_first_order == is_first_order
