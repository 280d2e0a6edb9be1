"""Where a logarithm, a quotient or a power can reach its pole, and whether that can matter.

A solver keeps such an argument 1e-9 clear of zero. Most poles hide nothing by that: a point beside
one is within the solver's tolerance of a point that it sees, and is no better.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.core.expr as nodes
from pyomo.core.expr.compare import compare_expressions

from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.intervals import Interval, Part, image
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.problem import Problem

NEAR_ZERO = 2e-9
# Gurobi takes `x**-3` as `1/x**3`, and cannot tell a divisor below its tolerance from zero.
SMALL_POWER = 1e-6
# A smaller range leaves no room to move clear of a pole.
PLAIN_RANGE = 1e-3
_INCREASING = ("exp", "log", "log10", "sqrt", "sinh", "tanh")


class Pole(NamedTuple):
    owner: Any
    part: Part
    argument: Part
    # A solver may leave out the points where the argument is this near to zero.
    radius: float
    # Its form alone shows that it hides nothing.
    is_harmless: bool


def poles_of(problem: Problem) -> Iterator[Pole]:
    for owner, parts, sides in problem.nonlinear_parts:
        for part in parts:
            argument = _argument_with_a_pole(part)
            if argument is None or not _meets_zero(argument.span, radius := _radius(part)):
                continue
            has_room = image("abs", argument.span)[1] >= PLAIN_RANGE
            # Where a power is flat, it takes a long step to get clear.
            is_near = radius == NEAR_ZERO and _exponent(argument) <= 1
            is_mild = has_room and ((is_near and _only_hurts(argument, sides)) or _is_damped(part))
            yield Pole(owner, part, argument, radius, is_mild or _takes_steps(argument, problem))


def _exponent(part: Part) -> float:
    return part.arguments[1].span[0] if isinstance(part.node, nodes.PowExpression) else 1.0


def _radius(part: Part) -> float:
    order = -_exponent(part)
    return float(SMALL_POWER ** (1.0 / order)) if order > 1 else NEAR_ZERO


def harmful(poles: list[Pole], problem: Problem) -> list[Pole]:
    """With the harmless ones that share a variable: a step clear of `log(x)` moves `log(x/y)`."""
    found = [pole for pole in poles if not pole.is_harmless]
    sharing = defaultdict(list)
    for pole in found:
        for variable in identify_variables(pole.argument.node, include_fixed=False):
            sharing[id(variable)].append(pole.argument.node)
    return found + [
        pole
        for pole in poles
        if pole.is_harmless
        and not _takes_steps(pole.argument, problem)
        and any(
            not compare_expressions(pole.argument.node, other)
            for variable in identify_variables(pole.argument.node)
            for other in sharing[id(variable)]
        )
    ]


def _argument_with_a_pole(part: Part) -> Part | None:
    if isinstance(part.node, nodes.DivisionExpression):
        argument = part.arguments[1]
    elif isinstance(part.node, nodes.PowExpression):
        least, most = part.arguments[1].span
        argument = part.arguments[0]
        if least == most >= 0:
            return None
    elif _function(part) in ("log", "log10"):
        argument = part.arguments[0]
    else:
        return None
    return None if folding.is_number(argument.node) else argument


def _function(part: Part) -> str | None:
    return part.node.getname() if isinstance(part.node, nodes.UnaryFunctionExpression) else None


def _meets_zero(span: Interval, radius: float = NEAR_ZERO) -> bool:
    return span[0] < radius and span[1] > -radius


def _takes_steps(part: Part, problem: Problem) -> bool:
    """Whether it is a sum of plain multiples of integers, and so either zero or clear of it."""
    if folding.is_number(part.node):
        return part.node == 0 or abs(part.node) >= PLAIN_RANGE
    if not part.arguments:
        return bool(problem.integer[problem.position(part.node)])
    is_polynomial = nodes.SumExpression | nodes.ProductExpression | nodes.NegationExpression
    return isinstance(part.node, is_polynomial) and all(
        _takes_steps(argument, problem) for argument in part.arguments
    )


def _sign(span: Interval) -> int:
    return 1 if span[0] >= 0 else -1 if span[1] <= 0 else 0


def _only_hurts(argument: Part, sides: Interval) -> bool:
    """Whether the constraint gets no easier, or the objective no better, nearer to the pole."""
    trend, part = -_sign(argument.span), argument
    while trend and (parent := part.parent) is not None:
        trend, part = trend * _slope_sign(parent, part), parent
    return bool(trend) and math.isinf(sides[0] if trend > 0 else sides[1])


def _slope_sign(parent: Part, argument: Part) -> int:
    """0 where it is not known."""
    node = parent.node
    if isinstance(node, nodes.SumExpression) or _function(parent) in _INCREASING:
        return 1
    if isinstance(node, nodes.NegationExpression):
        return -1
    if not isinstance(node, (*folding.ARITHMETIC, nodes.PowExpression)):
        return 0
    other = _sign(parent.arguments[1 - argument.place].span)
    if isinstance(node, nodes.PowExpression):
        return other if argument.place == 0 and _sign(argument.span) > 0 else 0
    if isinstance(node, nodes.DivisionExpression) and argument.place == 1:
        return -other * abs(_sign(argument.span))
    return other


def _is_damped(logarithm: Part) -> bool:
    """As in `x*log(x/y)`: whatever takes the argument to zero multiplies the logarithm too."""
    if _function(logarithm) is None:
        return False
    multipliers: list[Part] = []
    part = logarithm
    while (parent := part.parent) is not None and isinstance(parent.node, folding.ARITHMETIC):
        if isinstance(parent.node, nodes.DivisionExpression):
            if part.place == 1 or _meets_zero(parent.arguments[1].span):
                break
        elif isinstance(parent.node, nodes.ProductExpression):
            multipliers += _factors(parent.arguments[1 - part.place])
        part = parent
    vanishing = [each for each in _factors(logarithm.arguments[0]) if _meets_zero(each.span)]
    return bool(vanishing) and all(
        any(compare_expressions(each.node, other.node) for other in multipliers)
        for each in vanishing
    )


def _factors(part: Part) -> list[Part]:
    """The parts with which this one goes to zero at least as fast."""
    if isinstance(part.node, nodes.ProductExpression | nodes.NegationExpression):
        return [factor for argument in part.arguments for factor in _factors(argument)]
    is_power = isinstance(part.node, nodes.PowExpression) and part.arguments[1].span[0] >= 1
    if is_power or isinstance(part.node, nodes.DivisionExpression):
        return _factors(part.arguments[0])
    return [part]
