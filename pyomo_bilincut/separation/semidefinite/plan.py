"""Whether a semidefinite relaxation can help, on which blocks, and by which method.

It adds to McCormick where products are tangled: they close a cycle within one row, or join
variables whose squares are known. The rows of networks of flows and concentrations are sums of
stars, with no square, and that shows in a few passes over the matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.convexity import nonconvex_holders, pressed_rows
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors import relaxation as phasors
from pyomo_bilincut.separation.phasors.network import Network
from pyomo_bilincut.separation.phasors.recognition import network_of
from pyomo_bilincut.separation.semidefinite import admm, interior
from pyomo_bilincut.separation.semidefinite.cliques import CliqueTree

LARGEST_CLIQUE = 250
# The edges of a larger clique of a network get a cone each.
LARGEST_COMPLEX_CLIQUE = 20
# A network displaces all other cuts if it is sparse, and explains this share of the products.
MOST_EDGES_PER_NODE, NETWORK_SHARE = 4, 1 / 3
# A path that is still there after so many passes counts as a cycle.
PEELING_PASSES = 30
# With a smaller share of tangled rows, as in a pooling model, a cycle in a row means little.
LEAST_SHARE = 0.25
# A model is dense from this many products in tangled parts, if most of its rows are tangled.
DENSE_PRODUCTS = 200
# The cuts must move the bound by this share of its size. In a dense model they displace all others,
# and must move it by the second, unless each variable has so many products that no other will do.
LEAST_GAIN, PLAIN_GAIN, HIGH_DEGREE = 2e-3, 0.05, 15
# With fewer products for each variable, the graph is sparse.
LOW_DEGREE = 8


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
    # The LP is then too large and too weak for other cuts to pay.
    is_dense: bool
    # Products that a dense model lacks. With them, its cut grows stronger as a solver branches.
    squares: Ints
    least_gain: float
    # If the products are those of complex numbers, the cliques are of this network's nodes.
    network: Network | None = None
    # A solver's own cuts on odd cycles then do about as well, and ours keeps it from finding them.
    is_sparse_cut: bool = False


def binaries(program: QuadraticProgram, box: Box) -> Bools:
    """The variables whose unit column equals its square."""
    return program.integer & box.bounded & (box.upper - box.lower == 1) & (box.shift % 1 == 0)


def plan_for(program: QuadraticProgram, box: Box) -> Plan | None:
    if not program.cost.any():
        return None
    if network := network_of(program, box):
        return _network_plan(program, network)
    is_usable = (box.bounded & (box.scale != 0))[program.products].all(axis=1)
    tangled, share = _tangled(program, box, is_usable)
    tree = CliqueTree.of(program.products[is_usable], LARGEST_CLIQUE) if len(tangled) else None
    if tree is None:
        return None
    parts = tree.parts(program.size)
    labels = np.where(np.isin(parts, parts[tangled]), parts, -1)[program.products[:, 0]]
    is_hard = np.isin(parts, list(nonconvex_holders(program, np.where(is_usable, labels, -1))))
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
    is_dense = count >= max(DENSE_PRODUCTS, np.not_equal(*program.products.T).sum() / 2)
    is_dense &= share >= 0.5 and len(program.functions) <= count / 4
    gain = PLAIN_GAIN if is_dense and 2 * count < HIGH_DEGREE * is_hard.sum() else LEAST_GAIN
    lacking = np.setdiff1d(np.flatnonzero(is_hard & ~binaries(program, box)), squared)
    squares = np.column_stack([lacking, lacking])
    is_sparse = 2 * count < LOW_DEGREE * is_hard.sum() and interior.is_like_a_cut(program)
    plan = Plan(cliques, parts, is_hard, not by_admm, work, bool(is_dense), squares, gain)
    return replace(plan, is_sparse_cut=bool(is_sparse))


def _network_plan(program: QuadraticProgram, network: Network) -> Plan:
    tree = CliqueTree.of(np.array(list(network.weights)), LARGEST_CLIQUE)
    merged = tree.merged(phasors.block_work) if tree else []
    cliques = [clique for clique in merged if 2 < len(clique) <= LARGEST_COMPLEX_CLIQUE]
    work = phasors.predicted_work(program, cliques)
    count, none = np.not_equal(*program.products.T).sum(), np.empty(0, np.int64)
    is_dense = len(network.forms) >= NETWORK_SHARE * count
    is_dense &= len(network.weights) <= MOST_EDGES_PER_NODE * len(network.squares)
    return Plan(cliques, none, none > 0, True, work, bool(is_dense), none, LEAST_GAIN, network)


def _tangled(program: QuadraticProgram, box: Box, is_usable: Bools) -> tuple[Ints, float]:
    """Some variable of each tangle, and the share of the bilinear rows that are in one."""
    size, products = program.size, program.products
    is_square = np.equal(*products.T)
    has_square = np.isin(np.arange(size), products[is_square])
    known = np.flatnonzero(is_usable & (has_square | binaries(program, box))[products].all(axis=1))
    known = known[_on_cycles(products[known])]

    rows = Definitions.of(program).in_products(pressed_rows(program), box)
    is_edge = np.append(np.zeros(size, bool), is_usable)[rows.columns]
    edges, owners = rows.columns[is_edge] - size, rows.row_of_entry[is_edge]
    _, nodes = np.unique(owners[:, None] * size + products[edges], return_inverse=True)
    is_tangled = np.isin(edges, known)
    is_tangled[_on_cycles(nodes.reshape(-1, 2))] = True
    share = len(np.unique(owners[is_tangled])) / max(len(np.unique(owners[~is_square[edges]])), 1)
    return products[edges[is_tangled] if share >= LEAST_SHARE else known, 0], share


def _on_cycles(edges: Ints) -> Ints:
    """The edges, other than loops, that are left when leaves are peeled off."""
    left = np.arange(len(edges))
    for _ in range(PEELING_PASSES):
        stays = (np.bincount(edges[left].ravel())[edges[left]] > 1).all(axis=1)
        if stays.all():
            break
        left = left[stays]
    return left[edges[left, 0] != edges[left, 1]]
