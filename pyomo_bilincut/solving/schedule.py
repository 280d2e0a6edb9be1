"""Who works next, and how much: a pure function of the state of a solve.

The solver goes first, so that an easy model pays nothing. Local solves follow, and then our root.
From there on the engines take turns by the rule of `core.sharing`, and the heuristics have a share.

Where the model is convex, or its gap comes from integers alone, we step aside: the solver has a
long head start, and all of ours get less, unless our tree pulls ahead or the gap stays wide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

from pyomo_bilincut.core.sharing import Standing, Track, next_engine

# The solver's first turn. It gets further ones while each leaves no more than this of its gap.
FIRST_TURN, CLOSING_SHARE = 0.035, 0.5
# After the first, this share of the objective stands for the gap before.
FIRST_GAP = 0.02
# When we step aside, the solver works alone for this long, or for this share of the plan.
ASIDE_WORK, ASIDE_PLAN_SHARE = 1.0, 0.15
# Our root, heuristics and tree then get this share of what they would otherwise,
ASIDE_SHARE = 0.3
# as long as the solver's relative gap is below this.
ASIDE_GAP = 0.15
# A solver that cannot pause starts afresh after its first turn, which is then a longer one.
ONLY_TRY = 0.5
SECOND_OPINION, WORK_A_SOLUTION = 0.1, 0.2
# Of the work left, which counts up to the longest plan.
ROOT_SHARE, LONGEST_PLAN = 0.25, 60.0
# Local solves end at this share of all the work, without integers and with them.
LOCAL_SHARE, LOCAL_SHARE_WITH_INTEGERS = 0.5, 0.3
# On a large model they go on to this share if there is no point yet, or if they can prove one.
LONG_LOCAL_SHARE = 0.85
# Before a solver that cannot pause, our search gets at most this share of the plan.
HEAD_START_SHARE = 0.35
# A turn is this share of the work so far, within these limits.
TURN_SHARE, SHORTEST_TURN, LONGEST_TURN = 0.15, 0.05, 2.0
# Our tree's work counts this many times, so that the solver gets the most of a tie.
HANDICAP = 1.5
# The heuristics' share of the work until there is an incumbent, and while the bound is hopeless.
NO_POINT_SHARE = 0.45
# Their share after each gain. It falls to the least one as their work grows past the last gain's.
POINTS_SHARE, LEAST_POINTS_SHARE = 0.25, 0.04
# A gap that stays open may be due to a poor point. So the fall is put off by the share of all the
# work that equals the promised relative gap, up to this one.
WIDE_GAP = 0.3
# If each engine promises to leave this share of a wide gap, after this much work, a point is all
# that the user gets.
HOPELESS_SHARE, HOPELESS_DELAY = 0.95, 1.0
# A better point is a gain if it saves this share of the objective, or the second of the gap.
LEAST_SAVING, LEAST_CLOSING = 0.003, 0.1
# Blocks are sought after this much work, once each engine promises to leave this share of the gap,
BLOCKS_DELAY, STALLED_SHARE = 1.0, 0.75
# and after this much in any case.
LONGEST_BLOCKS_DELAY = 3.0
# Where the solver's first turn took this long, the rest of its root takes many seconds with no
# pause. With no integers to cut, it gains little. So blocks come first, by this much work.
LONG_FIRST_TURN, BLOCKS_HEAD_START = 0.15, 40.0
# A fresh solver loses its tree, so our root must close this share of the gap that it has.
HAND_OVER_GAIN = 0.3
# With no solver left, our search gets this much work, and then goes on while each doubling of its
# work closes this share of the gap.
LAST_CHANCE, PAYING_SHARE = 2.0, 0.1
# With workers or a checkpoint, a turn is no longer than this.
SHORT_TURN = 0.15
# A solver that cannot pause then runs for this long at least,
LEAST_WHOLE_RUN = 5.0
# and for this many times the work so far.
WHOLE_RUN_GROWTH = 3.0


class Action(Enum):
    PLAIN = "the solver"
    STRENGTHENED = "the solver with cuts"
    LOCAL = "local solves"
    ROOT = "our root"
    POINTS = "our heuristics"
    TREE = "our tree"
    BLOCKS = "blocks"
    CONVEX_TREE = "convex tree"
    HAND_OVER = "hand over"
    RETRY = "load with other numbers"
    SECOND_OPINION = "second opinion"
    MORE_SOLUTIONS = "more solutions"
    STOP = "stop"


OWN_ENGINES: tuple[Action, ...] = (Action.TREE, Action.BLOCKS, Action.CONVEX_TREE)


class Step(NamedTuple):
    action: Action
    work: float = math.inf
    # A solver that has as much work at the same time.
    beside: Action | None = None


@dataclass(frozen=True)
class Situation:
    """All that the schedule knows. Values are for minimising, and infinite where there is none."""

    plain: Track = Track()
    strengthened: Track = Track(can_go_on=False)
    tree: Track = Track()
    points: Track = Track()
    local: Track = Track(can_go_on=False)
    blocks: Track = Track(can_go_on=False)
    convex_tree: Track = Track(can_go_on=False)
    objective: float = math.inf
    # The work so far, and that to plan for.
    spent: float = 0.0
    left: float = math.inf
    # The model is solved, infeasible or unbounded. A limit was reached.
    is_answered: bool = False
    is_stopped: bool = False
    has_second_opinion: bool = False
    can_retry: bool = False
    missing_solutions: int = 0
    # Cuts were asked for. The model has products or nonconvex functions to make them from.
    may_search: bool = True
    can_help: bool = True
    has_integers: bool = True
    # Branching on the integers alone would leave a gap.
    has_spatial_gap: bool = True
    # It is known after the first local solves. Any spatial gap is then one of our envelopes alone.
    has_convex_formulas: bool = False
    # McCormick's bound, our root's now, and our root's when it was last handed over.
    initial_bound: float = -math.inf
    root_bound: float = -math.inf
    handed_bound: float = -math.inf
    can_pause: bool = True
    can_try_quickly: bool = True
    has_a_free_core: bool = False

    @property
    def bound(self) -> float:
        return max(track.figure for track in self.tracks.values())

    def gap(self, bound: float) -> float:
        """With no point, it is measured to a value as far above the best bound as that is large."""
        guess = self.bound + max(abs(self.bound), 1.0)
        goal = self.objective if self.objective < math.inf else guess
        return math.inf if bound == -math.inf else goal - bound if bound < goal else 0.0

    @property
    def tracks(self) -> dict[Action, Track]:
        """Of the engines. A tie goes to the first."""
        return {
            Action.STRENGTHENED: self.strengthened,
            Action.PLAIN: self.plain,
            Action.TREE: self.tree,
            Action.BLOCKS: self.blocks,
            Action.CONVEX_TREE: self.convex_tree,
        }


def next_step(now: Situation) -> Step:
    turn = _turn(now)
    if now.is_stopped:
        return Step(Action.STOP)
    if now.is_answered:
        is_unchallenged = now.plain.history and not (now.tree.history or now.has_second_opinion)
        if is_unchallenged and now.may_search:
            return Step(Action.SECOND_OPINION, SECOND_OPINION)
        if now.missing_solutions:
            return Step(Action.MORE_SOLUTIONS, WORK_A_SOLUTION * now.missing_solutions)
        return Step(Action.STOP)
    if now.can_retry:
        return Step(Action.RETRY)
    if now.plain.can_go_on and not (now.may_search and (now.can_help or _local_work(now))):
        return Step(Action.PLAIN, LONGEST_TURN if now.can_pause else math.inf)
    if not now.may_search:
        return Step(Action.STOP)
    if not now.tree.history:
        return _opening(now)
    if not (now.plain.can_go_on or now.strengthened.can_go_on):
        return _alone(now, turn) or Step(Action.STOP)
    if not now.can_pause:
        return _before_one_long_run(now, turn)
    return _taking_turns(now, turn)


def opens_locally(now: Situation) -> bool:
    """Whether a large model's next step is a local solve, whatever else we can do for it."""
    is_opening = not (now.has_integers or now.can_try_quickly or now.tree.history)
    return is_opening and _local_work(now) > 0


def wants_a_convex_tree(now: Situation) -> bool:
    """Whether a local solve has proved far more than the envelopes of our root and the solver."""
    is_due = now.has_integers and now.tree.history and not now.convex_tree.history
    return bool(is_due) and now.gap(now.local.figure) < (1.0 - HAND_OVER_GAIN) * now.gap(now.bound)


def wants_blocks(now: Situation) -> bool:
    is_due = bool(now.tree.history) and now.spent >= BLOCKS_DELAY and now.has_spatial_gap
    if not is_due or now.is_answered or now.is_stopped:
        return False
    is_stalled = _promised_gap(now) > STALLED_SHARE * now.gap(now.bound)
    return is_stalled or now.spent >= LONGEST_BLOCKS_DELAY or _has_a_slow_root(now)


def _has_a_slow_root(now: Situation) -> bool:
    first = now.plain.history[0][0] if now.plain.history else math.inf
    return first > LONG_FIRST_TURN and not now.has_integers


def _promised_gap(now: Situation) -> float:
    """The least that any engine promises for as much work again, whatever is left of the limit."""
    tracks, unlimited = now.tracks.values(), replace(now, left=math.inf)
    promises = [_standing(unlimited, track).promised_gap for track in tracks if track.can_go_on]
    return min(promises, default=math.inf)


def while_waiting(now: Situation) -> Step:
    """For our search, when its step has ended before that of the solver beside it."""
    step = _alone(now, _turn(now)) if now.tree.history else Step(Action.ROOT)
    return step if step and now.can_help and not now.is_answered else Step(Action.STOP)


def shortened(step: Step, now: Situation) -> Step:
    """For a process that must hear from others often, or save a checkpoint."""
    if step.action in now.tracks or step.action in (Action.POINTS, Action.LOCAL):
        is_whole_run = not now.can_pause and step.action in (Action.PLAIN, Action.STRENGTHENED)
        most = max(LEAST_WHOLE_RUN, WHOLE_RUN_GROWTH * now.spent) if is_whole_run else SHORT_TURN
        return step._replace(work=min(step.work, most))
    return step


def _turn(now: Situation, share: float = TURN_SHARE) -> float:
    """A part with a small share gets short turns, or it would overdraw that many times."""
    return min(max(min(share, TURN_SHARE) * now.spent, SHORTEST_TURN), LONGEST_TURN)


def _opening(now: Situation) -> Step:
    plain, plan = now.plain, min(now.left, LONGEST_PLAN)
    if plain.can_go_on and now.can_try_quickly and not plain.history:
        return Step(Action.PLAIN, FIRST_TURN if now.can_pause else min(ONLY_TRY, plan / 4))
    if plain.can_go_on and now.can_pause and now.objective < math.inf:
        before = FIRST_GAP * abs(now.objective)
        if len(plain.history) > 1:  # The first turn may have taken more than half of the work.
            before = now.gap(max(plain.halfway[1], plain.history[0][1]))
        if now.gap(plain.figure) <= CLOSING_SHARE * before < math.inf:
            return Step(Action.PLAIN, plain.work)
    is_convex = now.has_convex_formulas and plain.can_go_on and not now.has_a_free_core
    is_early = (_is_aside(now) or is_convex) and plain.work < _head_start(now)
    # A local solve may end a convex model that has no integers.
    if is_early and now.can_pause and (now.has_integers or not _local_work(now)):
        return Step(Action.PLAIN, _turn(now))
    if work := _local_work(now):
        return _with_company(now, Step(Action.LOCAL, work))
    return _with_company(now, Step(Action.ROOT, _own_share(now) * ROOT_SHARE * plan))


def _local_work(now: Situation) -> float:
    """What the local solves may still spend."""
    share = LOCAL_SHARE_WITH_INTEGERS if now.has_integers else LOCAL_SHARE
    is_needed = now.local.history and (now.objective == math.inf or now.has_convex_formulas)
    if is_needed and not (now.has_integers or now.can_try_quickly):
        share = LONG_LOCAL_SHARE
    work = share * (now.spent + now.left) - now.local.work
    return work if now.local.can_go_on and work > SHORTEST_TURN else 0.0


def _is_aside(now: Situation) -> bool:
    """With a core to spare, our work costs the solver nothing."""
    ours = max(now.tree.figure, now.convex_tree.figure)
    is_ahead = now.gap(ours) < (1.0 - LEAST_CLOSING) * now.gap(now.plain.figure)
    is_far = now.gap(now.plain.figure) > ASIDE_GAP * abs(now.objective)
    has_lost = is_ahead or (is_far and now.plain.work >= _head_start(now))
    return now.plain.can_go_on and not (now.has_spatial_gap or now.has_a_free_core or has_lost)


def _head_start(now: Situation) -> float:
    return min(ASIDE_WORK, ASIDE_PLAN_SHARE * min(now.left, LONGEST_PLAN))


def _own_share(now: Situation) -> float:
    return ASIDE_SHARE if _is_aside(now) else 1.0


def _taking_turns(now: Situation, turn: float) -> Step:
    if now.blocks.can_go_on and not now.blocks.history:
        return _with_company(now, Step(Action.BLOCKS, turn))
    if _points_are_due(now):
        # The solver has heuristics too. Its poor bound must not keep it from a first point.
        is_behind = now.plain.work + now.strengthened.work < now.points.work / 2
        if now.objective == math.inf and now.plain.can_go_on and is_behind:
            return Step(Action.PLAIN, turn)
        return _with_company(now, Step(Action.POINTS, _turn(now, _points_share(now) / 2)))
    standings = {at: _standing(now, track) for at, track in now.tracks.items() if track.can_go_on}
    if own := {at: standings.pop(at) for at in OWN_ENGINES if at in standings}:
        # The copies of the solver count as one, and divide their share by the same rule.
        _, gaps, promises = zip(*standings.values(), strict=True)
        # On a large model nothing can cut its first turn short, so that is counted beforehand.
        first = 0.0 if now.can_try_quickly else LONGEST_TURN
        work = max(now.plain.work + now.strengthened.work, first)
        work += BLOCKS_HEAD_START * (now.blocks.can_go_on and _has_a_slow_root(now))
        solvers = Standing(work, min(gaps), min(promises))
        if blocks := own.get(Action.BLOCKS):
            # Their first rounds tell little, and they end by themselves if they stay behind.
            best = min(each.promised_gap for each in (solvers, *own.values()))
            own[Action.BLOCKS] = blocks._replace(promised_gap=best)
        for at, each in own.items():
            if not each.promised_gap < (1.0 - LEAST_CLOSING) * solvers.promised_gap:
                own[at] = each._replace(work=each.work * (HANDICAP / _own_share(now)))
        if (chosen := next_engine({Action.PLAIN: solvers, **own})) in own:
            return _with_company(now, Step(chosen, turn))
    return Step(Action.HAND_OVER if _hand_over_pays(now) else next_engine(standings), turn)


def _with_company(now: Situation, step: Step) -> Step:
    """With a core to spare the plain solver never waits, so the user is never worse off."""
    if not (now.has_a_free_core and now.plain.can_go_on):
        return step
    return step._replace(work=min(step.work, LONGEST_TURN), beside=Action.PLAIN)


def is_a_gain(before: Situation, objective: float) -> bool:
    """Whether a new point is so much better that the search for points has earned more work."""
    gap = before.gap(before.bound)
    return objective < before.objective - min(LEAST_SAVING * abs(objective), LEAST_CLOSING * gap)


def _points_are_due(now: Situation) -> bool:
    """With an incumbent they wait until their share pays for a turn. The tree may end first."""
    share, turn = _own_share(now) * _points_share(now), SHORTEST_TURN * (now.objective < math.inf)
    return now.points.can_go_on and now.points.work + turn < share * (now.spent - now.local.work)


def _points_share(now: Situation) -> float:
    points, gap, size = now.points, _promised_gap(now), abs(now.objective)
    is_hopeless = gap >= max(WIDE_GAP * size, HOPELESS_SHARE * now.gap(now.bound))
    if size == math.inf or (is_hopeless and now.spent >= HOPELESS_DELAY):
        return NO_POINT_SHARE
    last_gain = next((work for work, gains in points.history if gains == points.figure > 0), 0.0)
    width = gap / size if gap < WIDE_GAP * size else WIDE_GAP
    patience = SHORTEST_TURN + _own_share(now) * width * now.spent
    fading = min((last_gain + patience) / (points.work + SHORTEST_TURN), 1.0)
    return max(POINTS_SHARE * fading, LEAST_POINTS_SHARE)


def _standing(now: Situation, track: Track) -> Standing:
    """For as much work again as the solve has had. Any engine soon has McCormick's bound."""
    more_work = min(now.spent, now.left)
    return track.standing(lambda bound: now.gap(max(bound, now.initial_bound)), more_work)


def _hand_over_pays(now: Situation) -> bool:
    rival = max(now.initial_bound, now.handed_bound, now.plain.figure, now.strengthened.figure)
    return now.gap(now.root_bound) < (1.0 - HAND_OVER_GAIN) * now.gap(rival)


def _alone(now: Situation, turn: float) -> Step | None:
    """A step of our search, for as long as it pays."""
    points, paying = now.points, {}
    if _points_are_due(now) and (points.work < LAST_CHANCE or points.halfway[1] < points.figure):
        return Step(Action.POINTS, turn)
    for at in OWN_ENGINES:
        track = now.tracks[at]
        pays = now.gap(track.figure) < (1.0 - PAYING_SHARE) * now.gap(track.halfway[1])
        if track.can_go_on and (track.work < LAST_CHANCE or pays):
            paying[at] = _standing(now, track)
    return Step(next_engine(paying), turn) if paying else None


def _before_one_long_run(now: Situation, turn: float) -> Step:
    if now.strengthened.can_go_on:
        return Step(Action.STRENGTHENED)
    if now.handed_bound == -math.inf:
        is_early = now.spent < HEAD_START_SHARE * min(now.spent + now.left, LONGEST_PLAN)
        if is_early and (step := _alone(now, turn)):
            return step
        if _hand_over_pays(now):
            return Step(Action.HAND_OVER, turn)
    return Step(Action.PLAIN)
