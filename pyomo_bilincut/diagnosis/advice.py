"""What holds a gap open, read from the root's last LP.

A product counts by how far the LP's value is from the true product, times the duals that rest on
it. That is also what the search branches on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.expr import identify_variables

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.modeling.intake.auxiliaries import Spelling
from pyomo_bilincut.modeling.intake.components import is_added
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.problem import Problem, implied_bounds

if TYPE_CHECKING:
    from pyomo_bilincut.search.worker import Worker

MOST_NAMED = 5
# What counts for less than this share of the first is not named.
LEAST_SHARE = 0.02
# For one more LP, where the time limit fell between two.
LAST_LP = 0.2


@dataclass(frozen=True)
class Advice:
    """Names from the model, the most important first."""

    variables: tuple[str, ...] = ()
    constraints: tuple[str, ...] = ()
    # A variable, "lower" or "upper", and the value that a new bound must pass to tell more.
    bounds: tuple[tuple[str, str, float], ...] = ()
    # A variable in a nonlinear term, and "lower" or "upper". None follows from the constraints.
    missing_bounds: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        moves = {"lower": "raise the lower bound of {} above {:.6g}"}
        moves["upper"] = "lower the upper bound of {} below {:.6g}"
        parts = {
            "Give these variables the bounds that they lack": [
                f"{name} ({side})" for name, side in self.missing_bounds
            ],
            "The gap is held open most by the variables": self.variables,
            "The constraints that matter most": self.constraints,
            "If you know that it is safe": [moves[s].format(n, at) for n, s, at in self.bounds],
        }
        return "\n".join(f"{title}: {', '.join(names)}." for title, names in parts.items() if names)


def advice_for(
    problem: Problem, extraction: Extraction, root: Worker | None, best: Floats | None
) -> Advice | None:
    """`root` has searched the program of `extraction`. `best` is a point of the problem."""
    program, count = extraction.program, len(problem.variables)
    box = root.box if root else Box.of(program).between(*implied_bounds(program))
    origins = _Origins(problem, extraction)
    pairs = np.vstack([box.products, np.column_stack([program.functions.arguments] * 2)])
    own = np.vstack([program.products, pairs[len(box.products) :]])
    missing = tuple(_missing_bounds(origins, np.unique(own).tolist(), box))
    errors = _errors(root) if root else None
    if root is None or errors is None or not errors.any():
        return Advice(missing_bounds=missing) if missing else None

    scores = np.zeros(count)
    by_factor = np.bincount(pairs.ravel(), np.repeat(errors, 2), program.size)
    for factor in np.flatnonzero(by_factor >= LEAST_SHARE**2 * by_factor.max()).tolist():
        # A ratio of the search's own stands in the place of a fraction.
        if root.program.variable_names is program.variable_names or (
            root.program.variable_names[factor] == program.variable_names[factor]
        ):
            inside = origins(factor)
            scores[inside] += by_factor[factor] / max(len(inside), 1)
    leading = _leading(np.where(problem.lower < problem.upper, scores, 0.0))

    solution = root.solution
    assert solution is not None
    aim = box.model_point(solution.point) if best is None else best
    bounds = []
    for at in leading:
        side = "upper" if box.upper[at] - aim[at] >= aim[at] - box.lower[at] else "lower"
        if box.bounded[at]:
            bounds.append((problem.variables[at].name, side, float(getattr(box, side)[at])))
    names = tuple(problem.variables[at].name for at in leading)
    return Advice(names, _constraints(extraction, root, errors), tuple(bounds), missing)


def _errors(root: Worker) -> Floats | None:
    from pyomo_bilincut.search.branching import LEAST_WEIGHT, errors

    if root.solution is None:
        lp = root.relaxation.lp
        root.solution = lp.solve(root.relaxation.cost, Budget(LAST_LP, LAST_LP))
    if root.solution is None:
        return None
    relaxation, program = root.relaxation, root.program
    weights = relaxation.product_weights(root.solution) + abs(relaxation.cost[program.size :])
    usual = weights.mean() if weights.any() else 1.0
    weights = np.pad(
        weights + LEAST_WEIGHT * usual, (0, len(program.functions)), constant_values=usual
    )
    return np.nan_to_num(weights * errors(root, root.solution.point), posinf=0.0)


def _leading(scores: Floats) -> list[int]:
    order = np.argsort(-scores, kind="stable")[:MOST_NAMED]
    return order[scores[order] > LEAST_SHARE * scores.max(initial=0.0)].tolist()


def _constraints(extraction: Extraction, root: Worker, errors: Floats) -> tuple[str, ...]:
    """Each by the errors of its terms. A ratio's rows keep the places of the model's."""
    program, count = root.program, len(root.program.products)
    by_column = np.append(np.zeros(program.size), errors[:count])
    by_column[program.functions.results] += errors[count:]
    by_row = program.rows.sum_by_row(by_column[program.rows.columns]).tolist()
    totals: dict[int, tuple[Any, float]] = {}
    scored = [*zip(extraction.constraints, by_row, strict=False)]
    for owner, score in [*scored, (extraction.objective, by_column @ (program.cost != 0))]:
        totals[id(owner)] = owner, score + totals.get(id(owner), (None, 0.0))[1]
    owners, scores = zip(*totals.values(), strict=True)
    return tuple(dict.fromkeys(owners[at].name for at in _leading(np.array(scores))))


class _Origins:
    """The places of the user's variables in a variable of the program, which may be a part."""

    def __init__(self, problem: Problem, extraction: Extraction) -> None:
        self.problem, self.names = problem, extraction.program.variable_names
        self._spelling = Spelling(extraction.variables, extraction.auxiliaries)
        self._definitions = dict(problem.statement.added)

    def __call__(self, variable: int) -> list[int]:
        found = []
        for leaf in identify_variables(self._spelling(variable), include_fixed=False):
            if (at := self.problem.position(leaf)) in self._definitions and is_added(leaf):
                # A Disjunct's copy is defined by the variable, and by the binary that switches it.
                inside = identify_variables(self._definitions[at], include_fixed=False)
                found += [self.problem.position(v) for v in inside if not v.is_binary()]
            elif not is_added(leaf):
                found.append(at)
        return sorted({at for at in found if at >= 0})


def _missing_bounds(origins: _Origins, factors: list[int], box: Box) -> Iterator[tuple[str, str]]:
    """Of the user's variables. A part is named where it has none though its variables have."""
    found: dict[int, None] = {}
    for factor in (factor for factor in factors if not box.bounded[factor]):
        found |= dict.fromkeys([at for at in origins(factor) if not box.bounded[at]] or [factor])
    for at in sorted(found):
        for side, is_there in (("lower", box.has_lower), ("upper", box.has_upper)):
            if not is_there[at]:
                yield origins.names[at], side
