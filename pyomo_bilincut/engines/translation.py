"""Nonlinear rows as a solver's own expressions.

A solver has few functions, and takes a huge value for infinity, so that it loses the points where
any part of an expression is huge. Each rewrite here keeps the value and the domain on the whole
box, or the expression is refused.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.graph import ARITHMETIC, described, value_of
from pyomo_bilincut.model.intervals import Interval, Occurrence, Ranges, image, product
from pyomo_bilincut.model.model import OBJECTIVE, GraphRow, Model
from pyomo_bilincut.model.text import text_of

# A solver's own version of "exp", "log", "sqrt", "sin", "cos" and "abs", and under "factor" a
# function that keeps it from multiplying an expression out.
Functions = Mapping[str, Callable[[Any], Any]]
# Where to cut off the argument of `exp`, best first. Past the last, solvers lose points.
CAPS = (7.0, 14.0, 21.0, 24.0, 28.0, 35.0)
# Up to this argument, solvers need no help.
SAFE = 28.0
# A variable with no bound is taken to stay within this, and so is an optimal objective value.
LARGE = 1e9
# A part that varies by less than this is constant to any solver.
FLAT = 1e-10

# Each is `(exp(x) + sign*exp(-x))/2`.
_HYPERBOLIC_SIGNS = {"sinh": -1.0, "cosh": 1.0}
_COMPOSED = (*ARITHMETIC, *_HYPERBOLIC_SIGNS, "power", "max", "min", "tan", "tanh")


class MissingFunctionError(ModelError):
    """A row has a function that Gurobi and SCIP lack."""


def may_be_refused(model: Model) -> bool:
    """Whether it has more than arithmetic, constant powers and the solvers' own functions."""
    graph, plain = model.graph, {*ARITHMETIC, "variable", "constant", "sin", "cos", "exp", "log"}
    return any(
        kind not in plain and (kind != "power" or graph.constant_at(arguments[1]) is None)
        for kind, arguments, _ in map(graph.nodes.__getitem__, model.nodes_in_use)
    )


class Translator:
    """Writes rows of a problem over a solver's variables."""

    def __init__(self, scaling: Scaling, variables: Sequence[Any], functions: Functions) -> None:
        self._scaling, self._problem = scaling, scaling.problem
        self._variables, self._functions = variables, functions

    def rows(self) -> Iterator[tuple[Any, float, float]]:
        """The scaled body and sides of each row outside the program."""
        bodies = self._scaling.in_time(map(self._body, self._problem.model.nonlinear))
        for body, (factor, lower, upper) in zip(bodies, self._scaling.nonlinear, strict=True):
            yield body if factor == 1 else factor * body, lower, upper

    def objective(self) -> Any:
        """What to minimise, or `None` if the program has it."""
        if (model := self._problem.model).objective is None:
            return None
        goal = self._body(model.objective_row)
        return -goal if model.maximize else goal

    def _body(self, row: GraphRow) -> Any:
        """A float if it has no variable."""
        self._row, self._tree = row, self._problem.tree_of(row)
        self._likely: dict[Occurrence, Occurrence] = {}
        for part in reversed(self._tree):
            if part.kind not in (*_COMPOSED, *self._functions, "variable", "constant"):
                raise MissingFunctionError(
                    f"'{row.name}' uses {described(part.kind)}, which cannot be passed to Gurobi "
                    "or SCIP. Rewrite it without that, or give a Pyomo solver that takes it as "
                    "solver=."
                )
        built: dict[Occurrence, Any] = {}
        for part in self._tree:
            built[part] = self._part(part, [built.pop(argument) for argument in part.arguments])
        return built[self._tree[-1]]

    def _part(self, part: Occurrence, arguments: list[Any]) -> Any:
        kind, numbers = part.kind, [isinstance(each, float) for each in arguments]
        if not arguments:
            number = self._problem.model.graph[part.node].number
            return number if kind == "constant" else self._variables[int(number)]
        if all(numbers):  # As after a power of 0.
            return value_of(kind, arguments)
        if kind == "power":
            return self._power(part, *arguments)
        if kind == "product" and not any(numbers):
            return operator.mul(*map(self._functions["factor"], arguments))
        if kind in ARITHMETIC:
            return ARITHMETIC[kind](*arguments)
        if kind in ("max", "min"):
            ordered = sorted(arguments, key=lambda each: isinstance(each, float))
            return reduce(lambda x, y: self._extreme(1.0 if kind == "max" else -1.0, x, y), ordered)
        (argument,), span = arguments, part.arguments[0].span
        if kind == "tan":
            return self._functions["sin"](argument) / self._functions["cos"](argument)
        if kind == "tanh":
            return self._tanh(argument, span)
        if kind == "exp":
            return self._exp(argument, self._cap(part, span[1]))
        if sign := _HYPERBOLIC_SIGNS.get(kind):
            rising = self._exp(argument, self._cap(part, span[1]))
            return (rising + sign * self._exp(-argument, self._cap(part, -span[0], sign))) / 2
        return self._functions[kind](argument)

    def _extreme(self, sign: float, first: Any, second: Any) -> Any:
        """The larger of two for a sign of 1, and the smaller for -1."""
        return (first + second + sign * self._functions["abs"](first - second)) / 2

    def _tanh(self, x: Any, span: Interval) -> Any:
        """In a form whose every `exp` stays small."""
        exp = self._functions["exp"]
        if -2 * span[0] <= CAPS[0]:
            return 2 / (1 + exp(-2 * x)) - 1
        if 2 * span[1] <= CAPS[0]:
            return 1 - 2 / (1 + exp(2 * x))
        absolute = self._functions["abs"]
        size = absolute(x)
        # The two outer `abs` change no value, but show a solver that no exponent is positive.
        return (exp(-absolute(size - x)) - exp(-absolute(size + x))) / (1 + exp(-2 * size))

    def _power(self, part: Occurrence, base: Any, exponent: Any) -> Any:
        bases, exponents = (argument.span for argument in part.arguments)
        if exponents[0] == exponents[1] and not isinstance(base, float):
            degree = exponents[0]
            if degree in (0, 1):
                return base if degree else 1.0
            if degree == 0.5:
                return self._functions["sqrt"](base)
            return self._functions["factor"](base) ** (
                int(degree) if degree.is_integer() else degree
            )
        is_zero_at_zero = bases[0] == 0 and exponents[0] > 0
        if is_zero_at_zero and bases[1] == 0:
            return 0.0
        if bases[0] <= 0 and not (is_zero_at_zero and self._rules_out(part, (0.0, 0.0))):
            raise ModelError(
                f"'{self._row.name}' has the power {self._text(part)}, whose exponent is variable "
                f"and whose base can be {'negative' if bases[0] < 0 else 'zero'}. Gurobi and SCIP "
                "take it only as exp(exponent*log(base)), which is not defined there. Bound the "
                "base above 0, or fix the exponent."
            )
        logarithm = math.log(base) if isinstance(base, float) else self._functions["log"](base)
        span = product(exponents, image("log", bases))
        return self._exp(exponent * logarithm, self._cap(part, span[1]))

    def _exp(self, x: Any, cap: float | None) -> Any:
        """`exp(min(x, cap))`. The outer `abs` changes no value, but shows a solver the cap."""
        if cap is not None:
            x = cap - self._functions["abs"](self._extreme(1.0, cap - x, 0.0))
        return self._functions["exp"](x)

    def _cap(self, part: Occurrence, reach: float, sign: float = 1.0) -> float | None:
        """Where to cut off an exponent that can be `reach`, and takes the part to `sign*inf`."""
        if reach <= SAFE:
            return None
        tails = {cap: product((sign, sign), (math.exp(cap) / 2 - 1, math.inf)) for cap in CAPS}
        if self._rules_out(part, tails[CAPS[-1]]):
            return None
        for cap in CAPS:
            if cap < reach and self._is_settled(part, tails[cap]):
                return cap
        if reach <= CAPS[-1] or part.kind == "exp":  # That is no rewrite of ours.
            return None
        raise ModelError(
            f"'{self._row.name}' has {self._text(part)}, which can pass 1e15 within the variables' "
            "bounds. Gurobi and SCIP lose the points where it does. Tighten the bounds of the "
            "variables in it."
        )

    def _text(self, part: Occurrence) -> str:
        return text_of(self._problem.model.graph, part.node, self._problem.program.variable_names)

    @cached_property
    def _likely_ranges(self) -> Ranges:
        """These rest on a guess, so they may spare a refusal but never justify a cap."""
        return Ranges(self._problem.model.graph, list(map(_finite, self._problem.ranges.bounds)))

    def _rules_out(self, part: Occurrence, span: Interval) -> bool:
        """Whether no point that matters gives the part a value in `span`."""
        row = self._row
        if not self._likely:
            likely = self._likely_ranges.occurrences(row.body)
            self._likely = dict(zip(self._tree, likely, strict=True))
        *_, (_, (low, high)) = self._likely[part].path(span)
        if row.source == OBJECTIVE:
            return high < -LARGE if self._problem.model.maximize else low > LARGE
        return low > row.upper or high < row.lower

    def _is_settled(self, part: Occurrence, span: Interval) -> bool:
        """Whether all the part's values in `span` come to the same."""
        variation, row = math.inf, self._row
        for around, (low, high) in part.path(span):
            variation = min(variation, high - low if math.isfinite(low) else math.inf)
            variation = variation and variation * around.leverage()
        return variation <= FLAT or (
            row.source != OBJECTIVE and row.lower <= low <= high <= row.upper
        )


def _finite(bounds: Interval) -> Interval:
    reach = LARGE + max((abs(end) for end in bounds if abs(end) < LARGE**2), default=0.0)
    return max(bounds[0], -reach), min(bounds[1], reach)
