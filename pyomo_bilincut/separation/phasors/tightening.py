"""OBBT on a magnitude or an angle of a network, over its conic relaxation and under a cutoff."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.program import Infeasible, QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.phasors.network import MatrixEntry, NetworkNode, along
from pyomo_bilincut.separation.phasors.relaxation import NetworkRelaxation

# An end stays if the relaxation's point is within this share of the range from it.
NEAR = 0.05


def tightened(
    node: NetworkNode,
    program: QuadraticProgram,
    box: Box,
    cliques: list[Ints],
    cutoff: float,
    budget: Budget,
) -> list[NetworkNode]:
    """Tighten the next range that waits. A node with the cutoff as its bound holds what is lost."""
    (i, j), level = node.waiting[-1]
    network, used = node.network, np.flatnonzero(program.cost)
    row = Rows.of([(used, program.cost[used], -math.inf, cutoff - program.offset)])
    program = replace(program, rows=Rows.stack([program.rows, row]))
    relaxation = NetworkRelaxation(program, box, network, cliques)
    lost = NetworkNode(cutoff, network)
    (low, high), size = network.span((i, j)), network.squares[i][0] * network.squares[j][0]

    def reach(sign: float, room: float) -> float:
        """How far from the level it can be, downwards for a sign of 1."""
        if room <= NEAR * (high - low):
            return room
        if i == j:
            return sign * level - relaxation.least({MatrixEntry(i, i): sign}, budget)
        if room > math.pi / 2 or size <= 0:
            return room
        # Across the level's direction, the product is its size times the sine of their angle.
        across = relaxation.least(along(i, j, level + sign * math.pi / 2), budget)
        return math.asin(np.clip(-across / math.sqrt(size), 0.0, 1.0))

    try:
        down, up = reach(1.0, level - low), reach(-1.0, high - level)
    except Infeasible:
        return [lost]
    span = max(low, level - max(down, 0.0)), min(high, level + max(up, 0.0))
    done = (*node.tightened, (i, j))
    return [NetworkNode(node.bound, network.within((i, j), span), node.waiting[:-1], done), lost]
