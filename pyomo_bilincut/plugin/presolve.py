"""The transformation that runs a solve. As the others, it imports its work only when it is done."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigDict

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.modeling.transformations import Bilincut
from pyomo_bilincut.options import FLAG, GAP, THREADS, one_of

if TYPE_CHECKING:
    from pyomo_bilincut.modeling.reporting.report import Report

_OPTIONS: dict[str, Any] = {
    "assume_fixed_vars_permanent": (True, FLAG, "Ignored: fixed variables are constants here."),
    "gap": (1e-4, GAP, "The relative gap within which a solution counts as optimal."),
    "solver": ("auto", one_of("auto", "gurobi", "scip"), "The solver that helps the search."),
    "threads": (None, THREADS, "By default, every core."),
}


class Presolve(Bilincut, name="bilincut.presolve", options=_OPTIONS):
    """Find a good solution, leave it in the variables, and cut off what cannot beat it."""

    def _transform(self, model: Any, config: ConfigDict, budget: Budget) -> Report:
        from pyomo_bilincut.plugin.presolving.application import apply

        return apply(model, config, budget)
