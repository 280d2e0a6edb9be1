"""Merging neighbouring blocks, whose points must then fit each other and not just on average."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array, eye_array, triu, vstack

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.decomposition.structure import (
    LARGEST_SHARE,
    Structure,
    incidence,
    structure_of,
    variables_of,
    widened,
)

# A row or a variable that joins more blocks makes no neighbours of them.
MOST_NEIGHBOURS = 5


def merged(
    program: QuadraticProgram, structure: Structure, growth: int
) -> tuple[Structure, csr_array] | None:
    """Larger blocks, and the old ones in each. Those with the most ties are merged first.

    None has over `growth` times the variables of the largest so far. Even one that is merged with
    no other takes in the linking rows that touch it alone, which each of its points must then meet.
    """
    own = structure.members
    members, rows = widened(program, own), program.rows.take(structure.linking_rows)
    links = vstack([variables_of(rows, program), eye_array(program.size)], "csr")
    joined = (links @ members.T).sign()
    is_short = joined.sum(axis=1) <= MOST_NEIGHBOURS
    ties = own @ links[is_short].T @ joined[is_short]
    ties, sizes = triu(ties + ties.T, 1), members.sum(axis=1)
    groups = DisjointSet(range(len(sizes)))
    most = min(growth * sizes.max(), LARGEST_SHARE * program.size)
    for one, other in np.transpose(ties.coords)[np.argsort(-ties.data, kind="stable")].tolist():
        if sizes[list(groups.subset(one) | groups.subset(other))].sum() <= most:
            groups.merge(one, other)
    if groups.n_subsets == len(sizes) and members.nnz == own.nnz:
        return None
    numbers = np.unique([groups[at] for at in groups], return_inverse=True)[1]
    parts = incidence(numbers, np.arange(len(sizes)), (groups.n_subsets, len(sizes)))
    return structure_of(program, widened(program, (parts @ own).sign())), parts
