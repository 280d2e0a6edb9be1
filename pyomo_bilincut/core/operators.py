"""The table of operators: all that we know of each function of one variable.

Bounds, envelopes, derivatives and the compiled tree all read it, so a new function is one entry.
The tree compiles these same formulas, so each may call only NumPy's own functions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.core import estimators

CONVEX, CONCAVE, STEPS = 1.0, -1.0, 0.0
UNIT, POSITIVE = (-1.0, 1.0), (0.0, np.inf)


class Operator(NamedTuple):
    """A function that is monotone on each of its branches. Its formulas take numbers or arrays.

    The branches are -1 and 1, below and above zero. Those of a periodic function are each pi wide,
    and are numbered by the integers.
    """

    # The function and its two derivatives, of the argument and the exponent.
    value: Callable[[Any, Any], Any]
    slope: Callable[[Any, Any], Any]
    second: Callable[[Any, Any], Any]
    # Of the value, the exponent and the branch. NaN where there is none.
    inverse: Callable[[Any, Any, Any], Any]
    # The curvature below and above zero, or the middle of the periodic branch 0.
    left: float
    right: float
    domain: tuple[float, float] = (-np.inf, np.inf)
    # Whether it has a pole between its branches.
    has_pole: bool = False
    # Where branch 0 of a periodic function starts to rise. NaN for any other function.
    phase: float = np.nan

    def image(self, lower: Any, upper: Any, exponent: Any = 1.0) -> tuple[Any, Any]:
        """The least and the most value, for arguments within the bounds and the domain."""
        with np.errstate(all="ignore"):
            return estimators.ranges(self, exponent, lower, upper, -np.inf, np.inf)[2:]


_POWER = (
    lambda x, p: np.power(x, p),
    lambda x, p: p * np.power(x, p - 1),
    lambda x, p: p * (p - 1) * np.power(x, p - 2),
    lambda y, p, branch: branch * np.abs(y) ** (1 / p),
)
_LEVEL = (lambda x, _: 0.0 * x, lambda x, _: 0.0 * x, lambda y, _, branch: np.nan * y)

OPERATORS = {
    "even power": Operator(*_POWER, CONVEX, CONVEX),
    "odd power": Operator(*_POWER, CONCAVE, CONVEX),
    "negative even power": Operator(*_POWER, CONVEX, CONVEX, has_pole=True),
    "negative odd power": Operator(*_POWER, CONCAVE, CONVEX, has_pole=True),
    "root": Operator(*_POWER, CONCAVE, CONCAVE, POSITIVE),
    "convex power": Operator(*_POWER, CONVEX, CONVEX, POSITIVE),
    "abs": Operator(
        lambda x, _: np.abs(x),
        lambda x, _: np.sign(x),
        lambda x, _: 0.0 * x,
        lambda y, _, branch: branch * np.abs(y),
        CONVEX,
        CONVEX,
    ),
    "exp": Operator(
        lambda x, _: np.exp(x),
        lambda x, _: np.exp(x),
        lambda x, _: np.exp(x),
        lambda y, _, branch: np.log(y),
        CONVEX,
        CONVEX,
    ),
    "log": Operator(
        lambda x, _: np.log(x),
        lambda x, _: np.reciprocal(x),
        lambda x, _: -np.reciprocal(x * x),
        lambda y, _, branch: np.exp(y),
        CONCAVE,
        CONCAVE,
        POSITIVE,
    ),
    "sin": Operator(
        lambda x, _: np.sin(x),
        lambda x, _: np.cos(x),
        lambda x, _: -np.sin(x),
        lambda y, _, branch: branch * np.pi + (-1.0) ** branch * np.arcsin(y),
        CONVEX,
        CONCAVE,
        phase=-np.pi / 2,
    ),
    "cos": Operator(
        lambda x, _: np.cos(x),
        lambda x, _: -np.sin(x),
        lambda x, _: -np.cos(x),
        lambda y, _, branch: branch * np.pi - np.arccos((-1.0) ** branch * y),
        CONVEX,
        CONCAVE,
        phase=-np.pi,
    ),
    "tan": Operator(
        lambda x, _: np.tan(x),
        lambda x, _: np.cos(x) ** -2.0,
        lambda x, _: 2 * np.tan(x) * np.cos(x) ** -2.0,
        lambda y, _, branch: branch * np.pi + np.arctan(y),
        CONCAVE,
        CONVEX,
        has_pole=True,
        phase=-np.pi / 2,
    ),
    "asin": Operator(
        lambda x, _: np.arcsin(x),
        lambda x, _: np.power(1 - x * x, -0.5),
        lambda x, _: x * np.power(1 - x * x, -1.5),
        lambda y, _, branch: np.sin(y),
        CONCAVE,
        CONVEX,
        UNIT,
    ),
    "acos": Operator(
        lambda x, _: np.arccos(x),
        lambda x, _: -np.power(1 - x * x, -0.5),
        lambda x, _: -x * np.power(1 - x * x, -1.5),
        lambda y, _, branch: np.cos(y),
        CONVEX,
        CONCAVE,
        UNIT,
    ),
    "atan": Operator(
        lambda x, _: np.arctan(x),
        lambda x, _: 1 / (1 + x * x),
        lambda x, _: -2 * x * np.power(1 + x * x, -2.0),
        lambda y, _, branch: np.tan(y),
        CONVEX,
        CONCAVE,
    ),
    "sinh": Operator(
        lambda x, _: np.sinh(x),
        lambda x, _: np.cosh(x),
        lambda x, _: np.sinh(x),
        lambda y, _, branch: np.arcsinh(y),
        CONCAVE,
        CONVEX,
    ),
    "cosh": Operator(
        lambda x, _: np.cosh(x),
        lambda x, _: np.sinh(x),
        lambda x, _: np.cosh(x),
        lambda y, _, branch: branch * np.arccosh(y),
        CONVEX,
        CONVEX,
    ),
    "tanh": Operator(
        lambda x, _: np.tanh(x),
        lambda x, _: np.cosh(x) ** -2.0,
        lambda x, _: -2 * np.tanh(x) * np.cosh(x) ** -2.0,
        lambda y, _, branch: np.arctanh(y),
        CONVEX,
        CONCAVE,
    ),
    "asinh": Operator(
        lambda x, _: np.arcsinh(x),
        lambda x, _: np.power(1 + x * x, -0.5),
        lambda x, _: -x * np.power(1 + x * x, -1.5),
        lambda y, _, branch: np.sinh(y),
        CONVEX,
        CONCAVE,
    ),
    "acosh": Operator(
        lambda x, _: np.arccosh(x),
        lambda x, _: np.power(x * x - 1, -0.5),
        lambda x, _: -x * np.power(x * x - 1, -1.5),
        lambda y, _, branch: np.cosh(y),
        CONCAVE,
        CONCAVE,
        (1.0, np.inf),
    ),
    "atanh": Operator(
        lambda x, _: np.arctanh(x),
        lambda x, _: np.reciprocal(1.0 - x * x),
        lambda x, _: 2 * x * np.power(1 - x * x, -2.0),
        lambda y, _, branch: np.tanh(y),
        CONCAVE,
        CONVEX,
        UNIT,
    ),
    "floor": Operator(lambda x, _: np.floor(x), *_LEVEL, STEPS, STEPS),
    "ceil": Operator(lambda x, _: np.ceil(x), *_LEVEL, STEPS, STEPS),
}
POWERS = tuple(kind for kind, operator in OPERATORS.items() if operator.value is _POWER[0])


def power_kind(exponent: float) -> str:
    """The operator of a power whose exponent is neither 0 nor 1."""
    if exponent % 1:
        return "root" if 0 < exponent < 1 else "convex power"
    return f"{'negative ' * (exponent < 0)}{'odd' if exponent % 2 else 'even'} power"
