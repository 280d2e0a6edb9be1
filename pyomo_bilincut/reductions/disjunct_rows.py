"""The rows of Disjuncts as rows that always hold. `z` is 1 while a Disjunct counts, and else 0.

With a big M, `g(x) <= b` becomes `g(x) <= b + M*(1 - z)`. That needs a finite M, and a `g` that has
a value everywhere, since it is evaluated while `z` is 0 too.

For the hull, the Disjunct gets a copy `u` of `x`, which is `x` while it counts and a base point `p`
otherwise. The row becomes `g(u) <= b + (g(p) - b)*(1 - z)`, and `x` is the sum of the Disjuncts'
shares `u - p*(1 - z)`. For linear rows that is the convex hull. Unlike a perspective it has no
epsilon, and a quadratic row stays quadratic. It needs bounds on `x`.

A row that cannot be written in the one way is written in the other.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pyomo.core.expr as nodes
from pyomo.common.collections import ComponentSet
from pyomo.core import BooleanVar, Suffix, quicksum, value

from pyomo_bilincut.core.safety import LARGEST_BOUND, PLAIN_DIFFERENCE
from pyomo_bilincut.core.tolerances import HUGE, ROUNDING
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.intake import components, folding, intervals, solvability
from pyomo_bilincut.modeling.intake.additions import Additions
from pyomo_bilincut.modeling.intake.allowance import holds_as_fixed
from pyomo_bilincut.modeling.intake.cases import Case, Choice
from pyomo_bilincut.modeling.intake.intervals import Interval
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.polynomials import Polynomial, Reader, bounded_bodies
from pyomo_bilincut.modeling.intake.terms import terms
from pyomo_bilincut.reductions import logic

# Where no corner of the box will do as a base point, this many points inside it are tried.
BASE_TRIES = 200


@dataclass(frozen=True, eq=False)
class Row:
    """A body with no constant between its sides, and what each way of writing it needs.

    While it is switched off, a row can be met with no slack. A constant, or a side such as `b + M`,
    would leave an error of rounding there that is large beside the row's terms.
    """

    owner: Any
    body: Any
    lower: float
    upper: float
    variables: list[Any]
    # Sides that it meets everywhere. None where there are none, or it may have no value.
    loosest: Interval | None
    is_m_given: bool
    is_bounded: bool


def read_rows(owner: Any, bounds: Callable[[Any], Interval], reader: Reader) -> Iterator[Row]:
    for given, lower, upper in bounded_bodies(owner):
        whole = solvability.known_expression(given, owner)
        parts = intervals.parts_of(whole, bounds)
        body, constant = _split(whole, reader.polynomial(owner, whole), reader)
        lower, upper = (
            side - constant if abs(side) < HUGE else side * math.inf for side in (lower, upper)
        )
        (low, high), margin = parts[-1].span, ROUNDING * abs(constant)
        least, most = min(low - constant - margin, lower), max(high - constant + margin, upper)
        # An M of the user's may be too small, so it serves only where none follows from the bounds.
        lacks_m = lower - least >= HUGE, most - upper >= HUGE
        least = lower - _given_m(owner, 0) if lacks_m[0] else least
        most = upper + _given_m(owner, 1) if lacks_m[1] else most
        has_ms = not (lower - least >= HUGE or most - upper >= HUGE)
        has_ms &= all(map(intervals.has_a_value_throughout, parts))
        variables = identify_variables(body)
        is_bounded = all(max(map(abs, bounds(variable))) < HUGE for variable in variables)
        loosest = (least, most) if has_ms else None
        yield Row(owner, body, lower, upper, variables, loosest, any(lacks_m), is_bounded)


def _split(whole: Any, quadratic: Polynomial | None, reader: Reader) -> tuple[Any, float]:
    """The terms that vary, and the constant."""
    if quadratic is None:
        found = terms(whole)
        constant = sum(factor * part for factor, part in found if folding.is_number(part))
        return quicksum(f * part for f, part in found if not folding.is_number(part)), constant
    known = reader.variables
    linear = (weight * known[x] for x, weight in quadratic.linear.items())
    products = (
        math.prod((known[x] for x in sorted(pair, key=reader.order.__getitem__)), start=weight)
        for pair, weight in quadratic.quadratic.items()
    )
    return quicksum(chain(linear, products)), quadratic.constant


def _given_m(row: Any, side: int) -> float:
    """From the nearest BigM Suffix, as `gdp.bigm` reads it, for the lower side or the upper."""
    found = (block.component("BigM") for block in components.enclosing_blocks(row))
    suffixes = [suffix for suffix in found if isinstance(suffix, Suffix)]
    own = [suffix.get(key) for suffix in suffixes for key in (row, row.parent_component())]
    for given in own + [suffix.get(None) for suffix in suffixes]:
        if isinstance(given, tuple | list):
            given = given[side]
        if given is not None:
            return abs(value(given))
    return math.inf


@dataclass(frozen=True)
class _Scope:
    """A case as those inside it see it: its `z`, and its shares with their bounds, by `id`."""

    switch: Any
    is_certain: bool
    shares: Mapping[int, tuple[Any, Interval]] = field(default_factory=dict)


class Writer:
    """Writes the cases of the user's model over the variables of its clone."""

    def __init__(
        self,
        copies: Mapping[int, Any],
        bounds: Callable[[Any], Interval],
        rows: Mapping[int, list[Row]],
        used: set[int],
        prefers_hull: bool,
    ) -> None:
        """`rows` are by the `id` of a constraint. `used` has that of each variable that matters."""
        self.additions = Additions()
        # The binary variables that were made for Boolean ones, by the `id` of those.
        self.binaries: dict[int, Any] = {}
        self.by_hull: list[Row] = []
        self.by_big_m: list[Row] = []
        self._copies, self._bounds, self._rows, self._used = copies, bounds, rows, used
        self._prefers_hull = prefers_hull

    def write(self, root: Case) -> None:
        self._write_inside(root, _Scope(self.additions.one, True))

    def stand_in(self, variable: Any) -> Any:
        if variable.ctype is not BooleanVar:
            return self._copies[id(variable)]
        if (binary := variable.get_associated_binary()) is not None:
            return self._copies[id(binary)]
        if id(variable) not in self.binaries:
            self.binaries[id(variable)] = self.additions.binary(variable.name)
        return self.binaries[id(variable)]

    def _write_inside(self, case: Case, scope: _Scope) -> None:
        def binary_of(variable: Any) -> Any:
            binary = self.stand_in(variable)
            return float(round(binary.value)) if binary.fixed else binary

        for rule in case.logic:
            for condition in logic.conditions(rule, binary_of, self.additions):
                if (low := logic.span(condition)[0]) < 0:
                    self.additions.row(rule.name, 0, condition - low * (1 - scope.switch), math.inf)
        for choice in case.choices:
            self._write_choice(choice, scope)

    def _write_choice(self, choice: Choice, around: _Scope) -> None:
        name, is_xor = choice.disjunction.name, choice.disjunction.xor
        scopes = [self._write_case(case, around) for case in choice.cases]
        count = sum(scope.switch for scope in scopes) - around.switch
        self.additions.row(name, 0, count, 0 if is_xor else math.inf)
        variables = {id(v): v for case in choice.cases for v in self._copied(case)}
        # Where several may be chosen, each has all of a variable.
        for group in [scopes] if is_xor else [[scope] for scope in scopes]:
            for key, variable in variables.items():
                sharing = [s for s in group if key in s.shares and not s.is_certain]
                if sharing:
                    is_all = len(sharing) == len(scopes)
                    self._share_out(name, variable, around, sharing, is_all)

    def _share_out(
        self, name: str, variable: Any, around: _Scope, sharing: list[_Scope], is_all: bool
    ) -> None:
        """What the Disjuncts' shares leave of a variable belongs to those that have no share."""
        own = self.stand_in(variable), self._bounds(variable)
        whole, span = around.shares.get(id(variable), own)
        rest = whole - sum(scope.shares[id(variable)][0] for scope in sharing)
        weight = 0 if is_all else around.switch - sum(scope.switch for scope in sharing)
        self._confine(name, rest, (0.0, 0.0) if is_all else span, weight)

    def _confine(self, name: str, share: Any, span: Interval, weight: Any) -> None:
        if span[0] == span[1]:
            self.additions.row(name, 0, share - span[0] * weight, 0)
        else:
            self.additions.row(name, 0, share - span[0] * weight, math.inf)
            self.additions.row(name, -math.inf, share - span[1] * weight, 0)

    def _switch(self, case: Case, around: _Scope) -> Any:
        indicator, name = case.block.binary_indicator_var, case.block.name
        chosen, outer = self.stand_in(indicator), around.switch
        if chosen.fixed:
            return outer
        if around.is_certain:
            return chosen
        if id(indicator) in self._used:
            switch = self.additions.binary(indicator.name, chosen * outer)
            self.additions.row(name, -math.inf, switch - chosen, 0)
            self.additions.row(name, -1, switch - chosen - outer, math.inf)
        else:  # Nothing else reads the indicator, so it may as well be 0 while it means nothing.
            self.additions.definitions.append((switch := chosen, chosen * outer))
        self.additions.row(name, -math.inf, switch - outer, 0)
        return switch

    def _write_case(self, case: Case, around: _Scope) -> _Scope:
        switch = self._switch(case, around)
        is_certain = around.is_certain and switch is around.switch
        rows = self._rows_of(case)
        by_hull = [] if is_certain else list(filter(self._takes_hull, rows))
        scope = around if is_certain else self._write_hull(case, by_hull, switch, around)
        for row in rows:
            if not row.variables:
                if not holds_as_fixed(row.owner):
                    self.additions.row(row.owner.name, -math.inf, switch, 0)
            elif is_certain:
                self._write_switched(row, self.stand_in, (row.lower, row.upper), switch)
            elif not self._takes_hull(row):
                self._write_big_m(row, switch)
        self._write_inside(case, scope)
        return scope

    def _rows_of(self, case: Case) -> list[Row]:
        return [row for owner in case.rows for row in self._rows.get(id(owner), ())]

    def _takes_hull(self, row: Row) -> bool:
        return bool(row.variables) and row.is_bounded and (self._prefers_hull or not row.loosest)

    def _copied(self, case: Case) -> list[Any]:
        rows = (row for each in case.family() for row in self._rows_of(each))
        return list(ComponentSet(v for row in rows if self._takes_hull(row) for v in row.variables))

    def _write_big_m(self, row: Row, switch: Any) -> None:
        if row.loosest is None:
            raise ModelError(
                "A constraint of a Disjunct cannot be switched off. Give its variables finite "
                f"bounds, below {HUGE:g}. If it has a value everywhere, an M in a BigM Suffix will "
                f"do too, as for gdp.bigm. The constraint is '{row.owner.name}'."
            )
        self.by_big_m.append(row)
        self._write_switched(row, self.stand_in, row.loosest, switch)

    def _write_switched(
        self, row: Row, stand_in: Callable[[Any], Any], off: Interval, switch: Any
    ) -> None:
        """The row, with the sides `off` while the switch is 0."""
        body, name = folding.substituted(row.body, stand_in), row.owner.name

        def moved(side: float, while_off: float) -> Any:
            # What rounding leaves of 0 must not become a coefficient.
            is_same = abs(while_off - side) <= ROUNDING * abs(side)
            return body if is_same else body + (while_off - side) * switch

        if row.lower == row.upper and off[0] == off[1]:
            self.additions.row(name, off[0], moved(row.lower, off[0]), off[0])
            return
        if row.lower > -math.inf:
            self.additions.row(name, off[0], moved(row.lower, off[0]), math.inf)
        if row.upper < math.inf:
            self.additions.row(name, -math.inf, moved(row.upper, off[1]), off[1])

    def _write_hull(self, case: Case, rows: list[Row], switch: Any, around: _Scope) -> _Scope:
        variables, name = self._copied(case), case.block.name
        box = {id(v): around.shares.get(id(v), (v, self._bounds(v)))[1] for v in variables}
        self.by_hull += rows
        rows = [row for row in rows if not _absorbed(row, box)]
        base = _base_point(rows, box, name)
        copies, shares = {}, {}
        for variable in variables:
            key = id(variable)
            (low, high), level = box[key], base[key]
            if low == high:
                copies[key], shares[key] = level, (level * switch, box[key])
                continue
            definition = nodes.Expr_if(switch >= 0.5, self.stand_in(variable), level)
            label = f"{variable.name} in {name}"
            copy = copies[key] = self.additions.variable(label, definition, bounds=(low, high))
            shares[key] = copy - level * (1 - switch), box[key]
            if low < level:
                self.additions.row(name, level, copy + (level - low) * switch, math.inf)
            if level < high:
                self.additions.row(name, -math.inf, copy + (level - high) * switch, level)
        for row in rows:
            at_base = folding.substituted(row.body, lambda v: base[id(v)])
            self._write_switched(row, lambda v: copies[id(v)], (at_base, at_base), switch)
        return _Scope(switch, False, shares)


def _absorbed(row: Row, box: dict[int, Interval]) -> bool:
    """Make a bound of a linear row in one variable, where that leaves the variable a value."""
    if len(row.variables) != 1 or row.body.polynomial_degree() != 1:
        return False
    key, weight = id(row.variables[0]), folding.substituted(row.body, lambda _: 1.0)
    low, high = sorted(side / weight for side in (row.lower, row.upper))
    low, high = max(low, box[key][0]), min(high, box[key][1])
    if low <= high:
        box[key] = low, high
    return low <= high


def _base_point(rows: list[Row], box: dict[int, Interval], name: str) -> dict[int, float]:
    """Where all rows have a value: near 0 if possible, and clear of poles, which solvers shun."""
    low, high = np.array(list(box.values())).reshape(-1, 2).T
    nearest, random = np.clip(0.0, low, high), np.random.default_rng(0)
    for margin in (PLAIN_DIFFERENCE, 0.0):
        point = dict(zip(box, nearest.tolist(), strict=True))
        for attempt in range(BASE_TRIES):
            unfit = {id(v) for row in rows for v in _unfit(row, point, margin)}
            if not unfit:
                return point
            # On a wide box, a point in the middle would make every coefficient large.
            reach = 2.0 ** (attempt // 4)
            start, end = np.maximum(low, nearest - reach), np.minimum(high, nearest + reach)
            drawn = start + (end - start) * (random.random(len(low)) if attempt else 1.0)
            point |= {key: x for key, x in zip(box, drawn.tolist(), strict=True) if key in unfit}
    raise ModelError(
        f"No point was found at which all constraints of the Disjunct '{name}' have a value. Give "
        "its variables finite bounds, within which they have one."
    )


def _unfit(row: Row, point: Mapping[int, float], margin: float) -> list[Any]:
    """The variables of the first part with no moderate value, or within `margin` of a pole."""
    failed: list[Any] = []

    def combine(node: Any, numbers: list[Any]) -> Any:
        failed[:] = [node]
        if isinstance(node, nodes.DivisionExpression) and not folding.is_number(node.args[1]):
            distance = abs(numbers[1])
        elif isinstance(node, nodes.PowExpression):
            distance = abs(numbers[0]) if numbers[1] < 0 else math.inf
        else:
            distance = numbers[0] if node.getname() in ("log", "log10") else math.inf
        result = folding.applied(node, numbers)
        if distance < margin or not abs(result) < (LARGEST_BOUND if margin else HUGE):
            raise OverflowError
        return result

    try:
        folding.walk(row.body, lambda leaf: point.get(id(leaf), leaf), combine)
    except folding.EVALUATION_ERRORS:
        return identify_variables(failed[0])
    return []
