"""The arrays that the node loop works on. Kernels allocate nothing, so all their memory is here.

The LP has `width` columns: the variables, and then their products. Each constraint has a code:

| Code | Constraint |
|---|---|
| `j`, below `width` | The bounds of column `j` |
| `width + r` | The sides of row `r`. The last row is the objective, up to the cutoff. |
| `width + height + k` | A plane under or over term `k`: a product, or else a function |
"""

from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints

Records = Any  # A structured array.

# An unsigned index spares Numba's test for a negative one.
INDEX = np.uint32
ENTRY = np.dtype([("index", INDEX), ("value", float)], align=True)
# `result` is the product of the columns `x` and `y`, or a function of `x`, which `y` then repeats.
PRODUCT = np.dtype([("result", INDEX), ("x", INDEX), ("y", INDEX)])
FUNCTION = np.dtype(
    [
        ("operator", INDEX),
        ("exponent", float),
        # The model's values are the columns' times these.
        ("x_unit", float),
        ("result_unit", float),
        # As in `core.operators.Operator`.
        ("left", float),
        ("right", float),
        ("domain", float, 2),
        ("has_pole", bool),
        ("phase", float),
        # The last line drawn: `sign*(result - slope*x) >= sign*level`, or none for a sign of 0.
        ("sign", float),
        ("slope", float),
        ("level", float),
    ],
    align=True,
)
# See `core.lone_pairs`. The bounds are the model's own.
LONE_PAIR = np.dtype(
    [("factors", np.int64, 2), ("prices", float, 2), ("lower", float, 2), ("upper", float, 2)]
)
# A tight constraint: its row equals `level`. The sign is 1 at a lower side, -1 at an upper one and
# 0 for an equation. A plane's row is `result - a*x - b*y`. It is held here, so it outlives its box.
TIGHT = np.dtype(
    [
        ("code", INDEX),
        ("sign", np.int16),
        # Its level is none of the model's, so no proof may use it.
        ("is_artificial", bool),
        ("a", float),
        ("b", float),
        ("level", float),
    ],
    align=True,
)
# An elementary matrix: the identity but for one row, with these entries beside its pivot.
ETA = np.dtype([("pivot", INDEX), ("start", INDEX), ("end", INDEX), ("inverse", float)], align=True)
# `pivots` are those of an LP that was paused. A new node has not been propagated.
NODE = np.dtype([("bound", float), ("pivots", np.int64), ("is_new", bool)], align=True)
# The gains of a variable's trials and their number, in which older ones count less.
PSEUDOCOST = np.dtype([("gains", float), ("count", float)])
# Single numbers, as one record that every kernel can change.
TALLY = np.dtype(
    [
        # The work so far. A step is about one entry of a matrix.
        ("steps", np.int64),
        ("pivots", np.int64),
        ("nodes", np.int64),
        # The size of the factors now, and when they were fresh.
        ("etas", np.int64),
        ("entries", np.int64),
        ("fresh_etas", np.int64),
        ("fresh_entries", np.int64),
        # How many nodes are in the queue, on the stack, ever used, and free again.
        ("queued", np.int64),
        ("stacked", np.int64),
        ("used", np.int64),
        ("freed", np.int64),
        ("is_plunging", np.int64),
        # The most variables to try for one split, and the trials so far with their gains.
        ("most_trials", np.int64),
        ("trials", np.int64),
        ("gains", float),
        # A node with this bound is pruned.
        ("cutoff", float),
        # The least bound of the nodes that were dropped because they could not be split.
        ("floor", float),
    ]
)


class Matrix(NamedTuple):
    starts: Ints
    entries: Records


class Program(NamedTuple):
    """What is the same in every node. All scaling is by powers of two, so none of it rounds."""

    # After the rows' entries there is room for three of each tight constraint.
    rows: Matrix
    columns: Matrix
    cost: Floats
    # The distance between two values of an integer column, or 0.
    spacing: Floats
    # The products, and then the functions.
    terms: Records
    functions: Records
    lone_pairs: Records


class Basis(NamedTuple):
    """As many tight constraints as columns, and the inverse of their matrix as a product."""

    # The last place is for the constraint that is about to enter.
    tight: Records
    etas: Records
    entries: Records


class Lp(NamedTuple):
    """One node's relaxation. Its box and its point are for the columns, and then the rows."""

    program: Program
    basis: Basis
    lower: Floats
    upper: Floats
    point: Floats
    duals: Floats
    # For the steepest edge: the squared length of each column's and row's rates. For each term
    # there follow the inner products of its three columns' rates, which give any plane's length.
    weights: Floats
    # Whether a column's bounds have moved since it was propagated, or a row has such a column.
    has_moved: Bools
    # Scratch space, by lines.
    floats: Floats
    integers: Ints
    holders: Ints
    spare: Records
    tally: Records


class Nodes(NamedTuple):
    """The open nodes, each with its own box and basis, and what branching has learnt."""

    records: Records
    boxes: Floats
    bases: Records
    weights: Floats
    # A heap by bound, the nodes of the present plunge, and places that are free again.
    queue: Ints
    stack: Ints
    free: Ints
    pseudocosts: Records
    # Of the root's box, by column.
    widths: Floats
    # How much the last node's point has wrong in each variable.
    scores: Floats
    # That of the last node's LP.
    point: Floats
