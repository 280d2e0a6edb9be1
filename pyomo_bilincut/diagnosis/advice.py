"""What holds a gap open, read from the root's last LP.

A product weighs as much as the duals that rest on it. Two signs then point to a variable: the LP's
values of its products are wrong, or its own value there is far from the solution's. The first is
what the search branches on. The second still tells where a degenerate LP hides the first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.reductions.domains import implied_bounds
from pyomo_bilincut.stored import Record

if TYPE_CHECKING:
    from pyomo_bilincut.relaxation.lp import Solution
    from pyomo_bilincut.search.node_relaxation import NodeRelaxation

MOST_NAMED = 5
# What counts for less than this share of the first is not named.
LEAST_SHARE = 0.02
LEAST_ROOM = 0.05
# Only this many factors and rows, the heaviest, are traced to the model's components.
MOST_TRACED = 1000
# For one more LP, where the time limit fell between two.
LAST_LP = 0.2


@dataclass(frozen=True)
class Advice(Record):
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
    problem: Problem,
    extraction: Extraction,
    root: NodeRelaxation | None,
    best: Floats | None,
    budget: Budget | None = None,
) -> Advice | None:
    """`root` has searched the program of `extraction`. `best` is a point of the problem."""
    # The search lacks the variables that stand only in rows that it cannot relax.
    program, count = extraction.program, len(extraction.variables)
    budget = budget or Budget()
    box = root.box if root else Box.of(program).between(*implied_bounds(program, budget))
    origins = _Origins(problem, extraction)
    factors = np.union1d(program.products, program.functions.arguments).astype(int)
    missing = tuple(_missing_bounds(origins, factors[~box.bounded[factors]].tolist(), box, budget))
    if root is None or (solution := _last_solution(root, budget)) is None:
        return Advice(missing_bounds=missing) if missing else None
    from pyomo_bilincut.search import branching

    relaxed, weights = solution.point, _weights(root, solution, branching.LEAST_WEIGHT)
    errors = np.nan_to_num(weights * branching.errors(root, relaxed), posinf=0.0)
    levels = box.model_point(relaxed)[:count]
    aim = levels if best is None else best[:count]
    # With no range left, or none at all, there is nothing to tighten.
    width = np.where(box.bounded, box.upper - box.lower, 0.0)[:count]
    declared = (problem.upper - problem.lower)[:count]
    is_open = (width > 0) & ~(problem.integer[:count] & (declared <= 1))
    width = np.where(is_open, width, 1.0)
    # A range that the search has narrowed by itself is harder to improve on.
    room = is_open * np.maximum(width / np.maximum(declared, width), LEAST_ROOM)
    signs = room * [
        _by_variable(errors, root, origins),
        _by_variable(weights, root, origins) * abs(levels - aim) / width,
    ]
    leading = _leading(np.sum([sign / (sign.max(initial=0.0) or 1.0) for sign in signs], axis=0))

    bounds = []
    for at in leading:
        # The side that cuts the LP's value off, or else the one with more to spare.
        is_upper = (levels[at] - aim[at] or box.upper[at] + box.lower[at] - 2 * aim[at]) >= 0
        side, end = ("upper", box.upper[at]) if is_upper else ("lower", box.lower[at])
        bounds.append((problem.variables[at].name, side, float(end)))
    names = tuple(name for name, _, _ in bounds)
    constraints = _constraints(extraction, root, errors if errors.any() else weights)
    return Advice(names, constraints, tuple(bounds), missing) if names or missing else None


def _last_solution(root: NodeRelaxation, budget: Budget) -> Solution | None:
    if root.solution or budget.seconds_left < 2 * LAST_LP:
        return root.solution
    return root.relaxation.lp.solve(root.relaxation.cost, Budget(LAST_LP, LAST_LP))


def _weights(root: NodeRelaxation, solution: Solution, least_share: float) -> Floats:
    """Of each product, and then of each function."""
    relaxation, program = root.relaxation, root.program
    weights = relaxation.product_weights(solution) + abs(relaxation.cost[program.size :])
    usual = weights.mean() if weights.any() else 1.0
    return np.append(weights + least_share * usual, np.full(len(program.functions), usual))


def _by_variable(by_term: Floats, root: NodeRelaxation, origins: _Origins) -> Floats:
    """For each of the user's variables, the sum over the products and functions that it is in."""
    program, totals = root.program, np.zeros(origins.count)
    pairs = np.vstack([program.products, np.column_stack([program.functions.arguments] * 2)])
    by_factor = np.bincount(pairs.ravel(), np.repeat(by_term, 2), program.size).astype(float)
    names = program.variable_names
    for factor in _heaviest(by_factor):
        # A ratio of the search's own stands in the place of a fraction.
        if names is origins.names or names[factor] == origins.names[factor]:
            inside = origins(factor)
            totals[inside] += by_factor[factor] / max(len(inside), 1)
    return totals


def _heaviest(scores: Floats) -> list[int]:
    order = np.argsort(-scores, kind="stable")[:MOST_TRACED]
    return np.sort(order[scores[order] > 0]).tolist()


def _leading(scores: Floats) -> list[int]:
    order = np.argsort(-scores, kind="stable")[:MOST_NAMED]
    return order[scores[order] > LEAST_SHARE * scores.max(initial=0.0)].tolist()


def _constraints(extraction: Extraction, root: NodeRelaxation, errors: Floats) -> tuple[str, ...]:
    """Each by the errors of its terms. A ratio's rows keep the places of the model's."""
    program, count = root.program, len(root.program.products)
    by_column = np.append(np.zeros(program.size), errors[:count])
    by_column[program.functions.results] += errors[count:]
    by_row = program.rows.sum_by_row(by_column[program.rows.columns])
    by_row = by_row[: len(extraction.constraints)]
    totals: dict[int, tuple[Any, float]] = {}
    scored = [(extraction.constraints[row], by_row[row]) for row in _heaviest(by_row)]
    for owner, score in [*scored, (extraction.objective, by_column @ (program.cost != 0))]:
        totals[id(owner)] = owner, score + totals.get(id(owner), (None, 0.0))[1]
    owners, scores = zip(*totals.values(), strict=True)
    return tuple(dict.fromkeys(owners[at].name for at in _leading(np.array(scores))))


class _Origins:
    """The places of the user's variables in a variable of the program, which may be a part."""

    def __init__(self, problem: Problem, extraction: Extraction) -> None:
        self.problem, self.names = problem, extraction.program.variable_names
        self.count = len(extraction.variables)
        self._model, self._definitions = extraction.model, dict(extraction.model.definitions)

    def __call__(self, variable: int) -> list[int]:
        if variable < self.count:
            return [variable]
        inside = self._model.graph.variables(self._definitions[variable])
        if variable < self.problem.model.size:
            # A Disjunct's copy is defined by the variable, and by the binary that switches it.
            return [at for at in inside if at < self.count and not self.problem.integer[at]]
        return sorted({at for each in inside for at in self(each)})


def _missing_bounds(
    origins: _Origins, unbounded: list[int], box: Box, budget: Budget
) -> Iterator[tuple[str, str]]:
    """Of the user's variables. A part is named where it has none though its variables have."""
    found: dict[int, None] = {}
    for factor in takewhile(lambda _: not budget.is_out_of_time, unbounded):
        found |= dict.fromkeys([at for at in origins(factor) if not box.bounded[at]] or [factor])
    for place, at in enumerate(sorted(found)):
        if place >= MOST_NAMED and budget.is_out_of_time:
            return
        for side, is_there in (("lower", box.has_lower), ("upper", box.has_upper)):
            if not is_there[at]:
                yield origins.names[at], side
