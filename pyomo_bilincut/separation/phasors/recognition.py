"""Find a program's network in either form, with its switches and the limits that rows set."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors.network import (
    IMAGINARY,
    ONE,
    Form,
    MatrixEntry,
    Network,
    combined,
    definitions,
)
from pyomo_bilincut.separation.phasors.polar import polar_network
from pyomo_bilincut.separation.phasors.rectangular import rectangular_network

# A limit on a magnitude or an angle has no more columns.
LONGEST_LIMIT = 4


def network_of(program: QuadraticProgram, box: Box) -> Network | None:
    network = polar_network(program, box) or rectangular_network(program, box)
    if network is None or all(entry.i == entry.j for entry in network.entries):
        return None
    _add_switches(network, program, box)
    _read_limits(network, program, box)
    largest = np.zeros(len(program.cost))
    np.maximum.at(largest, program.rows.columns, np.abs(program.rows.values))
    for column, form in network.forms.items():
        for key, weight in form.items():
            if isinstance(key, MatrixEntry) and key.i != key.j:
                size = abs(weight) * largest[column]
                network.weights[key[:2]] = max(network.weights.get(key[:2], 0.0), size)
    return network


def _in_entries(network: Network, form: Form) -> Form:
    return combined(*((weight, network.forms.get(key, {key: 1.0})) for key, weight in form.items()))


def _add_switches(network: Network, program: QuadraticProgram, box: Box) -> None:
    """A variable from 0 to 1, times one that stands for a sum of entries."""
    is_switch = (box.lower >= 0) & (box.upper <= 1)
    products = [
        (column, switch, x)
        for column, pair in enumerate(program.products.tolist(), program.size)
        for switch, x in (pair, pair[::-1])
        if is_switch[switch] and column not in network.forms
    ]
    defined = definitions(program, (x for _, _, x in products)) if products else {}
    for column, switch, x in products:
        form = _in_entries(network, defined[x][1]) if x in defined else {}
        if form and all(isinstance(key, MatrixEntry) and key.switch == ONE for key in form):
            network.forms[column] = {key._replace(switch=switch): form[key] for key in form}


def _inequalities(
    network: Network, program: QuadraticProgram, box: Box
) -> Iterator[tuple[Form, float]]:
    """Short rows and bounds as `form >= side`. Variables that name entries are replaced."""
    named = {x: _in_entries(network, form) for x, (_, form) in definitions(program, ()).items()}
    named = {x: form for x, form in named.items() if all(isinstance(k, MatrixEntry) for k in form)}
    for x, form in named.items():
        yield form, box.lower[x]
        yield combined((-1.0, form)), -box.upper[x]
    rows, forms = program.rows.one_sided(), network.forms | named
    for row in np.flatnonzero((rows.lengths <= LONGEST_LIMIT) & (rows.lower > -np.inf)).tolist():
        columns, values, side, _ = rows[row]
        parts = (forms.get(column, {column: 1.0}) for column in columns.tolist())
        yield combined(*zip(values.tolist(), parts, strict=True)), side


def _read_limits(network: Network, program: QuadraticProgram, box: Box) -> None:
    """From inequalities on one square, and half-planes through the origin of one product."""
    for form, side in _inequalities(network, program, box):
        places = {key._replace(part=0) if isinstance(key, MatrixEntry) else None for key in form}
        if len(places) != 1 or (real := places.pop()) is None or real.switch != ONE:
            continue
        i, j, weight = real.i, real.j, form.get(real, 0.0)
        if i == j:
            (low, high), limit = network.squares[i], side / weight
            network.squares[i] = (max(low, limit), high) if weight > 0 else (low, min(high, limit))
        elif side == 0 and weight > 0:
            normal = math.atan2(form.get(MatrixEntry(i, j, IMAGINARY), 0.0), weight)
            network.limit_angle(i, j, normal - math.pi / 2, normal + math.pi / 2)
