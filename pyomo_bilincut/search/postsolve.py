"""What is worth handing back from the root, in the terms of the model's own rows."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.cuts import LinearCut
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.safety import safe_bounds
from pyomo_bilincut.core.strengthening import Danger, Hazard, RowUse, Skip, Strengthening
from pyomo_bilincut.propagation.fbbt import Infeasible
from pyomo_bilincut.relaxation import export
from pyomo_bilincut.relaxation.lp import FINE
from pyomo_bilincut.search.root import Root
from pyomo_bilincut.separation.sources import bilinear_rows

# Cuts that move the bound by less than this, relative, only make each node dearer.
LEAST_GAIN = 1e-5


def infeasible(program: QuadraticProgram, blamed: tuple[int, ...]) -> Strengthening:
    _, rows = bilinear_rows(program, Definitions.of(program), Box.of(program))
    uses = [RowUse(row, Skip.INFEASIBLE) for row in rows.tolist()]
    return Strengthening(program.lower, program.upper, uses, conflict=list(blamed))


def result(root: Root, budget: Budget, kept: Bools | None = None) -> Strengthening:
    """`kept` chooses among the pool's cuts."""
    node, extension, relaxation = root.node, root.extension, root.node.relaxation
    model, own = extension.model, len(extension.model.rows)
    kept = _cuts_worth_keeping(root, budget) if kept is None else kept
    uses, slivers = root.uses_and_slivers(budget)
    point = None if node.solution is None else relaxation.box.model_point(node.solution.point)
    is_safe = not slivers
    linear, conic = export.safe_cuts(relaxation, kept & is_safe, node.definitions, budget)
    # Implied rows that leave the bound where it was only make each node dearer.
    has_gained = _has_moved(root.initial_bound, node.bound)
    implied = (
        relaxation.relied & (np.arange(len(node.program.rows)) >= own) & (is_safe and has_gained)
    )
    is_wide = node.parameters.for_plain_solve
    linear = [*export.safe_implied_rows(relaxation, implied, node.definitions, is_wide), *linear]
    linear = [replace(cut, sources=extension.traced(cut.sources)) for cut in linear]
    conic = [replace(cut, sources=extension.traced(cut.sources)) for cut in conic]

    used = {row for cut in linear for row in cut.sources}
    if not node.parameters.for_solve:
        # A row may have become usable as the box shrank.
        used |= {use.row for use in node.sources(budget).uses if use.skip is None}
    box, shaping = relaxation.box, (node.variables_that_matter | model.integer) & is_safe
    lower, upper = safe_bounds((model.lower, model.upper), (box.lower, box.upper), model.integer)
    held = _held_columns(linear, len(model.cost), len(node.program.cost))
    renumbered = held.cumsum() - 1
    return Strengthening(
        lower=np.where(shaping, lower, model.lower),
        upper=np.where(shaping, upper, model.upper),
        uses=[RowUse(use.row, None) if use.row in used else use for use in uses if use.row < own],
        initial_bound=_reported(root.initial_bound, model),
        bound=_reported(root.bound, model),
        rounds=node.rounds,
        linear_cuts=[replace(cut, columns=renumbered[cut.columns]) for cut in linear],
        conic_cuts=conic,
        hit_time_limit=budget.is_spent,
        hazard=None if is_safe else Hazard(Danger.SLIVER, slivers),
        relaxed_point=point,
        new_products=node.program.products[held[model.size :]][len(model.products) :],
        statistics=node.statistics.tallies(),
    )


def _reported(bound: float, model: QuadraticProgram) -> float | None:
    return bound if model.has_objective and bound > -math.inf else None


def _cuts_worth_keeping(root: Root, budget: Budget) -> Bools:
    node, relaxation = root.node, root.node.relaxation
    if relaxation.lp.is_first_order and not (budget.is_spent or root.is_dense):
        with suppress(Infeasible):
            node.solve(budget, gap=FINE)
    kept = np.full(len(relaxation.pool), _has_moved(root.bound_without_cuts, node.bound))
    return kept if node.solution is None else kept & relaxation.binding_cuts(node.solution)


def _has_moved(before: float, after: float) -> bool:
    size = max(abs(after), abs(before) if before > -math.inf else 0.0, 1e-3)
    return after > before + LEAST_GAIN * size


def _held_columns(cuts: list[LinearCut], own: int, width: int) -> Bools:
    held = np.arange(width) < own
    for cut in cuts:
        held[cut.columns] = True
    return held
