"""Find a program's network in either form, with its switches and the limits that rows set."""

from __future__ import annotations

import math
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.phasors.currents import network_behind_currents
from pyomo_bilincut.separation.phasors.network import (
    IMAGINARY,
    REAL,
    CurrentLimit,
    Form,
    MatrixEntry,
    Network,
    combined,
    forms_of,
)
from pyomo_bilincut.separation.phasors.polar import polar_network
from pyomo_bilincut.separation.phasors.rectangular import marks_of, rectangular_network

# A limit on a magnitude or an angle has no more columns.
LONGEST_LIMIT = 4
# Variables may name one another to this depth.
DEEPEST = 3
# A sum below this share of one of its terms has lost too many digits.
CANCELLED = 1e-3

Forms = dict[int, Form]
_networks: WeakKeyDictionary[QuadraticProgram, dict[bytes, Network | None]] = WeakKeyDictionary()


def network_of(program: QuadraticProgram, box: Box) -> Network | None:
    """Each is found once: several steps ask for it, and a large one takes a second."""
    found, key = _networks.setdefault(program, {}), np.array([box.lower, box.upper]).tobytes()
    if key not in found:
        found[key] = _recognised(program, box)
    return found[key]


@collector_paused()
def _recognised(program: QuadraticProgram, box: Box) -> Network | None:
    network = (
        polar_network(program, box)
        or network_behind_currents(program, box)
        or rectangular_network(program, box, marks_of(program))
    )
    if network is None or all(entry.i == entry.j for entry in network.entries):
        return None
    known = _with_named_variables(network.forms, program)
    _add_switches(network, known, program, box)
    _read_limits(network, known, program, box)
    network.currents = list(_current_limits(known, program))
    largest = np.zeros(len(program.cost))
    np.maximum.at(largest, program.rows.columns, np.abs(program.rows.values))
    # A squared current has the square of its line's weight.
    largest[program.size :] *= np.not_equal(*program.products.T)
    for column, form in network.forms.items():
        for key, weight in form.items():
            if isinstance(key, MatrixEntry) and key.i != key.j:
                size = abs(weight) * largest[column]
                network.weights[key[:2]] = max(network.weights.get(key[:2], 0.0), size)
    return network


def _replaced(known: Forms, form: Form) -> Form:
    """Empty where terms nearly cancel, since rounding has then made up what is left."""
    total: Form = {}
    added = []
    for column, factor in form.items():
        for key, weight in known[column].items() if column in known else ((column, 1.0),):
            if key in total:
                added.append((key, max(abs(total[key]), abs(factor * weight))))
            total[key] = total.get(key, 0.0) + factor * weight
    if any(0 < abs(total[key]) < CANCELLED * size for key, size in added):
        return {}
    return {key: weight for key, weight in total.items() if weight}


def _with_named_variables(forms: Forms, program: QuadraticProgram) -> Forms:
    """Add each variable that an equation makes a sum of entries, and of other such variables."""
    known, rows = dict(forms), program.rows
    equations = forms_of(rows.take((rows.lower == 0) & (rows.upper == 0)))
    for _ in range(DEEPEST):
        found: Forms = {}
        equations = [_replaced(known, form) for form in equations if form]
        for form in equations:
            rest = [key for key in form if not isinstance(key, MatrixEntry)]
            if len(rest) == 1 < len(form) and (x := rest[0]) < program.size and x not in found:
                found[x] = combined((-1 / form.pop(x), form))
                form.clear()
        known |= found
    return known


def _add_switches(network: Network, known: Forms, program: QuadraticProgram, box: Box) -> None:
    """A variable from 0 to 1, times one that stands for a sum of entries."""
    is_switch = (box.lower >= 0) & (box.upper <= 1)
    for column, pair in enumerate(program.products.tolist(), program.size):
        for switch, x in (pair, pair[::-1]):
            if is_switch[switch] and x != switch and x in known and column not in known:
                network.forms[column] = {k._replace(switch=switch): w for k, w in known[x].items()}


def _inequalities(
    known: Forms, program: QuadraticProgram, box: Box
) -> Iterator[tuple[Form, float]]:
    """Short rows and bounds as `form >= side`."""
    for x in (x for x in known if x < program.size and len(known[x]) <= 2):
        yield known[x], box.lower[x]
        yield combined((-1.0, known[x])), -box.upper[x]
    rows = program.rows.one_sided()
    is_known = rows.sum_by_row(np.isin(rows.columns, list(known))) > 0
    rows = rows.take(is_known & (rows.lengths <= LONGEST_LIMIT) & (rows.lower > -np.inf))
    for form, side in zip(forms_of(rows), rows.lower.tolist(), strict=True):
        yield _replaced(known, form), side


def _read_limits(network: Network, known: Forms, program: QuadraticProgram, box: Box) -> None:
    """From inequalities on one square, and half-planes through the origin of one product."""
    for form, side in _inequalities(known, program, box):
        if len(form) > 2:
            continue
        places = {key._replace(part=0) if isinstance(key, MatrixEntry) else None for key in form}
        if len(places) != 1 or (real := places.pop()) is None:
            continue
        i, j, weight = real.i, real.j, form.get(real, 0.0)
        if i == j:
            (low, high), limit = network.squares[i], side / weight
            network.squares[i] = (max(low, limit), high) if weight > 0 else (low, min(high, limit))
        elif side == 0 and weight > 0:
            normal = math.atan2(form.get(MatrixEntry(i, j, IMAGINARY), 0.0), weight)
            network.limit_angle(i, j, normal - math.pi / 2, normal + math.pi / 2)


def _current_limits(known: Forms, program: QuadraticProgram) -> Iterator[CurrentLimit]:
    """From rows `p**2 + q**2 <= limit`, where `(p, q)` is `own*W[i, i] + across @ W[i, j]`.

    As `|W[i, j]|**2` is `W[i, i]*W[j, j]`, such a row's body is `W[i, i]` times a form, or more.
    """
    rows, size = program.rows, program.size
    is_square = np.append(np.zeros(size, bool), np.equal(*program.products.T))
    count = rows.sum_by_row(is_square[rows.columns] & (rows.values > 0))
    rows = rows.take((count == 2) & (rows.lengths == 2) & (rows.upper > 0) & (rows.upper < np.inf))
    roots = program.products[rows.columns - size, 0].reshape(-1, 2).tolist()
    scales = np.sqrt(rows.values.reshape(-1, 2) / rows.upper[:, None])
    for pair, scale in zip(roots, scales, strict=True):
        flows = [known.get(x, {}) for x in pair]
        edges = {key[:2] for flow in flows for key in flow}
        nodes, ends = [i for i, j in edges if i == j], {end for edge in edges for end in edge}
        if len(nodes) != 1 or len(edges) != 2 or len(ends) != 2:
            continue
        i, j = nodes[0], (ends - {*nodes}).pop()
        places = [
            MatrixEntry(i, i),
            *(MatrixEntry(min(ends), max(ends), k) for k in (REAL, IMAGINARY)),
        ]
        matrix = scale[:, None] * [[flow.get(key, 0.0) for key in places] for flow in flows]
        gram = matrix.T @ matrix
        form = dict(zip(places, (gram[0] * [1, 2, 2]).tolist(), strict=True))
        yield CurrentLimit(i, form | {MatrixEntry(j, j): np.linalg.eigvalsh(gram[1:, 1:])[0]})
