"""How a solve, or one run of an engine, has ended."""

from typing import Literal

# "feasible" is an answer that is not proved the best. "interrupted" is from Ctrl-C or a
# callback.
Status = Literal[
    "optimal", "time_limit", "infeasible", "unbounded", "error", "feasible", "interrupted"
]
