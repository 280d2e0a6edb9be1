"""Find complex numbers that are written as `e + i*f`.

The model then has their products only in the sums `e*e' + f*f'` and `f*e' - e*f'`. So the two
products of a sum have the same column in the rows, or opposite ones.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors.network import IMAGINARY, REAL, Network, combined, entry

# Two columns are the same if their marks agree this far.
SAME = 1e-11


def marks_of(program: QuadraticProgram) -> Floats:
    """For each column, a random sum of its entries."""
    rows = program.rows
    weights = np.random.default_rng(0).uniform(1, 2, len(rows))[rows.row_of_entry]
    return program.cost + np.bincount(rows.columns, weights * rows.values, len(program.cost))


def rectangular_network(program: QuadraticProgram, box: Box, marks: Floats) -> Network | None:
    columns = program.product_columns()

    def mark(x: int, y: int) -> float:
        return marks[columns[x][y]] if y in columns[x] else 0.0

    def are_aligned(first: list[int], second: list[int]) -> bool:
        (e, f), (x, y) = first, second
        sums = (mark(e, x), mark(f, y)), (mark(f, x), -mark(e, y))
        return all(math.isclose(*pair, rel_tol=SAME) for pair in sums)

    # Each node lists its real part and, unless that is fixed at zero, its imaginary part.
    nodes: list[list[int]] = []
    squared = [x for x, others in columns.items() if len(others) > 1 and mark(x, x)]
    for x in sorted(filter(box.bounded.__getitem__, squared), key=lambda x: mark(x, x)):
        last = nodes[-1] if nodes else []
        if len(last) == 1 and math.isclose(mark(x, x), mark(*last * 2), rel_tol=SAME):
            last.append(x)
        else:
            nodes.append([x])
    if sum(len(node) == 2 for node in nodes) <= len(nodes) / 2:
        return None
    place = {x: i for i, node in enumerate(nodes) for x in node}
    neighbours = defaultdict(set)
    for x, y in program.products.tolist():
        if x in place and y in place and place[x] != place[y]:
            neighbours[place[x]].add(place[y])
            neighbours[place[y]].add(place[x])

    # Which part is the real one is a choice, but neighbours must make the same.
    unseen = {i for i, node in enumerate(nodes) if len(node) == 2}
    waiting: list[int] = []
    while unseen:
        i = waiting.pop() if waiting else min(unseen)
        unseen.discard(i)
        for j in sorted(neighbours[i] & unseen):
            if not are_aligned(nodes[i], nodes[j]):
                nodes[j].reverse()
            unseen.remove(j)
            waiting.append(j)
    edges = [(i, j) for i in sorted(neighbours) for j in sorted(neighbours[i]) if i < j]
    full = [(nodes[i], nodes[j]) for i, j in edges if len(nodes[i]) == len(nodes[j]) == 2]
    # Points in a plane have distances, which are real parts alone.
    if sum(are_aligned(a, b) and mark(a[1], b[0]) != 0 for a, b in full) <= len(full) / 2:
        return None

    ends = np.array(box.ranges)
    squares = [tuple(ends[:, [columns[x][x] for x in node]].sum(axis=1)) for node in nodes]
    network = Network({}, squares)
    for i, j in [(i, i) for i in range(len(nodes))] + edges:
        for part, terms in ((REAL, ((0, 0, 1), (1, 1, 1))), (IMAGINARY, ((1, 0, 1), (0, 1, -1)))):
            signs = {
                columns[nodes[i][a]].get(nodes[j][b], -1): sign
                for a, b, sign in terms
                if a < len(nodes[i]) and b < len(nodes[j])
            }
            if signs and -1 not in signs and (whole := entry(i, j, part)):
                column, sign = signs.popitem()
                network.forms[column] = combined((sign, whole), (-sign, dict(signs)))
    return network
