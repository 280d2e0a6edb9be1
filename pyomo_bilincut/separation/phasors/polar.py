"""Find complex numbers that are written by magnitude and angle.

Their products have the parts `v*v'*cos(a - a')` and `v*v'*sin(a - a')`. Those may be multiplied
out in any order, have variables of their own, or have a constant added to the angle.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.core.box import Box, product_ranges
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors.expansion import MOST_FACTORS, Expander
from pyomo_bilincut.separation.phasors.network import (
    IMAGINARY,
    ONE,
    REAL,
    Form,
    Interval,
    Network,
    combined,
    entry,
    forms_of,
)


class Angle(NamedTuple):
    """`scale*(x[plus] - x[minus]) + shift`. `ONE` stands for a variable that is fixed at 0."""

    plus: int
    minus: int
    scale: float
    shift: float


def _angle(expander: Expander, form: Form) -> Angle | None:
    terms = dict(expander.of_form(form) or {})
    shift, scale = terms.pop((), 0.0), max(map(abs, terms.values()), default=0.0)
    ends = {weight: key[0] for key, weight in terms.items() if len(key) == 1}
    if not terms or len(ends) < len(terms) or not ends.keys() <= {scale, -scale}:
        return None
    return Angle(ends.get(scale, ONE), ends.get(-scale, ONE), scale, shift)


def polar_network(program: QuadraticProgram, box: Box) -> Network | None:
    functions = program.functions
    if not {"sin", "cos"} <= set(functions.kinds):
        return None
    mixed = program.products[np.not_equal(*program.products.T)]
    wanted = np.append(mixed, functions.arguments).tolist()
    expander, waves = Expander(program, wanted), {}
    listed = zip(functions.kinds, functions.arguments, functions.results.tolist(), strict=True)
    for kind, argument, result in listed:
        if kind in ("sin", "cos") and (angle := _angle(expander, {int(argument): 1.0})):
            waves[result] = kind, angle
    polynomials = _candidates(program, box, expander, set(waves))
    factors = {
        key: ([x for x in key if x not in waves] + [ONE, ONE])[:2] + [x for x in key if x in waves]
        for polynomial in polynomials.values()
        for key in polynomial
        if not waves.keys().isdisjoint(key)
    }
    # Either magnitude may go with either angle. The pairs that are seen most join the most edges.
    edges = {(frozenset((v, w)), frozenset(waves[x][1][:2])) for v, w, x in factors.values()}
    seen = Counter((v, a) for magnitudes, ends in edges for v in magnitudes for a in ends)
    nodes: dict[tuple[int, int, float], int] = {}
    forms: dict[tuple[int, ...], Form] = {}
    for key, (v, w, x) in factors.items():
        kind, (plus, minus, scale, shift) = waves[x]
        if seen[v, plus] + seen[w, minus] < seen[w, plus] + seen[v, minus]:
            v, w = w, v
        i, j = (nodes.setdefault((*end, scale), len(nodes)) for end in ((v, plus), (w, minus)))
        cos, sin = math.cos(shift), math.sin(shift)
        real, imaginary = (cos, -sin) if kind == "cos" else (sin, cos)
        forms[key] = combined((real, entry(i, j, REAL)), (imaginary, entry(i, j, IMAGINARY)))
    forms |= {(v, v): entry(i, i, REAL) for (v, _, _), i in nodes.items()}

    magnitudes = np.array([[v, v] for v, _, _ in nodes], np.int64).reshape(-1, 2)
    squares = product_ranges(np.append(box.lower, 1.0), np.append(box.upper, 1.0), magnitudes)
    network = Network({}, list(zip(*squares, strict=True)))
    for column, polynomial in polynomials.items():
        if polynomial.keys() <= forms.keys():
            network.forms[column] = combined(*((polynomial[k], forms[k]) for k in polynomial))
    # With a constant magnitude or angle at most ends, the envelopes of `sin` and `cos` know more.
    if sum(ONE not in node for node in (key[:2] for key in nodes)) <= max(len(nodes) / 2, 1):
        return None
    _limit_angles(network, list(nodes), program, box, expander)
    return network


def _candidates(
    program: QuadraticProgram, box: Box, expander: Expander, waves: set[int]
) -> dict[int, dict[tuple[int, ...], float]]:
    """The columns each of whose terms is a square, or has one wave and up to two magnitudes."""
    products = list(enumerate(program.products.tolist(), program.size))
    columns = [*waves, *(column for column, (x, y) in products if x != y)]
    found = {column: expander.of_column(column) for column in columns}
    squares = [column for column, (x, y) in products if x == y and x in expander.known]
    found |= {column: expander.of_column(column) for column in squares}
    is_defining = np.isin(program.rows.row_of_entry, list(expander.used_rows))
    used = {*program.rows.columns[~is_defining].tolist(), *np.flatnonzero(program.cost).tolist()}

    def fits(column: int, key: tuple[int, ...]) -> bool:
        if not (count := sum(x in waves for x in key)):
            return len(key) == 2 and key[0] == key[1]
        # A term with fewer factors is mostly a step on the way to a whole one.
        is_whole = len(key) == MOST_FACTORS or column in used
        return count == 1 and is_whole and all(box.bounded[x] for x in key)

    return {c: terms for c, terms in found.items() if terms and all(fits(c, key) for key in terms)}


def _limit_angles(
    network: Network,
    nodes: list[tuple[int, int, float]],
    program: QuadraticProgram,
    box: Box,
    expander: Expander,
) -> None:
    """By the bounds of the functions' arguments, and by rows on differences."""
    rows = program.rows
    limits: dict[tuple[int, int], Interval] = {}
    known = [
        ({x: 1.0}, box.lower[x], box.upper[x])
        for x in np.unique(program.functions.arguments).tolist()
    ]
    is_linear = rows.sum_by_row(rows.columns >= program.size) == 0
    rows = rows.take(is_linear & (rows.lengths == 2) & (rows.lower < rows.upper))
    known += zip(forms_of(rows), rows.lower, rows.upper, strict=True)
    for form, low, high in known:
        if angle := _angle(expander, form):
            low, high = (low - angle.shift) / angle.scale, (high - angle.shift) / angle.scale
            for ends, span in ((angle[:2], (low, high)), (angle[1::-1], (-high, -low))):
                least, most = limits.get(ends, span)
                limits[ends] = max(span[0], least), min(span[1], most)
    for i, j, _, _ in network.entries:
        (v, a, scale), (w, b, _) = nodes[i], nodes[j]
        # A negative magnitude would turn the product round.
        if (a, b) in limits and all(x == ONE or box.lower[x] >= 0 for x in (v, w)):
            network.limit_angle(i, j, scale * limits[a, b][0], scale * limits[a, b][1])
