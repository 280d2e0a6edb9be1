"""The copy of a model that a Pyomo interface is given."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import UnaryFunctionExpression

from pyomo_bilincut.engines.poles import poles_of
from pyomo_bilincut.engines.scip.quirks import DISGUISE
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.problem import Problem, bounded_bodies
from pyomo_bilincut.reductions.scaling import Scaling


def scaled_twin(scaling: Scaling) -> tuple[Any, Problem]:
    """A clone with the numbers of `scaling`, and the problem read from it before they changed."""
    problem = scaling.problem
    model, twin = problem.twin()
    for suffix in list(model.component_objects(pyo.Suffix)):
        # Asking a nonconvex solve for duals makes it fail.
        if suffix.import_enabled():
            suffix.parent_block().del_component(suffix)

    lower, upper = scaling.bounds
    for index in np.flatnonzero((lower != problem.lower) | (upper != problem.upper)):
        # The copy of a block shares the variables that lie outside it with the user's model.
        if twin.variables[index] is not problem.variables[index]:
            twin.variables[index].bounds = (_side(lower[index]), _side(upper[index]))
    _scale_rows(model, twin, scaling)
    if twin.objective is not None and scaling.objective_factor != 1:
        twin.objective.expr = scaling.objective_factor * twin.objective.expr
    return model, twin


def hide_entropies(model: Any, problem: Problem) -> None:
    """Where a logarithm can reach its pole, keep SCIP from reading `a*log(a)` as one function."""

    def disguised(node: Any, arguments: list[Any]) -> Any:
        if isinstance(node, UnaryFunctionExpression) and node.getname() in ("log", "log10"):
            arguments = [DISGUISE * arguments[0]]
        is_same = all(new is old for new, old in zip(arguments, node.args, strict=True))
        return node if is_same else node.create_node_with_local_data(tuple(arguments))

    if any(poles_of(problem)):
        named: dict[int, Any] = {}
        for owner in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            owner.set_value(folding.walk(owner.expr, lambda leaf: leaf, disguised, named))


def _scale_rows(model: Any, twin: Problem, scaling: Scaling) -> None:
    scaled = pyo.ConstraintList()

    def rewrite(constraint: Any, rows: list[tuple[Any, float, float]]) -> None:
        if scaled.parent_block() is None:
            model.add_component(unique_component_name(model, "scaled"), scaled)
        constraint.deactivate()
        for body, lower, upper in rows:
            if lower == upper:
                scaled.add(body == lower)
            elif math.isfinite(lower) or math.isfinite(upper):
                scaled.add((_side(lower), body, _side(upper)))

    given, wanted, factors = scaling.problem.program.rows, scaling.rows, scaling.row_factors
    differs = (factors != 1) | (given.lower != wanted.lower) | (given.upper != wanted.upper)
    for row in np.flatnonzero(differs).tolist():
        constraint, factor = twin.extraction.constraints[row], float(factors[row])
        ((body, lower, upper),) = bounded_bodies(constraint)
        lower = _moved(factor * lower, factor * given.lower[row], wanted.lower[row])
        upper = _moved(factor * upper, factor * given.upper[row], wanted.upper[row])
        rewrite(constraint, [(factor * body, lower, upper)])
    for constraint in twin.extraction.nonlinear:
        parts = [(row, scaling.sides(*row)) for row in bounded_bodies(constraint)]
        if any(new != (1, *row[1:]) for row, new in parts):
            rewrite(constraint, [(new[0] * row[0], new[1], new[2]) for row, new in parts])


def _moved(side: float, given: float, wanted: float) -> float:
    """A constraint's side differs from its row's by the constant in its body."""
    return float(side + (wanted - given) if math.isfinite(wanted) else wanted)


def _side(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
