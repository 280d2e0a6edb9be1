"""A tank that cannot fill and drain at once: `out <= stock before` and `in <= stock after`.

The balance is `stock before + in = stock after + out`, and binary variables shut the inflows while
an outflow runs. The relaxation opens both a little, and so lets a stream pass straight through.
Times a quality, the first row says that what leaves is of the stock that was there.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.presolve.implied_rows import TracedRow
from pyomo_bilincut.separation.rlt.multiplying import with_single_rows_as_bounds
from pyomo_bilincut.separation.rlt.switches import LONGEST_ROW, switches

# Two settings clash if together they break a row by this share of its largest entry.
PLAIN_BREACH = 1e-3
# About a quarter of a second each.
MOST_BALANCES, MOST_PAIRS = 1000, 300_000

# A binary variable and its value.
Setting = tuple[int, float]


def exclusive_flow_rows(program: QuadraticProgram) -> Iterator[TracedRow]:
    if not (program.integer.any() and len(program.products)):
        return
    # A binary variable that a row fixes still counts as a switch.
    lower = np.where(program.integer, program.lower, with_single_rows_as_bounds(program).lower)
    program = replace(program, lower=lower)
    rows, width = program.rows, len(program.cost)
    is_flow = np.pad(program.lower >= 0, (0, width - program.size))
    is_factor = np.isin(np.arange(width), program.products)
    is_balance = (rows.lower == rows.upper) & (rows.sum_by_row(~is_flow[rows.columns]) == 0)
    is_balance &= (rows.sum_by_row(is_factor[rows.columns]) > 0) & (rows.lengths <= LONGEST_ROW)
    balances = np.flatnonzero(is_balance & program.targeted)[:MOST_BALANCES]
    exclusions = _Exclusions(program, rows.take(balances).columns.tolist())
    for row in balances.tolist():
        columns, values, side, _ = rows[row]
        ins, outs, reasons = exclusions.among(columns[values < 0], columns[values > 0])
        if not outs or not program.targeted[reasons].all():
            continue
        for sign, running, shut in ((1.0, ins, outs), (-1.0, outs, ins)):
            # While one of the running flows is open, the shut ones are missing from the balance.
            kept = np.isin(columns, running) | ((sign * values > 0) & ~np.isin(columns, shut))
            bound = (columns[kept], sign * values[kept], min(sign * side, 0.0), math.inf)
            yield bound, (row, *reasons)


class _Exclusions:
    """Which flows cannot be positive together."""

    def __init__(self, program: QuadraticProgram, flows: list[int]) -> None:
        self._needs: dict[int, list[tuple[Setting, int]]] = defaultdict(list)
        for (flow, binary), switch in switches(program, np.array(flows, int)).items():
            if switch.rest == 0:
                self._needs[flow].append(((binary, switch.on), switch.row))
        self._clashes = _clashes(program) if self._needs else {}

    def among(self, ins: Ints, outs: Ints) -> tuple[list[int], list[int], list[int]]:
        """Some of each, of which every pair is exclusive, and the rows that say so."""
        reasons = {pair: self._reason(*pair) for pair in product(ins.tolist(), outs.tolist())}
        some_ins = [x for x in ins.tolist() if any(reasons[x, y] for y in outs.tolist())]
        some_outs = [y for y in outs.tolist() if some_ins and all(reasons[x, y] for x in some_ins)]
        used = {row for pair in product(some_ins, some_outs) for row in reasons[pair]}
        return some_ins, some_outs, sorted(used)

    def _reason(self, flow: int, other: int) -> tuple[int, ...]:
        for (setting, row), (its_setting, its_row) in product(
            self._needs[flow], self._needs[other]
        ):
            if setting[0] == its_setting[0] and setting != its_setting:
                return row, its_row
            if (setting, its_setting) in self._clashes:
                return row, its_row, self._clashes[setting, its_setting]
        return ()


def _clashes(program: QuadraticProgram) -> dict[tuple[Setting, Setting], int]:
    """Pairs of settings that a row of binary variables forbids, and that row."""
    rows = program.rows
    is_binary = program.integer & (program.lower == 0) & (program.upper == 1)
    is_binary = np.pad(is_binary, (0, len(program.products)))
    fits = (rows.sum_by_row(~is_binary[rows.columns]) == 0) & (rows.lengths <= LONGEST_ROW)
    fits &= (rows.lengths > 1) & ((fits * rows.lengths**2).cumsum() <= MOST_PAIRS)
    places = np.flatnonzero(fits).tolist()
    sides, found = rows.take(np.array(places, int)).one_sided(), {}
    for side in np.flatnonzero(np.isfinite(sides.lower)).tolist():
        columns, values, least, _ = sides[side]
        spare = values.clip(min=0).sum() - least + PLAIN_BREACH * np.abs(values).max()
        entries = zip(columns.tolist(), values.tolist(), strict=True)
        for (a, weight), (b, its_weight) in permutations(entries, 2):
            if abs(weight) + abs(its_weight) > spare:
                pair = (a, float(weight < 0)), (b, float(its_weight < 0))
                found[pair] = places[side % len(places)]
    return found
