import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics import portfolio
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.moves import MOVES
from pyomo_bilincut.heuristics.pool import is_feasible
from tests.heuristics.networks import blending, circles, exchangers, pooling, trim_loss, water
from tests.heuristics.searching import (
    assert_holds_in_pyomo,
    context_of,
    only,
    pool_of,
    program_of,
    searched,
)
from tests.programs import global_minimum, make_program

INF = math.inf


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("network", [water, pooling, blending, circles, trim_loss])
def test_the_search_reaches_the_global_minimum_in_silence(network, seed, capfd):
    model = network(seed)
    program = program_of(model)
    least = global_minimum(program_of(water(seed, 1e3)) if network is water else program)
    capfd.readouterr()
    pool = searched(context_of(program, least))
    assert capfd.readouterr() == ("", "")
    assert_holds_in_pyomo(model, program, pool.point)
    assert pyo.value(model.cost) == pytest.approx(least, rel=2e-4)


@pytest.mark.parametrize("bound", [1e9, None])
def test_loose_or_missing_bounds_do_not_hide_the_minimum(bound):
    least = global_minimum(program_of(water(0, 1e3)))
    pool = searched(context_of(program_of(water(0, bound)), least))
    assert pool.value == pytest.approx(least, rel=2e-4)


def test_the_relaxation_may_have_more_products():
    program = program_of(blending(2))
    least, wider = global_minimum(program), program.with_products(np.array([[0, 1]]))
    assert searched(context_of(program, least, wider)).value == pytest.approx(least, rel=2e-4)


def unrelaxed(program, bound=-INF):
    box, random = Box.of(program), np.random.default_rng(0)
    return HeuristicContext(pool_of(program), box, random, Budget(), bound=bound, work=3.0)


@pytest.mark.parametrize("seed", range(2))
def test_functions_and_integers_together_need_no_relaxation(seed):
    model, least = exchangers(seed)
    program = program_of(model)
    pool = searched(unrelaxed(program, least))
    assert_holds_in_pyomo(model, program, pool.point)
    assert pyo.value(model.cost) == pytest.approx(least, rel=1e-3)


def test_slices_of_work_repeat_to_the_last_digit():
    def point():
        context = replace(context_of(program_of(blending(3))), work=0.07)
        return [searched(context) for _ in range(6)][-1].point

    assert (point() == point()).all()


def test_with_every_move_switched_off_there_is_no_point():
    assert searched(only(context_of(program_of(blending(0))))).point is None


@pytest.mark.parametrize(
    "name", [move.name for move in MOVES if not move.needs_base and move.suits is bool]
)
def test_each_fresh_start_finds_a_point_alone(name):
    model = blending(0)
    program = program_of(model)
    # Any point with a profit meets this bound.
    pool = searched(only(context_of(program, bound=0.0), name))
    assert_holds_in_pyomo(model, program, pool.point)


def test_the_search_settles_and_a_later_call_is_short():
    context = replace(context_of(program_of(pooling(0))), work=INF)
    elastic = searched(context).memory["portfolio"].elastic
    first = elastic.steps
    searched(context)
    assert 0 < elastic.steps - first < first / 2


def test_calls_too_short_for_a_descent_add_up_to_one():
    context = replace(context_of(program_of(water(0))), work=0.004)
    assert searched(context).point is None
    assert any(searched(context).point is not None for _ in range(100))


def test_a_program_with_no_point_gets_none(monkeypatch):
    monkeypatch.setattr(portfolio, "SETTLED", 20)
    rows = [[0, 0, 1], [1, 1, 0]]
    program = make_program([0, 0], [1, 1], [(0, 1)], rows, [0.26, 1], [INF, 1], [1, 2, 0])
    context = context_of(program, relaxed_program=replace(program, rows=program.rows.widened(1)))
    assert searched(context).point is None


@pytest.mark.parametrize(
    ("side", "x", "feasible"),
    [
        (1.0, 1 + 5e-8, True),
        (1.0, 1 + 2e-6, False),
        (1e6, 1e6 + 1e-5, False),
        (1e11, np.nextafter(1e11, INF), True),
        (1e11, 1e11 + 0.01, False),
    ],
)
def test_rows_hold_absolutely_as_far_as_the_digits_reach(side, x, feasible):
    program = make_program([0], [INF], [], [[1]], [side], [side])
    assert is_feasible(program, np.array([x])) is feasible


@pytest.mark.parametrize("integer", [None, [True, False], [True, True]])
@pytest.mark.parametrize(
    ("products", "rows", "cost", "least"),
    [
        ([(0, 1)], [], [1, 1, -1], -3),
        ([], [[1, 1]], [1, 2], 1),
        ([(0, 1)], [[0, 0, 1]], [0] * 3, 0),
    ],
    ids=["no rows", "no products", "no objective"],
)
def test_every_move_copes_with_a_bare_program(products, rows, cost, least, integer, monkeypatch):
    monkeypatch.setattr(portfolio, "SETTLED", 1)
    monkeypatch.setattr(portfolio, "LEAST_TRIES", 1)
    sides = [1] * len(rows), [INF] * len(rows)
    context = context_of(make_program([0, 0], [3, 3], products, rows, *sides, cost, integer))
    for move in MOVES:
        if move.continuous_weight or integer:
            monkeypatch.setattr(portfolio, "MOVES", [move])
            context.pool.memory.clear()
            context.pool.offer(np.array([2.0, 2.0]))
            searched(context)
    assert context.pool.value == pytest.approx(least)
