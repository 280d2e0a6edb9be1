"""From a Pyomo model to a quadratic program."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.polynomials import Polynomial, Reader, read_box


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
    # Rows and objectives with a part that is not plain algebra, such as an Expr_if.
    exotic: tuple[Any, ...] = ()
    # The block that was read, if it is deactivated and so has no active row.
    deactivated: BlockData | None = None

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


def _matrix(
    polynomials: list[Polynomial], reader: Reader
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


def _is_quadratic_as_fixed(reader: Reader, constraint: ConstraintData) -> bool:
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

    reader = Reader()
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
        [*bodies, goal or Polynomial(0.0, {}, {})], reader
    )
    end = starts[-2]
    sign = -1.0 if goal and objectives[0].sense == maximize else 1.0
    cost = np.zeros(len(variables) + len(products))
    cost[columns[end:]] = sign * values[end:]
    row_lower, row_upper = np.array(sides, float).reshape(-1, 2).T.copy()
    lower, upper, integer = read_box(variables)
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
    as_fixed = Reader()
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
        exotic=tuple(reader.folded),
        deactivated=None if model.active else model,
    )
