"""The table of operators and `core.estimators`, compiled for one record of a function at a time."""

from collections.abc import Callable
from inspect import isfunction
from typing import Any

import numpy as np
from numba.extending import overload

from pyomo_bilincut.core import estimators
from pyomo_bilincut.core.operators import OPERATORS
from pyomo_bilincut.kernels.compiling import OPTIONS, inner, non_literal

# Operators with the same formulas, such as the powers, share a number.
FORMULAS: list[Any] = list(dict.fromkeys(operator[:4] for operator in OPERATORS.values()))
VALUE, SLOPE, INVERSE = map(non_literal, range(3))


def _formulas_from(number: int) -> Callable[..., Any]:
    value, slope, _, inverse = map(inner, FORMULAS[number])

    def evaluate(operator: int, formula: int, x: float, p: float, branch: float) -> float:
        if operator > number:
            return later(operator, formula, x, p, branch)
        if formula == INVERSE:
            return inverse(x, p, branch)
        return value(x, p) if formula == VALUE else slope(x, p)

    is_last = number + 1 == len(FORMULAS)
    later = inner(lambda *_: np.nan) if is_last else _formulas_from(number + 1)
    return inner(evaluate)


_evaluate = _formulas_from(0)
# What `estimators` does for arrays and an operator, as it is done for numbers and a record.
_FOR_RECORDS: dict[Any, Any] = {
    estimators.pick: lambda condition, chosen, other: chosen if condition else other,
    estimators.some: lambda condition: condition,
    estimators.value: lambda f, p, x: _evaluate(f.operator, VALUE, x, p, 0.0),
    estimators.slope: lambda f, p, x: _evaluate(f.operator, SLOPE, x, p, 0.0),
    estimators.inverse: lambda f, p, y, branch: _evaluate(f.operator, INVERSE, y, p, branch),
}


def _register(function: Callable[..., Any]) -> None:
    compiled = _FOR_RECORDS.get(function, function)
    overload(function, jit_options=OPTIONS, strict=False)(lambda *_: compiled)


for _function in filter(isfunction, vars(estimators).values()):
    _register(_function)

# Kernels import these from here, so that they are registered by then.
line, ranges, value = estimators.line, estimators.ranges, estimators.value
