"""The guards against SCIP's faults. Each was seen in SCIP 10.0, as PySCIPOpt 6.3 ships it.

| Fault | Guard | Test, in `test_scip.py` |
|---|---|---|
| It drops a node that misses a bound by rounding | `safe_settings` | `rounded` |
| Rapid learning never ends on wide integers | `safe_settings` | `endless_propagation` |
| It multiplies out the square of a long sum for minutes | `safe_settings` | `long_sum` |
| Its local solver corrupts the heap, in METIS | `ipopt.opt` | `our_ordering` |
| Given cuts, its presolve rules out solutions | `PresolveAudit` | `rules_out` |
| It crashes on `a*log(a)` at 0 | `guard_entropies` | `entropy` |

`modeling/forms/scip_quirks.py` foresees two of them in a user's own call of SCIP. Its limit of 64
threads is kept in `engines/threads.py`. The names from `pyscipopt.scip` are private, so setup.cfg
limits its version.
"""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import (
    Expr,
    GenExpr,
    LogExpr,
    PowExpr,
    ProdExpr,
    SumExpr,
    Term,
    VarExpr,
    buildGenExprObj,
)

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.safety import plain_difference
from pyomo_bilincut.engines.poles import NEAR_ZERO
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.modeling.problem import Problem

FUNCTIONS = {name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
# PySCIPOpt multiplies polynomials out, and `(x - 1000)**6` then drowns in rounding.
FUNCTIONS |= {"abs": abs, "factor": buildGenExprObj}
# A product of variables, as the key of its weight in an `Expr`.
monomial = Term

# Propagation can walk through an integer's range one value at a time.
WIDE_INTEGER_RANGE = 1e4
# Its presolve takes seconds to multiply out this many.
MOST_TERMS = 1e5
# SCIP does not take `a*log(DISGUISE*a)` for an entropy, on which it can crash.
DISGUISE = 1.0 + 2.0**-44
CONSTANT = Term()
# No rounding in presolve takes an argument from here to zero.
CLEAR_OF_ZERO = 1e-5
# With these SCIP stops after its presolve, which must then keep every solution.
_PRESOLVE_ONLY = {
    "limits/nodes": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
}


def safe_settings(problem: Problem) -> dict[str, Any]:
    """The settings that keep SCIP from a false answer, a crash or a hang, in any interface."""
    # By default a fixed variable gets no slack in propagation, so that 0.7**3 misses a bound of
    # 0.343, and a feasible node is dropped. Mode "b" would also move a bound of 0, and hide rays.
    settings: dict[str, Any] = {"constraints/nonlinear/varboundrelax": "a"}
    settings["nlpi/ipopt/optfile"] = str(Path(__file__).with_name("ipopt.opt"))
    if (problem.upper - problem.lower)[problem.integer].max(initial=0) > WIDE_INTEGER_RANGE:
        # This search by propagation alone may then never end, and it cannot be interrupted.
        settings["separating/rapidlearning/freq"] = -1
    if _terms_multiplied_out(problem.model) > MOST_TERMS:
        settings["expr/pow/expandmaxexponent"] = 1
    return settings


def _terms_multiplied_out(model: Model) -> float:
    """About as many as SCIP makes of the squares of sums, in a step that nothing interrupts."""
    graph, total = model.graph, 0.0
    counts: dict[int, float] = {}
    for node in model.nodes_in_use:
        kind, arguments, _ = graph[node]
        own = [counts[each] for each in arguments]
        counts[node] = sum(own) if kind == "sum" else max(own) if kind == "product" else 1.0
        if kind == "power" and graph.constant_at(arguments[1]) == 2:
            counts[node] = own[0] * (own[0] + 1) / 2
            total += counts[node]
    return total


class PresolveAudit:
    """The bounds that presolve derives on a copy of the model, from the constraints alone.

    A false bound shows only once a better solution is found. A false reduction shows sooner, since
    it rules out poor solutions too.
    """

    def __init__(self, model: Any, variables: list[Any]) -> None:
        self._lower, self._upper = np.full(len(variables), -np.inf), np.full(len(variables), np.inf)
        copy = pyscipopt.Model(sourceModel=model, origcopy=True)
        with suppress(Exception):  # PySCIPOpt raises no narrower class. The solve reports it.
            copy.hideOutput()
            copy.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            copy.setParams(_PRESOLVE_ONLY)
            copy.optimizeNogil()
            self._read(copy, variables)
        copy.free()

    def _read(self, copy: Any, variables: list[Any]) -> None:
        if copy.getStatus() == "infeasible":
            self._lower, self._upper = self._upper, self._lower
        elif copy.getStatus() == "nodelimit":
            named = {variable.name: variable for variable in copy.getVars()}
            presolved = [copy.getTransformedVar(named[variable.name]) for variable in variables]
            self._lower = np.array([variable.getLbGlobal() for variable in presolved])
            self._upper = np.array([variable.getUbGlobal() for variable in presolved])

    def rules_out(self, point: Floats) -> bool:
        """By more than tolerances explain."""
        room = 10 * plain_difference(point)
        return bool(((point + room < self._lower) | (point - room > self._upper)).any())


def guard_entropies(model: Any, body: Any) -> list[tuple[Any, Any]]:
    """Guard each `a*log(a)` in `body`. Returns each variable that now stands for an `a`, with it.

    SCIP keeps a logarithm's argument clear of zero, but not once it has read such a product as one
    function, an entropy. Its secant from zero is then no number, and its LP solver writes past an
    array. Its presolve forms such products too, as it fixes variables and multiplies sums out. So a
    logarithm in a product either is of one variable, which stays clear of zero, or is disguised.
    """
    waiting, stand_ins, seen = [(body, False)], [], {}
    while waiting:
        node, is_factor = waiting.pop()
        if not isinstance(node, GenExpr) or not node.children or (id(node), is_factor) in seen:
            continue
        seen[id(node), is_factor] = node
        if isinstance(node, ProdExpr):
            stand_ins += _substitute(model, node)
        elif isinstance(node, LogExpr):
            _guard(model, node, is_factor)
        is_factor |= isinstance(node, PowExpr)
        is_factor |= isinstance(node, ProdExpr) and len(node.children) > 1
        waiting += [(child, is_factor) for child in node.children]
    return stand_ins


def _guard(model: Any, logarithm: Any, is_factor: bool) -> None:
    slopes = _slopes(argument := _argument(logarithm))
    if not _may_vanish(argument):
        return
    if len(slopes) == 1:
        ((term, slope),) = slopes.items()
        end = (NEAR_ZERO - argument[CONSTANT]) / slope
        narrow(model, term[0], *((end, math.inf) if slope > 0 else (-math.inf, end)))
    if is_factor and _is_variable(argument):
        # Its bound would be lost in the rounding of another variable's.
        model.markDoNotAggrVar(next(iter(slopes))[0])
    elif is_factor:
        logarithm.children[0] = DISGUISE * logarithm.children[0]


def _may_vanish(linear: Any) -> bool:
    ends = (
        min(slope * term[0].getLbOriginal(), slope * term[0].getUbOriginal())
        for term, slope in _slopes(linear).items()
    )
    return bool(linear[CONSTANT] + sum(ends) < CLEAR_OF_ZERO)


def _is_variable(linear: Any) -> bool:
    return [*_slopes(linear).values()] == [1.0] and not linear[CONSTANT]


def narrow(model: Any, variable: Any, lower: float, upper: float) -> None:
    if variable.getLbOriginal() < lower <= variable.getUbOriginal():
        model.chgVarLb(variable, lower)
    if variable.getLbOriginal() <= upper < variable.getUbOriginal():
        model.chgVarUb(variable, upper)


def _substitute(model: Any, product: Any) -> list[tuple[Any, Any]]:
    """A sum takes no bound. A variable does, and SCIP still sees that the product is convex."""
    factors = product.children
    for at, argument in enumerate(map(_argument, factors)):
        if not _slopes(argument) or _is_variable(argument) or not _may_vanish(argument):
            continue
        for other, multiplier in enumerate(map(_linear, factors)):
            if ratio := _ratio(multiplier, argument):
                variable = model.addVar(lb=NEAR_ZERO)
                model.addCons(variable == argument)
                factors[at] = pyscipopt.log(variable)
                factors[other] = buildGenExprObj(ratio * variable)
                return [(variable, argument)]
    return []


def _argument(node: Any) -> Any:
    return _linear(node.children[0]) if isinstance(node, LogExpr) else Expr()


def _linear(node: Any) -> Any:
    """Empty where the node is no linear sum."""
    if not isinstance(node, SumExpr):
        return Expr()
    total = Expr() + node.constant
    for term in node.children:
        if not (isinstance(term, ProdExpr) and [*map(type, term.children)] == [VarExpr]):
            return Expr()
        total += term.constant * term.children[0].children[0]
    return total


def _slopes(linear: Any) -> dict[Any, float]:
    return {term: slope for term, slope in linear.terms.items() if slope and len(term)}


def _ratio(multiple: Any, linear: Any) -> float:
    """0 if it is no multiple."""
    first = next(iter(_slopes(linear)))
    ratio = float(multiple[first] / linear[first])
    terms = multiple.terms.keys() | linear.terms.keys()
    return ratio * all(math.isclose(multiple[t], ratio * linear[t], rel_tol=1e-12) for t in terms)
