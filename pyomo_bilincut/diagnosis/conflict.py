"""A few of the user's constraints and bounds that cannot hold together.

Each trial is a whole model: a clone, without the members that are left out. Integrality and the
Disjunctions stay throughout.
"""

from __future__ import annotations

from collections.abc import Callable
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
from pyomo.gdp import Disjunct

from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.modeling import conflicts
from pyomo_bilincut.modeling.blocks import remove_cuts
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.leaves import identify_variables
from pyomo_bilincut.modeling.intake.polynomials import Reader
from pyomo_bilincut.modeling.reporting.report import CONFLICT_NAMES_SHOWN, some
from pyomo_bilincut.reductions.disjunctions import has_disjunctions, problem_of

NAME = "conflict"
# Whether a solve proves a model infeasible, or finds a point. None if it does neither.
Decide = Callable[[Any, Budget], bool | None]

# A unit of each is a constraint of the model.
CLONING, SWITCHING = Work("cloning", 3e-3, 3e-4), Work("reading for a conflict", 1e-3, 1e-5)
# A trial that needs a solver may take this share of the work that is left.
TRIAL_SHARE = 0.25


@dataclass(frozen=True)
class Conflict:
    """These are proved infeasible together, given the integrality and the Disjunctions."""

    constraints: tuple[str, ...]
    # Such as "x <= 4", or "x == 2" for a fixed variable.
    bounds: tuple[str, ...]
    # Whether it was proved that none of them can be left out.
    is_minimal: bool

    def __str__(self) -> str:
        if not (self.constraints or self.bounds):
            return "The Disjunctions or the domains of the variables allow no solution."
        lines = ["These cannot hold together:"]
        for title, names in (("Constraints", self.constraints), ("Bounds", self.bounds)):
            lines += [f"  {title}: {some(names, shown=CONFLICT_NAMES_SHOWN)}"] if names else []
        doubt = "Some of them may play no part."
        return "\n".join([*lines, "Each of them is needed for that." if self.is_minimal else doubt])


class _Bound(NamedTuple):
    variable: Any
    relation: str
    level: float

    def __str__(self) -> str:
        return f"{self.variable.name} {self.relation} {self.level:.10g}"


def conflict_of(model: Any, decide: Decide, call: Budget) -> Conflict | None:
    """Of a model that is proved infeasible. None if there is no work left for it."""
    budget = conflicts.budget_for_a_conflict(call)
    count = len(components.active_members(model, Constraint, (Block, Disjunct)))
    if budget.is_spent or CLONING.of(count) > budget.seconds_left:
        return None
    budget.charge(CLONING, count)
    trials = _Trials(model, decide, budget)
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
    names = {member.name for member in members if not isinstance(member, _Bound)}
    return Conflict(
        tuple(row.name for row in trials.rows if row.name in names),
        tuple(str(member) for member in members if isinstance(member, _Bound)),
        is_minimal,
    )


class _Trials:
    def __init__(self, model: Any, decide: Decide, budget: Budget) -> None:
        self._model, self._copies = components.clone_of_block(model)
        self._decide, self._budget = decide, budget
        remove_cuts(self._model)
        kinds = Constraint, LogicalConstraint, SOSConstraint
        self.rows = [
            row
            for kind in kinds
            for row in components.active_members(self._model, kind, (Block, Disjunct))
        ]
        for objective in components.active_members(self._model, Objective):
            objective.deactivate()
            if Reader().polynomial(objective, objective.expr) is None:
                self.rows.append(objective)  # It may have no value where the constraints hold.
        self._bounds: list[_Bound] = []
        self._variables = ComponentSet()
        self._overhead = CLONING if has_disjunctions(self._model) else SWITCHING

    def free_bounds_in(self, rows: list[Any]) -> list[_Bound]:
        """From here on the bounds of their variables are members too. A binary's are its domain."""
        for row in rows:
            is_set = row.ctype is SOSConstraint
            used = row.get_variables() if is_set else identify_variables(row.expr)
            numeric = (variable for variable in used if variable.is_numeric_type())
            self._variables.update(v for v in numeric if v.fixed or not v.is_binary())
        for variable in self._variables:
            ends = zip((">=", "<="), variable.bounds, strict=True)
            for relation, level in [("==", variable.value)] if variable.fixed else ends:
                if level is not None:
                    self._bounds.append(_Bound(variable, relation, level))
            whole = Binary if variable.is_binary() else Integers
            variable.domain = whole if variable.is_integer() else Reals
        return self._bounds

    def _keep(self, members: list[Any]) -> None:
        self._budget.charge(self._overhead, len(self.rows))
        kept = set(map(id, members))
        for row in self.rows:
            (row.activate if id(row) in kept else row.deactivate)()
        for variable in self._variables:
            variable.bounds = None, None
            variable.unfix()
        for variable, relation, level in (bound for bound in self._bounds if id(bound) in kept):
            if relation == "==":
                variable.fix()
            else:
                (variable.setlb if relation == ">=" else variable.setub)(level)

    def blamed(self, members: list[Any]) -> list[Any] | None:
        self._keep(members)
        try:
            problem = problem_of(self._model, "hull")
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
