"""What holds a gap open, read from the root's last LP.

A product weighs as much as the duals that rest on it. Two signs then point to a variable: the LP's
values of its products are wrong, or its own value there is far from the solution's. The first is
what the search branches on. The second still tells where a degenerate LP hides the first.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.diagnosis.names import component_of, listed
from pyomo_bilincut.model.model import NO_SOURCE, Model
from pyomo_bilincut.reductions.domains import implied_bounds
from pyomo_bilincut.stored import Record

if TYPE_CHECKING:
    from pyomo_bilincut.relaxation.lp import LpSolution
    from pyomo_bilincut.search.node_relaxation import NodeRelaxation

MOST_NAMED = 5
# What counts for less than this share of the first is not named.
LEAST_SHARE = 0.02
# The weight of a variable whose range the user has little say in.
LEAST_ROOM = 0.05
# Only this many factors and rows, the heaviest, are traced to the model's components.
MOST_TRACED = 5000
# For one more LP, where the time limit fell between two.
LAST_LP = 0.2
# A bound is given to this many digits of its variable's range.
DIGITS = 5


@dataclass(frozen=True)
class Advice(Record):
    """Names from the model. The weightiest member of each weighty component comes first."""

    variables: tuple[str, ...] = ()
    constraints: tuple[str, ...] = ()
    # A variable, "lower" or "upper", and the value that a new bound must pass to tell more.
    bounds: tuple[tuple[str, str, float], ...] = ()
    # A variable in a nonlinear term, and "lower" or "upper". None follows from the constraints.
    missing_bounds: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        examples: dict[str, str] = {}
        for name, side, end in self.bounds:
            move = f"{name} {'above' if side == 'lower' else 'below'} {end:.6g}"
            examples.setdefault(component_of(name), move)
        missing = [f"{name} ({side})" for name, side in self.missing_bounds]
        parts: dict[str, Collection[str]] = {
            "Give these variables the bounds that they lack": missing,
            "The gap is held open most by the variables": examples.keys(),
            "The constraints that matter most": dict.fromkeys(map(component_of, self.constraints)),
            "Narrow those ranges as far as is safe. Above all, keep": examples.values(),
        }
        return "\n".join(f"{title}: {listed(names)}." for title, names in parts.items() if names)


def advice_for(
    written: QuadraticProgram,
    model: Model,
    root: NodeRelaxation | None,
    best: Floats | None,
    budget: Budget,
) -> Advice | None:
    """`root` has searched `model`, which is the user's `written` program in factorable form."""
    program, count = model.program, written.size
    implied = Box.of(program).between(*implied_bounds(program, budget))
    box, origins = root.box if root else implied, _Origins(written, model)
    missing = tuple(origins.missing_bounds(box, implied, budget))
    if root is None or (solution := root.solution or _last_solution(root, budget)) is None:
        return Advice(missing_bounds=missing) if missing else None
    from pyomo_bilincut.search import branching

    relaxed, weights = solution.point, _weights(root, solution, branching.LEAST_WEIGHT)
    errors = np.nan_to_num(weights * branching.errors(root, relaxed), posinf=0.0)
    levels = box.model_point(relaxed)[:count]
    aim = levels if best is None else best[:count]
    # With no range left, or none at all, there is nothing to tighten.
    width = np.where(box.bounded, box.upper - box.lower, 0.0)[:count]
    declared = written.upper - written.lower
    is_open = (width > 0) & ~(written.integer & (declared <= 1))
    width = np.where(is_open, width, 1.0)
    # A range that the search has narrowed by itself is harder to improve on.
    room = np.where(_is_computed(written), 0.0, width / np.maximum(declared, width))
    room = is_open * np.maximum(room, LEAST_ROOM)
    signs = room * [
        origins.shares(errors, root.program),
        origins.shares(weights, root.program) * abs(levels - aim) / width,
    ]
    scores = np.sum([sign / (sign.max(initial=0.0) or 1.0) for sign in signs], axis=0)

    bounds = []
    for at in _leading(scores, written.variable_names):
        # The side that cuts the LP's value off, or else the one with more to spare.
        is_upper = (levels[at] - aim[at] or box.upper[at] + box.lower[at] - 2 * aim[at]) >= 0
        side, ends = ("upper", box.upper) if is_upper else ("lower", box.lower)
        end = (ends[:count] + model.origins)[at].round(DIGITS - int(np.log10(width[at]))) + 0.0
        bounds.append((written.variable_names[at], side, float(end)))
    names = tuple(name for name, _, _ in bounds)
    constraints = _constraints(model, root.program, errors if errors.any() else weights)
    return Advice(names, constraints, tuple(bounds), missing) if names or missing else None


def _last_solution(root: NodeRelaxation, budget: Budget) -> LpSolution | None:
    if budget.seconds_left < 2 * LAST_LP:
        return None
    return root.relaxation.lp.solve(root.relaxation.cost, Budget(LAST_LP, LAST_LP))


def _weights(root: NodeRelaxation, solution: LpSolution, least_share: float) -> Floats:
    """Of each product, and then of each function."""
    relaxation, program = root.relaxation, root.program
    weights = relaxation.product_weights(solution) + abs(relaxation.cost[program.size :])
    usual = weights.mean() if weights.any() else 1.0
    return np.append(weights + least_share * usual, np.full(len(program.functions), usual))


def _is_computed(program: QuadraticProgram) -> Bools:
    """Whether an equality gives each variable by products of others. The user decides the rest."""
    rows, is_plain = program.rows, program.rows.columns < program.size
    defines = (rows.lower == rows.upper) & (rows.sum_by_row(is_plain) == 1)
    return np.isin(np.arange(program.size), rows.columns[defines[rows.row_of_entry]])


def _heaviest(scores: Floats) -> list[int]:
    order = np.argsort(-scores, kind="stable")[:MOST_TRACED]
    return order[scores[order] > 0].tolist()


def _leading(scores: Floats, names: Sequence[str]) -> list[int]:
    """The first member of each component, by the component's total score, and then the others."""
    members = defaultdict(list)
    for at in (heaviest := _heaviest(scores)):
        members[component_of(names[at])].append(at)
    groups = sorted(members.values(), key=lambda group: -scores[group].sum())
    first = [g[0] for g in groups if scores[g].sum() > LEAST_SHARE * scores[groups[0]].sum()]
    others = (at for at in heaviest if scores[at] > LEAST_SHARE * scores[heaviest[0]])
    return list(dict.fromkeys([*first, *others]))[:MOST_NAMED]


def _constraints(model: Model, searched: QuadraticProgram, errors: Floats) -> tuple[str, ...]:
    """Each by the errors of its terms. A ratio's rows keep the places of the model's."""
    by_column = np.append(np.zeros(searched.size), errors[: len(searched.products)])
    by_column[searched.functions.results] += errors[len(searched.products) :]
    by_row = searched.rows.sum_by_row(by_column[searched.rows.columns])[: len(model.sources)]
    by_row *= np.array(model.sources) != NO_SOURCE
    scores = np.append(by_row, by_column @ (searched.cost != 0))
    names = [*model.program.row_names, model.objective_name or ""]
    return tuple(dict.fromkeys(names[at] for at in _leading(scores, names)))


class _Origins:
    """The user's variables behind each variable of a model, which a reduction may have added."""

    def __init__(self, written: QuadraticProgram, model: Model) -> None:
        self._written, self._model, self._definitions = written, model, dict(model.definitions)

    def of(self, variable: int) -> list[int]:
        if variable < self._written.size:
            return [variable]
        inside = self._model.graph.variables(self._definitions[variable])
        return sorted({at for each in inside for at in self.of(each)})

    def shares(self, by_term: Floats, searched: QuadraticProgram) -> Floats:
        """For each of the user's variables, the sum over the nonlinear terms that it is in."""
        pairs = np.vstack([searched.products, np.column_stack([searched.functions.arguments] * 2)])
        by_factor = np.bincount(pairs.ravel(), np.repeat(by_term, 2), searched.size).astype(float)
        totals, names = np.zeros(self._written.size), self._model.program.variable_names
        for factor in _heaviest(by_factor):
            # A ratio of the search's own stands in the place of a fraction.
            if searched.variable_names is names or searched.variable_names[factor] == names[factor]:
                inside = self.of(factor)
                totals[inside] += by_factor[factor] / max(len(inside), 1)
        return totals

    def missing_bounds(self, box: Box, implied: Box, budget: Budget) -> Iterator[tuple[str, str]]:
        """Of the user's variables. A term is named where it has none though its variables have."""
        program, names = self._model.program, self._model.program.variable_names
        # Where LPs have derived bounds for some members of a component, the others lack only work.
        derived = np.flatnonzero((box.bounded & ~implied.bounded)[: self._written.size]).tolist()
        excused = {component_of(names[at]) for at in derived}
        factors = np.union1d(program.products, program.functions.arguments).astype(int)
        found: dict[int, str] = {}
        for factor in takewhile(
            lambda _: not budget.is_out_of_time, factors[~box.bounded[factors]]
        ):
            unbounded = [at for at in self.of(factor) if not box.bounded[at]] or [factor]
            found |= {at: names[at] for at in unbounded}
        for at in sorted(found):
            for side, is_there in (("lower", box.has_lower), ("upper", box.has_upper)):
                if not is_there[at] and component_of(found[at]) not in excused:
                    yield found[at], side
