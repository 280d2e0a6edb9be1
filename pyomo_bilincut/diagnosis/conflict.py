"""A few of the user's constraints and bounds that cannot hold together.

Each trial is a whole model: a clone, without the members that are left out. The Disjunctions stay
throughout, and integrality until the constraints and bounds are settled.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentSet
from pyomo.core import (
    Binary,
    Block,
    Constraint,
    Integers,
    LogicalConstraint,
    Objective,
    Reals,
    SOSConstraint,
)
from pyomo.gdp import Disjunct, Disjunction

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.tolerances import INTEGRALITY_TOLERANCE
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.modeling import conflicts
from pyomo_bilincut.modeling.blocks import remove_cuts
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.reader import Reader
from pyomo_bilincut.modeling.intake.whole_model import has_disjunctions
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.modeling.reporting.report import CONFLICT_NAMES_SHOWN, some
from pyomo_bilincut.stored import Record

NAME = "conflict"
# Whether a solve proves a model infeasible, or finds a point. None if it does neither.
Decide = Callable[[Any, Budget], bool | None]

# A unit of each is a constraint of the model.
CLONING, SWITCHING = Work("cloning", 3e-3, 3e-4), Work("reading for a conflict", 1e-3, 1e-5)
# A trial that needs a solver may take this share of the work that is left.
TRIAL_SHARE = 0.25


@dataclass(frozen=True)
class Conflict(Record):
    """These are proved infeasible together, given the Disjunctions."""

    constraints: tuple[str, ...]
    # Such as "x <= 4", or "x == 2" for a fixed variable.
    bounds: tuple[str, ...]
    # Whether it was proved that none of the constraints and bounds can be left out.
    is_minimal: bool
    # Such as "n is integer" or "on is binary".
    domains: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not (self.constraints or self.bounds):
            return "The Disjunctions or the domains of the variables allow no solution."
        lines = ["These cannot hold together:"]
        for title, names in (("Constraints", self.constraints), ("Bounds", self.bounds)):
            lines += [f"  {title}: {some(names, shown=CONFLICT_NAMES_SHOWN)}"] if names else []
        doubt = "Some of them may play no part."
        lines.append("Each of them is needed for that." if self.is_minimal else doubt)
        if self.domains:
            lines.append(f"The proof uses that {some(self.domains, shown=CONFLICT_NAMES_SHOWN)}.")
        return "\n".join(lines)


class _Bound(NamedTuple):
    variable: Any
    relation: str
    level: float

    def __str__(self) -> str:
        return f"{self.variable.name} {self.relation} {self.level:.15g}"


class _Domain(NamedTuple):
    variable: Any
    values: Any

    def __str__(self) -> str:
        return f"{self.variable.name} is {'binary' if self.values is Binary else 'integer'}"


def conflict_of(model: Any, decide: Decide, call: Budget) -> Conflict | None:
    """Of a model that is proved infeasible. None if there is no work left for it."""
    budget = conflicts.budget_for_a_conflict(call)
    count = len(components.active_members(model, Constraint, (Block, Disjunct)))
    if budget.is_spent or CLONING.of(count) > budget.seconds_left:
        return None
    budget.charge(CLONING, count)
    with ExitStack() as undo:
        return _shrunk(_Trials(model, decide, budget, undo), budget)


def _shrunk(trials: _Trials, budget: Budget) -> Conflict:
    for variable in trials.variables_in([*trials.rows, *trials.goals]):
        if _has_no_whole_value(variable):
            domain = _Domain(variable, Binary if variable.is_binary() else Integers)
            return Conflict((), tuple(map(str, _bounds_of(variable))), True, (str(domain),))
    rows, blamed = trials.rows, trials.blamed(trials.rows)
    if blamed is not None:
        sets = [row for row in rows if row.ctype is SOSConstraint]
        rows = conflicts.nearest_first([r for r in rows if r.ctype is not SOSConstraint], blamed)
        rows, _ = conflicts.shrunk(rows + sets, trials.has_empty_relaxation, budget)
    else:
        rows, _ = conflicts.shrunk(rows, trials.is_infeasible, budget)

    members = [*rows, *trials.free_bounds_in(rows)]
    if blamed is not None:
        members, _ = conflicts.shrunk(members, trials.has_empty_relaxation, budget)
    members, is_minimal = conflicts.shrunk(members, trials.is_infeasible, budget, longest=1)
    rows = [member for member in members if not isinstance(member, _Bound)]

    domains = trials.free_domains_in(rows)
    if domains and not budget.is_spent and trials.is_infeasible(members):
        domains = []
    domains, _ = conflicts.shrunk(
        domains, lambda kept: trials.is_infeasible(members + kept), budget
    )
    kept = ComponentSet(rows)
    return Conflict(
        tuple(row.name for row in trials.rows if row in kept),
        tuple(str(member) for member in members if isinstance(member, _Bound)),
        is_minimal,
        tuple(map(str, domains)),
    )


def _bounds_of(variable: Any) -> list[_Bound]:
    """Without those that a binary variable has by its domain."""
    if variable.fixed:
        return [_Bound(variable, "==", variable.value)]
    if not variable.is_numeric_type():
        return []
    implied = (0, 1) if variable.is_binary() else (None, None)
    ends = zip((">=", "<="), variable.bounds, implied, strict=True)
    return [_Bound(variable, sign, level) for sign, level, own in ends if level not in (None, own)]


def _has_no_whole_value(variable: Any) -> bool:
    if variable.fixed or not (variable.is_numeric_type() and variable.is_integer()):
        return False
    lower, upper = variable.bounds
    if lower is None or upper is None:
        return False
    return bool(math.ceil(lower - INTEGRALITY_TOLERANCE) > upper + INTEGRALITY_TOLERANCE)


class _Trials:
    def __init__(self, model: Any, decide: Decide, budget: Budget, undo: ExitStack) -> None:
        self._model, self._copies = components.clone_of_block(model)
        self._decide, self._budget, self._undo = decide, budget, undo
        remove_cuts(self._model)
        places = Block, Disjunct
        choices = components.active_members(self._model, Disjunction, places)
        disjuncts = [disjunct for choice in choices for disjunct in choice.disjuncts]
        self._indicators = ComponentSet(disjunct.binary_indicator_var for disjunct in disjuncts)
        for disjunct in disjuncts:
            if not disjunct.active and disjunct.transformation_block is None:
                _reopen(disjunct)
        kinds = Constraint, LogicalConstraint, SOSConstraint
        self.rows = [
            row for kind in kinds for row in components.active_members(self._model, kind, places)
        ]
        self.goals = components.active_members(self._model, Objective)
        for objective in self.goals:
            objective.deactivate()
            if Reader().body(objective, objective.expr).terms is None:
                self.rows.append(objective)  # It may have no value where the constraints hold.
        self._bounds: list[_Bound] = []
        self._domains: list[_Domain] = []
        self._variables = ComponentSet()
        self._overhead = CLONING if has_disjunctions(self._model) else SWITCHING

    def variables_in(self, rows: list[Any]) -> ComponentSet:
        """A Boolean variable stands with its binary one. An indicator is that one alone."""
        found = ComponentSet()
        for row in rows:
            is_set = row.ctype is SOSConstraint
            for variable in row.get_variables() if is_set else identify_variables(row.expr):
                binary = None if variable.is_numeric_type() else variable.get_associated_binary()
                found.update([] if binary is None else [binary])
                found.update([] if binary in self._indicators else [variable])
        return found

    def free_bounds_in(self, rows: list[Any]) -> list[_Bound]:
        """From here on the bounds of their variables, and of the indicators, are members too."""
        self._variables.update([*self.variables_in(rows), *self._indicators])
        self._bounds = [bound for variable in self._variables for bound in _bounds_of(variable)]
        for variable in self._variables:
            if variable.model() is not self._model.model():  # The clone shares it with the user.
                self._undo.callback(variable.__setstate__, variable.__getstate__())
            if variable.is_numeric_type():
                whole = Binary if variable.is_binary() else Integers
                variable.domain = whole if variable.is_integer() else Reals
        return self._bounds

    def free_domains_in(self, rows: list[Any]) -> list[_Domain]:
        """From here on the integrality of their variables is a member too."""
        every = self.variables_in(rows)
        logical = self.variables_in([row for row in rows if row.ctype is LogicalConstraint])
        self._domains = [
            _Domain(variable, variable.domain)
            for variable in every
            if variable not in logical and variable not in self._indicators
            if variable.is_numeric_type() and variable.is_integer()
        ]
        return self._domains

    def _keep(self, members: list[Any]) -> None:
        self._budget.charge(self._overhead, len(self.rows))
        kept = set(map(id, members))
        for row in self.rows:
            (row.activate if id(row) in kept else row.deactivate)()
        for variable in self._variables:
            if variable.is_numeric_type():
                variable.bounds = None, None
            variable.unfix()
        for variable, relation, level in (bound for bound in self._bounds if id(bound) in kept):
            if relation == "==":
                variable.fix()
            else:
                (variable.setlb if relation == ">=" else variable.setub)(level)
        for domain in self._domains:
            domain.variable.domain = domain.values if id(domain) in kept else Reals

    def blamed(self, members: list[Any]) -> list[Any] | None:
        self._keep(members)
        try:
            problem = Problem(self._model, "hull")
        except BilincutError:  # A Disjunct needs a bound that is left out.
            return None
        return conflicts.blamed_by_relaxation(problem.extraction, self._budget)

    def has_empty_relaxation(self, members: list[Any]) -> bool:
        return self.blamed(members) is not None

    def is_infeasible(self, members: list[Any]) -> bool | None:
        if self.has_empty_relaxation(members):
            return True
        try:
            return self._decide(self._model, self._budget.share(TRIAL_SHARE))
        except BilincutError:
            return None


def _reopen(disjunct: Any) -> None:
    """Leave a deactivated Disjunct empty, and ruled out by its fixed indicator alone."""
    disjunct.activate()
    disjunct.indicator_var.fix(False)
    for part in disjunct.component_objects(active=True, descend_into=False):
        if hasattr(part, "deactivate"):
            part.deactivate()
