"""The factorable form: a model's nonlinear rows as quadratic rows and univariate constraints."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.model.building import ModelBuilder, QuadraticRow
from pyomo_bilincut.model.model import OBJECTIVE, GraphRow, Model
from pyomo_bilincut.model.terms import Terms, combined, is_linear, times
from pyomo_bilincut.model.text import VariableNames
from pyomo_bilincut.reductions.factoriser import Auxiliary, Factoriser, Unreadable
from pyomo_bilincut.reductions.perspectives import Perspectives

# By the nodes of the expressions.
FACTORISING = Work("factorising", 0.0, 1e-5)
# A row is multiplied by a denominator if it has at most this many other terms.
MOST_CLEARED_TERMS = 2


@dataclass(frozen=True, eq=False)
class Factorisation:
    """A model in factorable form, and how the first one's nonlinear rows stand in its program."""

    # Its last variables are auxiliary, each with a definition. It keeps the rows that are unread.
    model: Model
    # For each source that was read, the program's rows that stand for it and define its parts.
    rows: Mapping[int, tuple[int, ...]]
    # For each source that was not, the reason.
    unread: Mapping[int, str]
    first_auxiliary: int
    # The rows before this one were quadratic already.
    first_row: int
    # From this one on, the rows are others times a denominator.
    first_cleared_row: int
    # Whether each point that meets the program's rows is one of the model.
    is_exact: bool
    # Whether no part is known only by its range.
    defines_every_part: bool


@collector_paused()
def factorise(model: Model, is_targeted: Callable[[int], bool] = lambda _: True) -> Factorisation:
    """`is_targeted` tells the sources that cuts may come from."""
    builder = ModelBuilder(model)
    factoriser, perspectives = Factoriser(builder), Perspectives(model.program, builder.graph)
    builder.nonlinear, unread = [], {}

    def read(row: GraphRow) -> list[QuadraticRow]:
        try:
            terms = factoriser.terms(perspectives.unscaled(row.body))
        except Unreadable as reason:
            unread[row.source] = str(reason)
            builder.nonlinear += [] if row.source == OBJECTIVE else [row]
            return []
        return [QuadraticRow(row.name, terms, row.lower, row.upper, row.source)]

    own = [found for row in model.nonlinear for found in read(row)]
    goal = [] if model.objective is None else read(model.objective_row)
    users = _first_users(sorted(own + goal, key=lambda r: not is_targeted(r.source)), factoriser)
    inner = {number: factoriser.auxiliaries[number] for number in sorted(users)}
    place = {number: model.size + rank for rank, number in enumerate(inner)}

    def renumbered(terms: Terms) -> Terms:
        return {tuple(place.get(v, v) for v in key): weight for key, weight in terms.items()}

    first, count = len(model.program.rows), len(own)
    defined = {n: first + count + k for k, n in enumerate(n for n in inner if inner[n].equation)}
    rows = own + [users[n]._replace(terms=inner[n].equation, lower=0, upper=0) for n in defined]
    cleared = [each for row in own for each in _cleared(row, factoriser)]
    builder.quadratic = [row._replace(terms=renumbered(row.terms)) for row in rows + cleared]
    for row in goal:
        builder.set_objective(renumbered(row.terms))
    for auxiliary in inner.values():
        builder.add_variable("", _as_bounds(auxiliary), auxiliary.node)

    rows_of: dict[int, set[int]] = defaultdict(set, {row.source: set() for row in own + goal})
    for number, row in enumerate(builder.quadratic, first):
        rows_of[row.source].add(number)
    for row in own:  # A part that is shared has its rows under its first user.
        rows_of[row.source].update(defined[v] for key in row.terms for v in key if v in defined)

    built = builder.model()
    functions = {place[n]: each.function for n, each in inner.items() if each.function}
    targeted = np.array([is_targeted(row.source) for row in builder.quadratic], bool)
    nodes = [auxiliary.node for auxiliary in inner.values()]
    program = replace(
        built.program,
        targeted=np.append(model.program.targeted, targeted),
        variable_names=VariableNames(model.program.variable_names, built.graph, nodes),
        functions=UnivariateConstraints(
            tuple(kind for kind, _, _ in functions.values()),
            np.array([exponent for _, exponent, _ in functions.values()], float),
            np.array([place.get(x, x) for _, _, x in functions.values()], np.int64),
            np.array(list(functions), np.int64),
        ),
    )
    return Factorisation(
        replace(built, program=program),
        {source: tuple(sorted(numbers)) for source, numbers in rows_of.items()},
        unread,
        first_auxiliary=model.size,
        first_row=first,
        first_cleared_row=first + len(rows),
        is_exact=all(each.is_exact and not each.function for each in inner.values()),
        defines_every_part=all(each.operands for each in inner.values()),
    )


def _first_users(rows: list[QuadraticRow], factoriser: Factoriser) -> dict[int, QuadraticRow]:
    """For each auxiliary variable that a row depends on, the first such row."""
    found: dict[int, QuadraticRow] = {}
    for row in rows:
        waiting = [variable for key in row.terms for variable in key]
        while waiting:
            if (variable := waiting.pop()) not in found and variable in factoriser.auxiliaries:
                found[variable] = row
                waiting += factoriser.auxiliaries[variable].operands
    return found


def _as_bounds(auxiliary: Auxiliary) -> tuple[float, float]:
    """A bound far out is no bound, and on the wrong side it must not look like a missing one."""
    least, most = auxiliary.span
    return (
        min(least, HUGE / 10) + 0.0 if least >= -HUGE else -math.inf,
        max(most, -HUGE / 10) + 0.0 if most <= HUGE else math.inf,
    )


def _cleared(row: QuadraticRow, factoriser: Factoriser) -> Iterator[QuadraticRow]:
    """The sides of a row with one quotient, times the denominator, where that keeps a sign."""
    terms, known = row.terms, factoriser.auxiliaries
    if len(terms) > MOST_CLEARED_TERMS + 2 or not is_linear(terms):
        return
    fractions = {(v,): f for key in terms for v in key if v in known and (f := known[v].fraction)}
    if len(fractions) != 1:
        return
    ((quotient, (numerator, divisor)),) = fractions.items()
    rest = {key: weight for key, weight in terms.items() if key != quotient}
    low, high = factoriser.span(divisor)
    if low < 0 < high or sum(map(len, rest)) > MOST_CLEARED_TERMS:
        return
    for sign, side in ((1.0, row.lower), (-1.0, row.upper)):
        if abs(side) < HUGE:
            sign *= 1.0 if low >= 0 else -1.0
            others = times(combined([(1.0, rest), (-side, {(): 1.0})]), divisor)
            body = combined([(sign * terms[quotient], numerator), (sign, others)])
            yield row._replace(terms=body, lower=0.0, upper=math.inf)
