"""Our own bound for the points beside a pole, which a solver leaves out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.engines.poles import NEAR_ZERO, PLAIN_RANGE, Pole
from pyomo_bilincut.model.building import Formula, ModelBuilder
from pyomo_bilincut.model.intervals import EVERYTHING, Interval
from pyomo_bilincut.model.model import GraphRow
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.propagation.fbbt import Infeasible, propagate
from pyomo_bilincut.reductions.factorable import FACTORISING, factorise
from pyomo_bilincut.search.branch_and_cut import strengthen

# Up to this quotient, a point beside the pole moves clear of it within a solver's tolerance.
MILD_QUOTIENT = 1e4


def bounds_beside(poles: list[Pole], problem: Problem, budget: Budget) -> Iterator[float]:
    """Three new variables equal each pole's argument, part and numerator, and are then confined.

    It raises `Infeasible` where propagation shows that the whole model has no point.
    """
    # Each pole's parts are factorised again, for its probes.
    if not budget.has_time_for(FACTORISING, 4 * problem.node_count):
        yield from [-math.inf] * len(poles)
        return
    builder = ModelBuilder(problem.model)
    for pole in poles:
        for part in (pole.argument, pole.part, pole.part.arguments[0]):
            body = builder.add_variable("", EVERYTHING, part.node) - Formula(
                builder.graph, part.node
            )
            builder.nonlinear.append(GraphRow("", body.node, 0.0, 0.0))
    program = factorise(builder.model()).model.program

    box = propagate(program, Box.of(program), budget)
    whole = replace(program, lower=box.lower, upper=box.upper)
    for at, pole in enumerate(poles):
        if budget.is_out_of_time:
            yield -math.inf
            continue
        argument, quotient, numerator = (problem.model.size + 3 * at + k for k in range(3))
        beside = _confined(whole, argument, (-pole.radius, pole.radius), budget)
        regions = [beside]
        if beside and pole.part.kind == "quotient":
            reach, top = box.reach, Box.of(beside).reach[numerator]
            # The quotient is then 0 wherever it has a value, so a step clear changes nothing.
            is_zero = top == 0 and reach[argument] >= PLAIN_RANGE
            if is_zero or top <= MILD_QUOTIENT * NEAR_ZERO < PLAIN_RANGE <= reach[numerator]:
                regions = []
            elif reach[argument] >= PLAIN_RANGE:
                tails = (-math.inf, -MILD_QUOTIENT), (MILD_QUOTIENT, math.inf)
                regions = [_confined(beside, quotient, tail, budget) for tail in tails]
        yield min((_bound(region, budget) for region in regions if region), default=math.inf)


def _confined(
    program: QuadraticProgram, variable: int, span: Interval, budget: Budget
) -> QuadraticProgram | None:
    """With the bounds that follow. None if that leaves no point."""
    if span[0] > program.upper[variable] or span[1] < program.lower[variable]:
        return None
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[variable], upper[variable] = np.clip(span, lower[variable], upper[variable])
    try:
        box = propagate(program, Box(lower, upper, program.products), budget)
    except Infeasible:
        return None
    return replace(program, lower=box.lower, upper=box.upper)


def _bound(program: QuadraticProgram, budget: Budget) -> float:
    found = strengthen(program, Parameters(cuts=None, max_rounds=0), budget)
    if found.conflict is not None:
        return math.inf
    return -math.inf if found.bound is None else found.bound
