"""Where to split a node: on a fractional integer, or on the factor whose products cost the most."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.propagation.obbt import LEAST_WIDTH
from pyomo_bilincut.relaxation.envelopes import function_errors
from pyomo_bilincut.search.node import Branch, Node
from pyomo_bilincut.search.worker import Worker

# A split is at the relaxation's point, but leaves each part this share of the width.
LEAST_PART = 0.25
# A product that the bound does not rest on counts as this share of an average one.
LEAST_WEIGHT = 1e-3
FRACTIONAL = 1e-6
RULE = 1
KIND = 0


class Brancher:
    def __init__(self, whole: Box) -> None:
        self._whole = whole
        # Pseudocosts, down and up: the sum of the bound's gains for a unit's move, and their count.
        self._gains, self._counts = np.zeros((2, 2, len(whole.lower)))

    def learn(self, branch: Branch | None, gain: float) -> None:
        if branch is not None and branch.distance > 0:
            self._gains[int(branch.is_up), branch.variable] += gain / branch.distance
            self._counts[int(branch.is_up), branch.variable] += 1

    def children(self, worker: Worker) -> list[Node]:
        """Of the node that the worker has solved. That node as a leaf, if nothing can be split."""
        node, box, integer = worker.node(), worker.box, worker.program.integer
        choice = (
            (KIND and self._on_a_factor(worker))
            or self._on_an_integer(worker)
            or self._on_a_factor(worker)
        )
        if choice is None:
            return [node._replace(is_leaf=True)]
        variable, at, fraction = choice
        lower, upper = box.lower.copy(), box.upper.copy()
        upper[variable] = min(np.floor(at), box.upper[variable] - 1) if integer[variable] else at
        lower[variable] = upper[variable] + integer[variable]
        down, up = Branch(variable, False, fraction), Branch(variable, True, -fraction % 1.0)
        return [
            node._replace(box=box.between(box.lower, upper), branch=down),
            node._replace(box=box.between(lower, box.upper), branch=up),
        ]

    def _on_an_integer(self, worker: Worker) -> tuple[int, float, float] | None:
        if worker.solution is None:
            return None
        point = worker.box.model_point(worker.solution.point)
        distances = np.array([point % 1.0, -point % 1.0])
        is_open = worker.program.integer & (distances.min(axis=0) > FRACTIONAL)
        if not is_open.any():
            return None
        usual = self._gains.sum() / self._counts.sum() if self._gains.any() else 1.0
        costs = np.where(self._counts > 0, self._gains / np.maximum(self._counts, 1), usual)
        scores = np.maximum(costs * distances, 1e-6 * usual).prod(axis=0)
        variable = int(np.where(is_open, scores, -1.0).argmax())
        return variable, point[variable], distances[0, variable]

    def _on_a_factor(self, worker: Worker) -> tuple[int, float, float] | None:
        box, whole, functions = worker.box, self._whole, worker.program.functions
        least = np.where(worker.program.integer, 0.5, 4 * LEAST_WIDTH * box.reach[: len(box.lower)])
        can_split = box.bounded & (box.unit.scale > least)
        full = np.where(whole.bounded, whole.unit.scale, box.unit.scale)
        width = np.where(can_split, box.unit.scale / np.where(can_split, full, 1.0), 0.0)
        pairs = np.vstack([box.products, np.column_stack([functions.arguments] * 2)])
        widest = width[pairs].max(axis=1)
        point, error = np.full(len(width), 0.5), np.zeros(len(pairs))
        if worker.solution is not None:
            point = box.unit.point_from(box, worker.solution.point)
            error = _errors(worker, worker.solution.point) * (widest > 0)
        if error.any() and RULE:
            scores = np.bincount(pairs.ravel(), np.repeat(error, 2), len(width))
            variable = int((scores * width ** (RULE - 1) * (width > 0)).argmax())
        elif error.any():
            factors = pairs[error.argmax()]
            variable = int(factors[width[factors].argmax()])
        else:
            # The LP has failed, or its point is one that the model has not.
            width *= np.where(worker.program.integer, 2.0, np.isin(np.arange(len(width)), pairs))
            if not width.any():
                return None
            variable = int(width.argmax())
        return variable, box.unit.model_point(point.clip(LEAST_PART, 1 - LEAST_PART))[variable], 0.0


def is_solved(worker: Worker) -> bool:
    """Whether the relaxation's point is all but feasible."""
    if worker.solution is None:
        return False
    box, program, point = worker.box, worker.program, worker.solution.point
    levels = box.model_point(point)[program.integer]
    errors = box.product_errors(point), function_errors(program.functions, box, point)
    return bool((np.concatenate([*errors, np.abs(levels - levels.round())]) <= FRACTIONAL).all())


def _errors(worker: Worker, point: Floats) -> Floats:
    """Of each product and then each function, times how much the bound rests on it."""
    weights = worker.relaxation.product_weights(worker.solution)
    weights += np.abs(worker.relaxation.cost[worker.program.size :])
    mean = weights.mean() if weights.any() else 1.0
    return np.append(
        worker.box.product_errors(point) * (weights + LEAST_WEIGHT * mean),
        function_errors(worker.program.functions, worker.box, point) * mean,
    )
