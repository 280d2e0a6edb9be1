"""Does a sweep on one model take less time than solving each of its values afresh?

    python -m benchmarks.sweep FILE... [--draws 3]

A constraint with one side, other than 0, is drawn at random. Over 15 values, that side tightens by
14% in one sweep, and loosens again in another. The figures are shares of the fresh solves' time.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_bilincut as bc
from benchmarks.runs import warm_up

STEPS = [step / 100 for step in range(15)]


def with_a_param(model: Any, name: str) -> Any:
    """A copy, in which `step` tightens that constraint."""
    copy = model.clone()
    copy.step, row = pyo.Param(initialize=0, mutable=True), copy.find_component(name)
    sign, side = (1, row.ub) if row.lb is None else (-1, row.lb)
    row.set_value(sign * row.body <= sign * side - abs(side) * copy.step)
    return copy


def solve_at(model: Any, step: float) -> bc.Result:
    model.step = step
    return bc.solve(model, "scip", threads=1, time_limit=60)


def shares(model: Any, name: str) -> list[float]:
    """Of the tightening sweep, and of the loosening one."""
    fresh = {step: solve_at(with_a_param(model, name), step) for step in STEPS}
    found = []
    for steps in (STEPS, STEPS[::-1]):
        swept = with_a_param(model, name)
        results = {step: solve_at(swept, step) for step in steps}
        for step, result in results.items():
            values = [one.objective or 0.0 for one in (result, fresh[step])]
            if result.status == fresh[step].status and not math.isclose(*values, rel_tol=3e-4):
                print(f"{name} at {step}: {values[0]} in the sweep, {values[1]} afresh")
        seconds = [sum(one.seconds for one in run.values()) for run in (results, fresh)]
        found.append(seconds[0] / seconds[1])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=3, help="of constraints, for each model")
    options = parser.parse_args()

    warm_up()
    every = []
    for path in options.files:
        rows = (model := bc.read(path)).component_data_objects(pyo.Constraint, active=True)
        names = [row.name for row in rows if None in (row.lb, row.ub) and (row.lb or row.ub)]
        for name in np.random.default_rng(0).permutation(names)[: options.draws].tolist():
            every.append(found := shares(model, name))
            print(f"{path.stem:24} {name:24} tighter {found[0]:.2f}  looser {found[1]:.2f}")
    tighter, looser = (geometric_mean(column) for column in zip(*every, strict=True))
    print(f"{'geometric mean':49} tighter {tighter:.2f}  looser {looser:.2f}")


if __name__ == "__main__":
    main()
