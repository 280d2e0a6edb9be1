"""The moves of the thorough search. Each pairs a start with a method, and draws its settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics import interior_point, starts, tabu
from pyomo_bilincut.heuristics.alternation import alternate, alternate_with_integers
from pyomo_bilincut.heuristics.diving import dive
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.neighbours import Neighbourhood
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.rounding import relaxed_with_integers
from pyomo_bilincut.heuristics.slp import Walk, fixed_walk
from pyomo_bilincut.heuristics.trial import Trial

# A detour lasts this many steps, before the true costs and bounds return.
DETOUR_STEPS = 4
# A neighbour may have been tried before, or be beyond repair.
NEIGHBOUR_DRAWS, SECOND_LOOK = 10, 0.4
# With so few, there is time to follow each neighbour to its end.
FEW_INTEGERS = 20
# With this many entries, a descent is so long that a first point is worth a stop on the way.
LARGE = 10_000

Attempt = Resumable[Floats | None]


def _detour(walk: Walk) -> Resumable[bool]:
    for _ in range(DETOUR_STEPS):
        if not (yield from walk.advance()):
            return False
    return True


def _first_penalty(trial: Trial) -> float:
    """A full alternation can climb from a low one. The few MILPs for switches cannot."""
    problem = trial.problem
    has_switches = problem.program.integer.any() and not problem.has_integer_factors
    return trial.between(0.1, 10.0) if has_switches else trial.between(1e-3, 1.0)


def dive_from_relaxation(trial: Trial) -> Attempt:
    if trial.is_repeat:
        start = starts.blurred(trial, starts.relaxed(trial), trial.between(3e-3, 0.5))
        return (yield from dive(trial, trial.walk(start, trial.between(1e-2, 30.0))))
    # The very first try spends no LP on its start, and leaves the relaxation gently.
    walk = trial.walk(starts.blurred(trial, trial.base, 0.01), 0.03)
    if len(trial.problem.rows.values) > LARGE and not trial.problem.program.integer.any():
        walk = trial.walk(walk.point, 10.0)
        trial.context.pool.offer((yield from walk.hastened()))
        walk = trial.walk(walk.point, 10.0)
    return (yield from dive(trial, walk))


def dive_from_guess(trial: Trial) -> Attempt:
    start, guess = trial.base.copy(), trial.context.guess
    if guess is not None:
        known = np.flatnonzero(np.isfinite(guess[: len(start)]))
        start[known] = guess[known]
    walk = trial.walk(start, 10.0)
    walk.limits[:] = 0.1
    return (yield from dive(trial, walk))


def dive_from_anywhere(trial: Trial) -> Attempt:
    return (yield from dive(trial, trial.walk(starts.drawn(trial), trial.between(1e-2, 1e2))))


def round_relaxation(trial: Trial, share: float = 1.0) -> Attempt:
    integer = trial.problem.program.integer
    start = yield from relaxed_with_integers(trial, integer & ~trial.region(integer, share))
    if start is None:
        return None
    found = yield from trial.polished(start, penalty=1.0)
    walk = trial.walks[-1]
    if found is not None or not walk.is_broken:
        return found
    free = trial.around_breach(walk, 0.5)
    return (yield from alternate_with_integers(trial, walk.point, trial.between(1.0, 30.0), free))


def round_region(trial: Trial) -> Attempt:
    return (yield from round_relaxation(trial, trial.random.uniform(0.3, 0.8)))


def dive_after_kick(trial: Trial) -> Attempt:
    return (yield from dive(trial, trial.walk(starts.kicked(trial), trial.between(1e-2, 1e2))))


def alternate_after_kick(trial: Trial) -> Attempt:
    return (yield from alternate(trial, starts.kicked(trial), _first_penalty(trial)))


def alternate_in_region(trial: Trial) -> Attempt:
    integer = trial.problem.program.integer
    if trial.problem.has_integer_factors and trial.random.random() < 0.7:
        # One side's integers are fixed in each MILP already.
        return (yield from alternate(trial, trial.base, _first_penalty(trial)))
    free = trial.region(integer, trial.random.uniform(0.3, 0.7))
    return (yield from alternate_with_integers(trial, trial.base, trial.between(0.01, 10.0), free))


def detour_by_costs(trial: Trial) -> Attempt:
    walk = trial.walk(trial.base, trial.between(1e-3, 1.0))
    cost = walk.cost
    walk.cost = cost * np.exp(trial.between(0.2, 1.5) * trial.random.standard_normal(len(cost)))
    if not (yield from _detour(walk)):
        return None
    walk.cost = cost
    return (yield from dive(trial, walk))


def detour_by_closing(trial: Trial) -> Attempt:
    """Lower a few integers by one, or else shut a few flows for some steps."""
    problem, base, random = trial.problem, trial.base, trial.random
    integer = problem.program.integer
    is_open = base > np.where(np.isinf(problem.lower), np.inf, problem.lower + 1e-4 * problem.sizes)
    candidates = np.flatnonzero(is_open & (integer if integer.any() else problem.is_factor))
    closed = random.permutation(candidates)[: random.integers(1, 4)]
    kept = integer & (random.random(len(base)) < random.uniform(0.3, 1.0))
    kept[closed] = False
    walk = trial.walk(base, trial.between(0.1, 1e2))
    walk.lower, walk.upper = np.where(kept, base, problem.lower), problem.upper.copy()
    walk.upper[closed] = np.where(integer, base - 1, problem.lower)[closed]
    if not (yield from _detour(walk)):
        return None
    walk.upper = np.where(integer, walk.upper, problem.upper)
    return (yield from dive(trial, walk))


def interior_point_method(trial: Trial) -> Attempt:
    if trial.is_repeat and trial.random.random() < 0.4:
        start = starts.blurred(trial, starts.flat(trial), 0.01)
    else:
        blur = trial.between(1e-2, 2.0) if trial.is_repeat else 0.01
        start = starts.blurred(trial, trial.base, blur)
    walk = trial.walk(start, 10.0)
    if not (yield from walk.converge(trial.between(0.01, interior_point.COLD))):
        return None
    if trial.problem.program.integer.any():
        walk.limits[:] = 0.05
        return (yield from dive(trial, walk, careful=True))
    return (yield from walk.repaired())


def polish(trial: Trial) -> Attempt:
    """SLP stops a little short of a minimum that is no vertex."""
    walk = fixed_walk(trial.elastic, trial.base)
    if not (yield from walk.converge(interior_point.WARM)):
        return None
    return (yield from walk.repaired())


def tabu_search(trial: Trial) -> Attempt:
    problem, random = trial.problem, trial.random
    start, known = starts.drawn(trial), trial.context.pool.point
    if known is not None and random.random() < 0.5:
        start = np.where(random.random(len(start)) < trial.between(0.05, 0.3), start, known)
    search, start = (
        tabu.Tabu(problem, trial.allowance, random),
        problem.inside(problem.rounded(start)),
    )
    if trial.is_repeat and not len(problem.restrictions) and random.random() < 0.7:
        start = yield from search.annealed(start)
    found = yield from search.run(start)
    return None if found is None else problem.completed(found)


def neighbour(trial: Trial) -> Attempt:
    neighbourhood, random = Neighbourhood(trial.problem), trial.random
    for _ in range(NEIGHBOUR_DRAWS):
        point = neighbourhood.drawn(trial.base, trial.allowance.budget, random)
        if point is not None and trial.is_new(point):
            is_few = trial.problem.program.integer.sum() <= FEW_INTEGERS
            return (yield from trial.polished(point, trial.between(1.0, 100.0), is_patient=is_few))
        if point is not None and random.random() < SECOND_LOOK:
            # It may have lost only for a poor start, or have been given up too soon.
            start = starts.blurred(trial, point, trial.between(0.01, 0.5))
            start = np.where(trial.problem.program.integer, point, start)
            return (yield from trial.polished(start, trial.between(0.1, 10.0), is_patient=True))
    return None


def neighbour_afresh(trial: Trial) -> Attempt:
    """From inside the bounds, where a unit that was off has flows and so has slopes."""
    neighbourhood, point = Neighbourhood(trial.problem), trial.base
    for _ in range(NEIGHBOUR_DRAWS):
        if trial.is_new(point, "afresh"):
            break
        drawn = neighbourhood.drawn(trial.base, trial.allowance.budget, trial.random)
        point = trial.base if drawn is None else drawn
    walk = fixed_walk(trial.elastic, point)
    if not (yield from walk.converge(trial.between(0.01, interior_point.COLD))):
        return None
    return (yield from trial.polished(walk.point, is_patient=True))


class Move(NamedTuple):
    """The weights are its first shares of the work, on models without and with integers."""

    run: Callable[[Trial], Attempt]
    needs_base: bool
    continuous_weight: float
    integer_weight: float
    suits: Callable[[LocalProblem], bool] = bool
    # It waits until the search has spent this much.
    earliest: float = 0.0
    # Its weight is so many times as large on a flowsheet: few integers, and functions, on which
    # SLP tends to shut the whole plant down.
    on_flowsheets: float = 1.0

    def weight(self, problem: LocalProblem) -> float:
        integers = problem.program.integer.sum()
        is_flowsheet = 0 < integers <= FEW_INTEGERS and problem.parts.is_part.any()
        weight = self.integer_weight if integers else self.continuous_weight
        return weight * (self.on_flowsheets if is_flowsheet else 1.0)

    @property
    def name(self) -> str:
        return self.run.__name__.replace("_", " ")


# The interior-point library takes about this long to load, which a quick solve would feel.
LOADING = 0.2
# These two have no weights, since the search knows when each is due.
FROM_GUESS = Move(dive_from_guess, False, 0.0, 0.0)
POLISH = Move(polish, True, 0.0, 0.0, earliest=LOADING)
MOVES = [
    Move(tabu_search, False, 0.0, 20.0, tabu.suits),
    Move(dive_from_relaxation, False, 2.0, 0.9),
    Move(interior_point_method, False, 2.0, 0.7, earliest=LOADING),
    Move(dive_from_anywhere, False, 1.5, 0.2),
    Move(round_relaxation, False, 0.0, 0.7),
    Move(neighbour, True, 0.0, 2.5),
    Move(neighbour_afresh, True, 0.0, 0.7, earliest=LOADING, on_flowsheets=12.0),
    Move(alternate_in_region, True, 0.0, 2.0),
    Move(round_region, True, 0.0, 1.0),
    Move(dive_after_kick, True, 1.0, 0.5),
    Move(detour_by_closing, True, 1.0, 1.0),
    Move(detour_by_costs, True, 0.5, 0.3),
    Move(alternate_after_kick, True, 0.5, 0.6),
]
