"""Every private name of Pyomo's that this package uses, since nothing public serves.

`tests/modeling/test_pyomo_internals.py` keeps them out of the other files, and shows which of them
a new release of Pyomo has changed.
"""

from __future__ import annotations

import re
from functools import cache
from typing import Any

from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core import Reals, Var
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.opt import OptSolver

# In the names of the components that a gdp transformation adds.
GDP_NAMES = re.compile("_pyomo_gdp_|_logical_to_disjunctive")
# What mpec.nl and mpec.standard_form set on a row that stands for a whole condition.
COMPLEMENTARITY_MARKS = ("_complementarity", "_complementarity_type")
# Where solver interfaces keep the solver's own model.
NATIVE_MODELS = ("_solver_model", "_cplex_model")
# Where they keep anything of the model that they have loaded.
LOADED = (*NATIVE_MODELS, "_pyomo_model", "_model", "_last_results_object")
# Where they keep a licence.
LICENCE = ("_env", "_env_options")


def operation_value(node: Any, arguments: list[Any]) -> Any:
    return node._apply_operation(arguments)


def complementary_parts(condition: Any) -> tuple[Any, ...]:
    return tuple(condition._args)


def has_lost_its_rows(matrix: Any) -> bool:
    """As the clone of a MatrixConstraint has."""
    return matrix._data is None


def is_member(part: Any) -> bool:
    """Whether its component still holds it. The public ways to ask would construct it anew."""
    if (declared := part.parent_component()) is None:
        return False
    return declared.is_reference() or declared._data.get(part._index) is part


def set_active_flag(component: Any, flag: Any) -> None:
    """Unlike `deactivate()`, this leaves a Disjunct's indicator and a block's contents alone."""
    component._active = flag


def private_data_of(block: Any, scope: str) -> dict[str, Any]:
    """Unlike `private_data()`, this adds nothing to a block that has none."""
    return (block._private_data or {}).get(scope, {})


@cache
def _example(kind: type) -> Any:
    (component := kind()).construct()
    return component


def blank_component(kind: type) -> Any:
    """A constructed `Var()` or `Constraint()`, copied in a fifth of the time that Pyomo takes."""
    example = _example(kind)
    blank: Any = object.__new__(type(example))
    blank.__dict__ = vars(example).copy()
    if kind is Var:
        VarData.__init__(blank, component=blank)
        blank._domain = Reals
    else:
        ConstraintData.__init__(blank, component=blank)
    blank._data, blank._index = {None: blank}, None
    return blank


class FilteredBlock(ScalarBlock):
    """A block that chooses what Pyomo's walks see of it. They all use these three methods."""

    def shown(self, ctype: Any, active: Any, *, is_by_member: bool) -> Any:
        """The types that a walk for `ctype` may see, of whole components or of their members."""
        raise NotImplementedError

    def component_map(self, ctype: Any = None, active: Any = None, sort: Any = False) -> Any:
        return super().component_map(self.shown(ctype, active, is_by_member=False), active, sort)

    def _component_data_itervalues(self, ctype: Any, active: Any, *rest: Any) -> Any:
        shown = self.shown(ctype, active, is_by_member=True)
        return super()._component_data_itervalues(shown, active, *rest)

    def _component_data_iteritems(self, ctype: Any, active: Any, *rest: Any) -> Any:
        shown = self.shown(ctype, active, is_by_member=True)
        return super()._component_data_iteritems(shown, active, *rest)


def native_model(solver: Any) -> Any:
    """The solver's own model behind an interface, or None."""
    models = (getattr(solver, name, None) for name in NATIVE_MODELS)
    return next((model for model in models if model is not None), None)


def loaded_model(persistent_solver: Any) -> Any:
    return persistent_solver._pyomo_model


def holds_row(persistent_solver: Any, row: Any) -> bool:
    return row in persistent_solver._pyomo_con_to_solver_con_map


def parsed_options(text: str) -> dict[str, Any]:
    return dict(OptSolver._options_string_to_dict(text))


def set_symbols(results: Any, symbols: Any) -> None:
    """Give results the `SymbolMap` by which a model loads them, or None."""
    results._smap, results._smap_id = symbols, None if symbols is None else id(symbols)


class NumberedLoader(SolutionLoader):
    """A loader of several solutions. `solution(k)` sets `chosen` for a while."""

    chosen: int | None = None

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        previous, self.chosen = self.chosen, solution_id
        return previous
