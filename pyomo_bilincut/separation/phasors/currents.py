"""Find a rectangular network behind variables that are linear in its parts, as currents are.

Products such as `e*ir` and `f*ij` are multiplied out. Their sum is then one of entries.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors.expansion import Expander
from pyomo_bilincut.separation.phasors.network import Form, MatrixEntry, Network, combined
from pyomo_bilincut.separation.phasors.rectangular import SAME, marks_of, rectangular_network

# What is left of terms that cancel. A proof's margin is far wider.
LEFT_OVER = 1e-14


def network_behind_currents(program: QuadraticProgram, box: Box) -> Network | None:
    rows, size, width = program.rows, program.size, len(program.cost)
    is_sum = (rows.lower == 0) & (rows.upper == 0) & (rows.sum_by_row(rows.columns >= size) == 0)
    sums, is_mixed = rows.take(is_sum), np.not_equal(*program.products.T)
    # In such a network most products hold a variable of a sum, and most squares come in pairs.
    is_tied = np.isin(program.products[is_mixed], sums.columns).any(axis=1)
    own = marks_of(program)
    counts = np.unique(own[size:][~is_mixed], return_counts=True)[1]
    if is_tied.sum() <= is_mixed.sum() / 2 or (counts == 2).sum() <= counts.sum() / 4:
        return None
    expander = Expander(replace(program, rows=sums), ())
    places: dict[tuple[int, ...], int] = {
        (x, y): column for column, (x, y) in enumerate(program.products.tolist(), size)
    }
    expanded: dict[int, Form] = {}
    for pair, column in list(places.items()):
        if (terms := expander.of_column(column)) and pair not in terms:
            expanded[column] = {
                places.setdefault(key, size + len(places)): weight for key, weight in terms.items()
            }
    wider = program.with_products(np.array(list(places))[width - size :])
    marks = np.pad(own, (0, len(wider.cost) - width))
    for column, form in expanded.items():
        marks[[column, *form]] += own[column] * np.array([-1.0, *form.values()])
    network = rectangular_network(wider, replace(box, products=wider.products), marks)
    if network is None:
        return None

    known = network.forms
    network.forms = {c: form for c, form in known.items() if max([c, *_columns(form)]) < width}
    # The products of one sum have the same column in the rows, or opposite ones.
    order = np.array(sorted(expanded, key=lambda column: abs(own[column])), np.int64)
    sizes = np.abs(own[order])
    for group in np.split(order, 1 + np.flatnonzero(np.diff(sizes) > SAME * sizes[1:])):
        signs = dict(zip(group.tolist(), np.sign(own[group]).tolist(), strict=True))
        total = combined(*((sign, expanded[column]) for column, sign in signs.items()))
        whole = combined(*((weight, known.get(c, {c: 1.0})) for c, weight in total.items()))
        rest = sum(abs(whole.pop(column)) for column in _columns(whole))
        if whole and rest <= LEFT_OVER * max(map(abs, whole.values())):
            column, sign = signs.popitem()
            network.forms[column] = combined((sign, whole), (-sign, signs))
    return network


def _columns(form: Form) -> list[int]:
    return [key for key in form if not isinstance(key, MatrixEntry)]
