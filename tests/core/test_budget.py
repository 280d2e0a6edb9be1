import math

from pyomo_bilincut.core.budget import Budget, Work

STEP = Work("step", 1.0, 0.5)


def test_a_step_is_charged_to_the_call_and_held_by_its_limit():
    call = Budget(work_limit=5)
    step = call.step(10)
    step.charge(STEP, 4)
    assert (call.spent, call.by_kind["step"], step.work_left) == (3, 3, 2)
    assert STEP.units_in(step.work_left) == 2


def test_a_whole_piece_overdraws_its_step_but_not_the_call():
    call = Budget(work_limit=5)
    step = call.step(1)
    piece = step.whole()
    piece.charge(STEP, 4)
    assert step.is_spent and not piece.is_spent and piece.work_left == 2
    assert call.whole().work_left == 2


def test_leaving_time_moves_the_clock_and_not_the_plan():
    call = Budget(time_limit=100)
    early = call.leaving(100)
    assert early.is_out_of_time and not call.is_out_of_time
    assert early.left == call.left == 100 and early.work_left == math.inf


def test_leaving_a_share_of_no_time_limit_leaves_none():
    call = Budget()
    assert call.leaving(0.1 * call.seconds_left).seconds_left == math.inf
