"""From a Pyomo model to a quadratic program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Constraint, Objective, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.safety import PLAIN_DIFFERENCE
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.allowance import holds_as_fixed
from pyomo_bilincut.modeling.intake.auxiliaries import Auxiliary
from pyomo_bilincut.modeling.intake.polynomials import Polynomial, Reader, read_box


@dataclass(frozen=True, eq=False)
class Factorisation:
    """How the rows and the objective that are not quadratic stand in a program."""

    owners: tuple[Any, ...]
    # For each owner, the program's rows that stand for it and define its parts.
    rows: tuple[tuple[int, ...], ...]
    # The program's last variables.
    auxiliaries: tuple[Auxiliary, ...]
    # The rows before the first are quadratic in the model too. The last rows are others times a
    # denominator.
    first_row: int
    first_cleared_row: int
    # Whether each point that meets the program's rows is one of the model.
    is_exact: bool
    # Whether no part is known only by its range.
    defines_every_part: bool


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
    # The fixed variables that count as free, and the rows that cuts may come from, if not all.
    freed: Sequence[VarData] = ()
    targets: ComponentSet | None = None
    # Whether a solver sees the rows that are left out, and the objective, as quadratic.
    is_quadratic_as_fixed: bool = False
    # With one, `constraints` has an owner for each row of the program, which may be the objective.
    factorisation: Factorisation | None = None
    # What could not be factorised, each with the reason.
    unread: tuple[tuple[Any, str], ...] = ()

    @property
    def auxiliaries(self) -> tuple[Auxiliary, ...]:
        return () if self.factorisation is None else self.factorisation.auxiliaries

    @property
    def factorised(self) -> tuple[Any, ...]:
        return () if self.factorisation is None else self.factorisation.owners

    @property
    def has_factorised_objective(self) -> bool:
        return bool(self.factorised) and self.factorised[-1] is self.objective

    @property
    def quadratic_rows(self) -> list[ConstraintData]:
        """The constraints that are the program's first rows, as they are written."""
        count = None if self.factorisation is None else self.factorisation.first_row
        return self.constraints[:count]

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
        is_exact = self.factorisation is None or self.factorisation.is_exact
        is_whole = not (self.nonlinear or self.other or self.irregular)
        return has_every_objective and is_exact and is_whole

    def why_unread(self, owner: Any) -> str:
        reasons = (reason for part, reason in self.unread if part is owner)
        return next(reasons, "it is not quadratic")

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


def _is_quadratic_as_fixed(reader: Reader, owner: Any) -> bool:
    try:
        if isinstance(owner, ObjectiveData):
            return reader.polynomial(owner, owner.expr) is not None
        return reader.row(owner) is not None
    except ModelError:
        return False


def _settled(constant_row: ConstraintData, lower: float, upper: float) -> tuple[float, float]:
    """Sides by which a row with no free variable holds or fails plainly, at any tolerance."""
    excess = max(lower, -upper)
    if excess <= 0:
        return lower, upper
    if holds_as_fixed(constant_row):
        return min(lower, 0.0), max(upper, 0.0)
    factor = max(1.0, PLAIN_DIFFERENCE / excess)
    return factor * lower, factor * upper


def extract(model: BlockData, *, fixed_are_constants: bool, targets: Any = None) -> Extraction:
    """The active quadratic rows and objective of `model`, which is left as it was.

    Fixed variables are free within their bounds unless `fixed_are_constants`. `targets` limits
    the rows that cuts may come from, and not the rows of the program.
    """
    components.require_concrete(model)
    targeted = None if targets is None else components.targeted_constraints(model, targets)
    fixed = [] if fixed_are_constants else components.fixed_variables(model)
    rows, objectives = (components.unconditional(model, kind) for kind in (Constraint, Objective))
    return replace(
        extract_rows(rows, objectives, fixed, targeted),
        other=components.other_components(model),
        fixed_are_constants=fixed_are_constants,
        deactivated=None if model.active else model,
    )


def extract_rows(
    given: list[ConstraintData],
    objectives: list[ObjectiveData],
    fixed: Sequence[VarData],
    targeted: ComponentSet | None,
) -> Extraction:
    """The program of just these rows, in which the `fixed` variables count as free."""
    reader = Reader()
    constraints, nonlinear, bodies, sides = [], [], [], []
    with collector_paused(), components.freed(fixed):
        for constraint in given:
            row = reader.row(constraint)
            if row is None:
                nonlinear.append(constraint)
            else:
                constraints.append(constraint)
                bodies.append(row[0])
                is_constant = not (row[0].linear or row[0].quadratic)
                sides.append(_settled(constraint, *row[1:]) if is_constant else row[1:])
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
    unless_fixed = [row for row in nonlinear if fixed and _is_quadratic_as_fixed(as_fixed, row)]
    is_plain_goal = bool(
        goal or not has_one or (fixed and _is_quadratic_as_fixed(as_fixed, objectives[0]))
    )
    return Extraction(
        program=program,
        variables=variables,
        constraints=constraints,
        objectives=objectives,
        nonlinear=nonlinear,
        nonlinear_unless_fixed=unless_fixed,
        other=[],
        irregular=components.irregular(variables),
        fixed_are_constants=False,
        exotic=tuple(reader.folded),
        freed=fixed,
        targets=targeted,
        is_quadratic_as_fixed=bool(fixed) and is_plain_goal and len(unless_fixed) == len(nonlinear),
    )
