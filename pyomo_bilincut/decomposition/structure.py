"""Finding the blocks of a model: as the user names them, from its matrix, or from its indices.

A block is a set of variables, with every row, product and function that lies within it. Blocks may
share variables. Each grows from a core that nonlinear rows hold together, along the linear rows
that touch no other block.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from pyomo_bilincut.arrays import Bools, Ints
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.parameters import NamedBlocks
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.model.model import Model, Place
from pyomo_bilincut.search.root import dominant_network

# A unit is an entry of a row, or a product.
FINDING = Work("finding blocks", 5e-3, 2e-6)
# Rows or variables stand out if they are this many times as long as the next, and this few.
STANDS_OUT, FEW = 2.0, 0.2
# No block has more than this share of the variables.
LARGEST_SHARE = 0.55
# At most this share of the rows, and of the variables, is left to link them.
LINKING_SHARE = 0.5
# Most blocks have this many rows, where each function after the first counts for two. The
# envelopes already are the hull of a lone term.
LEAST_ROWS = 3
GROWTH_PASSES = 6


class Block(NamedTuple):
    """Numbers in the whole program, in rising order. The columns are variables, then products."""

    columns: Ints
    rows: Ints
    functions: Ints


class Structure(NamedTuple):
    blocks: list[Block]
    # The rows that lie in no block.
    linking_rows: Ints
    # For each column, the number of blocks that hold it.
    holders: Ints
    # For each block, its variables, and its rows.
    members: csr_array
    own_rows: csr_array

    def __str__(self) -> str:
        return (
            f"The model falls into {len(self.blocks)} blocks, which were bounded one by one. "
            f"Linking constraints: {len(self.linking_rows)}. "
            f"Shared variables: {np.count_nonzero(self.holders > 1)}."
        )


def find_structure(
    model: Model, budget: Budget, named: bool | NamedBlocks = True
) -> Structure | None:
    """None unless the model falls into several blocks that are named, or loosely joined.

    It charges nothing, so that a model with no blocks is solved exactly as if nobody had looked.
    """
    program = model.program
    rows, links, size = program.rows, program.functions, program.size
    has_time = budget.has_time_for(FINDING, len(rows.values) + len(program.products))
    if not (named and has_time and program.cost.any()):
        return None
    in_rows, terms = variables_of(rows, program), _terms(program)
    is_term = np.arange(len(program.cost)) >= size
    is_term[links.results] = True
    is_nonlinear = rows.sum_by_row(is_term[rows.columns]) > 0
    degrees = in_rows[is_nonlinear].sum(axis=0) + terms.sum(axis=0)
    is_named = isinstance(named, NamedBlocks)
    by_matrix = () if is_named else _cores(in_rows[is_nonlinear], terms, degrees)
    by_keys = (_keyed_cores(keys, in_rows, terms, degrees) for keys in _keys(model, named))
    for cores in takewhile(lambda _: not budget.is_out_of_time, chain(by_matrix, by_keys)):
        if cores.max() < 1:
            continue
        members = _grown(cores, in_rows, terms)
        # A term between two blocks is in both.
        members = (members + (terms @ _owned(cores)).T @ terms).sign().tocsr()
        # To price a row with a shared linear variable takes far fewer rounds than to copy that.
        members = _only(members, (members.sum(axis=0) == 1) | (degrees > 0) | program.integer)
        members = _only(members, (_within(members, in_rows) @ in_rows).sum(axis=0) + degrees > 0)
        if members.sum(axis=1).max() > LARGEST_SHARE * size and not is_named:
            continue
        found = structure_of(program, members)
        # A tree's effort grows with the number of blocks, and ours with the prices of each.
        linking, shared = len(found.linking_rows), np.count_nonzero(members.sum(axis=0) > 1)
        is_loose = linking + shared <= len(found.blocks) ** 2
        is_loose &= linking <= LINKING_SHARE * len(rows) and shared <= LINKING_SHARE * size
        sizes = [len(each.rows) + 2 * max(len(each.functions) - 1, 0) for each in found.blocks]
        if is_named:
            return found
        if is_loose and np.median(sizes) >= LEAST_ROWS:
            # A power network falls into its lines, whose bounds add nothing to its cones.
            return None if dominant_network(program) else found
    return None


def structure_of(program: QuadraticProgram, members: csr_array) -> Structure:
    """Of the blocks that have these variables."""
    own_rows = _within(members, variables_of(program.rows, program))
    linking = np.flatnonzero((own_rows.sum(axis=0) == 0) & (program.rows.lengths > 0))
    blocks, count, own_terms = [], len(program.products), _within(members, _terms(program))
    for variables, own, its in zip(*map(_lists, (members, own_rows, own_terms)), strict=True):
        columns = np.append(variables, program.size + its[its < count])
        blocks.append(Block(columns, own, its[its >= count] - count))
    held = np.concatenate([block.columns for block in blocks])
    holders = np.bincount(held, minlength=len(program.cost))
    return Structure(blocks, linking, holders, members, own_rows)


def widened(program: QuadraticProgram, members: csr_array) -> csr_array:
    """Each block's variables, and copies of those in the rows that touch no other block."""
    owners, rows = _only_holder(members.T.tocsr()), variables_of(program.rows, program)
    return (members + _grown(owners, rows, _terms(program), members.shape[0])).sign()


def _terms(program: QuadraticProgram) -> csr_array:
    """The variables of each product, and then of each function."""
    links = program.functions
    pairs = np.concatenate([program.products, np.column_stack([links.arguments, links.results])])
    return incidence(np.arange(pairs.size) // 2, pairs.ravel(), (len(pairs), program.size))


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape).sign()


def _lists(matrix: csr_array) -> list[Ints]:
    return np.split(matrix.sorted_indices().indices.astype(np.int64), matrix.indptr[1:-1])


def variables_of(rows: Rows, program: QuadraticProgram) -> csr_array:
    """Each row's variables, the factors of its products among them."""
    own = np.arange(program.size)
    factors = np.concatenate([np.column_stack([own, own]), program.products])[rows.columns]
    return incidence(rows.row_of_entry.repeat(2), factors.ravel(), (len(rows), program.size))


def _within(members: csr_array, sets: csr_array) -> csr_array:
    """For each block, the sets of variables that it holds whole."""
    holders, entries = members.T.tocsr(), sets.tocoo()
    # Only those that hold a set's rarest variable are asked.
    order = np.lexsort((np.diff(holders.indptr)[entries.col], entries.row))
    filled = np.flatnonzero(np.diff(sets.indptr))
    asked = holders[entries.col[order[sets.indptr[filled]]]].tocoo()
    blocks, chosen = asked.col, filled[asked.row]
    pairs = sets[chosen].tocoo()
    keys, width = members.tocoo(), np.int64(members.shape[1])
    is_held = np.isin(blocks[pairs.row] * width + pairs.col, keys.row * width + keys.col)
    is_whole = np.bincount(pairs.row, ~is_held, len(chosen)) == 0
    return incidence(blocks[is_whole], chosen[is_whole], (members.shape[0], sets.shape[0]))


def _only(members: csr_array, is_kept: Bools) -> csr_array:
    entries = members.tocoo()
    kept = is_kept[entries.col]
    return incidence(entries.row[kept], entries.col[kept], members.shape)


def _kept(lengths: Ints) -> list[Bools]:
    """All, and then all but a few that stand out by their length, if any do."""
    longest = np.sort(lengths)[::-1][: int(FEW * np.count_nonzero(lengths)) + 1]
    steps = longest[:-1] / longest[1:]
    limits = [longest[steps.argmax()]] if steps.max(initial=0) >= STANDS_OUT else []
    return [lengths < limit for limit in (np.inf, *limits)]


def _components(ties: csr_array, is_chosen: Bools) -> Ints:
    """A number for each group of the chosen variables that the ties join, and -1 for the others."""
    ties, groups = ties[:, np.flatnonzero(is_chosen)], np.full(len(is_chosen), -1)
    # Each tie joins its variables to the first of them.
    firsts = ties.indices[ties.indptr[:-1].repeat(np.diff(ties.indptr))]
    graph = incidence(firsts, ties.indices, (ties.shape[1], ties.shape[1]))
    groups[is_chosen] = connected_components(graph, directed=False)[1]
    return groups


def _cores(rows: csr_array, terms: csr_array, degrees: Ints) -> Iterator[Ints]:
    """Ways to number each variable's core, or to give it -1. Later ones cut more ties."""
    for is_own, is_short in product(_kept(degrees), _kept(rows.sum(axis=1))):
        cores = _components(vstack([rows[is_short], terms], "csr"), is_own & (degrees > 0))
        if np.bincount(cores[cores >= 0]).max(initial=0) <= LARGEST_SHARE * len(degrees):
            yield cores


def _keys(model: Model, named: bool | NamedBlocks) -> Iterator[Sequence[Hashable]]:
    """Ways to tell the first variables' blocks apart. None is for a variable in no block."""
    if isinstance(named, NamedBlocks):
        yield list(map(named.get, model.program.variable_names))
        return
    indices = list(map(_flat_indices, model.places))
    yield [place.block or None for place in model.places]
    for end in 0, -1:
        yield [own[end] if own else None for own in indices]


def _flat_indices(place: Place) -> list[Hashable]:
    return [at for index in place.indices for at in (index if type(index) is tuple else [index])]


def _keyed_cores(
    keys: Sequence[Hashable], rows: csr_array, terms: csr_array, degrees: Ints
) -> Ints:
    """Variables of one key make a core, or several if no row joins them. It must be nonlinear."""
    numbers = {key: at - 1 for at, key in enumerate(dict.fromkeys([None, *keys]))}
    given = np.array([*map(numbers.get, keys), *[-1] * (len(degrees) - len(keys))])
    if given.max() < 1:
        return given
    owners, ties = _only_holder(_grown(given, rows, terms).T.tocsr()), vstack([rows, terms], "csr")
    groups = _components(ties[_only_holder(ties @ _owned(owners)) >= 0], owners >= 0)
    is_core = (groups >= 0) & (degrees > 0) & (np.bincount(groups + 1)[groups + 1] > 1)
    cores = np.unique(groups[is_core])
    return np.where(np.isin(groups, cores), cores.searchsorted(groups), -1)


def _only_holder(matrix: csr_array) -> Ints:
    """For each row, the column of its one entry, or else -1."""
    first = np.append(matrix.indices, -1)[matrix.indptr[:-1]]
    return np.where(np.diff(matrix.indptr) == 1, first, -1)


def _owned(owners: Ints, count: int | None = None) -> csr_array:
    """The reverse of `_only_holder`."""
    shape = len(owners), count or int(owners.max()) + 1
    return incidence(np.flatnonzero(owners >= 0), owners[owners >= 0], shape)


def _grown(cores: Ints, rows: csr_array, terms: csr_array, count: int | None = None) -> csr_array:
    """Each block's variables. One that several blocks reach at once is shared by them."""
    holders = _owned(cores, count)
    for _ in range(GROWTH_PASSES):
        count, before = holders.shape[1], holders.nnz
        owned = _owned(_only_holder(holders), count)
        for sets in (rows, terms):
            holders = (holders + sets.T @ _owned(_only_holder(sets @ owned), count)).sign()
        if holders.nnz == before:
            break
    return holders.T.tocsr()
