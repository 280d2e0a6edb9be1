"""How large a row or an objective is written: the size that stands where a tidy one has 1.

Multiplying a row by a number multiplies its unit by that number. So a tolerance in units means
the same at every scale.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.model.building import factors_of
from pyomo_bilincut.model.graph import Graph
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.model.terms import weighted_terms

# A stray tiny coefficient does not pull a unit below this share of the largest one.
LEAST_SHARE = 1e-3
# A variable that stays below 1 makes its terms smaller, down to this factor.
LEAST_REACH = 1e-4
# With a unit of this many sides, the check lets a row miss its side by a thousandth.
MOST_SIDES = 100.0


def row_units(program: QuadraticProgram, rows: Rows) -> Floats:
    """Midway, on a logarithmic scale, between each row's smallest and largest coefficient.

    Integers do not count, so a big M loosens nothing. A row of integers alone has its smallest.
    """
    sizes = entry_sizes(program, rows)
    is_whole = program.columns_at(program.integer.astype(float))[rows.columns] > 0
    least, most = extremes(rows, sizes, ~is_whole)
    smallest, _ = extremes(rows, sizes)
    units = np.where(most > 0, midway(least, most), np.where(smallest > 0, smallest, 1.0))
    cap = MOST_SIDES * np.minimum(abs(rows.lower), abs(rows.upper))
    # A still smaller side is what cancellation left of 0.
    is_capped = _is_sized_by_side(program, rows) & (cap > LEAST_REACH**2 * units)
    return np.where(is_capped, np.minimum(units, cap), units)


def _is_sized_by_side(program: QuadraticProgram, rows: Rows) -> Bools:
    """Those with a product, which can be tiny where its factors are not, and no terms to cancel."""
    is_nonnegative = program.columns_at((program.lower >= 0).astype(float))[rows.columns]
    has_one_sign = abs(rows.sum_by_row(np.sign(rows.values) * is_nonnegative)) == rows.lengths
    return has_one_sign & (rows.sum_by_row(rows.columns >= program.size) > 0)


def slope_entries(
    program: QuadraticProgram, rows: Rows, point: Floats
) -> tuple[Ints, Ints, Floats, Ints, Floats]:
    """For each factor of each term: its row, variable, slope, other factor or -1, and weight."""
    pairs = factors_of(program)[rows.columns]
    is_factor = pairs.ravel() >= 0
    variable, other = pairs.ravel()[is_factor], pairs[:, ::-1].ravel()[is_factor]
    row, weight = np.repeat(rows.row_of_entry, 2)[is_factor], np.repeat(rows.values, 2)[is_factor]
    return row, variable, weight * np.append(point, 1.0)[other], other, weight


def centred(program: QuadraticProgram) -> QuadraticProgram:
    """Its rows and bounds, measured from the point within the bounds that is nearest to 0."""
    rows, origin = program.rows, np.clip(0.0, program.lower, program.upper)
    row, variable, slope, _, _ = slope_entries(program, rows, origin)
    is_product = rows.columns >= program.size
    moved = Rows.summed(
        np.append(row, rows.row_of_entry[is_product]),
        np.append(variable, rows.columns[is_product]),
        np.append(slope, rows.values[is_product]),
        rows.lower,
    )
    # What cancellation leaves of a slope or of a side is 0.
    noise = ROUNDING * np.bincount(row, abs(slope), len(rows))[moved.row_of_entry]
    is_noise = (moved.columns < program.size) & (abs(moved.values) <= noise)
    columns = program.columns_at(origin)
    sides = np.array([rows.lower, rows.upper]) - rows.activity(columns)
    sides[abs(sides) <= ROUNDING / 10 * rows.magnitude(abs(columns))] = 0.0
    moved = moved.with_values(np.where(is_noise, 0.0, moved.values)).between(*sides)
    return replace(program, lower=program.lower - origin, upper=program.upper - origin, rows=moved)


def entry_sizes(program: QuadraticProgram, rows: Rows) -> Floats:
    reach = np.maximum(abs(program.lower), abs(program.upper))
    reach = np.where(reach > 0, np.clip(reach, LEAST_REACH, 1.0), 1.0)
    return abs(rows.values) * program.columns_at(reach)[rows.columns]


def extremes(rows: Rows, sizes: Floats, counted: Bools | None = None) -> tuple[Floats, Floats]:
    """The least and the most of each row's counted entries. Both are 0 where it has none."""
    chosen = slice(None) if counted is None else counted
    least, most = np.full(len(rows), np.inf), np.zeros(len(rows))
    np.minimum.at(least, rows.row_of_entry[chosen], sizes[chosen])
    np.maximum.at(most, rows.row_of_entry[chosen], sizes[chosen])
    return np.minimum(least, most), most


def midway(least: Any, most: Any) -> Any:
    """On a logarithmic scale."""
    return np.maximum(np.sqrt(least) * np.sqrt(most), LEAST_SHARE * most)


def unit_and_smallest(weights: list[float]) -> tuple[float, float]:
    used = [weight for weight in weights if weight] or [1.0]
    return float(midway(min(used), max(used))), min(used)


def expression_sizes(graph: Graph, root: int) -> tuple[float, float]:
    """The unit of an expression, and its smallest coefficient."""
    varying = (pair for pair in weighted_terms(graph, root) if graph[pair[1]].kind != "constant")
    return unit_and_smallest([abs(w) * graph.multiples[term] for w, term in varying])


def objective_sizes(model: Model) -> tuple[float, float]:
    """The objective's unit, and its smallest coefficient."""
    if model.objective is not None:
        return expression_sizes(model.graph, model.objective)
    program = model.program
    used = np.flatnonzero(program.cost)
    row = Rows.of([(used, program.cost[used], -math.inf, math.inf)])
    return unit_and_smallest(entry_sizes(program, row).tolist())


def objective_unit(model: Model) -> float:
    """Below this size, objective values are compared by their difference and not their ratio."""
    unit, smallest = objective_sizes(model)
    # A penalty beside small costs must not blur them.
    return min(unit, max(1.0, smallest))
