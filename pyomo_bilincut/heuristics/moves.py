"""The moves of the thorough search. Each pairs a start with a method, and draws its settings."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.heuristics import starts
from pyomo_bilincut.heuristics.alternation import alternate
from pyomo_bilincut.heuristics.diving import dive
from pyomo_bilincut.heuristics.interior_point import WARM, Strategy
from pyomo_bilincut.heuristics.local_problem import LocalProblem
from pyomo_bilincut.heuristics.local_solves import local_solve
from pyomo_bilincut.heuristics.neighbours import Neighbourhood
from pyomo_bilincut.heuristics.resumable import Resumable
from pyomo_bilincut.heuristics.subtree import branch_in_region
from pyomo_bilincut.heuristics.trial import Trial
from pyomo_bilincut.kernels import warmup

# A neighbour may have been tried before, or be beyond repair.
NEIGHBOUR_DRAWS, SECOND_LOOK = 10, 0.4
# With so few, there is time to follow each neighbour to its end.
FEW_INTEGERS = 20
# Of the walks over integers, this share starts with annealing.
ANNEALED_SHARE = 0.7

Attempt = Resumable[Floats | None]


def dive_from_relaxation(trial: Trial) -> Attempt:
    if trial.is_repeat:
        start = starts.blurred(trial, starts.relaxed(trial), trial.between(3e-3, 0.5))
        return dive(trial, trial.iterate(start, trial.between(1e-2, 30.0)))
    # The very first try spends no LP on its start, and leaves the relaxation gently.
    return dive(trial, trial.iterate(starts.blurred(trial, trial.base, 0.01), 0.03))


def dive_from_anywhere(trial: Trial) -> Attempt:
    return dive(trial, trial.iterate(starts.drawn(trial), trial.between(1e-2, 1e2)))


def dive_after_kick(trial: Trial) -> Attempt:
    return dive(trial, trial.iterate(starts.kicked(trial), trial.between(1e-2, 1e2)))


def alternate_in_region(trial: Trial) -> Attempt:
    integer, share = trial.problem.program.integer, trial.random.uniform(0.3, 0.7)
    # With integer factors, one side's are fixed in each MILP already.
    is_whole = trial.problem.has_integer_factors and trial.random.random() < 0.7
    free = integer if is_whole else trial.region(integer, share)
    return alternate(trial, trial.base, trial.between(0.01, 10.0), free)


def interior_point_method(trial: Trial) -> Attempt:
    if trial.is_repeat and trial.random.random() < 0.4:
        return local_solve(trial, starts.blurred(trial, starts.flat(trial), 0.01))
    blur = trial.between(1e-2, 2.0) if trial.is_repeat else 0.01
    return local_solve(trial, starts.blurred(trial, trial.base, blur))


def relax_region(trial: Trial) -> Attempt:
    """Relax the integers of one part of the network, and round them anew."""
    problem, integer = trial.problem, trial.problem.program.integer
    held = integer & ~trial.region(integer, trial.random.uniform(0.2, 0.6))
    return local_solve(trial, trial.base, bounds=problem.fixing(held, trial.base))


def polish(trial: Trial) -> Attempt:
    """SLP stops a little short of a minimum that is no vertex."""
    return trial.solved(trial.base, WARM)


def can_walk(problem: LocalProblem, budget: Budget) -> bool:
    """Whether it is quadratic in bounded integers, with linear rows, and the kernel is there."""
    program = problem.program
    is_free = (problem.lower < problem.upper) & ~problem.is_cost
    return bool(
        is_free.any()
        and (program.integer & np.isfinite(problem.upper - problem.lower))[is_free].all()
        and (problem.restrictions.columns < program.size).all()
        and not program.has_functions
        and warmup.may_run("tabu", budget)
    )


def tabu_search(trial: Trial) -> Attempt:
    from pyomo_bilincut.heuristics.tabu.search import walk_from

    problem, random = trial.problem, trial.random
    start, known = starts.drawn(trial), trial.context.pool.point
    anneals = random.random() < ANNEALED_SHARE
    if known is not None and not anneals and random.random() < 0.7:
        is_drawn = random.random(len(start)) < trial.between(0.05, 0.3)
        start = np.where(is_drawn, start, problem.inside(known))
    found = yield from walk_from(trial, problem.inside(problem.rounded(start)), anneals=anneals)
    return None if found is None else problem.outputs.computed(found)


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
    bounds = trial.problem.fixing(trial.problem.program.integer, point)
    if (
        iterate := (yield from trial.converged(point, Strategy(trial.between(0.01, 0.1)), bounds))
    ) is None:
        return None
    return (yield from trial.polished(iterate.point, is_patient=True))


class Move(NamedTuple):
    """The weights are its first shares of the work, on models without and with integers."""

    run: Callable[[Trial], Attempt]
    needs_base: bool
    continuous_weight: float
    integer_weight: float
    suits: Callable[[LocalProblem, Budget], bool] = lambda *_: True
    # Its weight is so many times as large on a flowsheet: few integers, and functions, on which
    # SLP tends to shut the whole plant down.
    on_flowsheets: float = 1.0

    def weight(self, problem: LocalProblem) -> float:
        integers = problem.program.integer.sum()
        is_flowsheet = 0 < integers <= FEW_INTEGERS and problem.program.has_functions
        weight = self.integer_weight if integers else self.continuous_weight
        return weight * (self.on_flowsheets if is_flowsheet else 1.0)

    @property
    def name(self) -> str:
        return self.run.__name__.replace("_", " ")


# It has no weights, since the search knows when it is due.
POLISH = Move(polish, True, 0.0, 0.0)
MOVES = [
    Move(tabu_search, False, 0.0, 20.0, can_walk),
    Move(dive_from_relaxation, False, 2.0, 0.9),
    Move(interior_point_method, False, 2.0, 1.4),
    Move(dive_from_anywhere, False, 1.5, 0.2),
    Move(neighbour, True, 0.0, 2.5),
    Move(neighbour_afresh, True, 0.0, 0.7, on_flowsheets=12.0),
    Move(alternate_in_region, True, 0.0, 3.0),
    Move(branch_in_region, True, 0.0, 7.0),
    Move(relax_region, True, 0.0, 2.5),
    Move(dive_after_kick, True, 1.0, 0.5),
]
