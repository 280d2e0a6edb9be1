"""Does following `result.advice` close more of the gap than tightening other variables as much?

    python -m benchmarks.advice FILE... [--work 2]

Each model is solved to a work limit. Then the advised variables' bounds move three quarters of the
way to the solution, and it is solved again. So are as many other variables of nonlinear terms,
drawn at random. The figures are the shares of the first solve's gap that close.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import pyomo_bilincut as bc
from pyomo_bilincut.kernels import warmup

SHARE = 0.75


def nonlinear_variables(model: Any) -> list[str]:
    names: set[str] = set()
    for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        body = part.expr if part.ctype is pyo.Objective else part.body
        found = generate_standard_repn(body, quadratic=False).nonlinear_vars
        names.update(variable.name for variable in found if not variable.is_binary())
    return sorted(names)


def closed(model: Any, names: list[str], first: bc.Result, work: float) -> float:
    copy = model.clone()
    for variable in map(copy.find_component, names):
        ends, level = variable.bounds, variable.value
        variable.bounds = [None if end is None else end + SHARE * (level - end) for end in ends]
    bound = bc.solve(copy, "scip", threads=1, work_limit=work).bound
    assert first.objective is not None and first.bound is not None
    return 0.0 if bound is None else min((bound - first.bound) / (first.objective - first.bound), 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.advice", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--work", type=float, default=2.0, help="the work limit of each solve")
    parser.add_argument("--draws", type=int, default=2, help="of other variables, for each model")
    options = parser.parse_args()

    warmup.load()
    shares = []
    for path in options.files:
        first = bc.solve(model := bc.read(path), "scip", threads=1, work_limit=options.work)
        if not first.gap or first.advice is None or not first.advice.variables:
            print(
                f"{path.stem:24} left out: {first.status}, gap {first.gap}, no advice or solution"
            )
            continue
        advised, random = list(first.advice.variables), np.random.default_rng(0)
        others = [name for name in nonlinear_variables(model) if name not in advised]
        draws = [random.permutation(others)[: len(advised)].tolist() for _ in range(options.draws)]
        own, *rest = (closed(model, names, first, options.work) for names in (advised, *draws))
        shares.append((own, fmean(rest)))
        print(
            f"{path.stem:24} gap {first.gap:6.1%}  advised {own:7.1%}  others {fmean(rest):7.1%}",
            flush=True,
        )
    if shares:
        own, other = np.mean(shares, axis=0)
        print(f"{'mean':35} advised {own:7.1%}  others {other:7.1%}")


if __name__ == "__main__":
    main()
