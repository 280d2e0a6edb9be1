"""Rows that make a variable a weighted mean: `quality*content = sum of inflow*its quality`.

The content is the sum of the inflows, either as written or by a linear balance.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.rlt.multiplying import ONE

# Numbers that agree to so many digits differ by rounding alone.
DIGITS = 12
# Each factor of a row is tried as the quality, so the work grows with the square of its length.
LONGEST_ROW = 200
# Of the load rows, and of the balances beside them: about a third of a second.
MOST_ENTRIES = 10_000

# The weight of each variable, and of `ONE`.
Sum = dict[int, float]
# The weight of each pair of factors. `ONE` fills the place of a missing one.
Terms = dict[tuple[int, int], float]


class Quality(NamedTuple):
    """`constant + slope*variable`"""

    constant: float = 0.0
    slope: float = 0.0
    variable: int = ONE


class MixingRow(NamedTuple):
    quality: int
    # Both sums are the same amount. The content's weights are positive, and the first is 1.
    content: Sum
    inflows: Sum
    inflow_qualities: dict[int, Quality]
    rows: tuple[int, ...]


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def first_rows(rows: Rows, wanted: Bools) -> list[int]:
    """Those of the wanted rows that there is time for."""
    return np.flatnonzero(wanted & ((rows.lengths * wanted).cumsum() <= MOST_ENTRIES)).tolist()


def mixing_rows(program: QuadraticProgram) -> Iterator[MixingRow]:
    rows, definitions = program.rows, Definitions.of(program)
    is_equality = (rows.lower == rows.upper) & program.targeted & (rows.lengths <= LONGEST_ROW)
    # A load may have a variable of its own. One that is a factor too is a flow.
    is_load = ~np.isin(definitions.variables, program.products) & program.targeted[definitions.rows]
    loads = {int(definitions.variables[at]): at for at in np.flatnonzero(is_load).tolist()}
    is_equality[definitions.rows[is_load]] = False
    is_bilinear = (rows.columns >= program.size) | np.isin(rows.columns, list(loads))
    has_products = rows.sum_by_row(is_bilinear) > 0

    load_rows = first_rows(rows, is_equality & has_products)
    is_near = rows.sum_by_row(np.isin(rows.columns, program.products)) > 0
    balances: dict[int, list[tuple[int, Sum]]] = defaultdict(list)
    for row in first_rows(rows, is_equality & ~has_products & is_near) if load_rows else ():
        balance = {x: weight for (x, _), weight in _terms(program, row, definitions, {})[0].items()}
        for variable in balance:
            balances[variable].append((row, balance))
    for row in load_rows:
        terms, used = _terms(program, row, definitions, loads)
        for quality, content, rest in _readings(program, terms):
            for inflows, by in _ways_to_fill(content, balances[min(content)]):
                if (qualities := _qualities(rest, inflows)) is not None:
                    yield MixingRow(quality, content, inflows, qualities, (row, *used, *by))
                    break


def _terms(
    program: QuadraticProgram, row: int, definitions: Definitions, loads: dict[int, int]
) -> tuple[Terms, list[int]]:
    """What adds up to zero by an equality, and the definitions that went into it."""
    columns, values, side, _ = program.rows[row]
    terms: Terms = defaultdict(float, {(ONE, ONE): -side})
    used = []
    for column, value in zip(columns.tolist(), values.tolist(), strict=True):
        if (at := loads.get(column)) is not None:
            terms[ONE, ONE] += value * definitions.offset[at]
            column, value = definitions.products[at], value * definitions.slope[at]
            used.append(int(definitions.rows[at]))
        is_product = column >= program.size
        x, y = program.products[column - program.size].tolist() if is_product else (column, ONE)
        terms[x, y] += value
    return {pair: float(weight) for pair, weight in terms.items() if weight}, used


def _readings(program: QuadraticProgram, terms: Terms) -> Iterator[tuple[int, Sum, Terms]]:
    """The row as `quality*content = rest`, in each way that gives a content of flows."""
    partners: dict[int, Sum] = defaultdict(dict)
    for (x, y), weight in terms.items():
        partners[x][y] = partners[y][x] = weight
    for quality, weights in partners.items():
        if quality == ONE or ONE in weights or quality in weights:
            continue
        scale = weights[min(weights)]
        content = {x: weight / scale for x, weight in sorted(weights.items())}
        if all(weight > 0 and program.lower[x] >= 0 for x, weight in content.items()):
            rest = {pair: -weight / scale for pair, weight in terms.items() if quality not in pair}
            yield quality, content, rest


def _ways_to_fill(
    content: Sum, balances: list[tuple[int, Sum]]
) -> Iterator[tuple[Sum, tuple[int, ...]]]:
    for row, balance in balances:
        scale = balance[min(content)]
        if all(rounded(balance.get(x, 0.0) / scale) == rounded(w) for x, w in content.items()):
            yield {x: -w / scale for x, w in balance.items() if x not in content}, (row,)
    yield content, ()


def _qualities(rest: Terms, inflows: Sum) -> dict[int, Quality] | None:
    """None unless each term is one inflow's load."""
    qualities = dict.fromkeys(inflows, Quality())
    if not rest:
        return None
    for (x, y), weight in rest.items():
        flow, other = (x, y) if x in inflows or y == ONE else (y, x)
        if flow not in inflows or (other != ONE and other in inflows):
            return None
        known, share = qualities[flow], rounded(weight / inflows[flow])
        if other == ONE:
            qualities[flow] = known._replace(constant=share)
        elif known.variable == ONE:
            qualities[flow] = known._replace(slope=share, variable=other)
        else:
            return None
    return qualities
