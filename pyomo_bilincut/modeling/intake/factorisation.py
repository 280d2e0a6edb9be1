"""Extend a model's quadratic program by its other algebraic rows and its objective."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.core.univariate import UnivariateConstraints
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.atoms import (
    Atom,
    Factoriser,
    Terms,
    Unreadable,
    combined,
    is_linear,
    times,
)
from pyomo_bilincut.modeling.intake.auxiliaries import Auxiliary, VariableNames
from pyomo_bilincut.modeling.intake.extraction import Extraction, Factorisation
from pyomo_bilincut.modeling.intake.perspectives import Perspectives
from pyomo_bilincut.modeling.intake.polynomials import bounded_body, has_variable_sides, read_box

# By the nodes of the expressions.
FACTORISING = Work("factorising", 0.0, 1e-5)
# A row is multiplied by a denominator if it has at most this many other terms.
MOST_CLEARED_TERMS = 2


class _Relation(NamedTuple):
    """A row over atoms, and the place of its owner among those that were read."""

    owner: int
    terms: Terms
    lower: float = 0.0
    upper: float = 0.0


def factorise(
    extraction: Extraction, *, variables: Sequence[Any] = (), spare_quadratic: bool = False
) -> Extraction:
    """The extraction with every row that can be read. The same object if there is none.

    `variables` come first in the new program, after those that it has. With `spare_quadratic`, a
    model that a solver sees as quadratic, thanks to its fixed variables, is left as it is: cuts in
    its parts might not be quadratic.
    """
    objective: Any = extraction.objective
    has_goal = objective is not None and objective.expr is not None
    goal: list[Any] = [objective] if has_goal and not extraction.program.has_objective else []
    if not (extraction.nonlinear or goal):
        return extraction
    if spare_quadratic and extraction.is_quadratic_as_fixed:
        return extraction

    factoriser, perspectives = Factoriser(), Perspectives(extraction.program, extraction.variables)
    owners: list[Any] = []
    relations, unread = [], []
    with collector_paused(), components.freed(extraction.freed):
        for owner in extraction.nonlinear + goal:
            try:
                if owner is objective:
                    terms, sides = factoriser.terms(owner.expr), (-math.inf, math.inf)
                elif has_variable_sides(owner):
                    raise Unreadable("it is a range with a variable in a side")
                else:
                    lower, body, upper = bounded_body(owner)
                    terms, sides = factoriser.terms(perspectives.unscaled(body)), (lower, upper)
            except Unreadable as reason:
                unread.append((owner, str(reason)))
                continue
            relations.append(_Relation(len(owners), terms, *sides))
            owners.append(owner)
    if not owners:
        return replace(extraction, unread=tuple(unread))
    extended = _Assembly(extraction, factoriser, owners, relations, variables).extraction()
    left = [owner for owner, _ in unread if owner is not objective]
    return replace(extended, nonlinear=left, unread=tuple(unread))


def _cleared(relation: _Relation, atoms: list[Atom]) -> Iterator[_Relation]:
    """The sides of a row with one quotient, times the denominator, where that keeps a sign."""
    terms = relation.terms
    fractions = [key for key in terms if len(key) == 1 and atoms[key[0]].fraction]
    if len(fractions) != 1 or len(terms) > MOST_CLEARED_TERMS + 2 or not is_linear(terms):
        return
    fraction = atoms[fractions[0][0]].fraction
    assert fraction is not None
    (numerator, divisor), rest = fraction, {k: w for k, w in terms.items() if k != fractions[0]}
    low, high = atoms[divisor].span
    if low < 0 < high or sum(map(len, rest)) > MOST_CLEARED_TERMS:
        return
    for sign, side in ((1.0, relation.lower), (-1.0, relation.upper)):
        if abs(side) < HUGE:
            sign *= 1.0 if low >= 0 else -1.0
            others = times(combined([(1.0, rest), (-side, {(): 1.0})]), divisor)
            body = combined([(sign * terms[fractions[0]], numerator), (sign, others)])
            yield _Relation(relation.owner, body, 0.0, math.inf)


class _Assembly:
    """Numbers the atoms that the rows reach, and joins the rows to the quadratic ones."""

    def __init__(
        self,
        base: Extraction,
        factoriser: Factoriser,
        owners: list[Any],
        relations: list[_Relation],
        first_variables: Sequence[Any],
    ) -> None:
        self._base, self._atoms, self._owners = base, factoriser.atoms, owners
        self._relations = relations
        self._has_goal = owners[-1] is base.objective
        self._is_targeted = [base.targets is None or owner in base.targets for owner in owners]
        self._owner_of = self._reached()

        sources = {atom: self._atoms[atom].source for atom in sorted(self._owner_of)}
        self._inner = [atom for atom, source in sources.items() if isinstance(source, Auxiliary)]
        outer = {atom: s for atom, s in sources.items() if not isinstance(s, Auxiliary)}
        listed = {id(v): v for v in (*base.variables, *first_variables, *outer.values())}
        self._variables = list(listed.values())
        position = {key: index for index, key in enumerate(listed)}
        self._place = {atom: position[id(variable)] for atom, variable in outer.items()}
        self._place |= {atom: len(listed) + index for index, atom in enumerate(self._inner)}
        self._size = len(listed) + len(self._inner)
        self._products = {(x, y): k for k, (x, y) in enumerate(base.program.products.tolist())}

    def _reached(self) -> dict[int, int]:
        """For each atom that a row depends on, the first such row. Targeted rows come first."""
        found: dict[int, int] = {}
        for relation in sorted(self._relations, key=lambda row: not self._is_targeted[row.owner]):
            waiting = [atom for key in relation.terms for atom in key]
            while waiting:
                if (atom := waiting.pop()) not in found:
                    found[atom] = relation.owner
                    waiting += self._atoms[atom].operands
        return found

    def _column(self, key: tuple[int, ...]) -> int:
        if len(key) == 1:
            return self._place[key[0]]
        x, y = sorted(map(self._place.__getitem__, key))
        return self._size + self._products.setdefault((x, y), len(self._products))

    def _rows(self, relations: list[_Relation]) -> Rows:
        entries = [
            (row, self._column(key), weight)
            for row, relation in enumerate(relations)
            for key, weight in relation.terms.items()
            if key
        ]
        row, columns, values = np.array(entries, float).reshape(-1, 3).T
        sides = [
            (r.lower - r.terms.get((), 0.0), r.upper - r.terms.get((), 0.0)) for r in relations
        ]
        lower, upper = np.array(sides, float).reshape(-1, 2).T.copy()
        return Rows.summed(row.astype(np.int64), columns.astype(np.int64), values, lower, upper)

    def _links(self) -> UnivariateConstraints:
        links = {atom: link for atom in self._inner if (link := self._atoms[atom].link)}
        return UnivariateConstraints(
            tuple(kind for kind, _, _ in links.values()),
            np.array([exponent for _, exponent, _ in links.values()], float),
            np.array([self._place[argument] for _, _, argument in links.values()], np.int64),
            np.array([self._place[atom] for atom in links], np.int64),
        )

    def _program(
        self, relations: list[_Relation], auxiliaries: Sequence[Auxiliary], owners: list[Any]
    ) -> QuadraticProgram:
        old, added = self._base.program, self._size - self._base.program.size
        rows, goal = self._rows(relations), self._rows(self._relations[-1:] * self._has_goal)
        columns = np.where(old.rows.columns < old.size, 0, added) + old.rows.columns
        cost = np.insert(old.cost, old.size, np.zeros(added))
        cost, offset = np.pad(cost, (0, len(self._products) - len(old.products))), old.offset
        if self._has_goal:
            sign = -1.0 if self._base.maximize else 1.0
            cost[goal.columns] = sign * goal.values
            offset = sign * self._relations[-1].terms.get((), 0.0)

        lower, upper, integer = read_box(self._variables[old.size :])
        least, most = np.array([self._atoms[atom].span for atom in self._inner]).reshape(-1, 2).T
        # A bound far out is no bound, and on the wrong side it must not look like a missing one.
        least = np.where(least >= -HUGE, np.minimum(least, HUGE / 10), -np.inf)
        most = np.where(most <= HUGE, np.maximum(most, -HUGE / 10), np.inf)
        targeted = np.array([self._is_targeted[relation.owner] for relation in relations], bool)
        return QuadraticProgram(
            lower=np.concatenate([old.lower, lower, least + 0.0]),
            upper=np.concatenate([old.upper, upper, most + 0.0]),
            integer=np.concatenate([old.integer, integer, np.zeros(len(least), bool)]),
            products=np.array(list(self._products), np.int64).reshape(-1, 2),
            rows=Rows.stack([replace(old.rows, columns=columns), rows]),
            cost=cost,
            offset=offset,
            has_objective=old.has_objective or self._has_goal,
            targeted=np.append(old.targeted, targeted),
            variable_names=VariableNames(self._variables, auxiliaries),
            row_names=components.Names(owners),
            functions=self._links(),
        )

    def extraction(self) -> Extraction:
        base, atoms, first = self._base, self._atoms, len(self._base.constraints)
        own = self._relations[: len(self._relations) - self._has_goal]
        defined = [atom for atom in self._inner if atoms[atom].equation]
        definitions = [_Relation(self._owner_of[atom], atoms[atom].equation) for atom in defined]
        cleared = [row for relation in own for row in _cleared(relation, atoms)]
        relations = own + definitions + cleared

        rows_of: list[set[int]] = [set() for _ in self._owners]
        for row, relation in enumerate(relations, first):
            rows_of[relation.owner].add(row)
        row_of_atom = {atom: row for row, atom in enumerate(defined, first + len(own))}
        for relation in own:  # A part that is shared has its rows under the first owner.
            used = {atom for key in relation.terms for atom in key}
            rows_of[relation.owner].update(row_of_atom[a] for a in used if a in row_of_atom)

        auxiliaries = tuple(atoms[atom].source.renumbered(self._place) for atom in self._inner)
        constraints = base.constraints + [self._owners[relation.owner] for relation in relations]
        extra = self._variables[len(base.variables) :]
        return replace(
            base,
            program=self._program(relations, auxiliaries, constraints),
            variables=self._variables,
            constraints=constraints,
            irregular=base.irregular + components.irregular(extra),
            factorisation=Factorisation(
                owners=tuple(self._owners),
                rows=tuple(tuple(sorted(rows)) for rows in rows_of),
                auxiliaries=auxiliaries,
                first_row=first,
                first_cleared_row=len(constraints) - len(cleared),
                is_exact=all(atoms[atom].is_exact and not atoms[atom].link for atom in self._inner),
                defines_every_part=all(atoms[atom].operands for atom in self._inner),
            ),
        )
