"""A good point of a MILP, in a fraction of a second.

SCIP without cuts finds better ones in that time than HiGHS, which cannot be told to skip its cuts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.core.budget import Work
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.heuristics.resumable import Allowance, Resumable

PARAMETERS = {
    "limits/gap": 0.005,
    "limits/stallnodes": 300,
    "branching/pscost/priority": 100_000,
    "presolving/maxrestarts": 0,
    "misc/usesymmetry": 0,
    # A shaky LP would end the solve with errors on the terminal. Each point is checked later.
    "lp/checkstability": False,
    "lp/checkprimfeas": False,
    "lp/checkdualfeas": False,
    # Without those checks, this one can add the same row for ever.
    "constraints/fixedvar/enabled": False,
    # Python notes the signal, and raises when the call returns.
    "misc/catchctrlc": False,
}
TOLERANCE = 1e-6
# Their units: an entry of a row, a row in one iteration, and a node.
SETUP = Work("MILP setup", 6e-3, 1e-5)
ITERATIONS = Work("MILP iterations", 0.0, 2.5e-8)
NODES = Work("MILP nodes", 0.0, 3e-4)
# SCIP has no limit on all its iterations, so it pauses after this many nodes.
NODES_PER_LOOK = 10
# An iteration with no rows costs as much as this many rows add.
IDLE_ROWS = 1000
# For one MILP. It is also about how long Ctrl-C may have to wait.
MOST_WORK = 0.2
# No count limits a loop within a node, so this ends one where the call has no time limit.
STUCK_SECONDS = 20.0


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise `cost.x + offset`. The offset only gives the relative gap its meaning."""

    rows: Rows
    lower: Floats
    upper: Floats
    integer: Bools
    cost: Floats
    offset: float

    @property
    def is_in_range(self) -> bool:
        """Whether a solver takes its numbers. Those of a point that has run away are too large."""
        numbers = (
            self.rows.values,
            self.cost,
            self.rows.lower.clip(min=0),
            self.rows.upper.clip(max=0),
        )
        return all(np.abs(part).max(initial=0) < HUGE for part in numbers)

    def solve(self, allowance: Allowance, random: np.random.Generator) -> Resumable[Floats | None]:
        import pyscipopt
        from pyscipopt.scip import Expr, ExprCons, Term

        # Handing rows to SCIP is slow, so it gets only those that can bind.
        is_fixed = self.lower == self.upper
        # An integer starts from 0, so that SCIP knows a binary when it sees one.
        origin = np.where(is_fixed | (self.integer & np.isfinite(self.lower)), self.lower, 0.0)
        lower, upper, shift = self.lower - origin, self.upper - origin, self.rows.activity(origin)
        rows = self.rows.with_values(self.rows.values * ~is_fixed[self.rows.columns])
        rows = rows.between(rows.lower - shift, rows.upper - shift)
        least, most = map(rows.sum_by_row, rows.entry_ranges(lower, upper))
        is_broken = (least > rows.upper + TOLERANCE) | (most < rows.lower - TOLERANCE)
        if is_broken.any() or not self.is_in_range:
            return None
        rows = rows.take((rows.lengths > 0) & ((least < rows.lower) | (most > rows.upper)))

        budget = yield from allowance.wait()
        model, free = pyscipopt.Model(), np.flatnonzero(~is_fixed)
        model.hideOutput()
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(PARAMETERS)
        model.setParam("randomization/randomseedshift", int(random.integers(2**20)))
        columns = zip(_sides(lower[free], upper[free]), self.integer[free], strict=True)
        variables = [
            model.addVar(lb=low, ub=high, vtype="I" if is_integer else "C", obj=cost)
            for ((low, high), is_integer), cost in zip(columns, self.cost[free], strict=True)
        ]
        terms = dict(zip(free.tolist(), map(Term, variables), strict=True))
        entries = list(
            zip(map(terms.get, rows.columns.tolist()), rows.values.tolist(), strict=True)
        )
        for row, (low, high) in enumerate(_sides(rows.lower, rows.upper)):
            body = Expr(dict(entries[rows.starts[row] : rows.starts[row + 1]]))
            model.addCons(ExprCons(body, low, high))
        model.addObjoffset(self.offset + float(self.cost @ origin))
        budget.charge(SETUP, len(rows.values))
        try:
            yield from _optimize(model, len(rows) + IDLE_ROWS, allowance)
        except Exception:  # SCIP raises a bare one when its LP solver fails.
            return None
        if not model.getNSols():
            return None
        best = model.getBestSol()
        origin[free] += [model.getSolVal(best, variable) for variable in variables]
        return origin


def _optimize(model: Any, size: int, allowance: Allowance) -> Resumable[None]:
    model.setParam("lp/iterlim", int(ITERATIONS.units_in(MOST_WORK) / size + 1))
    nodes = iterations = 0
    while NODES.of(nodes) + ITERATIONS.of(iterations * size) < MOST_WORK:
        budget = yield from allowance.wait()
        # SCIP counts its time limit over all runs.
        model.setParam(
            "limits/time", min(model.getSolvingTime() + budget.seconds_left, STUCK_SECONDS)
        )
        model.setParam("limits/totalnodes", nodes + NODES_PER_LOOK if nodes else 1)
        model.optimize()
        done = model.getNTotalNodes(), model.getNLPIterations() if model.getNTotalNodes() else 0
        budget.charge(NODES, done[0] - nodes)
        budget.charge(ITERATIONS, (done[1] - iterations) * size)
        nodes, iterations = done
        if model.getStatus() != "totalnodelimit":
            return


def _sides(lower: Floats, upper: Floats) -> list[list[float | None]]:
    sides = np.column_stack([lower, upper])
    return np.where(np.isfinite(sides), sides, np.array(None)).tolist()
