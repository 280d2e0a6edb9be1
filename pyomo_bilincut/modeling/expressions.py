"""Rebuild a Pyomo expression over other values: a solver's variables, or plain numbers.

A solver has few functions, and takes a huge value for infinity, so that it loses the points where
any part of an expression is huge. Each rewrite here keeps the value and the domain on the whole
box, or the expression is refused.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import pyomo.core.expr as nodes

from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.intervals import Interval, Part, image, parts_of, product

# A solver's own version of "exp", "log", "sqrt", "sin", "cos" and "abs".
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
_COMPOSED: dict[str, Callable[[Functions, Any], Any]] = {
    "log10": lambda f, x: f["log"](x) / math.log(10),
    "tan": lambda f, x: f["sin"](x) / f["cos"](x),
}


def evaluate(
    expression: Any, level: Callable[[Any], float], named: dict[int, Any] | None = None
) -> float:
    """The value where each free variable `v` is `level(v)`. One `named` serves one point."""

    def leaf(node: Any) -> Any:
        found = folding.number_if_fixed(node)
        return found if folding.is_number(found) else level(node)

    def combine(node: Any, numbers: list[Any]) -> Any:
        try:
            return folding.applied(node, numbers)
        except OverflowError:  # The whole may still be finite, as `1/cosh(x)` is.
            if isinstance(node, nodes.PowExpression) and numbers[0] > 0:
                return math.inf
            if node.getname() in ("exp", *_HYPERBOLIC_SIGNS):
                return math.inf * (1 if node.getname() == "cosh" or numbers[0] > 0 else -1)
            raise

    result = float(folding.walk(expression, leaf, combine, {} if named is None else named))
    if not math.isfinite(result):
        raise OverflowError("The expression has no finite value.")
    return result


def never_negative(every: list[Any]) -> Iterator[Any]:
    """From the nodes of a folded expression, the variables under a root or a fractional power."""
    kinds = nodes.Expr_ifExpression, nodes.PowExpression, nodes.UnaryFunctionExpression
    parts = [node for node in every if isinstance(node, kinds)]
    if any(isinstance(node, nodes.Expr_ifExpression) for node in parts):
        return  # A branch need not be defined.
    for node in parts:
        if isinstance(node, nodes.PowExpression):
            is_root = folding.is_number(node.args[1]) and node.args[1] % 1 != 0
        else:
            is_root = isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt"
        if is_root and node.args[0].is_variable_type():
            yield node.args[0]


class Rebuilder:
    """Writes expressions with `stand_in(v)` for each free variable, which lies in `bounds(v)`."""

    def __init__(
        self,
        stand_in: Callable[[Any], Any],
        bounds: Callable[[Any], Interval],
        functions: Functions,
    ) -> None:
        self._stand_in = stand_in
        self._bounds = bounds
        self._functions = functions

    def rebuild(self, parts: list[Part], owner: Any, sides: Interval | None) -> Any:
        """A body of `owner` that must lie between `sides`, or with none, is to be minimised."""
        for part in reversed(parts):
            if part.arguments:
                self._require_passable(part.node, owner)
        self._owner, self._sides, self._parts = owner, sides, parts
        self._likely: dict[Part, Part] = {}
        built: dict[Part, Any] = {}
        for part in parts:
            built[part] = self._part(part, [built.pop(argument) for argument in part.arguments])
        (whole,) = built.values()
        return whole

    def _require_passable(self, node: Any, owner: Any) -> None:
        if isinstance(node, nodes.UnaryFunctionExpression):
            if node.getname() in (*self._functions, *_COMPOSED, *_HYPERBOLIC_SIGNS, "tanh"):
                return
        elif folding.is_algebraic(node) or type(node) in (nodes.MaxExpression, nodes.MinExpression):
            return
        name = node.getname() if node.is_numeric_type() else "a condition"
        raise ModelError(
            f"'{owner.name}' uses {name}, which cannot be passed to Gurobi or SCIP. Rewrite it "
            "without that, or give a Pyomo solver that takes it as solver=."
        )

    def _finite_bounds(self, variable: Any) -> Interval:
        low, high = self._bounds(variable)
        reach = LARGE + max((abs(end) for end in (low, high) if abs(end) < LARGE**2), default=0.0)
        return max(low, -reach), min(high, reach)

    def _part(self, part: Part, arguments: list[Any]) -> Any:
        node = part.node
        if not part.arguments:
            return float(node) if folding.is_number(node) else self._stand_in(node)
        if all(map(folding.is_number, arguments)):  # As after a power of 0.
            constant = node.create_node_with_local_data(tuple(arguments))
            return float(folding.folded(constant, self._owner))
        if isinstance(node, nodes.PowExpression):
            return self._power(part, *arguments)
        if isinstance(node, nodes.ProductExpression) and not any(map(folding.is_number, arguments)):
            return _unexpanded(arguments[0]) * _unexpanded(arguments[1])
        if isinstance(node, folding.ARITHMETIC):
            return node._apply_operation(arguments)
        if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
            sign = 1.0 if isinstance(node, nodes.MaxExpression) else -1.0
            ordered = sorted(arguments, key=folding.is_number)
            return reduce(lambda x, y: self._extreme(sign, x, y), ordered)
        name, (argument,), span = node.getname(), arguments, part.arguments[0].span
        if name == "tanh":
            return self._tanh(argument, span)
        if name == "exp":
            return self._exp(argument, self._cap(part, span[1]))
        if name in _HYPERBOLIC_SIGNS:
            sign = _HYPERBOLIC_SIGNS[name]
            rising = self._exp(argument, self._cap(part, span[1]))
            return (rising + sign * self._exp(-argument, self._cap(part, -span[0], sign))) / 2
        if name in self._functions:
            return self._functions[name](argument)
        return _COMPOSED[name](self._functions, argument)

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

    def _power(self, part: Part, base: Any, exponent: Any) -> Any:
        bases, exponents = (argument.span for argument in part.arguments)
        if exponents[0] == exponents[1] and not folding.is_number(base):
            degree = exponents[0]
            if degree in (0, 1):
                return base if degree else 1.0
            return _unexpanded(base) ** (int(degree) if degree.is_integer() else degree)
        is_zero_at_zero = bases[0] == 0 and exponents[0] > 0
        if is_zero_at_zero and bases[1] == 0:
            return 0.0
        if bases[0] <= 0 and not (is_zero_at_zero and self._rules_out(part, (0.0, 0.0))):
            raise ModelError(
                f"'{self._owner.name}' has the power {part.node}, whose exponent is variable and "
                f"whose base can be {'negative' if bases[0] < 0 else 'zero'}. Gurobi and SCIP take "
                "it only as exp(exponent*log(base)), which is not defined there. Bound the base "
                "above 0, or fix the exponent."
            )
        logarithm = math.log(base) if folding.is_number(base) else self._functions["log"](base)
        span = product(exponents, image("log", bases))
        return self._exp(exponent * logarithm, self._cap(part, span[1]))

    def _exp(self, x: Any, cap: float | None) -> Any:
        """`exp(min(x, cap))`. The outer `abs` changes no value, but shows a solver the cap."""
        if cap is not None:
            x = cap - self._functions["abs"](self._extreme(1.0, cap - x, 0.0))
        return self._functions["exp"](x)

    def _cap(self, part: Part, reach: float, sign: float = 1.0) -> float | None:
        """Where to cut off an exponent that can be `reach`, and takes the part to `sign*inf`."""
        tails = {cap: product((sign, sign), (math.exp(cap) / 2 - 1, math.inf)) for cap in CAPS}
        if reach <= SAFE or self._rules_out(part, tails[CAPS[-1]]):
            return None
        for cap in CAPS:
            if cap < reach and self._is_settled(part, tails[cap]):
                return cap
        if reach <= CAPS[-1] or part.node.getname() == "exp":  # That is no rewrite of ours.
            return None
        raise ModelError(
            f"'{self._owner.name}' has {part.node}, which can pass 1e15 within the variables' "
            "bounds. Gurobi and SCIP lose the points where it does. Tighten the bounds of the "
            "variables in it."
        )

    def _rules_out(self, part: Part, span: Interval) -> bool:
        """Whether no point that matters gives the part a value in `span`."""
        if not self._likely:
            # These ranges rest on a guess, so they may spare a refusal but never justify a cap.
            likely = parts_of(self._parts[-1].node, self._finite_bounds)
            self._likely = dict(zip(self._parts, likely, strict=True))
        *_, (_, (low, high)) = self._likely[part].path(span)
        lower, upper = self._sides or (-math.inf, LARGE)
        return low > upper or high < lower

    def _is_settled(self, part: Part, span: Interval) -> bool:
        """Whether all the part's values in `span` come to the same."""
        variation = math.inf
        for around, (low, high) in part.path(span):
            variation = min(variation, high - low if math.isfinite(low) else math.inf)
            variation = variation and variation * around.leverage()
        if variation <= FLAT:
            return True
        return self._sides is not None and self._sides[0] <= low and high <= self._sides[1]


def _unexpanded(factor: Any) -> Any:
    """PySCIPOpt multiplies polynomials out, and `(x - 1000)**6` then drowns in rounding."""
    if not type(factor).__module__.startswith("pyscipopt"):
        return factor
    from pyscipopt.scip import buildGenExprObj

    return buildGenExprObj(factor)
