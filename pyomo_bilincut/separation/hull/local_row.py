"""The small row that the oracle works on, and how a row of any length and shape becomes one.

Two relaxations make it small. A variable is copied where it would close a square or a triangle,
or make a block of connected variables too large. Terms beyond the most important few are folded
into two new variables: one for those near their least value, and one for those near their most.
A cut for the small row is valid for the true one, since every true point maps to a point of it.
"""

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.kernels.compiling import Record, inner, non_literal

MAX_TERMS = 24
MAX_VARIABLES = 2 * MAX_TERMS + 2
MAX_COORDINATES = MAX_VARIABLES + MAX_TERMS
# The oracle lists all 2^size vertices of a block.
MAX_BLOCK_SIZE = 7
# A term at an end of its range loses little by folding, but large ones lift better alone.
SIZE_PRIORITY = 0.02
KEPT = -1.0

# Coordinates are the variables, block by block, and then the products.
LOCAL_ROW = np.dtype(
    [
        ("size", np.int64),
        ("products", np.int64),
        ("blocks", np.int64),
        ("lower", np.float64),
        ("upper", np.float64),
        ("coefficient", np.float64, MAX_COORDINATES),
        ("first", np.int64, MAX_TERMS),
        ("second", np.int64, MAX_TERMS),
        ("block_start", np.int64, MAX_VARIABLES + 1),
        ("block_of", np.int64, MAX_VARIABLES),
        ("binary", np.int64, MAX_VARIABLES),
        # The point to cut off, and the length that a unit step along each coordinate counts as.
        ("target", np.float64, MAX_COORDINATES),
        ("metric", np.float64, MAX_COORDINATES),
        # Where a coordinate's cut coefficient goes: 3*term + (0 for x, 1 for y, 2 for w).
        ("owner", np.int64, MAX_COORDINATES),
        ("fold_variable", np.int64, 2),
        ("fold_least", np.float64, 2),
        ("fold_span", np.float64, 2),
    ]
)
# Variables in the order in which they are met, before they are sorted into blocks.
DRAFT = np.dtype(
    [("size", np.int64), ("linear", np.float64, MAX_VARIABLES), ("term", np.int64, MAX_TERMS)]
    + [
        (name, np.int64, MAX_VARIABLES)
        for name in ("column", "owner", "block", "neighbours", "position")
    ]
)


@inner
def _height(term: Record, point: Floats) -> float:
    """How far the term is above its least value."""
    return term.q * point[term.w] + term.b * point[term.x] + term.c * point[term.y] - term.least


@inner
def _fold_of(term: Record, point: Floats) -> int:
    return int(2.0 * _height(term, point) > term.span)


@inner
def _find(draft: Record, column: int) -> int:
    for variable in range(draft.size - 1, -1, -1):
        if draft.column[variable] == column:
            return variable
    return -1


@inner
def _block_size(draft: Record, variable: int) -> int:
    if variable < 0:
        return 1
    count = 0
    for other in range(draft.size):
        count += draft.block[other] == draft.block[variable]
    return count


@inner
def _use(draft: Record, variable: int, column: int, owner: int, linear: float) -> int:
    """Add to a variable's coefficient. A variable of -1 is made first."""
    if variable < 0:
        variable = draft.size
        draft.size += 1
        draft.column[variable], draft.owner[variable] = column, owner
        draft.block[variable], draft.neighbours[variable] = variable, 0
        draft.linear[variable] = 0.0
    draft.linear[variable] += linear
    return variable


@inner
def _keep(row: Record, draft: Record, term: Record, index: int) -> None:
    x = _find(draft, term.x)
    if term.q == 0:
        _use(draft, x, term.x, 3 * index, term.b)
        return
    y = -1 if term.x == term.y else _find(draft, term.y)
    if x >= 0 and y >= 0 and draft.block[x] == draft.block[y]:
        if draft.neighbours[x] & draft.neighbours[y]:
            y = -1
    elif _block_size(draft, x) + _block_size(draft, y) > MAX_BLOCK_SIZE:
        if _block_size(draft, x) > _block_size(draft, y):
            x = -1
        else:
            y = -1
    if y < 0 and _block_size(draft, x) == MAX_BLOCK_SIZE:
        x = -1
    if x < 0 and _block_size(draft, y) == MAX_BLOCK_SIZE:
        y = -1
    x = _use(draft, x, term.x, 3 * index, term.b)
    y = _use(draft, y, term.y, 3 * index + 1, term.c)
    draft.neighbours[x] |= 1 << y
    draft.neighbours[y] |= 1 << x
    joined = draft.block[y]
    for variable in range(draft.size):
        if draft.block[variable] == joined:
            draft.block[variable] = draft.block[x]
    row.first[row.products], row.second[row.products] = x, y
    draft.term[row.products] = index
    row.products += 1


@inner
def _sort_into_blocks(row: Record, draft: Record) -> None:
    row.size = row.blocks = row.block_start[0] = 0
    for label in range(draft.size):
        for variable in range(draft.size):
            if draft.block[variable] == label:
                draft.position[variable] = row.size
                row.block_of[row.size] = row.blocks
                row.size += 1
        if row.size > row.block_start[row.blocks]:
            row.blocks += 1
            row.block_start[row.blocks] = row.size


@inner
def _add_fold(row: Record, fold: int, terms: Record, priority: Floats, point: Floats) -> None:
    least = span = height = squares = 0.0
    for index in range(len(terms)):
        term = terms[index]
        if priority[index] != KEPT and _fold_of(term, point) == fold:
            least += term.least
            span += term.span
            height += _height(term, point)
            squares += term.span * term.span
    row.fold_least[fold], row.fold_span[fold], row.fold_variable[fold] = least, span, row.size
    if span > 0:
        row.lower -= least
        row.upper -= least
        row.coefficient[row.size], row.target[row.size] = span, height / span
        row.metric[row.size] = span / np.sqrt(squares)
        row.binary[row.size], row.owner[row.size], row.block_of[row.size] = 0, -1, row.blocks
        row.size += 1
        row.blocks += 1
        row.block_start[row.blocks] = row.size


@inner
def build_local_row(
    row: Record,
    draft: Record,
    terms: Record,
    priority: Floats,
    limit: int,
    point: Floats,
    metric: Floats,
    binary: Bools,
) -> None:
    """Fill `row`, whose sides are already set, with at most `limit` terms and the two folds."""
    for index in range(len(terms)):
        term = terms[index]
        height = _height(term, point)
        error = abs(term.q * (point[term.w] - point[term.x] * point[term.y]))
        inside = max(min(height, term.span - height), 0.0)
        priority[index] = inside + error + SIZE_PRIORITY * term.span
    draft.size = row.products = 0
    for _ in range(min(limit, len(terms))):
        best = non_literal(0)
        for index in range(len(terms)):
            if priority[index] > priority[best]:
                best = index
        priority[best] = KEPT
        _keep(row, draft, terms[best], best)

    _sort_into_blocks(row, draft)
    for variable in range(draft.size):
        at, column = draft.position[variable], draft.column[variable]
        row.coefficient[at], row.owner[at] = draft.linear[variable], draft.owner[variable]
        row.target[at], row.metric[at] = point[column], metric[column]
        row.binary[at] = binary[column]
    for fold in range(2):
        _add_fold(row, fold, terms, priority, point)
    for product in range(row.products):
        at, term = row.size + product, terms[draft.term[product]]
        row.first[product] = draft.position[row.first[product]]
        row.second[product] = draft.position[row.second[product]]
        row.coefficient[at], row.owner[at] = term.q, 3 * draft.term[product] + 2
        row.target[at], row.metric[at] = point[term.w], metric[term.w]
    if row.lower == -np.inf:
        # The oracle's dominance rule is written for rows with only a lower side.
        row.lower, row.upper = -row.upper, np.inf
        for at in range(row.size + row.products):
            row.coefficient[at] = -row.coefficient[at]


@inner
def unfold_cut(
    row: Record, direction: Floats, terms: Record, priority: Floats, point: Floats, cut: Floats
) -> float:
    """Write three coefficients a term to `cut`, and return what the right-hand side gains."""
    gain = 0.0
    for fold in range(2):
        if row.fold_span[fold] > 0:
            rate = direction[row.fold_variable[fold]] / row.fold_span[fold]
            gain += rate * row.fold_least[fold]
            for index in range(len(terms)):
                term = terms[index]
                if priority[index] != KEPT and _fold_of(term, point) == fold:
                    cut[3 * index] = rate * term.b
                    cut[3 * index + 1] = rate * term.c
                    cut[3 * index + 2] = rate * term.q
    for at in range(row.size + row.products):
        if row.owner[at] >= 0:
            cut[row.owner[at]] = direction[at]
    return gain
