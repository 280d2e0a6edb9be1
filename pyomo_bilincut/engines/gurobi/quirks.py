"""The guards against Gurobi's faults and silences. Each was seen in Gurobi 14.

| Fault | Guard | Test, in `test_gurobi.py` |
|---|---|---|
| Only `optimize` tells whether a licence admits a model | `is_licensed` | `small_licence` |
| A server sends no events for nodes | `lacks_node_events` | `a_server` |
| Its presolve can lose the best solutions | `rival_without_presolve` | `its_presolve` |

It also misjudges some hyperbolas. `core/hyperbolas.py` finds those, `Scaling` evens them out, and
`modeling/forms/gurobi_quirks.py` foresees them in a user's own call.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from pyomo_bilincut.arrays import Floats

# A rival must be better by this share.
CLEAR_GAIN = 1e-3


def is_licensed(model: Any) -> bool:
    model.Params.OutputFlag = 0
    model.Params.TimeLimit = 0
    try:
        model.optimize()
    except gp.GurobiError as error:
        # Any other error comes again in the solve, which reports it.
        return bool(error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED)
    model.reset()
    return True


def lacks_node_events(model: Any, where: int, is_remote: bool) -> bool:
    """Whether none will come, as on a server. A local Gurobi sends one by the end of its root."""
    return where == GRB.Callback.MIP and bool(is_remote or model.cbGet(GRB.Callback.MIP_NODCNT))


def rival_without_presolve(model: Any, work_limit: float) -> Floats | None:
    """A solution that refutes the answer that `model` holds, from a short solve of a copy.

    On a tidy model too, the presolve can fix an integer wrongly, or lose every solution.
    """
    with suppress(gp.GurobiError), model.copy() as raw:
        raw.Params.OutputFlag = raw.Params.Presolve = 0
        raw.Params.WorkLimit = work_limit
        if model.SolCount:
            margin = CLEAR_GAIN * max(abs(model.ObjVal), 1.0)
            raw.Params.Cutoff = model.ObjVal - model.ModelSense * margin
        raw.optimize()
        if raw.SolCount:
            return np.array(raw.getAttr("X", raw.getVars()))
    return None
