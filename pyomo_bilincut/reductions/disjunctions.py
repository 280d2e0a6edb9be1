"""Disjunctions as rows that always hold. `z` is 1 while a disjunct counts, and else 0.

With a big M, `g(x) <= b` becomes `g(x) <= b + M*(1 - z)`. That needs a finite M, and a `g` that has
a value everywhere, since it is evaluated while `z` is 0 too.

For the hull, the disjunct gets a copy `u` of `x`, which is `x` while it counts and a base point `p`
otherwise. The row becomes `g(u) <= b + (g(p) - b)*(1 - z)`, and `x` is the sum of the disjuncts'
shares `u - p*(1 - z)`. For linear rows that is the convex hull. Unlike a perspective it has no
epsilon, and a quadratic row stays quadratic. It needs bounds on `x`.

A row that cannot be written in the one way is written in the other.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_bilincut.core.safety import safe_bounds
from pyomo_bilincut.core.tolerances import HUGE, ROUNDING
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.model.building import Formula, ModelBuilder
from pyomo_bilincut.model.intervals import Interval, Ranges
from pyomo_bilincut.model.model import Case, Choice, GraphRow, Model
from pyomo_bilincut.reductions import logic
from pyomo_bilincut.reductions.disjunct_rows import DisjunctRow, base_point
from pyomo_bilincut.reductions.domains import implied_bounds


@dataclass(frozen=True)
class _Scope:
    """A case as those inside it see it: its `z`, and its variables' shares with their bounds."""

    switch: Formula
    is_certain: bool
    shares: Mapping[int, tuple[Formula, Interval]] = field(default_factory=dict)


class DisjunctionWriter:
    """A `model` without disjunctions, and the rows that were written in each way."""

    def __init__(
        self, model: Model, *, prefers_hull: bool, builder: ModelBuilder | None = None
    ) -> None:
        assert model.cases is not None
        self._builder = builder = builder or ModelBuilder(model)
        self._prefers_hull, program = prefers_hull, model.program
        self.by_hull: list[DisjunctRow] = []
        self.by_big_m: list[DisjunctRow] = []

        # A disjunct may list a row that always holds.
        always = set(model.cases.constraints)
        builder.kept = np.array([source in always for source in model.sources], bool)
        builder.nonlinear = [row for row in model.nonlinear if row.source in always]
        derived = implied_bounds(replace(program, rows=program.rows.take(builder.kept)))
        lower, upper = safe_bounds((program.lower, program.upper), derived, program.integer)
        self._bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
        ranges = Ranges(builder.graph, self._bounds)
        self._rows: dict[int, list[DisjunctRow]] = defaultdict(list)
        quadratic = map(builder.as_written, np.flatnonzero(~builder.kept).tolist())
        for row in (*quadratic, *(row for row in model.nonlinear if row.source not in always)):
            self._rows[row.source].append(self._read(row, ranges))

        self._used = _variables_that_matter(model, list(model.cases.family()))
        self._write_inside(model.cases, _Scope(self._number(1.0), True))
        self.model = builder.model(cases=None)

    def _read(self, row: GraphRow, ranges: Ranges) -> DisjunctRow:
        return DisjunctRow.of(row, self._builder, ranges)

    def _number(self, number: float) -> Formula:
        return Formula(self._builder.graph, self._builder.graph.constant(number))

    def _write_inside(self, case: Case, scope: _Scope) -> None:
        for rule in case.logic:
            for condition, low in logic.conditions(rule, self._builder):
                if low < 0:
                    body = condition - low * (1 - scope.switch)
                    self._builder.add_row(rule.name, 0, body, math.inf, rule.source)
        for choice in case.choices:
            self._write_choice(choice, scope)

    def _write_choice(self, choice: Choice, around: _Scope) -> None:
        scopes = [self._write_case(case, around) for case in choice.cases]
        count = sum((scope.switch for scope in scopes), -around.switch)
        self._builder.add_row(choice.name, 0, count, 0 if choice.is_exclusive else math.inf)
        variables = dict.fromkeys(v for case in choice.cases for v in self._copied(case))
        # Where several may be chosen, each has all of a variable.
        for group in [scopes] if choice.is_exclusive else [[scope] for scope in scopes]:
            for variable in variables:
                if sharing := [s for s in group if variable in s.shares and not s.is_certain]:
                    is_all = len(sharing) == len(scopes)
                    self._share_out(choice.name, variable, around, sharing, is_all)

    def _share(self, variable: int, scope: _Scope) -> tuple[Formula, Interval]:
        return scope.shares.get(
            variable, (self._builder.variable(variable), self._bounds[variable])
        )

    def _share_out(
        self, name: str, variable: int, around: _Scope, sharing: list[_Scope], is_all: bool
    ) -> None:
        """What the disjuncts' shares leave of a variable belongs to those that have no share."""
        whole, (low, high) = self._share(variable, around)
        rest = whole - sum(scope.shares[variable][0] for scope in sharing)
        weight = around.switch - sum(scope.switch for scope in sharing)
        if is_all or low == high:
            self._builder.add_row(name, 0, rest if is_all else rest - low * weight, 0)
        else:
            self._builder.add_row(name, 0, rest - low * weight, math.inf)
            self._builder.add_row(name, -math.inf, rest - high * weight, 0)

    def _switch(self, case: Case, around: _Scope) -> Formula:
        builder, outer, indicator = self._builder, around.switch, case.indicator
        if indicator is None:
            return outer
        chosen = builder.variable(indicator)
        if around.is_certain:
            return chosen
        switch, both = chosen, (chosen * outer).node
        if indicator in self._used:
            name = builder.start.program.variable_names[indicator]
            switch = builder.add_variable(name, (0, 1), both, integer=True)
            builder.add_row(case.name, -math.inf, switch - chosen, 0)
            builder.add_row(case.name, -1, switch - chosen - outer, math.inf)
        else:  # Nothing else reads the indicator, so it may as well be 0 while it means nothing.
            builder.definitions.append((indicator, both))
        builder.add_row(case.name, -math.inf, switch - outer, 0)
        return switch

    def _write_case(self, case: Case, around: _Scope) -> _Scope:
        switch = self._switch(case, around)
        is_certain = around.is_certain and switch is around.switch
        rows = self._rows_of(case)
        by_hull = [] if is_certain else list(filter(self._takes_hull, rows))
        scope = around if is_certain else self._write_hull(case, by_hull, switch, around)
        for row in rows:
            if not row.variables:
                if not row.lower <= 0 <= row.upper:
                    self._builder.add_row(row.name, -math.inf, switch, 0, row.source)
            elif is_certain:
                self._write_switched(row, self._body_over(row, {}), (row.lower, row.upper), switch)
            elif not self._takes_hull(row):
                self._write_big_m(row, switch)
        self._write_inside(case, scope)
        return scope

    def _rows_of(self, case: Case) -> list[DisjunctRow]:
        return [row for source in case.constraints for row in self._rows.get(source, ())]

    def _takes_hull(self, row: DisjunctRow) -> bool:
        return bool(row.variables) and row.is_bounded and (self._prefers_hull or not row.loosest)

    def _copied(self, case: Case) -> list[int]:
        rows = (row for each in case.family() for row in self._rows_of(each))
        return list(
            dict.fromkeys(v for row in rows if self._takes_hull(row) for v in row.variables)
        )

    def _write_big_m(self, row: DisjunctRow, switch: Formula) -> None:
        if row.loosest is None:
            raise ModelError(
                "A constraint of a Disjunct cannot be switched off. Give its variables finite "
                f"bounds, below {HUGE:g}. If it has a value everywhere, an M in a BigM Suffix will "
                f"do too, as for gdp.bigm. The constraint is '{row.name}'."
            )
        self.by_big_m.append(row)
        self._write_switched(row, self._body_over(row, {}), row.loosest, switch)

    def _write_switched(self, row: DisjunctRow, node: int, off: Interval, switch: Formula) -> None:
        """The row with the body `node`, and with the sides `off` while the switch is 0."""

        def add(lower: float, side: float, while_off: float, upper: float) -> None:
            body = Formula(self._builder.graph, node)
            # What rounding leaves of 0 must not become a coefficient.
            if abs(while_off - side) > ROUNDING * abs(side):
                body += (while_off - side) * switch
            self._builder.add_row(row.name, lower, body, upper, row.source)

        if row.lower == row.upper and off[0] == off[1]:
            return add(off[0], row.lower, off[0], off[0])
        if row.lower > -math.inf:
            add(off[0], row.lower, off[0], math.inf)
        if row.upper < math.inf:
            add(-math.inf, row.upper, off[1], off[1])

    def _write_hull(
        self, case: Case, rows: list[DisjunctRow], switch: Formula, around: _Scope
    ) -> _Scope:
        builder, graph, name = self._builder, self._builder.graph, case.name
        box = {variable: self._share(variable, around)[1] for variable in self._copied(case)}
        self.by_hull += rows
        rows = [row for row in rows if not row.is_absorbed_by(box)]
        base = base_point(graph, rows, box, name)
        copies, shares = {}, {}
        for variable, (low, high) in box.items():
            level = base[variable]
            if low == high:
                copies[variable] = graph.constant(level)
                shares[variable] = level * switch, (low, high)
                continue
            label = f"{builder.start.program.variable_names[variable]} in {name}"
            definition = switch * builder.variable(variable) + level * (1 - switch)
            copy = builder.add_variable(label, (low, high), definition.node)
            copies[variable], shares[variable] = (
                copy.node,
                (copy - level * (1 - switch), (low, high)),
            )
            if low < level:
                builder.add_row(name, level, copy + (level - low) * switch, math.inf)
            if level < high:
                builder.add_row(name, -math.inf, copy + (level - high) * switch, level)
        for row in rows:
            self._write_switched(
                row, self._body_over(row, copies), self._sides_at(row, base), switch
            )
        return _Scope(switch, False, shares)

    def _body_over(self, row: DisjunctRow, copies: Mapping[int, int]) -> int:
        return self._builder.graph.substituted(row.body, copies) if copies else row.body

    def _sides_at(self, row: DisjunctRow, point: Mapping[int, float]) -> Interval:
        return (self._builder.graph.value(row.body, point),) * 2


def _variables_that_matter(model: Model, cases: list[Case]) -> set[int]:
    """Those in a row, a formula, a set or the objective, and the indicators of several cases."""
    program, listings = model.program, Counter(case.indicator for case in cases)
    columns = np.append(program.rows.columns, np.flatnonzero(program.cost))
    roots = [*model.roots, *(rule.body for case in cases for rule in case.logic)]
    return {
        *program.variables_in(columns).tolist(),
        *model.graph.variables(*roots),
        *(member for each in model.sets for member in each.members),
        *(
            indicator
            for indicator, count in listings.items()
            if count > 1 and indicator is not None
        ),
    }
