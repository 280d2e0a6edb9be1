"""The convex constraints that every `W = V V*` meets, as forms that lie in Clarabel's cones."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations

from pyomo_bilincut.separation.phasors.network import (
    IMAGINARY,
    ONE,
    REAL,
    Form,
    MatrixEntry,
    Network,
    along,
    combined,
    entry,
)
from pyomo_bilincut.separation.semidefinite.conic import LINEAR, SECOND_ORDER, SEMIDEFINITE

# The forms of some cones in turn, by their kind and the number of forms in each.
Cones = defaultdict[tuple[str, int], list[Form]]
# Each vector lists its nodes with their weights.
Basis = tuple[tuple[tuple[int, float], ...], ...]


def cones_of(network: Network, cliques: list[list[int]]) -> Cones:
    """Each clique's block is semidefinite, and so is each edge's that no clique holds."""
    cones: Cones = defaultdict(list)
    covered = {pair for clique in cliques for pair in combinations(clique, 2)}
    for clique in cliques:
        cones[SEMIDEFINITE, len(clique) * (2 * len(clique) + 1)] += _real_triangle(
            _basis(network, clique)
        )
    entries = network.entries
    for i, j in sorted({(i, j) for i, j, _, _ in entries if i != j} - covered):
        cones[SECOND_ORDER, 4] += _pair(network, i, j, ONE)
    # A switch `z` splits a block into `z*W` and `(1 - z)*W`, which are both semidefinite.
    for i, j, switch in sorted({(i, j, z) for i, j, _, z in entries if i != j and z != ONE}):
        whole, on = _pair(network, i, j, ONE), _pair(network, i, j, switch)
        off = [combined((1, a), (-1, b)) for a, b in zip(whole, on, strict=True)]
        cones[SECOND_ORDER, 4] += on + off
    switched = {(end, z) for i, j, _, z in entries for end in (i, j) if z != ONE}
    for i, switch in sorted(switched):
        for sign, limit in zip((1.0, -1.0), network.squares[i], strict=True):
            part = {MatrixEntry(i, i, REAL, switch): sign, switch: -sign * limit}
            rest = combined((1, {MatrixEntry(i, i): sign, ONE: -sign * limit}), (-1, part))
            cones[LINEAR, 1] += [part, rest]
    for (i, j), (low, high) in network.angles.items():
        if high - low < math.pi:
            cones[LINEAR, 1] += _sector(network, i, j, low, high)
    for i, current in network.currents:
        least, most = network.squares[i]
        if least > 0:  # The secant of `1/W[i, i]` lies above it.
            secant = {ONE: least + most, MatrixEntry(i, i): -1.0}
            form = combined((1.0, secant), (-least * most, current))
            cones[LINEAR, 1].append(combined((1 / max(map(abs, form.values())), form)))
    return cones


def rotated(first: Form, second: Form, *roots: Form) -> list[Form]:
    """The second-order cone in which `first*second` is at least the sum of the roots' squares."""
    ends = (combined((0.5, first), (half, second)) for half in (0.5, -0.5))
    return [*ends, *roots]


def _basis(network: Network, nodes: Sequence[int]) -> Basis:
    """One for these nodes, in which their block is well scaled.

    Across a strong edge the two numbers are nearly equal. So each node but the first stands as its
    difference from its strongest neighbour among the earlier ones, magnified.
    """
    basis, placed = [{nodes[0]: 1.0}], [nodes[0]]
    while rest := [j for j in nodes if j not in placed]:
        weight, i, j = max(
            (network.weights.get((min(i, j), max(i, j)), 0.0), i, j) for i in placed for j in rest
        )
        gain = math.sqrt(max(weight, 1.0))
        basis.append({j: gain, i: -gain} if weight else {j: 1.0})
        placed.append(j)
    return tuple(tuple(vector.items()) for vector in basis)


def _product(basis: Basis, a: int, b: int, part: int, switch: int = ONE) -> Form:
    return combined(*((u * v, entry(i, j, part, switch)) for i, u in basis[a] for j, v in basis[b]))


def _pair(network: Network, i: int, j: int, switch: int) -> list[Form]:
    basis = _basis(network, (i, j))
    places = (0, 0, REAL), (1, 1, REAL), (0, 1, REAL), (0, 1, IMAGINARY)
    return rotated(*(_product(basis, *place, switch) for place in places))


# Each node of a search asks for the same ones.
@lru_cache(maxsize=256)
def _real_triangle(basis: Basis) -> list[Form]:
    """A Hermitian `C + iS` is semidefinite if and only if the real `[C -S; S C]` is."""
    lines, forms = [(half, a) for half in (0, 1) for a in range(len(basis))], []
    for row, (half, a) in enumerate(lines):
        for other_half, b in lines[:row]:
            form = _product(basis, a, b, REAL if half == other_half else IMAGINARY)
            forms.append({key: math.sqrt(2.0) * weight for key, weight in form.items()})
        forms.append(_product(basis, a, a, REAL))
    return forms


def _sector(network: Network, i: int, j: int, low: float, high: float) -> Iterator[Form]:
    """The two sides of an angle's range, and two planes that keep the product off the origin.

    Along the middle of the range, the product is at least `|V[i]|*|V[j]|` times the cosine of half
    the width. McCormick's planes bound that product, and a secant each magnitude by its square.
    """
    yield along(i, j, low + math.pi / 2)
    yield along(i, j, high - math.pi / 2)
    ends = [[math.sqrt(max(end, 0.0)) for end in network.squares[node]] for node in (i, j)]
    first, second = (
        {MatrixEntry(node, node): 1 / (least + most), ONE: least * most / (least + most)}
        if most
        else {}
        for node, (least, most) in zip((i, j), ends, strict=True)
    )
    for a, b in zip(*ends, strict=True):
        plane = combined((b, first), (a, second), (-a * b, {ONE: 1.0}))
        yield combined((1.0, along(i, j, (low + high) / 2)), (-math.cos((high - low) / 2), plane))
