"""Where a logarithm, a quotient or a power can reach its pole, and whether that can matter.

A solver keeps such an argument 1e-9 clear of zero. Most poles hide nothing by that: a point beside
one is within the solver's tolerance of a point that it sees, and is no better.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pyomo_bilincut.model.graph import ARITHMETIC, Graph
from pyomo_bilincut.model.intervals import Interval, Occurrence, absolute
from pyomo_bilincut.model.model import GraphRow
from pyomo_bilincut.modeling.problem import Problem

NEAR_ZERO = 2e-9
# Gurobi takes `x**-3` as `1/x**3`, and cannot tell a divisor below its tolerance from zero.
SMALL_POWER = 1e-6
# A smaller range leaves no room to move clear of a pole.
PLAIN_RANGE = 1e-3
_INCREASING = ("exp", "log", "sinh", "tanh")


class Pole(NamedTuple):
    row: GraphRow
    part: Occurrence
    argument: Occurrence
    # A solver may leave out the points where the argument is this near to zero.
    radius: float
    # Its form alone shows that it hides nothing.
    is_harmless: bool


def poles_of(problem: Problem) -> Iterator[Pole]:
    model = problem.model
    # Writing the rows out as trees takes a third as long as reading them.
    if not any(_may_have_a_pole(model.graph, node) for node in model.nodes_in_use):
        return
    for row in model.graph_rows:
        sides = row.lower, row.upper
        for part in problem.tree_of(row):
            argument = _argument_with_a_pole(part)
            if argument is None or not _meets_zero(argument.span, radius := _radius(part)):
                continue
            has_room = absolute(argument.span)[1] >= PLAIN_RANGE
            # Where a power is flat, it takes a long step to get clear.
            is_near = radius == NEAR_ZERO and _exponent(argument) <= 1
            is_mild = has_room and ((is_near and _only_hurts(argument, sides)) or _is_damped(part))
            yield Pole(row, part, argument, radius, is_mild or _takes_steps(argument, problem))


def _exponent(part: Occurrence) -> float:
    return part.arguments[1].span[0] if part.kind == "power" else 1.0


def _radius(part: Occurrence) -> float:
    order = -_exponent(part)
    return float(SMALL_POWER ** (1.0 / order)) if order > 1 else NEAR_ZERO


def harmful(poles: list[Pole], problem: Problem) -> list[Pole]:
    """With the harmless ones that share a variable: a step clear of `log(x)` moves `log(x/y)`."""
    found = [pole for pole in poles if not pole.is_harmless]
    variables, sharing = problem.model.graph.variables, defaultdict(set)
    for pole in found:
        for variable in variables(pole.argument.node):
            sharing[variable].add(pole.argument.node)
    return found + [
        pole
        for pole in poles
        if pole.is_harmless
        and not _takes_steps(pole.argument, problem)
        and any(sharing[each] - {pole.argument.node} for each in variables(pole.argument.node))
    ]


def _may_have_a_pole(graph: Graph, node: int) -> bool:
    kind, arguments, _ = graph[node]
    if kind not in ("quotient", "power"):
        return kind == "log"
    last = graph.constant_at(arguments[1])
    return last is None or (kind == "power" and last < 0)


def _argument_with_a_pole(part: Occurrence) -> Occurrence | None:
    if part.kind == "quotient":
        argument = part.arguments[1]
    elif part.kind == "power":
        least, most = part.arguments[1].span
        argument = part.arguments[0]
        if least == most >= 0:
            return None
    elif part.kind == "log":
        argument = part.arguments[0]
    else:
        return None
    return None if argument.kind == "constant" else argument


def _meets_zero(span: Interval, radius: float = NEAR_ZERO) -> bool:
    return span[0] < radius and span[1] > -radius


def _takes_steps(part: Occurrence, problem: Problem) -> bool:
    """Whether it is a sum of plain multiples of integers, and so either zero or clear of it."""
    if part.kind == "constant":
        return part.span[0] == 0 or abs(part.span[0]) >= PLAIN_RANGE
    if part.kind == "variable":
        return bool(problem.integer[int(problem.model.graph[part.node].number)])
    is_polynomial = part.kind in ("sum", "product", "negation")
    return is_polynomial and all(_takes_steps(argument, problem) for argument in part.arguments)


def _sign(span: Interval) -> int:
    return 1 if span[0] >= 0 else -1 if span[1] <= 0 else 0


def _only_hurts(argument: Occurrence, sides: Interval) -> bool:
    """Whether the constraint gets no easier, or the objective no better, nearer to the pole."""
    trend, part = -_sign(argument.span), argument
    while trend and (parent := part.parent) is not None:
        trend, part = trend * _slope_sign(parent, part), parent
    return bool(trend) and math.isinf(sides[0] if trend > 0 else sides[1])


def _slope_sign(parent: Occurrence, argument: Occurrence) -> int:
    """0 where it is not known."""
    if parent.kind in ("sum", *_INCREASING):
        return 1
    if parent.kind == "negation":
        return -1
    if parent.kind not in ("product", "quotient", "power"):
        return 0
    other = _sign(parent.arguments[1 - argument.place].span)
    if parent.kind == "power":
        return other if argument.place == 0 and _sign(argument.span) > 0 else 0
    if parent.kind == "quotient" and argument.place == 1:
        return -other * abs(_sign(argument.span))
    return other


def _is_damped(logarithm: Occurrence) -> bool:
    """As in `x*log(x/y)`: whatever takes the argument to zero multiplies the logarithm too."""
    if logarithm.kind != "log":
        return False
    multipliers: list[Occurrence] = []
    part = logarithm
    while (parent := part.parent) is not None and parent.kind in ARITHMETIC:
        if parent.kind == "quotient":
            if part.place == 1 or _meets_zero(parent.arguments[1].span):
                break
        elif parent.kind == "product":
            multipliers += _factors(parent.arguments[1 - part.place])
        part = parent
    vanishing = [each for each in _factors(logarithm.arguments[0]) if _meets_zero(each.span)]
    return bool(vanishing) and {each.node for each in vanishing} <= {m.node for m in multipliers}


def _factors(part: Occurrence) -> list[Occurrence]:
    """The parts with which this one goes to zero at least as fast."""
    if part.kind in ("product", "negation"):
        return [factor for argument in part.arguments for factor in _factors(argument)]
    is_power = part.kind == "power" and part.arguments[1].span[0] >= 1
    if is_power or part.kind == "quotient":
        return _factors(part.arguments[0])
    return [part]
