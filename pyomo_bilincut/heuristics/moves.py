"""The moves of the thorough search. Each pairs a start with a method, and draws its settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics import starts
from pyomo_bilincut.heuristics.alternation import alternate, alternate_with_integers
from pyomo_bilincut.heuristics.diving import dive
from pyomo_bilincut.heuristics.rounding import relaxed_with_integers
from pyomo_bilincut.heuristics.trial import Trial

# A detour lasts this many steps, before the true costs and bounds return.
DETOUR_STEPS = 4


def _first_penalty(trial: Trial) -> float:
    """A full alternation can climb from a low one. The few MILPs for switches cannot."""
    problem = trial.problem
    has_switches = problem.program.integer.any() and not problem.has_integer_factors
    return trial.between(0.1, 10.0) if has_switches else trial.between(1e-3, 1.0)


def dive_from_relaxation(trial: Trial) -> Floats | None:
    if not trial.elastic.steps:
        # The very first try spends no LP on its start, and leaves the relaxation gently.
        return dive(trial, trial.walk(starts.blurred(trial, trial.base, 0.01), 0.03))
    start = starts.blurred(trial, starts.relaxed(trial), trial.between(3e-3, 0.5))
    return dive(trial, trial.walk(start, trial.between(1e-2, 30.0)))


def dive_carefully(trial: Trial) -> Floats | None:
    start = starts.blurred(trial, trial.base, trial.between(3e-3, 0.3))
    return dive(trial, trial.walk(start, trial.between(0.1, 30.0)), careful=True)


def dive_from_anywhere(trial: Trial) -> Floats | None:
    return dive(trial, trial.walk(starts.drawn(trial), trial.between(1e-2, 1e2)))


def alternate_from_relaxation(trial: Trial) -> Floats | None:
    return alternate(trial, starts.relaxed(trial), _first_penalty(trial))


def round_relaxation(trial: Trial, share: float = 1.0) -> Floats | None:
    integer = trial.problem.program.integer
    start = relaxed_with_integers(trial, integer & ~trial.region(integer, share))
    if start is None:
        return None
    found = trial.polished(start, penalty=1.0)
    walk = trial.walks[-1]
    if found is not None or not walk.is_broken:
        return found
    free = trial.around_breach(walk, 0.5)
    return alternate_with_integers(trial, walk.point, trial.between(1.0, 30.0), free)


def round_region(trial: Trial) -> Floats | None:
    return round_relaxation(trial, trial.random.uniform(0.3, 0.8))


def dive_after_kick(trial: Trial) -> Floats | None:
    return dive(trial, trial.walk(starts.kicked(trial), trial.between(1e-2, 1e2)))


def alternate_after_kick(trial: Trial) -> Floats | None:
    return alternate(trial, starts.kicked(trial), _first_penalty(trial))


def alternate_in_region(trial: Trial) -> Floats | None:
    integer = trial.problem.program.integer
    if trial.problem.has_integer_factors and trial.random.random() < 0.7:
        # One side's integers are fixed in each MILP already.
        return alternate(trial, trial.base, _first_penalty(trial))
    free = trial.region(integer, trial.random.uniform(0.3, 0.7))
    return alternate_with_integers(trial, trial.base, trial.between(0.01, 1.0), free)


def detour_by_costs(trial: Trial) -> Floats | None:
    walk = trial.walk(trial.base, trial.between(1e-3, 1.0))
    cost = walk.cost
    walk.cost = cost * np.exp(trial.between(0.2, 1.5) * trial.random.standard_normal(len(cost)))
    if not all(walk.advance() for _ in range(DETOUR_STEPS)):
        return None
    walk.cost = cost
    return dive(trial, walk)


def detour_by_closing(trial: Trial) -> Floats | None:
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
    if not all(walk.advance() for _ in range(DETOUR_STEPS)):
        return None
    walk.upper = np.where(integer, walk.upper, problem.upper)
    return dive(trial, walk)


class Move(NamedTuple):
    """The weights are its first shares of the time, on models without and with integers."""

    run: Callable[[Trial], Floats | None]
    needs_base: bool
    continuous_weight: float
    integer_weight: float


MOVES = [
    Move(dive_from_relaxation, False, 2.0, 0.9),
    Move(dive_from_anywhere, False, 1.5, 0.2),
    Move(round_relaxation, False, 0.0, 0.9),
    Move(dive_carefully, False, 0.0, 0.45),
    Move(alternate_from_relaxation, False, 1.0, 0.2),
    Move(alternate_in_region, True, 0.0, 2.0),
    Move(round_region, True, 0.0, 1.0),
    Move(dive_after_kick, True, 1.0, 0.5),
    Move(detour_by_closing, True, 1.0, 1.0),
    Move(detour_by_costs, True, 0.5, 0.3),
    Move(alternate_after_kick, True, 0.5, 0.6),
]
