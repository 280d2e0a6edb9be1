"""What the schedule promises, whatever its settings, through the driver and scripted engines."""

import math

import pytest

from pyomo_bilincut.core.sharing import Track
from pyomo_bilincut.engines.protocol import Abilities, Claim
from pyomo_bilincut.solving import schedule
from pyomo_bilincut.solving.schedule import Action, Situation
from tests.solving.scripted import PAUSING, Play, costing, ending, rising, stuck

SOLVED = ending("optimal", 1.0, 1.0)
ONE_RUN = Abilities(can_try_quickly=True)
# A smaller share of the work is starving.
CRUMB = 0.01


def test_an_easy_model_gets_only_a_second_opinion():
    play = Play(SOLVED)
    assert (play.status, play.steps) == ("optimal", ["plain", "second opinion"])


def test_without_cuts_the_solver_is_alone():
    play = Play(rising(0.5, 1.0), cuts=None)
    assert (play.status, set(play.steps)) == ("optimal", {"plain"})
    assert Play(ending("error"), cuts=None).steps == ["plain"]


def test_a_model_with_no_product_is_left_to_the_solver_until_that_fails():
    assert set(Play(stuck(0.5), can_help=False).steps) == {"plain"}
    play = Play(ending("error", after=3), rising(0.5, 0.1), can_help=False)
    assert (play.status, play.state.best_proof.source) == ("optimal", "tree")


def test_where_the_gap_comes_from_integers_the_solver_gets_nearly_all_unless_our_tree_leads():
    def play(plain, tree):
        return Play(plain, tree, points=lambda work: 1.0, has_spatial_gap=False)

    quick = play(ending("optimal", 1.0, 1.0, after=0.9, before=stuck(0.3)), stuck(0.5))
    assert quick.status == "optimal" and quick.driver.budget.spent - quick.driver.plain_work <= 0.15
    assert play(stuck(0.001), stuck(0.5)).share("plain") > 0.9
    assert play(stuck(0.05), stuck(0.5)).share("plain") > play(stuck(0.4), stuck(0.5)).share(
        "plain"
    )
    assert play(stuck(0.3), rising(0.2, 10.0)).share("tree") > 0.7


def test_a_solver_that_is_near_its_end_goes_straight_on():
    play = Play(rising(schedule.FIRST_GAP / 4, schedule.FIRST_TURN / 4))
    assert play.status == "optimal" and "root" not in play.steps
    assert "root" in Play(stuck(schedule.FIRST_GAP / 4)).steps[:4]


def test_the_root_follows_a_first_turn_and_the_tree_soon_gets_one():
    steps = Play(stuck(0.3)).steps
    assert steps[:2] == ["plain", "root"] and "tree" in steps[:8]


@pytest.mark.parametrize("threads", [1, 2])
def test_local_solves_come_before_the_root_and_a_convex_bound_ends_the_solve(threads):
    play = Play(stuck(0.3, None), local=Claim("time_limit", costing(1.2)), threads=threads)
    assert play.steps.index("local") < play.steps.index("root") and play.state.objective <= 1.2
    play = Play(stuck(0.3, None), local=Claim("time_limit", costing(1.0), bound=1.0))
    assert play.status == "optimal" and "root" not in play.steps


def test_local_solves_that_never_end_leave_the_others_half_of_the_work():
    play = Play(stuck(0.3, None), local=Claim("time_limit", can_go_on=True))
    assert 0 < play.share("local") < 0.6 and "tree" in play.steps


def falling(start, power):
    """A script whose gap falls with a power of its work."""
    return lambda work: stuck(start * (1 + work) ** -power)(work)


SCRIPTS = {
    "no bound": lambda work: Claim("time_limit", costing(1.0), can_go_on=True),
    "far": stuck(0.5),
    "near": stuck(0.03),
    "slow": falling(0.3, 0.2),
    "quick": falling(0.4, 1.0),
}


@pytest.mark.parametrize("tree", SCRIPTS)
@pytest.mark.parametrize("plain", SCRIPTS)
def test_nobody_starves(plain, tree):
    play = Play(SCRIPTS[plain], SCRIPTS[tree], points=lambda work: 1.0, work_limit=100.0)
    assert min(map(play.share, ("plain", "tree", "points"))) > CRUMB


@pytest.mark.parametrize(
    ("gaining", "other"),
    [
        (rising(0.3, 10.0), stuck(0.5)),
        (rising(0.3, 10.0), stuck(0.3)),
        (falling(0.2, 1.0), stuck(0.06)),
        (falling(0.3, 1.0), falling(0.3, 0.2)),
    ],
)
def test_the_engine_that_gains_gets_the_most(gaining, other):
    solver_gains, tree_gains = Play(gaining, other), Play(other, gaining)
    assert solver_gains.share("plain") > 2 * solver_gains.share("tree")
    assert tree_gains.share("tree") > 2 * tree_gains.share("plain")


@pytest.mark.parametrize("script", ["no bound", "far", "near"])
def test_the_solver_gets_the_most_of_a_lasting_tie(script):
    play = Play(SCRIPTS[script], SCRIPTS[script])
    assert play.share("plain") > play.share("tree") > CRUMB


@pytest.mark.parametrize("work", [0.1, 2.0, 100.0])
@pytest.mark.parametrize("gaps", [(0.5, 0.5), (0.5, 0.4), (0.5, 0.01)])
def test_a_tie_goes_to_the_solver(gaps, work):
    same = closing(*gaps, work)
    now = Situation(same, tree=same, points=Track().ended(), objective=1.0, spent=2 * work)
    assert schedule.next_step(now).action is Action.PLAIN


def test_of_two_that_are_stuck_the_one_ahead_gets_more():
    assert Play(stuck(0.1), stuck(0.4)).share("plain") > 0.5
    assert Play(stuck(0.4), stuck(0.1)).share("tree") > 0.5


def test_a_tree_that_starts_behind_still_gets_to_its_proof():
    play = Play(stuck(0.02), rising(0.5, 0.4))
    assert (play.status, play.state.best_proof.source) == ("optimal", "tree")


def test_a_weak_root_is_never_handed_over():
    assert "hand over" not in Play(rising(0.3, 10.0), stuck(0.5)).steps


def test_a_strong_root_is_handed_over_once_and_that_copy_gets_the_most():
    play = Play(stuck(0.4), stuck(0.1), rising(0.1, 1.0), root_gap=0.1)
    assert (play.status, play.state.best_proof.source) == ("optimal", "reloaded")
    assert play.steps.count("hand over") == 1
    assert play.share("reloaded") > max(play.share("plain"), play.share("tree"))
    assert all(solver.is_closed for solver in play.solvers)


def test_nobody_starves_beside_a_solver_with_cuts():
    play = Play(stuck(0.4), stuck(0.1), rising(0.1, 30.0), root_gap=0.1, work_limit=100.0)
    assert min(map(play.share, ("plain", "tree", "reloaded"))) > CRUMB


def late_riser(work):
    return rising(0.3, 0.3)(max(work - 2.5, 0))


def test_the_plain_solver_takes_back_the_lead_from_one_with_cuts():
    play = Play(late_riser, stuck(0.17), stuck(0.17), root_gap=0.17, work_limit=300.0)
    assert "hand over" in play.steps
    assert (play.status, play.state.best_proof.source) == ("optimal", "plain")


def test_points_get_the_most_until_there_is_one_and_the_least_once_they_stall():
    def share(points, gap=0.001):
        return Play(stuck(gap, None), stuck(0.9, None), points=points).share("points")

    stalled, gaining = share(lambda work: 1.0), share(lambda work: 1.7 - work / 15)
    assert share(lambda work: None) > gaining > 1.5 * stalled > CRUMB
    assert share(lambda work: 1.0 - work / 1e6) == pytest.approx(stalled, rel=0.2)
    assert share(lambda work: 1.5) > 1.5 * stalled


def test_points_get_more_while_no_engine_closes_a_wide_gap():
    def share(engine):
        return Play(engine, stuck(5.0, None), points=lambda work: 1.0).share("points")

    assert share(stuck(0.9, None)) > 1.5 * share(stuck(0.1, None))


def test_our_points_reach_the_solver():
    play = Play(stuck(0.3, None), points=lambda work: 1.5)
    assert (play.solvers[0].start.sum(), play.state.point_by) == (1.5, "tree")


@pytest.mark.parametrize(("ours", "is_told"), [(1.45, False), (1.1, True)])
def test_the_plain_solver_is_not_disturbed_for_a_small_gain(ours, is_told):
    play = Play(stuck(0.3, 1.5), points=lambda work: ours)
    assert (play.state.objective, hasattr(play.solvers[0], "start")) == (ours, is_told)


def test_with_a_free_core_the_plain_solver_never_waits():
    abilities = PAUSING._replace(leaves_cores_free=True)
    play = Play(stuck(0.4), rising(0.3, 10.0), abilities=abilities, threads=2)
    assert play.share("plain") > 0.95 and play.share("tree") > 0.5
    assert Play(stuck(0.4), rising(0.3, 10.0), abilities=abilities).share("plain") < 0.5


def test_our_search_goes_on_after_a_short_root_while_the_solver_has_its_turn():
    abilities = PAUSING._replace(leaves_cores_free=True)
    play = Play(stuck(0.4), rising(0.3, 10.0), abilities=abilities, threads=2, work_limit=8)
    assert play.steps[:3] == ["plain", "root", "tree"] and play.share("tree") > 0.9


def test_the_solvers_turn_is_dropped_when_our_search_beside_it_has_the_answer():
    abilities = PAUSING._replace(leaves_cores_free=True)
    plain = ending("optimal", 1.5, 1.5, after=1.0, before=stuck(0.4, 1.5))
    play = Play(plain, SOLVED, abilities=abilities, threads=2)
    assert play.status == "optimal" and play.state.objective == 1.0
    assert play.driver.plain.status == "time_limit" and play.driver.budget.spent < 0.5


def test_a_solver_that_cannot_pause_gets_one_long_run():
    play = Play(stuck(0.4), rising(0.3, 3.0), abilities=ONE_RUN)
    assert play.steps.count("plain") == 2 and play.steps[-1] == "plain"
    assert Play(stuck(0.4), abilities=ONE_RUN).share("tree") < play.share("tree") < 0.5


def test_a_local_solver_gets_no_first_turn_and_cuts_that_pay():
    play = Play(stuck(0.4), stuck(0.1), SOLVED, root_gap=0.1, abilities=Abilities())
    assert play.steps[0] == "root" and play.steps[-2:] == ["hand over", "reloaded"]


def test_after_trouble_with_cuts_the_plain_model_gets_the_long_run():
    play = Play(
        SOLVED,
        stuck(0.1),
        ending("infeasible"),
        root_gap=0.1,
        abilities=Abilities(),
        work_limit=None,
    )
    assert (play.status, play.steps[-2:]) == ("optimal", ["reloaded", "plain"])


def test_a_point_that_fails_the_check_brings_one_strict_retry():
    broken, abilities = ending("optimal", 0.5, 0.5), PAUSING._replace(can_be_strict=True)
    assert Play(broken, None, SOLVED, abilities=abilities).status == "optimal"
    play = Play(broken, None, broken, abilities=abilities, cuts=None)
    assert (play.status, play.steps, play.state.point) == ("error", ["plain", "reloaded"], None)


@pytest.mark.parametrize("wrong", [ending("optimal", 1.4, 1.4), ending("infeasible")])
def test_a_refuted_solver_stays_refuted(wrong):
    play = Play(wrong, stuck(0.1, None), SOLVED, root_gap=0.1, rival=1.2)
    assert (play.status, play.state.objective, play.state.bound) == ("error", 1.2, 0.9)
    assert play.steps.count("plain") == 1 and "reloaded" not in play.steps


def test_a_solver_with_cuts_falls_with_the_plain_one():
    points = lambda work: 1.0 if work > 0.5 else 1.8  # noqa: E731
    tree = lambda work: Claim("time_limit", bound=0.9, can_go_on=True)  # noqa: E731
    plain = lambda work: Claim("time_limit", bound=1.05, can_go_on=True)  # noqa: E731
    play = Play(plain, tree, stuck(0.01, None), root_gap=-0.6, points=points)
    assert "reloaded" in play.steps and (play.state.objective, play.state.bound) == (1.0, 0.9)


@pytest.mark.parametrize(
    "claim", [Claim("time_limit", costing(0.2), bound=0.2), ending("time_limit", None, 1.5)(0)]
)
def test_our_search_is_dropped_when_it_is_wrong(claim):
    play = Play(rising(0.5, 1.0), lambda work: claim, root_gap=0.0)
    assert play.status == "optimal" and play.driver.own_proof.is_refuted
    assert "hand over" not in play.steps and "tree" not in play.steps


def test_our_infeasible_waits_for_the_solver():
    assert (
        Play(ending("optimal", 1.0, 1.0, 3, stuck(0.5, None)), ending("infeasible")).status
        == "optimal"
    )
    assert (
        Play(ending("error", None, after=3, before=stuck(0.5, None)), ending("infeasible")).status
        == "infeasible"
    )


def test_our_infeasible_falls_once_there_is_a_point():
    assert Play(rising(0.5, 1.0), ending("infeasible")).driver.own_proof.is_refuted


def test_a_limit_of_the_solvers_own_ends_the_solve():
    play = Play(ending("time_limit", after=1.0))
    assert play.status == "time_limit" and play.driver.budget.spent < 3


def test_with_no_limit_a_search_that_stalls_ends_and_one_that_pays_goes_on():
    unproved = ending("feasible", 1.0)
    stalled = Play(unproved, stuck(0.2), points=lambda work: 1.0, work_limit=None)
    assert stalled.status == "feasible" and stalled.driver.budget.spent < 4 * schedule.LAST_CHANCE
    paying = Play(unproved, rising(0.2, 3.0), work_limit=None)
    assert paying.status == "optimal" and paying.driver.budget.spent > 10 * schedule.LAST_CHANCE


def test_with_no_solver_left_our_heuristics_still_look_for_a_point():
    play = Play(ending("error"), points=lambda work: 1.5 if work > 0.5 else None, work_limit=None)
    assert (play.status, play.state.objective) == ("error", 1.5)


def test_further_solutions_are_sought_once_the_optimum_is_proved():
    assert len(Play(SOLVED, solutions=3).state.gallery.entries) == 3


def test_a_solver_whose_bound_has_met_the_point_goes_on():
    plain, tree = Track(((1.0, 0.5), (4.0, 1.0))), Track(((0.5, 0.2), (1.0, 0.2)))
    now = Situation(plain, tree=tree, points=Track().ended(), objective=1.0, spent=5.0)
    assert schedule.next_step(now).action is schedule.Action.PLAIN


@pytest.mark.parametrize("root_gap", [0.5, 0.1])
@pytest.mark.parametrize(("plain", "tree"), [(20.0, 40.0), (40.0, 20.0)])
def test_with_no_limit_every_turn_is_finite(plain, tree, root_gap):
    scripts = rising(0.3, plain), rising(root_gap, tree), rising(0.1, 30.0)
    play = Play(*scripts, root_gap=root_gap, points=lambda work: 1.0, work_limit=None)
    assert play.status == "optimal" and max(work for _, work in play.log) <= schedule.LONGEST_TURN


def test_ctrl_c_keeps_the_point_that_our_search_holds():
    calls = []

    def tree(work):
        calls.append(work)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return stuck(0.5, 1.2 if len(calls) > 2 else None)(work)

    play = Play(stuck(0.5, None), tree)
    assert (play.status, play.state.objective) == ("interrupted", 1.2)


def test_the_trace_loses_a_bound_that_is_refuted_later():
    play = Play(ending("optimal", 1.4, 1.4), stuck(0.1, None), rival=1.2)
    trace = play.driver.trace.points(math.inf, play.state.bound, play.state.objective)
    assert trace[0][1] is None and trace[-1][1:] == (0.9, 1.2)


def closing(first_gap, second_gap, work=4.0):
    return Track(((work / 2, 1.0 - first_gap), (work, 1.0 - second_gap)))


def test_with_no_point_the_solver_gets_turns_however_poor_its_bound():
    ours = {"tree": Track(((1.0, 5.0),)), "points": Track(((1.0, 0.0),)), "spent": 5.0}
    now = Situation(can_try_quickly=False, **ours)
    assert schedule.next_step(now).action is Action.PLAIN
    now = Situation(Track(((1.0, 0.0),)), can_try_quickly=False, **ours)
    assert schedule.next_step(now).action is Action.POINTS


def test_a_solver_that_closes_fast_goes_on_after_a_long_first_turn():
    now = Situation(Track(((1.0, 0.0), (1.9, 0.8))), objective=1.0, spent=1.9)
    assert schedule.next_step(now).action is Action.PLAIN
