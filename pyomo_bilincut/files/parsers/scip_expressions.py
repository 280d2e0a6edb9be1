"""From an expression as SCIP prints it, such as `2*<x0>*(<x1>)^2+exp(<x0>)`, to Pyomo's."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import cos, exp, log, quicksum, sin

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.prepared import NUMBER

_TOKEN = re.compile(rf"<x[0-9]+>|{NUMBER}|[a-z]+|\S")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "cos": cos,
    "entropy": lambda x: -x * log(x),
    "exp": exp,
    "log": log,
    "signpower": lambda x, power: x * abs(x) ** (power - 1),
    "sin": sin,
}


def parse_expression(text: str, variables: Sequence[Any]) -> Any:
    # Python's own parser gives out on a sum of a few thousand terms.
    tokens = ["", *reversed(_TOKEN.findall(text))]

    def skip(token: str) -> bool:
        return tokens[-1] == token and bool(tokens.pop())

    def total() -> Any:
        terms = [product()]
        while tokens[-1] in ("+", "-"):
            terms.append(product())
        return quicksum(terms) if len(terms) > 1 else terms[0]

    def product() -> Any:
        value = power()
        while skip("*"):
            value = value * power()
        return value

    def power() -> Any:
        if skip("-"):
            return -power()
        skip("+")
        base = atom()
        if not skip("^"):
            return base
        exponent = power()
        return base ** (int(exponent) if exponent == int(exponent) else exponent)

    def atom() -> Any:
        token = tokens.pop()
        if token.startswith("<x"):
            return variables[int(token[2:-1])]
        if token[:1].isdigit():
            return float(token)
        if token == "(" or (token in _FUNCTIONS and skip("(")):
            arguments = [total()]
            while skip(","):
                arguments.append(total())
            if skip(")"):
                return arguments[0] if token == "(" else _FUNCTIONS[token](*arguments)
        raise ContentError(f"has an expression with {token!r}, which cannot be carried over")

    try:
        expression = total()
    except RecursionError:
        raise ContentError("has an expression that is nested too deeply") from None
    except (ArithmeticError, ValueError) as error:
        raise ContentError(f"has a constant that cannot be computed ({error})") from None
    if tokens[-1]:
        raise ContentError(f"has an expression with {tokens[-1]!r}, which cannot be carried over")
    return expression
