"""The seconds that each feature takes through each interface, on models of three sizes."""

from __future__ import annotations

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_bilincut as bc
from benchmarks.runs import warm_up
from benchmarks.tables import table

VARIABLES_A_PLANT = 4


def plants(size: int) -> pyo.ConcreteModel:
    """A ring of plants, each with a feed and a yield, that can ship to the next one."""
    draw, m, count = random.Random(0), pyo.ConcreteModel(), size // VARIABLES_A_PLANT
    m.feed, m.made = (pyo.Var(range(count), bounds=(0, 100)) for _ in range(2))
    m.share = pyo.Var(range(count), bounds=(0.2, 0.95))
    m.shipped = pyo.Var(range(count), bounds=(0, 20))
    m.makes = pyo.Constraint(range(count), rule=lambda m, i: m.made[i] == m.share[i] * m.feed[i])

    def demand(m: Any, i: int) -> Any:
        return m.made[i] + m.shipped[(i - 1) % count] - m.shipped[i] >= draw.uniform(10, 50)

    m.demand = pyo.Constraint(range(count), rule=demand)
    costs = (
        draw.uniform(1, 2) * m.feed[i] + draw.uniform(60, 120) * m.share[i] + 0.3 * m.shipped[i]
        for i in range(count)
    )
    m.cost = pyo.Objective(expr=pyo.quicksum(costs))
    return m


def features(limit: float, path: Path) -> Iterator[tuple[str, Callable[[Any], Any]]]:
    """Each takes a fresh model, which the file holds too."""
    given = {"time_limit": limit, "threads": 1}

    def conflict(m: Any) -> Any:
        m.made[1].setlb(99)
        return bc.solve(m, "scip", **given).conflict

    def with_prices(m: Any) -> Any:
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return pyo.SolverFactory("bilincut", solver="scip").solve(m, options=given)

    def command(*words: object) -> Callable[[Any], Any]:
        line = [sys.executable, "-m", "pyomo_bilincut", *map(str, words), str(path)]
        return lambda _: subprocess.run(line, capture_output=True, check=False)

    yield "`bc.read`", lambda _: bc.read(path)
    yield "`bc.solve`", partial(bc.solve, solver="scip", **given)
    yield "`bc.solve`, with a conflict", conflict
    yield "`bc.bound`", partial(bc.bound, time_limit=limit)
    for name in "hull", "cover", "presolve", "relax":
        transformation = pyo.TransformationFactory(f"bilincut.{name}")
        yield f"`bilincut.{name}`", partial(transformation.apply_to, time_limit=limit)
    yield "The Pyomo solver, with prices", with_prices
    yield "`bilincut inspect`", command("inspect")
    yield "`bilincut bound`", command("bound", "--time-limit", limit)
    yield "`bilincut solve`", command("solve", "--time-limit", limit, "--threads", 1)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.interfaces", description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100, 10_000, 100_000])
    parser.add_argument("--time-limit", type=float, default=10.0)
    options, lines = parser.parse_args(arguments), {}
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        for size in options.sizes:
            plants(size).write(str(path := Path(folder, "plants.nl")))
            for name, run in features(options.time_limit, path):
                model, began = plants(size), time.perf_counter()
                gap = getattr(run(model), "gap", None)
                cell = f"{time.perf_counter() - began:.2f}" + (f" ({gap:.2%})" if gap else "")
                lines.setdefault(name, [name]).append(cell)
                print(size, name, cell, file=sys.stderr)
    print(table(["Seconds (gap)", *(f"{size:,}" for size in options.sizes)], lines.values()))


if __name__ == "__main__":
    main()
