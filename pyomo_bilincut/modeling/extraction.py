"""From a Pyomo model to a quadratic program."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, SortComponents, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr import RangedExpression, is_fixed
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import OrderedVarRecorder

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling import components
from pyomo_bilincut.relaxation.program import QuadraticProgram, Rows

# Bounds that cross by less than this, relative, are one number that was rounded in two ways.
CROSSING_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Extraction:
    """A model's quadratic part, and the components that its columns and rows stand for."""

    program: QuadraticProgram
    variables: list[VarData]
    constraints: list[ConstraintData]
    # Every active objective. The program has a cost only if there is one, and it is quadratic.
    objectives: list[ObjectiveData]
    # Active constraints that are left out, as they are not quadratic.
    nonlinear: list[ConstraintData]
    # Those of them that would be quadratic if fixed variables were constants.
    nonlinear_unless_fixed: list[ConstraintData]
    # Other active components that may constrain: SOS and logical constraints, Disjuncts...
    other: list[Any]
    # Variables whose domain has gaps that `integer` does not describe, such as {0, 2, 5}.
    irregular: list[VarData]
    fixed_are_constants: bool

    @property
    def objective(self) -> ObjectiveData | None:
        """The active objective, if there is just one."""
        return self.objectives[0] if len(self.objectives) == 1 else None

    @property
    def maximize(self) -> bool:
        return self.objective is not None and self.objective.sense == maximize

    @property
    def complete(self) -> bool:
        """Whether the program is the whole model."""
        has_every_objective = self.program.has_objective or not self.objectives
        return has_every_objective and not (self.nonlinear or self.other or self.irregular)

    def in_model_sense(self, value: float | None) -> float | None:
        """A value of the minimising program, as the model's objective has it."""
        if value is None:
            return None
        return 0.0 - float(value) if self.maximize else float(value)


class _Polynomial(NamedTuple):
    """Weights by the `id` of a variable, or of two."""

    constant: float
    linear: dict[int, float]
    quadratic: dict[tuple[int, int], float]


class _Reader:
    """Expands expressions, and remembers the variables that it meets."""

    def __init__(self) -> None:
        self.variables: dict[int, VarData] = {}
        self.order: dict[int, int] = {}
        recorder = OrderedVarRecorder(self.variables, self.order, SortComponents.ORDERED_INDICES)
        self._visitor = QuadraticRepnVisitor({}, var_recorder=recorder)

    def polynomial(self, owner: Any, expression: Any) -> _Polynomial | None:
        """The expansion, or `None` where it is not quadratic."""
        try:
            found = self._visitor.walk_expression(expression)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"'{owner.name}' cannot be evaluated: {error}") from error
        if found.nonlinear is not None:
            return None
        quadratic = found.quadratic or {}
        if not _are_finite([found.constant, *found.linear.values(), *quadratic.values()]):
            raise ModelError(
                f"'{owner.name}' has a coefficient or constant that is NaN, infinite or missing. "
                "Check its data, and the values of its Params and fixed variables."
            )
        return _Polynomial(float(found.constant), found.linear, quadratic)

    def row(self, constraint: ConstraintData) -> tuple[_Polynomial, float, float] | None:
        """The body and the two sides, less the body's constant."""
        relation = constraint.expr
        if isinstance(relation, RangedExpression) and not all(map(is_fixed, relation.args[::2])):
            return None
        try:
            lower, expression, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"A side of '{constraint.name}' is not usable: {error}") from error
        body = self.polynomial(constraint, expression)
        if body is None:
            return None
        lower, upper = _interval(constraint, lower, upper)
        return body, lower - body.constant, upper - body.constant


def _are_finite(numbers: list[Any]) -> bool:
    try:
        return all(map(math.isfinite, numbers))
    except (TypeError, ValueError, ArithmeticError):  # Pyomo's InvalidNumber does not convert.
        return False


def _interval(owner: Any, lower: float | None, upper: float | None) -> tuple[float, float]:
    low = -math.inf if lower is None else float(lower)
    high = math.inf if upper is None else float(upper)
    if low <= high:
        return low, high
    if low - high <= CROSSING_TOLERANCE * max(1.0, abs(low)):
        return high, low
    raise ModelError(
        f"'{owner.name}' has crossed bounds: its lower bound {low:g} is not below its upper "
        f"bound {high:g}, so the model is infeasible. Correct one of them."
    )


def _box(variables: list[VarData]) -> tuple[Floats, Floats, Bools]:
    """Bounds, with those of the domain, and integrality."""
    lower, upper, integer = [], [], []
    for variable in variables:
        try:
            bounds = variable.bounds
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"A bound of '{variable.name}' is not usable: {error}") from error
        low, high = _interval(variable, *bounds)
        is_integer = variable.is_integer()
        # Pyomo lets a variable be fixed outside its bounds or domain, and solvers then obey.
        if variable.fixed and _are_finite([variable.value]):
            low, high = min(low, variable.value), max(high, variable.value)
            is_integer = is_integer and variable.value == round(variable.value)
        lower.append(low)
        upper.append(high)
        integer.append(is_integer)
    return np.array(lower, float), np.array(upper, float), np.array(integer, bool)


def _matrix(
    polynomials: list[_Polynomial], reader: _Reader
) -> tuple[list[VarData], Ints, Ints, Ints, Floats]:
    """The variables, the products, and one row a polynomial: starts, columns and values."""
    linear = [polynomial.linear for polynomial in polynomials]
    quadratic = [polynomial.quadratic for polynomial in polynomials]
    singles = list(chain.from_iterable(linear))
    factors = list(chain.from_iterable(chain.from_iterable(quadratic)))
    ids = sorted({*singles, *factors}, key=reader.order.__getitem__)
    index = {key: position for position, key in enumerate(ids)}.__getitem__
    size = max(len(ids), 1)

    pairs = np.sort(np.fromiter(map(index, factors), np.int64).reshape(-1, 2))
    keys, product = np.unique(pairs[:, 0] * size + pairs[:, 1], return_inverse=True)
    columns = np.concatenate([np.fromiter(map(index, singles), np.int64), len(ids) + product])
    values = np.fromiter(chain.from_iterable(part.values() for part in linear + quadratic), float)
    rows = np.repeat(np.tile(np.arange(len(linear)), 2), [len(part) for part in linear + quadratic])

    order = np.argsort(rows * (size + len(keys)) + columns)
    starts = np.searchsorted(rows[order], np.arange(len(polynomials) + 1))
    variables = [reader.variables[key] for key in ids]
    return variables, np.column_stack(np.divmod(keys, size)), starts, columns[order], values[order]


def _is_quadratic_as_fixed(reader: _Reader, constraint: ConstraintData) -> bool:
    try:
        return reader.row(constraint) is not None
    except ModelError:
        return False


def extract(model: BlockData, *, fixed_are_constants: bool, targets: Any = None) -> Extraction:
    """The active quadratic rows and objective of `model`, which is left as it was.

    Fixed variables are free within their bounds unless `fixed_are_constants`. `targets` limits
    the rows that cuts may come from, and not the rows of the program.
    """
    components.require_concrete(model)
    targeted = None if targets is None else components.targeted_constraints(model, targets)
    fixed = [] if fixed_are_constants else components.fixed_variables(model)
    objectives = components.unconditional(model, Objective)

    reader = _Reader()
    constraints, nonlinear, bodies, sides = [], [], [], []
    with PauseGC(), components.freed(fixed):
        for constraint in components.unconditional(model, Constraint):
            row = reader.row(constraint)
            if row is None:
                nonlinear.append(constraint)
            else:
                constraints.append(constraint)
                bodies.append(row[0])
                sides.append(row[1:])
        has_one = len(objectives) == 1 and objectives[0].expr is not None
        goal = reader.polynomial(objectives[0], objectives[0].expr) if has_one else None

    # The objective goes last, so that it shares the rows' columns.
    variables, products, starts, columns, values = _matrix(
        [*bodies, goal or _Polynomial(0.0, {}, {})], reader
    )
    end = starts[-2]
    sign = -1.0 if goal and objectives[0].sense == maximize else 1.0
    cost = np.zeros(len(variables) + len(products))
    cost[columns[end:]] = sign * values[end:]
    row_lower, row_upper = np.array(sides, float).reshape(-1, 2).T.copy()
    lower, upper, integer = _box(variables)
    program = QuadraticProgram(
        lower=lower,
        upper=upper,
        integer=integer,
        products=products,
        rows=Rows(starts[:-1], columns[:end], values[:end], row_lower, row_upper),
        cost=cost,
        offset=sign * goal.constant if goal else 0.0,
        has_objective=goal is not None,
        targeted=np.array([targeted is None or row in targeted for row in constraints], bool),
        variable_names=components.Names(variables),
        row_names=components.Names(constraints),
    )
    as_fixed = _Reader()
    return Extraction(
        program=program,
        variables=variables,
        constraints=constraints,
        objectives=objectives,
        nonlinear=nonlinear,
        nonlinear_unless_fixed=[
            row for row in nonlinear if fixed and _is_quadratic_as_fixed(as_fixed, row)
        ],
        other=components.other_components(model),
        irregular=[v for v in variables if not (v.is_continuous() or v.is_integer())],
        fixed_are_constants=fixed_are_constants,
    )
