"""The settings that keep SCIP from a false answer, a crash or a hang, through any interface."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pyomo_bilincut.modeling.problem import Problem

# Propagation can walk through an integer's range one value at a time.
WIDE_INTEGER_RANGE = 1e4
# SCIP does not take `a*log(DISGUISE*a)` for an entropy, on which it can crash.
DISGUISE = 1.0 + 2.0**-44


def safe_settings(problem: Problem) -> dict[str, Any]:
    # By default a fixed variable gets no slack in propagation, so that 0.7**3 misses a bound of
    # 0.343, and a feasible node is dropped. Mode "b" would also move a bound of 0, and hide rays.
    settings: dict[str, Any] = {"constraints/nonlinear/varboundrelax": "a"}
    settings["nlpi/ipopt/optfile"] = str(Path(__file__).with_name("ipopt.opt"))
    if (problem.upper - problem.lower)[problem.integer].max(initial=0) > WIDE_INTEGER_RANGE:
        # This search by propagation alone may then never end, and it cannot be interrupted.
        settings["separating/rapidlearning/freq"] = -1
    return settings
