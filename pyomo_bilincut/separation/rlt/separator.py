"""A linear inequality times a variable's distance from a bound: `(a.x - s)*(y - l) >= 0`.

Both factors are non-negative at every feasible point. Only rows whose products all have columns
are used, so each cut is as sparse as its row, and grows stronger as the bounds on `y` close in.
With a switch for one of the products, this gives `l*f <= f*c <= u*f`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Ints
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import ROUNDING
from pyomo_bilincut.separation.rlt.multiplying import ProductTable
from pyomo_bilincut.separation.round import Cuts, Round, once_a_program


class _Candidates(NamedTuple):
    """Row `r` of `plain` is `a.x >= s`, and that of `multiplied` is `(a.x - s)*y >= 0`."""

    plain: Rows
    multiplied: Rows
    variables: Ints
    sources: list[tuple[int, ...]]


class RltSeparator:
    name = "rlt"
    families: tuple[str, ...] = ("hull",)

    def separate(self, round: Round) -> Cuts | None:
        program, box = round.sources.program, round.sources.box
        plain, multiplied, y, sources = _candidates(program)
        if not len(y):
            return None
        slack, product = (r.activity(round.model_point) - r.lower for r in (plain, multiplied))
        # The two bounds in turn: `sign*(y - end) >= 0`.
        ends, signs = np.append(box.lower[y], box.upper[y]), np.repeat([1.0, -1.0], len(y))
        holds = np.isfinite(ends)
        values = signs * (np.tile(product, 2) - np.where(holds, ends, 0.0) * np.tile(slack, 2))
        chosen = np.flatnonzero(holds & (values < 0))
        if not len(chosen):
            return None
        members = chosen % len(y)
        parts = multiplied.take(members), plain.take(members)
        weights = signs[chosen], -signs[chosen] * ends[chosen]
        pairs = list(zip(parts, weights, strict=True))
        cuts = Rows.summed(
            np.concatenate([part.row_of_entry for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values * weight[part.row_of_entry] for part, weight in pairs]),
            np.sum([part.lower * weight for part, weight in pairs], axis=0),
        )
        size = np.sum(
            [part.magnitude(box.reach) * np.abs(weight) for part, weight in pairs], axis=0
        )
        return round.deepest(cuts.widened(ROUNDING * size), [sources[at] for at in members])


@once_a_program
def _candidates(program: QuadraticProgram) -> _Candidates:
    rows, plain, multiplied, variables, sources = program.rows, [], [], [], []
    is_linear = rows.sum_by_row(rows.columns >= program.size) == 0
    chosen = np.flatnonzero(is_linear & (rows.lower < rows.upper) & program.targeted).tolist()
    table = ProductTable(program) if chosen else None
    for row, y, _, lack in table.multiples(chosen) if table else ():
        columns, values, lower, upper = rows[row]
        for sign, side in ((1.0, lower), (-1.0, -upper)):
            if table and not lack and side > -math.inf:
                plain.append((columns, sign * values, side, math.inf))
                product, used = table.times(plain[-1], y, side)
                multiplied.append(product)
                variables.append(y)
                sources.append((row, *(other for other in used if other != row)))
    return _Candidates(Rows.of(plain), Rows.of(multiplied), np.array(variables, int), sources)
