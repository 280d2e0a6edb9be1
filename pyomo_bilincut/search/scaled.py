"""A program in the units and arrays of the compiled tree."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Floats, Ints
from pyomo_bilincut.core.box import Box, column_ranges
from pyomo_bilincut.core.lone_pairs import LonePairs
from pyomo_bilincut.core.operators import OPERATORS
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows, starts_of
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.presolve.merging import Merging
from pyomo_bilincut.search.compiled import layout
from pyomo_bilincut.search.compiled.curves import FORMULAS
from pyomo_bilincut.search.compiled.layout import INDEX, Basis, Lp, Matrix, Nodes, Program
from pyomo_bilincut.search.compiled.simplex import MAX_UPDATES

# The memory for one tree's open nodes. It is claimed as they come.
NODE_BYTES = 512 * 2**20
LEAST_NODES = 64
# No unit is smaller, or its products would underflow.
SMALLEST_UNIT = 1e-30
# The objective's unit is its value, but at least this share of its largest term.
LEAST_OBJECTIVE_UNIT = 1e-3
# The factors have room for so many entries for each entry of the LP.
FILL = 30
# For branching, no range counts as wider than so many units.
WIDEST = 4.0


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(sizes)))


class Scaled:
    """Equal columns are merged. Each has a unit near its size, and the objective near its value."""

    def __init__(
        self, program: QuadraticProgram, cuts: Rows, box: Box, bound: float, has_dominance: bool
    ) -> None:
        """The cuts are in the model's units. `bound` only tells the objective's size."""
        self.merging = merging = Merging.of(replace(program, lower=box.lower, upper=box.upper))
        self._variables, lone_pairs = merging.target[: program.size], LonePairs.of(program)
        program, cuts = merging.program, merging.rows(cuts)
        self._products, self._offset = program.products, program.offset
        reach = np.full(len(program.cost), np.inf)
        np.minimum.at(reach, self._variables, box.reach[: len(self._variables)])
        reach = reach[: program.size]
        units = _power_of_two(np.where(reach > SMALLEST_UNIT, reach, 1.0))
        self._column_units = np.append(units, units[program.products].prod(axis=1))
        cost = program.cost * self._column_units
        size = abs(bound - program.offset) if np.isfinite(bound) else 0.0
        size = max(size, LEAST_OBJECTIVE_UNIT * np.abs(cost).max(initial=0.0))
        self._objective_unit = float(_power_of_two(np.array(size or 1.0)))
        cost /= self._objective_unit

        rows = program.rows.take(program.rows.lengths == 1)
        is_capped = np.where(rows.values > 0, rows.upper <= 0, rows.lower >= 0)
        # Complementary pairs show by products that are not positive, with no rounding.
        self._not_positive = rows.columns[is_capped]
        self.box = self.columns_of(box.lower, box.upper)
        rows = Rows.stack([program.rows, cuts])
        # A column that is 0 has no size, and must not set that of its rows.
        rows = rows.with_values(rows.values * (self._column_units * self.box.any(0))[rows.columns])
        with np.errstate(invalid="ignore"):
            least, most = (rows.sum_by_row(part) for part in rows.entry_ranges(*self.box))
        rows = rows.take(~((least >= rows.lower) & (most <= rows.upper)))
        lengths = np.sqrt(rows.sum_by_row(rows.values**2))
        rows = rows.scaled(1.0 / np.where(lengths > 0, lengths, 1.0))
        used = np.flatnonzero(cost)
        self._rows = Rows.stack([rows, Rows.of([(used, cost[used], -np.inf, np.inf)])])
        self._program = Program(
            *_matrices(self._rows, len(cost)),
            cost,
            np.pad(program.integer / units, (0, len(program.products))),
            *_terms(program, self._column_units),
            _lone_pairs(lone_pairs, merging.target, units)[: None if has_dominance else 0],
        )

    def columns_of(self, lower: Floats, upper: Floats) -> Floats:
        """The bounds of the columns, for those of the variables in the model's units."""
        given = self.merging.bounds(lower, upper) / self._column_units
        size = self.merging.program.size
        ends = np.array(column_ranges(given[0, :size], given[1, :size], self._products))
        products = ends[:, size:]
        with np.errstate(invalid="ignore"):
            products += np.nan_to_num(ROUNDING * np.abs(products) * [[-1.0], [1.0]])
        ends[:, self._not_positive] = ends[:, self._not_positive].clip(max=0.0)
        return np.array([np.maximum(ends[0], given[0]), np.minimum(ends[1], given[1])])

    def variables_of(self, columns: Floats) -> Floats:
        """The variables in the model's units, from a last axis of columns."""
        return (columns * self._column_units)[..., self._variables]

    def cost_above(self, value: float) -> float:
        """A value of the objective as one of the LP's cost, rounded up."""
        rounding = ROUNDING * (abs(value) + abs(self._offset))
        return (value - self._offset + rounding) / self._objective_unit

    def cost_below(self, value: float) -> float:
        rounding = ROUNDING * (abs(value) + abs(self._offset)) if value < np.inf else 0.0
        return (value - self._offset - rounding) / self._objective_unit

    def value_below(self, cost: float) -> float:
        """A value of the LP's cost as one of the objective, rounded down."""
        value = float(cost) * self._objective_unit
        if abs(value) == np.inf:
            return value
        return value + self._offset - ROUNDING * (abs(value) + abs(self._offset))

    def arrays(self) -> tuple[Lp, Nodes]:
        rows, width = self._rows, len(self._program.cost)
        codes, size = width + len(rows), len(rows.values) + 3 * width
        terms = len(self._program.terms)
        tight = np.zeros(width + 1, layout.TIGHT)
        tight["code"], tight["sign"] = np.arange(width + 1), 1
        etas = np.empty(2 * width + MAX_UPDATES + 1, layout.ETA)
        lp = Lp(
            self._program,
            Basis(tight, etas, np.empty(FILL * size, layout.ENTRY)),
            np.append(self.box[0], rows.lower),
            np.append(self.box[1], rows.upper),
            point=np.zeros(codes),
            duals=np.zeros(width + 1),
            weights=np.pad(
                np.append(np.ones(width), rows.sum_by_row(rows.values**2)), (0, 3 * terms)
            ),
            has_moved=np.zeros(codes, bool),
            floats=np.zeros((4, codes)),
            integers=np.zeros((9, width + 1), np.int64),
            holders=np.zeros(size, np.int64),
            spare=tight.copy(),
            tally=np.zeros(1, layout.TALLY),
        )
        lp.tally["floor"] = np.inf
        each = tight.nbytes + self.box.nbytes + lp.weights.nbytes + layout.NODE.itemsize + 24
        count = max(NODE_BYTES // each, LEAST_NODES)
        widths = self.box[1] - self.box[0]
        nodes = Nodes(
            records=np.empty(count, layout.NODE),
            boxes=np.empty((count, 2, width)),
            bases=np.empty((count, width), layout.TIGHT),
            weights=np.empty((count, len(lp.weights))),
            queue=np.empty(count, np.int64),
            stack=np.empty(count, np.int64),
            free=np.empty(count, np.int64),
            pseudocosts=np.zeros(width, layout.PSEUDOCOST),
            widths=np.where(widths > 0, np.minimum(widths, WIDEST), 1.0),
            scores=np.zeros(width),
            point=np.zeros(width),
        )
        return lp, nodes


def _matrix(starts: Ints, indices: Ints, values: Floats, room: int = 0) -> Matrix:
    entries = np.zeros(len(values) + room, layout.ENTRY)
    entries["index"][: len(values)], entries["value"][: len(values)] = indices, values
    return Matrix(starts.astype(INDEX), entries)


def _matrices(rows: Rows, width: int) -> tuple[Matrix, Matrix]:
    """By rows, and by columns."""
    order = np.argsort(rows.columns, kind="stable")
    return (
        _matrix(rows.starts, rows.columns, rows.values, 3 * (width + 1)),
        _matrix(starts_of(rows.columns, width), rows.row_of_entry[order], rows.values[order]),
    )


def _terms(program: QuadraticProgram, units: Floats) -> tuple[layout.Records, layout.Records]:
    """The terms, and the functions among them. A square counts as a function."""
    links, products, functions = program.functions, [], []
    for column, (x, y) in enumerate(program.products.tolist(), program.size):
        if x == y:
            functions.append((column, x, "even power", 2.0))
        else:
            products.append((column, x, y))
    functions += zip(links.results, links.arguments, links.kinds, links.exponents, strict=True)
    records = []
    for result, x, kind, exponent in functions:
        number, shape = FORMULAS.index(OPERATORS[kind][:4]), OPERATORS[kind][4:]
        records.append((number, exponent, units[x], units[result], *shape, 0.0, 0.0, 0.0))
    terms = products + [(result, x, x) for result, x, _, _ in functions]
    return np.array(terms, layout.PRODUCT), np.array(records, layout.FUNCTION)


def _lone_pairs(pairs: LonePairs, target: Ints, units: Floats) -> layout.Records:
    factors = target[pairs.factors]
    records, units = np.zeros(len(pairs), layout.LONE_PAIR), units[factors]
    records["factors"], records["prices"] = factors, pairs.prices * units
    records["lower"], records["upper"] = pairs.lower / units, pairs.upper / units
    return records


def empty_arrays() -> tuple[Lp, Nodes]:
    none, no_rows = np.empty(0), Rows.of([])
    pairs = np.empty((0, 2), np.int64)
    program = QuadraticProgram(
        none, none, none > 0, pairs, no_rows, none, 0, False, none > 0, (), ()
    )
    return Scaled(program, no_rows, Box.of(program), 0.0, False).arrays()
