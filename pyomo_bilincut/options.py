"""What each option may be, for the transformations, the solves and the command alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

from pyomo_bilincut.errors import OptionError


class Rule(NamedTuple):
    allowed: str
    admits: Callable[[Any], bool]

    def check(self, name: str, value: Any) -> Any:
        if not self.admits(value):
            raise OptionError(f"{name} must be {self.allowed}, not {value!r}.")
        return value

    def or_none(self) -> Rule:
        return Rule(f"{self.allowed}, or None", lambda value: value is None or self.admits(value))


def number(kind: type, least: float, most: float = math.inf, noun: str = "a number") -> Rule:
    def admits(value: Any) -> bool:
        is_number = isinstance(value, Integral if kind is int else Real)
        return is_number and not isinstance(value, bool) and least <= value <= most

    span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    return Rule(f"{'a whole number' if kind is int else noun} {span}", admits)


def one_of(*choices: Any) -> Rule:
    return Rule(f"one of {', '.join(map(repr, choices))}", lambda value: value in choices)


FLAG = Rule("True or False", lambda value: value in (True, False))
COUNT = number(int, 0)
SECONDS = number(float, 0, noun="a number of seconds")
WORK = number(float, 0, noun="an amount of work")
CUTS = one_of("hull", "cover", None)
GAP = number(float, 0, 1, "a fraction (0.01 is 1%)")
THREADS = number(int, 1, 1024)
