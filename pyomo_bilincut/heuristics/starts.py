"""Points to start from. They need not be feasible."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.heuristics.trial import Trial
from pyomo_bilincut.relaxation.relaxation import Relaxation

# The spread of the random factors on the costs, as a natural logarithm.
COST_NOISE = 0.4
# A relaxed value this many times its variable's size is only an LP's vertex on a loose bound.
STRAY = 100.0
LP_WORK = 0.1


def drawn(trial: Trial) -> Floats:
    return trial.random.uniform(*trial.problem.usual_range)


def flat(trial: Trial) -> Floats:
    """Every variable at one share of its range, as all voltages are alike in a power network."""
    lower, upper = trial.problem.usual_range
    return lower + trial.random.random() * (upper - lower)


def _noisy_cost(trial: Trial, relaxation: Relaxation) -> Floats:
    """The cost on the relaxation's columns, with noise, and with a random tilt on the factors."""
    problem, random = trial.problem, trial.random
    program, box, size = problem.program, relaxation.box, problem.program.size
    tilts = trial.between(1e-3, 0.3) * random.uniform(-0.5, 1.0, size)
    tilts *= problem.is_factor & box.bounded[:size]
    own = program.cost[:size] / trial.elastic.cost_size
    if program.cost[size:].any():
        # The relaxation's products need not be the program's.
        cost = relaxation.cost / (np.abs(relaxation.cost).max() or 1.0)
    else:
        cost = np.pad(own * box.scale[:size], (0, len(relaxation.cost) - size))
    cost = cost * np.exp(COST_NOISE * random.standard_normal(len(cost)))
    cost[:size] += tilts * box.scale[:size] / problem.sizes
    return cost


def relaxed(trial: Trial) -> Floats:
    """The relaxation's optimum for other costs."""
    relaxation = trial.context.relaxation
    if relaxation is None:
        return drawn(trial)
    cost = _noisy_cost(trial, relaxation)
    cost /= np.abs(cost).max() or 1.0
    solution = relaxation.lp.solve(cost, trial.allowance.budget.step(LP_WORK), new_cost=True)
    if solution is None:
        return trial.base
    return trial.problem.inside(relaxation.box.model_point(solution.point))


def blurred(trial: Trial, point: Floats, share: float) -> Floats:
    """The point, some way towards a random one. A product has no slope where both factors are 0."""
    problem, other = trial.problem, drawn(trial)
    point = np.where(np.abs(point) > STRAY * problem.sizes, other, point)
    return point + share * problem.is_factor * (other - point)


def kicked(trial: Trial) -> Floats:
    """The base, with some of one side's factors drawn anew: scattered ones, or neighbours."""
    random, share = trial.random, trial.between(0.05, 0.5)
    side = trial.problem.adjacency.cover(random.random() < 0.5, random)
    chosen = side & (random.random(len(side)) < share)
    if random.random() < 0.5 or not chosen.any():
        chosen = trial.region(side, share)
    return np.where(chosen, drawn(trial), trial.base)
