"""Where to split a semidefinite node: on a fractional integer, or on the costliest factor."""

from __future__ import annotations

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.propagation.obbt import LEAST_WIDTH
from pyomo_bilincut.relaxation.envelopes import function_errors
from pyomo_bilincut.search.node import Branch, RelaxedNode
from pyomo_bilincut.search.node_relaxation import NodeRelaxation

# A split is at the relaxation's point, but leaves each child this share of the width.
LEAST_SHARE = 0.25
# A product that the bound does not rest on counts as this share of an average one.
LEAST_WEIGHT = 1e-3
LEAST_ERROR = 1e-6


def split(node: RelaxedNode, variable: int, at: float, is_integer: bool) -> list[RelaxedNode]:
    box, fraction = node.box, at % 1.0 * is_integer
    lower, upper = box.lower.copy(), box.upper.copy()
    upper[variable] = min(np.floor(at), box.upper[variable] - 1) if is_integer else at
    lower[variable] = upper[variable] + is_integer
    down, up = Branch(variable, False, fraction), Branch(variable, True, -fraction % 1.0)
    return [
        node._replace(box=box.between(box.lower, upper), branch=down),
        node._replace(box=box.between(lower, box.upper), branch=up),
    ]


def fractional(relaxed: NodeRelaxation) -> Bools:
    if relaxed.solution is None:
        return np.zeros(relaxed.program.size, bool)
    point = relaxed.box.model_point(relaxed.solution.point)
    return relaxed.program.integer & (np.abs(point - point.round()) > LEAST_ERROR)


class Pseudocosts:
    """For each integer, down and up, the mean gain of the bound for a move of 1."""

    def __init__(self, size: int) -> None:
        self._gains, self._counts = np.zeros((2, 2, size))

    def learn(self, branch: Branch | None, gain: float) -> None:
        if branch is not None and branch.distance > 0:
            self._gains[int(branch.is_up), branch.variable] += gain / branch.distance
            self._counts[int(branch.is_up), branch.variable] += 1

    def best(self, point: Floats, among: Bools) -> int:
        """By the product of the two gains to expect."""
        usual = self._gains.sum() / self._counts.sum() if self._gains.any() else 1.0
        costs = np.where(self._counts > 0, self._gains / np.maximum(self._counts, 1), usual)
        scores = np.maximum(costs * [point % 1.0, -point % 1.0], 1e-6 * usual).prod(axis=0)
        return int(np.flatnonzero(among)[scores[among].argmax()])


def errors(relaxed: NodeRelaxation, point: Floats) -> Floats:
    """Of each product, and then of each function."""
    box = relaxed.box
    return np.append(
        box.product_errors(point), function_errors(relaxed.program.functions, box, point)
    )


def on_a_factor(relaxed: NodeRelaxation, whole: Box) -> list[RelaxedNode]:
    """The children of the node. That node as a leaf, if nothing can be split."""
    box, program = relaxed.box, relaxed.program
    least = np.where(program.integer, 0.5, 4 * LEAST_WIDTH * box.reach[: program.size])
    can_split = box.bounded & (box.unit.scale > least)
    full = np.where(whole.bounded, whole.unit.scale, box.unit.scale)
    width = np.where(can_split, box.unit.scale / np.where(can_split, full, 1.0), 0.0)
    pairs = np.vstack([box.products, np.column_stack([program.functions.arguments] * 2)])
    point, scores = np.full(program.size, 0.5), np.zeros(program.size)
    if relaxed.solution is not None:
        point = box.unit.point_from(box, relaxed.solution.point)
        weights = relaxed.relaxation.product_weights(relaxed.solution)
        weights += np.abs(relaxed.relaxation.cost[program.size :])
        mean = weights.mean() if weights.any() else 1.0
        weights = np.append(weights + LEAST_WEIGHT * mean, np.full(len(program.functions), mean))
        costs = weights * errors(relaxed, relaxed.solution.point)
        costs *= width[pairs].max(axis=1) > 0
        scores += np.bincount(pairs.ravel(), np.repeat(costs, 2), program.size) * (width > 0)
    if not scores.any():  # The LP has failed, or its point is one that the model has not.
        scores = width * np.where(program.integer, 2.0, np.isin(np.arange(program.size), pairs))
    if not scores.any():
        return [relaxed.saved()._replace(is_leaf=True)]
    variable, at = (
        int(scores.argmax()),
        box.unit.model_point(point.clip(LEAST_SHARE, 1 - LEAST_SHARE)),
    )
    return split(relaxed.saved(), variable, at[variable], program.integer[variable])
