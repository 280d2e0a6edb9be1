"""Whether a semidefinite relaxation can help, on which blocks, and by which method.

It adds to McCormick where products are tangled: they close a cycle within one row, or join
variables whose squares are known. The rows of networks of flows and concentrations are sums of
stars, with no square, and that shows in a few passes over the matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Bools, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.convexity import Shape, pressed_rows, row_shape
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.semidefinite import admm, interior
from pyomo_bilincut.separation.semidefinite.cliques import CliqueTree

LARGEST_CLIQUE = 250
# A path that is still there after so many passes counts as a cycle.
PEELING_PASSES = 30
# A model is dense from this many products in tangled parts, if each variable there has this many.
DENSE_PRODUCTS, DENSE_DEGREE = 200, 8


@dataclass(frozen=True, eq=False)
class Plan:
    cliques: list[Ints]
    # For each variable: its connected part or -1, and whether that part is tangled and nonconvex.
    # In any other part a solver needs no cut.
    parts: Ints
    is_hard: Bools
    by_interior_point: bool
    # The least that a useful answer is expected to cost.
    work: float
    # The LP is then too large, and its rows too long, for other cuts to pay.
    is_dense: bool
    # Products that a dense model lacks. With them, its cut grows stronger as a solver branches.
    squares: Ints


def binaries(program: QuadraticProgram, box: Box) -> Bools:
    """The variables whose unit column equals its square."""
    return program.integer & box.bounded & (box.upper - box.lower == 1) & (box.shift % 1 == 0)


def plan_for(program: QuadraticProgram, box: Box) -> Plan | None:
    if not program.cost.any():
        return None
    is_usable = (box.bounded & (box.scale != 0))[program.products].all(axis=1)
    rows = pressed_rows(program)
    tangled = _tangled(program, box, rows, is_usable)
    tree = CliqueTree.of(program.products[is_usable], LARGEST_CLIQUE) if len(tangled) else None
    if tree is None:
        return None
    parts = tree.parts(program.size)
    is_hard = np.isin(parts, _nonconvex_parts(program, rows, parts, set(parts[tangled].tolist())))
    if not is_hard.any():
        return None
    # Squares stay, as a convex row that lost them would drag the bound down.
    squared = program.products[np.equal(*program.products.T), 0]
    is_needed = is_hard | np.isin(parts, parts[squared])
    options = []
    for method in (interior, admm):
        cliques = [each for each in tree.merged(method.block_work) if is_needed[each[0]]]
        options.append((method.predicted_work(cliques, program), method is admm, cliques))
    work, by_admm, cliques = min(options, key=lambda option: option[:2])
    count = (is_usable & is_hard[program.products[:, 0]]).sum()
    is_dense = count >= max(DENSE_PRODUCTS, DENSE_DEGREE / 2 * is_hard.sum(), len(is_usable) / 2)
    lacking = np.setdiff1d(np.flatnonzero(is_hard & ~binaries(program, box)), squared)
    squares = np.column_stack([lacking, lacking])
    return Plan(cliques, parts, is_hard, not by_admm, work, bool(is_dense), squares)


def _tangled(program: QuadraticProgram, box: Box, rows: Rows, is_usable: Bools) -> Ints:
    """Some variable of each tangle."""
    size, products = program.size, program.products
    is_square = np.equal(*products.T)
    has_square = np.isin(np.arange(size), products[is_square])
    is_known = (has_square | binaries(program, box))[products].all(axis=1)
    known = products[is_usable & is_known]
    found = [known[_on_cycles(known), 0]]

    rows = Definitions.of(program).in_products(rows, box)
    is_edge = np.append(np.zeros(size, bool), is_usable)[rows.columns]
    pairs = products[rows.columns[is_edge] - size]
    _, nodes = np.unique(rows.row_of_entry[is_edge, None] * size + pairs, return_inverse=True)
    return np.concatenate([*found, pairs[_on_cycles(nodes.reshape(-1, 2)), 0]])


def _on_cycles(edges: Ints) -> Ints:
    """The edges, other than loops, that are left when leaves are peeled off."""
    left = np.arange(len(edges))
    for _ in range(PEELING_PASSES):
        stays = (np.bincount(edges[left].ravel())[edges[left]] > 1).all(axis=1)
        if stays.all():
            break
        left = left[stays]
    return left[edges[left, 0] != edges[left, 1]]


def _nonconvex_parts(
    program: QuadraticProgram, rows: Rows, parts: Ints, wanted: set[int]
) -> list[int]:
    """Those with a product in a nonconvex row. A cut would make a convex part look nonconvex."""
    part_of_column = np.append(np.full(program.size, -1), parts[program.products[:, 0]])
    is_targeted = np.append(program.targeted, program.targeted.all())
    found: set[int] = set()
    is_quadratic = rows.sum_by_row(rows.columns >= program.size) > 0
    for row in np.flatnonzero(is_targeted & is_quadratic).tolist():
        touched = (set(part_of_column[rows[row][0]].tolist()) & wanted) - found
        if touched and row_shape(program, rows[row]) > Shape.STANDARD_CONE:
            found |= touched
    return sorted(found)
